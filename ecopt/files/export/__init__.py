"""Results as CSV and xlsx."""
