"""Newton's linear systems: GMRES with each preconditioner in turn, and direct solves when all have stalled."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.direct import Direct
from ocafem.solvers.gmres import Krylov, gmres
from ocafem.solvers.low_rank import LowRank
from ocafem.solvers.system import Jacobian, OptimalitySystem, Preconditioner

log = logging.getLogger(__name__)

Preconditioners = Sequence[Callable[[], Preconditioner]]
Choice = Callable[[OptimalitySystem], Preconditioners]
"""Those to try for a linear system, the best first."""


class Breakdown(ConvergenceError):
    """No linear solver is left that makes progress."""


class LinearSolver:
    def __init__(self, choice: Choice, quiet: bool = False) -> None:
        self.choice, self.quiet = choice, quiet
        self.candidates: Preconditioners = []
        self.current: Preconditioner | None = None
        self.dropped = self.solves = self.iterations = 0

    def prepare(self, jacobian: Jacobian, anew: bool = False) -> Preconditioner:
        """The preconditioner that is in use, set up for a matrix. `anew` says that K has changed much."""
        while True:
            try:
                if anew or self.current is None:
                    self.candidates = [*self.choice(jacobian.system), Direct, partial(Direct, pivoting=True)]
                    self.current = self.candidates[self.dropped]()
                    self.current = LowRank(self.current) if jacobian.system.few_controls else self.current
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
        if not krylov.converged and not current.jacobian.system.factorable:
            if 0 < krylov.residual < 0.5 * np.linalg.norm(error):
                return krylov  # the next step goes on from there
            raise ConvergenceError(
                "GMRES with multigrid has stalled, and the level is too large to factor. Very flat cells or a very "
                "anisotropic diffusion can cause that; try method.degree: 2, or method.linear_solver: direct"
            )
        if not krylov.converged:
            self.fall_back()
        return krylov if krylov.converged else None

    def fall_back(self) -> None:
        if self.dropped + 1 == len(self.candidates):
            raise Breakdown("the optimality system cannot be solved in double precision")
        self.dropped += 1
        if self.candidates[self.dropped] is Direct and not (
            self.quiet or (self.current and self.current.expected_to_stall)
        ):
            log.warning("GMRES with %s stalled; falling back to a direct solve", type(self.current).__name__)
        self.current = None
