"""Measured data in tables, netCDF files and mesh files. `measured` has the entry points."""
