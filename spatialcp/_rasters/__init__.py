"""Rasters from files and from xarray, and their grids."""
