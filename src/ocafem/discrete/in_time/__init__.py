"""A problem in time on one mesh and one grid of steps. Its parts extend the steady ones to the slices of the mesh."""
