"""Newton's linear systems: GMRES with each preconditioner in turn, and direct solves when all have stalled."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear.direct import Direct
from ocafem.solvers.linear.gmres import KrylovResult, gmres
from ocafem.solvers.linear.low_rank import LowRankUpdate
from ocafem.solvers.linear.preconditioner import Candidates, Choice, Preconditioner, StateSolver

log = logging.getLogger(__name__)


class Breakdown(ConvergenceError):
    """No linear solver is left that makes progress."""


@dataclass(frozen=True)
class Preconditioning:
    """How the linear systems of one level are to be solved."""

    choice: Choice = lambda system: []
    """By default there is no preconditioner, so that every system is factored."""
    may_factor: bool = True
    """Whether a factorisation is affordable as a last resort."""


class LinearSolver:
    """Solves a sequence of Newton systems. It keeps its preconditioner until that stalls, and counts the work."""

    def __init__(self, preconditioning: Preconditioning, quiet: bool = False) -> None:
        """A `quiet` solver falls back to direct solves without a warning."""
        self.preconditioning = preconditioning
        self.quiet = quiet
        self.candidates: Candidates = []
        self.stalled_candidates = 0
        self.preconditioner: Preconditioner | None = None
        self.state_solver: StateSolver | None = None
        """The latest solver for K that any of the preconditioners has set up."""
        self.solves = 0
        self.iterations = 0

    def prepare(self, jacobian: Jacobian, rebuild: bool = False) -> Preconditioner:
        """Return the current preconditioner, updated for a matrix. With `rebuild`, K has changed too much for that."""
        while True:
            try:
                if rebuild or self.preconditioner is None:
                    self.preconditioner = self._build(jacobian)
                if getattr(self.preconditioner, "jacobian", None) is not jacobian:
                    self.preconditioner.update(jacobian)
                return self.preconditioner
            except ConvergenceError:  # a factorisation has met a zero pivot
                self.fall_back()

    def _build(self, jacobian: Jacobian) -> Preconditioner:
        self.candidates = [*self.preconditioning.choice(jacobian.system), Direct, partial(Direct, pivoting=True)]
        preconditioner = self.candidates[self.stalled_candidates]()
        self.state_solver = preconditioner.state_solver or self.state_solver
        return LowRankUpdate(preconditioner) if jacobian.system.is_low_rank else preconditioner

    def solve(self, preconditioned_residual: Array, tolerance: float) -> KrylovResult | None:
        """Solve the prepared system until the preconditioned residual's norm is below an absolute tolerance.

        The result is None if the preconditioner has stalled. The next call of `prepare` then takes another.
        """
        preconditioner = self.preconditioner
        assert preconditioner is not None
        if preconditioner.solves_to:
            self.solves += 1
            self.iterations += preconditioner.inner_iterations
            preconditioner.inner_iterations = 0
            error = preconditioner.solves_to * float(np.linalg.norm(preconditioned_residual))
            return KrylovResult(preconditioned_residual, preconditioned_residual, 0, converged=True, residual=error)
        krylov = gmres(
            preconditioner.left_of_product,
            preconditioned_residual,
            0.8 * tolerance,
            preconditioner.right,
            preconditioner.max_iterations,
        )
        self.solves += 1
        self.iterations += krylov.iterations
        if krylov.converged:
            return krylov
        if self.preconditioning.may_factor or self.candidates[self.stalled_candidates + 1] is not Direct:
            self.fall_back()
            return None
        if 0 < krylov.residual < 0.5 * np.linalg.norm(preconditioned_residual):
            return krylov  # the next Newton step goes on from there, like a restart
        raise ConvergenceError(
            "GMRES with multigrid has stalled, and the level is too large to factor. Very flat cells or a very "
            "anisotropic diffusion can cause that; try method.degree: 2, or method.linear_solver: direct"
        )

    def fall_back(self) -> None:
        """Give up the current preconditioner, or raise Breakdown if it is the last."""
        if self.stalled_candidates + 1 == len(self.candidates):
            raise Breakdown("the optimality system cannot be solved in double precision")
        self.stalled_candidates += 1
        was_expected = self.quiet or (self.preconditioner and self.preconditioner.expected_to_stall)
        if self.candidates[self.stalled_candidates] is Direct and not was_expected:
            log.warning("GMRES with %s stalled; falling back to a direct solve", type(self.preconditioner).__name__)
        self.preconditioner = None
