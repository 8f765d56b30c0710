"""Solving a discrete problem. `solvers.solver` is the way in."""
