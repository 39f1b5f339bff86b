"""Saved fits: one netCDF file of arrays and JSON, with no pickle."""
