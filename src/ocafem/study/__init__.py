"""Study files and their results: the schema, sweeps, the level store, and collection into xarray."""
