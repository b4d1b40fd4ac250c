"""Results stored as netCDF."""
