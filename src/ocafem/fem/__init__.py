"""Finite elements: quadrature, spaces, fields, assembly, edge jumps and norms."""
