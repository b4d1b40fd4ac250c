"""CSV and xlsx files as cells, numbers and tables."""
