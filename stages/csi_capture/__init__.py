"""Intel 5300 records in, channel visits out."""
