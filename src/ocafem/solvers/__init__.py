"""The optimality system that all methods share, and the iteration and preconditioners that solve it."""
