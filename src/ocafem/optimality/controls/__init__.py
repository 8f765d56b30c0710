"""Discrete controls: where their unknowns live, their law, and the fields of a solution."""
