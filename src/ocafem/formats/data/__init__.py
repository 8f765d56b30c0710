"""Measured data in tables, netCDF files and mesh files. `measured` turns each into a function of x and y."""
