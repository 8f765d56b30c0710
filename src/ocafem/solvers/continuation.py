"""Solving the optimality system. Where Newton's iteration is slow, the weight is approached from above."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear import Breakdown, LinearSolver, Preconditioners
from ocafem.solvers.newton import iterate
from ocafem.solvers.stopping import Stopping
from ocafem.solvers.system import Jacobian, OptimalitySystem

MAX_STEPS = 600
MAX_BREAKDOWNS = 8


class Outcome(NamedTuple):
    x: Array
    steps: int
    linear_iterations: int


def solve(system: OptimalitySystem, start: Array, preconditioners: Preconditioners, warm: bool) -> Outcome:
    """The state and adjoint. A `warm` start is the coarser level's solution."""
    linear, breakdowns = LinearSolver(preconditioners), 0
    x, weight, solved_at, factor = start, system.weight, None, 10.0
    while solved_at != system.weight:
        if linear.solves >= MAX_STEPS:
            raise ConvergenceError(f"the active sets did not settle in {MAX_STEPS} Newton steps")
        try:
            guess = x if solved_at is None else _predict(system, x, solved_at, weight, linear)
            fully = weight == system.weight and not (warm and solved_at is None)
            solution, retreat = iterate(system, guess, weight, linear, fully, feasible=solved_at is not None), 100.0
        except Breakdown:
            # The first steps may have left the control free where, on the path of solutions, it is at a bound.
            if (breakdowns := breakdowns + 1) == MAX_BREAKDOWNS:
                raise
            solution, retreat = None, 1e6
        if solution is not None:
            x, solved_at, factor = solution, weight, min(factor**1.5, 10.0)
            weight = weight / factor if weight / factor > 1.01 * system.weight else system.weight
        elif solved_at is None:
            weight *= retreat
        else:
            factor = np.sqrt(solved_at / weight)
            weight = solved_at / factor
    return Outcome(x, linear.solves, linear.iterations)


def _predict(system: OptimalitySystem, x: Array, solved_at: float, weight: float, linear: LinearSolver) -> Array:
    """The solution at another weight if the active set stayed, which follows the path along its tangent."""
    q = x[1] / solved_at
    jacobian = Jacobian(system, system.law.derivative(q), weight)
    residual = system.residual(x, system.law.load(q) - jacobian.couple(x[1] / weight - q))
    while True:
        error = (preconditioner := linear.prepare(jacobian)).left(residual * jacobian.scales)
        if krylov := linear.solve(error, Stopping(x, fully=False).goal(x, preconditioner, error, excess=1)):
            return x + krylov.solution / jacobian.scales
