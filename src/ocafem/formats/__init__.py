"""Other programs' files: meshes, and measured data."""
