"""Writing and reading the contents of results/: the store of levels, the datasets and the VTU files."""
