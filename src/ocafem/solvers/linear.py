"""Newton's linear systems: GMRES with each preconditioner in turn, and direct solves when all have stalled."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.direct import Direct
from ocafem.solvers.gmres import Krylov, gmres
from ocafem.solvers.system import Jacobian, Preconditioner

log = logging.getLogger(__name__)

Preconditioners = Sequence[Callable[[], Preconditioner]]


class Breakdown(ConvergenceError):
    """No linear solver is left that makes progress."""


class LinearSolver:
    def __init__(self, preconditioners: Preconditioners) -> None:
        self.untried: list[Callable[[], Preconditioner]] = [*preconditioners, Direct, partial(Direct, pivoting=True)]
        self.current: Preconditioner | None = None
        self.solves = self.iterations = 0

    def prepare(self, jacobian: Jacobian) -> Preconditioner:
        """The preconditioner that is in use, set up for a matrix."""
        while True:
            try:
                self.current = self.current or self.untried.pop(0)()
                self.current.update(jacobian)
                return self.current
            except ConvergenceError:  # a zero pivot
                self.fall_back()

    def solve(self, error: Array, goal: float) -> Krylov | None:
        """The step for a preconditioned residual; or None if the preconditioner has stalled, which is then dropped."""
        current = self.current
        assert current is not None
        krylov = gmres(lambda v: current.left(current.jacobian @ v), error, 0.8 * goal, current.right, current.patience)
        self.solves, self.iterations = self.solves + 1, self.iterations + krylov.iterations
        if not krylov.converged:
            self.fall_back()
        return krylov if krylov.converged else None

    def fall_back(self) -> None:
        if not self.untried:
            raise Breakdown("the optimality system cannot be solved in double precision")
        if self.untried[0] is Direct and not (self.current and self.current.expected_to_stall):
            log.warning("GMRES with %s stalled; falling back to a direct solve", type(self.current).__name__)
        self.current = None
