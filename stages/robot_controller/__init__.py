"""Drives the Create 2 and reads its wheels."""
