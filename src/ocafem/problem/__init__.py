"""What is to be solved: data, places, the problem, and data manufactured from an exact solution."""

from ocafem.problem.datum import Datum
from ocafem.problem.problem import Exact, Problem

__all__ = ["Datum", "Exact", "Problem"]
