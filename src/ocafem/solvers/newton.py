"""The semismooth Newton (primal-dual active set) iteration that every method uses.

Where a scheme is a true minimisation, (y, p) minimises a convex dual objective among the pairs that meet
the adjoint equation, and Newton's step descends it. A line search on that objective therefore cannot
cycle. If it is slow, as at small weights, the weight is approached from above.
"""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.direct import Direct
from ocafem.solvers.gmres import Krylov, gmres
from ocafem.solvers.system import Jacobian, OptimalitySystem, Preconditioner, unweighted

log = logging.getLogger(__name__)

COLD_TOLERANCE = 1e-10
"""Without a coarser level nothing tells the size of the discretisation error, so solve fully."""
KRYLOV_GAIN = 1e-6
"""The most that one linear solve is asked for: the V-cycle works in single precision."""
ROUNDOFF = 4e-15
PATIENCE = 15
"""Steps at one weight before trying a larger one."""
MAX_STEPS = 600


class Outcome(NamedTuple):
    x: Array
    steps: int
    linear_iterations: int


def solve(
    system: OptimalitySystem, start: Array, preconditioners: Sequence[Callable[[], Preconditioner]], warm: bool
) -> Outcome:
    """The state and adjoint. Each preconditioner serves until it stalls; a direct solve comes last."""
    newton = _Newton(system, [*preconditioners, Direct], warm)
    x, weight, solved_at, factor = start, system.weight, None, 10.0
    while solved_at != system.weight:
        if newton.steps >= MAX_STEPS:
            raise ConvergenceError(f"the active sets did not settle in {MAX_STEPS} Newton steps")
        trial, settled = newton.iterate(x, weight, solved_at or system.weight)
        if settled:
            x, solved_at, factor = trial, weight, min(factor**1.5, 10.0)
            weight = weight / factor if weight / factor > 1.01 * system.weight else system.weight
        elif solved_at is None:
            weight *= 100
        else:
            factor = np.sqrt(solved_at / weight)
            weight = solved_at / factor
    return Outcome(x, newton.steps, newton.linear_iterations)


class _Newton:
    def __init__(
        self, system: OptimalitySystem, preconditioners: list[Callable[[], Preconditioner]], warm: bool
    ) -> None:
        self.system, self.warm, self.untried = system, warm, preconditioners
        self.preconditioner: Preconditioner | None = None
        self.steps = self.linear_iterations = 0
        self.diagonal = np.abs(system.operator.diagonal())

    def iterate(self, x: Array, weight: float, start_weight: float) -> tuple[Array, bool]:
        """The last iterate at one weight, and whether it is the solution.

        The first step keeps the active set that `x` has at `start_weight`, which follows the path of
        solutions along its tangent.
        """
        system, law, beta = self.system, self.system.law, weight**-0.5
        fully = weight == system.weight and not (self.warm and start_weight == weight)
        start, travelled, previous_error = x, np.zeros((2, 1)), np.inf
        load = law.load(x[1] / start_weight)
        for step in range(PATIENCE):
            predicting = step == 0 and start_weight != weight
            jacobian = Jacobian(system, law.derivative(x[1] / (start_weight if predicting else weight)), beta)
            if predicting:
                load -= jacobian.couple(x[1] / weight - x[1] / start_weight)
            residual = system.residual(x, load)
            backward_error = np.inf if predicting else self._backward_error(x, load, residual)
            if backward_error <= ROUNDOFF:
                return x, True

            preconditioner = self._preconditioner(jacobian)
            tolerance = COLD_TOLERANCE if fully else preconditioner.tolerance
            error = preconditioner.left(residual * [[1], [beta]])
            size, goal = float(norm(error)), tolerance * preconditioner.distance(travelled, x - start)
            at_noise_floor = backward_error <= 1e3 * ROUNDOFF and size > previous_error / 2
            if (size <= goal and not predicting) or at_noise_floor:
                return x, True

            goal = max(goal or tolerance * unweighted(error, beta), KRYLOV_GAIN * size)
            if (krylov := self._linear_solve(jacobian, preconditioner, error, goal)) is None:
                start, travelled, previous_error = x, np.zeros((2, 1)), np.inf
                continue
            self.steps += 1
            change, before = krylov.solution / np.array([[1], [beta]]), load
            # The first step is taken whole, since it leads to the pairs that meet the adjoint equation.
            length, load = (
                self._line_search(jacobian, x, change, load) if step else (1, law.load((x[1] + change[1]) / weight))
            )
            x, travelled, previous_error = x + length * change, travelled + length * krylov.preconditioned, size
            # If the active set has stayed, the linear solve has already measured what remains.
            solved = not fully and krylov.residual <= tolerance * preconditioner.distance(travelled, x - start)
            nonlinear = load - before + jacobian.couple(change[1] / weight)
            if solved and length == 1 and norm(nonlinear) <= ROUNDOFF * norm(load):
                return x, True
        return x, False

    def _preconditioner(self, jacobian: Jacobian) -> Preconditioner:
        self.preconditioner = self.preconditioner or self.untried.pop(0)()
        self.preconditioner.update(jacobian)
        return self.preconditioner

    def _backward_error(self, x: Array, load: Array, residual: Array) -> float:
        """The residual as a fraction of the terms that cancel in it."""
        system, diagonal = self.system, self.diagonal
        terms = (
            norm(x[0]) + norm(system.source / diagonal) + norm(load / diagonal),
            norm(x[1]) + norm(system.target / diagonal),
        )
        return max(float(norm(r / diagonal) / (size + 1e-300)) for r, size in zip(residual, terms, strict=True))

    def _linear_solve(
        self, jacobian: Jacobian, preconditioner: Preconditioner, error: Array, goal: float
    ) -> Krylov | None:
        """Newton's step; or None if the preconditioner has stalled, which is then dropped."""
        krylov = gmres(lambda v: preconditioner.left(jacobian @ v), error, 0.8 * goal, preconditioner.right)
        self.linear_iterations += krylov.iterations
        if krylov.converged:
            return krylov
        if not self.untried:
            raise ConvergenceError("the Newton matrix is singular to working precision")
        log.warning(
            "GMRES with %s stalled at %d unknowns; falling back to a direct solve",
            type(preconditioner).__name__,
            self.diagonal.size,
        )
        self.preconditioner = None
        return None

    def _line_search(self, jacobian: Jacobian, x: Array, change: Array, load: Array) -> tuple[float, Array]:
        """A step length that lowers the dual objective, and the control's load there.

        The objective's slope along the step is the adjoint's change times the state equation's residual,
        so finding its zero takes no solve.
        """
        (dy, dp), scale = change, jacobian.beta**2
        curvature = dy @ (self.system.observation @ dy)
        descent = curvature + scale * (dp @ jacobian.couple(dp))

        def slope(length: float) -> tuple[float, Array]:
            moved = self.system.law.load(scale * (x[1] + length * dp))
            return length * curvature - descent - dp @ (moved - load), moved

        at_end, moved = slope(1)
        # The slope rises, so two samples bound the objective's change from above.
        if descent <= 0 or at_end <= 0 or at_end + slope(0.5)[0] <= -0.1 * descent:
            return 1.0, moved
        short, long = 0.0, 1.0
        for _ in range(40):
            length = (short + long) / 2
            value, moved = slope(length)
            # Stop just past the minimum: there the unknowns that blocked the step have changed sides.
            if 0 <= value <= 0.1 * descent and long - short <= 0.5 * length:
                break
            short, long = (length, long) if value < 0 else (short, length)
        return length, moved
