"""Solving the optimality system. Where Newton's iteration is slow, it follows a path from easier systems."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear import Breakdown, Choice, LinearSolver
from ocafem.solvers.newton import iterate
from ocafem.solvers.stopping import Stopping
from ocafem.solvers.system import Jacobian, OptimalitySystem

MAX_STEPS = 600
MAX_BREAKDOWNS = 8
NUDGE = 1e-7


class Outcome(NamedTuple):
    x: Array
    steps: int
    linear_iterations: int
    system: OptimalitySystem
    """The one that was solved."""
    linear: LinearSolver | None = None
    """Set up for a matrix close to the solution's."""

    def after(self, earlier: "Outcome") -> "Outcome":
        """With an earlier solve's work counted in."""
        steps, iterations = self.steps + earlier.steps, self.linear_iterations + earlier.linear_iterations
        return self._replace(steps=steps, linear_iterations=iterations)


def solve(
    system: OptimalitySystem, start: Array, choice: Choice, warm: bool, solved_at: float | None = None
) -> Outcome:
    """The state and adjoint. A `warm` start is the coarser level's solution, of the system eased by `solved_at`."""
    linear, breakdowns, attempts = LinearSolver(choice), 0, 0
    x, ease, factor, solution = start, 1.0, 10.0, None
    while solution is None or solved_at != 1:
        if linear.solves + (attempts := attempts + 1) > MAX_STEPS or ease > 1e100:
            raise ConvergenceError(f"the active sets did not settle in {linear.solves} Newton steps")
        try:
            eased = system.eased(ease)
            guess = x if solved_at is None else _predict(system, x, solved_at, eased, linear)
            fully = ease == 1 and not (warm and attempts == 1)
            solution, retreat = iterate(eased, guess, linear, fully, feasible=solved_at is not None), 100.0
        except Breakdown:
            # The first steps may have left the control free where, on the path of solutions, it is at a bound.
            if (breakdowns := breakdowns + 1) == MAX_BREAKDOWNS:
                raise
            solution, retreat = None, 1e6
        if solution is not None:
            x, solved_at, factor = solution, ease, min(factor**1.5, 10.0)
            ease = ease / factor if ease / factor > 1.01 else 1
        elif x is start:
            ease, solved_at = solved_at or ease * retreat, None
        else:
            assert solved_at is not None
            factor = np.sqrt(solved_at / ease)
            ease = solved_at / factor
    return Outcome(x, linear.solves, linear.iterations, system, linear)


def _predict(
    whole: OptimalitySystem, x: Array, solved_at: float, eased: OptimalitySystem, linear: LinearSolver
) -> Array:
    """The solution of the next system if the active set stayed, which follows the path along its tangent."""
    solved, system = whole.eased(solved_at), eased.linearised(x)[0]
    load = solved.load(x)
    if system.weight != solved.weight:  # on a fixed active set, the load is linear in 1/weight
        nudged = whole.eased(solved_at * (1 + NUDGE))
        if rate := 1 / nudged.weight - 1 / solved.weight:
            load = load + (nudged.load(x) - load) * (1 / system.weight - 1 / solved.weight) / rate
    return x + respond(Jacobian(system, solved.jacobian(x).coupling), system.residual(x, load), linear)


def respond(jacobian: Jacobian, residual: Array, linear: LinearSolver) -> Array:
    """The change of (y, p) that removes a residual, to a few digits."""
    while True:
        error = (preconditioner := linear.prepare(jacobian)).left(residual * jacobian.scales)
        if krylov := linear.solve(
            error, Stopping(residual, fully=False).goal(residual, preconditioner, error, excess=1)
        ):
            return krylov.solution / jacobian.scales
