"""What is to be solved: places, the problem, and data manufactured from an exact solution."""

from ocafem.problem.problem import Exact, Problem

__all__ = ["Exact", "Problem"]
