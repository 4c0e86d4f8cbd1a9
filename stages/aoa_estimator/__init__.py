"""Channel visits in, bearings out."""
