"""What GMRES needs of a preconditioner for the Newton matrix."""

from collections.abc import Callable, Sequence

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian, OptimalitySystem
from ocafem.fem.factors import Factors
from ocafem.solvers.linear.multigrid import Multigrid

GMRES_MAXITER = {2: 60, 3: 200}
"""By dimension. The limit is higher in 3D, where falling back on a factorisation is costly."""

StateSolver = Factors | Multigrid
"""An exact or approximate inverse of the state equation's matrix K alone."""


class Preconditioner:
    """Two maps `left` and `right` such that left · Jacobian · right is close to the identity.

    The norm of `left(residual)` estimates the algebraic error. Both maps take and return vectors (2, unknowns) in the
    variables (y, βp) of the Jacobian.
    """

    tolerance = 1e-3
    """The estimated algebraic error that is allowed, relative to the update from the previous level's solution."""
    max_iterations = GMRES_MAXITER[2]
    """After this many iterations, GMRES counts as stalled."""
    expected_to_stall = False
    """Whether it is only a cheap first try, whose failure is not worth a warning."""
    state_solver: StateSolver | None = None
    """The solver for K that it has set up, if later steps of a level can use that too."""
    solves_to: float | None = None
    """If `left` is a whole iterative solve, its relative error. GMRES is then left out."""
    inner_iterations = 0
    """The iterations of such solves that have not been counted yet."""

    def update(self, jacobian: Jacobian) -> None:
        """Adapt to a new Newton matrix. This is called whenever the active set may have changed."""
        self.jacobian = jacobian

    def left(self, residual: Array) -> Array:
        return residual

    def left_of_product(self, vector: Array) -> Array:
        """Return left · Jacobian · vector."""
        return self.left(self.jacobian @ vector)

    def right(self, vector: Array) -> Array:
        return vector

    def step_norms(self, preconditioned: Array, step: Array) -> Array:
        """Return the norms of the two fields of a step, in the units of `left`.

        Args:
            preconditioned: The step in the preconditioner's variables, before `right` is applied.
            step: The same step as a change of (y, p).
        """
        return np.array([np.linalg.norm(field) for field in preconditioned])


Candidates = Sequence[Callable[[], Preconditioner]]
"""Functions that set up the preconditioners to try, the best first."""
Choice = Callable[[OptimalitySystem], Candidates]
"""Tells which preconditioners to try for a linearised system."""
