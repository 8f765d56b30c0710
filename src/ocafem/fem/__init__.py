"""Finite elements: quadrature, spaces, fields, assembly, and jumps across facets."""
