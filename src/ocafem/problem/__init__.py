"""What is to be solved: the problem with its parts, places, and data manufactured from an exact solution."""

from ocafem.problem.problem import Exact, Problem

__all__ = ["Exact", "Problem"]
