"""Adaptive finite elements for optimal control of elliptic PDEs."""
