"""PyPSA networks saved as netCDF."""
