"""Sweeps the card across the channels of the tags."""
