"""When Newton's iteration ends, and how much it asks of each linear solve.

The preconditioner's estimate of the error proposes to stop, and the true residuals decide.
"""

import numpy as np

from ocafem.arrays import Array
from ocafem.solvers.acceptance import Errors, sizes
from ocafem.solvers.system import Preconditioner

COLD_TOLERANCE = 1e-10
"""Without a coarser level nothing tells the size of the discretisation error, so solve fully."""
WARM_TOLERANCE = 1e-2
"""Of the step from the coarser level's solution, which is of the size of that error."""
PER_UNKNOWN = 1e-7
"""Small levels cost little and take large steps, so their tolerance is at most this times their size."""
KRYLOV_GAIN = 1e-6
"""The most that one linear solve is asked for: the V-cycle works in single precision."""


class Stopping:
    """For one run of the iteration, from `start`."""

    def __init__(self, start: Array, fully: bool, tolerance: float | None = None) -> None:
        self.start, self.fully = start, fully
        warm = tolerance or min(WARM_TOLERANCE, PER_UNKNOWN * start.shape[1])
        self.tolerance = COLD_TOLERANCE if fully else warm
        self.travelled = np.zeros((2, 1))
        """The steps so far, in the preconditioner's variables."""

    def excess(self, x: Array, errors: Errors, beta: float) -> float:
        """The true errors as a multiple of what is allowed."""
        if self.fully:
            return errors.excess(COLD_TOLERANCE * errors.sizes)
        state, adjoint = sizes(x - self.start)
        return errors.excess(self.tolerance * np.array([state, max(adjoint, state / beta)]))

    def allowed(self, x: Array, preconditioner: Preconditioner) -> float:
        """For the norm of the preconditioned residual."""
        return self._of(preconditioner, preconditioner.distances(self.travelled, x - self.start))

    def goal(self, x: Array, preconditioner: Preconditioner, error: Array, excess: float) -> float:
        """For the next linear solve, given the preconditioned residual and the true errors' excess."""
        size = float(np.hypot(*(own := sizes(error))))
        if self.travelled.any():
            wanted = min(self.allowed(x, preconditioner), 0.3 * size / max(excess, 1))
        else:  # the preconditioned residual foretells the step
            wanted = self._of(preconditioner, own)
        return max(wanted, KRYLOV_GAIN * size)

    def _of(self, preconditioner: Preconditioner, steps: Array) -> float:
        # At a small weight βp may dwarf y, and must not hide its error.
        return min(self.tolerance, preconditioner.tolerance) * min(float(np.hypot(*steps)), 2 * steps[0])
