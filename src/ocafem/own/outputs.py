"""A user's function `(problem, solution) -> number` as an output. It needs only a stored level."""

import numpy as np

from ocafem.discrete.solution import Solution
from ocafem.own.code import UserFunction
from ocafem.own.estimator import kind_of
from ocafem.own.views import views
from ocafem.problem import Problem


def evaluate_output(function: UserFunction, problem: Problem, solution: Solution) -> float:
    """Return the number that a user's output gives for one level. Raises InputError if it gives anything else."""
    returned = function(*views(problem, solution))
    is_number = isinstance(returned, int | float | np.ndarray | np.generic) and np.asarray(returned).dtype.kind in "fiu"
    if not is_number or np.ndim(returned):
        raise function.mistake(f"it must return one real number, such as a sum over the cells, not {kind_of(returned)}")
    return float(returned)
