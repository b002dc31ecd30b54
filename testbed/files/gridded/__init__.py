"""Gridded weather models: from GRIB and NetCDF of any layout to a state."""
