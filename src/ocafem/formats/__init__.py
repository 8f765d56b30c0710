"""Readers of other programs' files: meshes, and measured data."""
