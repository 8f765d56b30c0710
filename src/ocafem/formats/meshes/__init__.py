"""Mesh files, one module per format. `readers.FORMATS` lists them, and `read` turns their contents into a Mesh."""
