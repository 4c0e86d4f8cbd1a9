"""The `rover` command."""
