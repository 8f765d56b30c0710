"""The test that a solution must pass: the true residuals, with no preconditioner, each against its own field.

A residual r moves its field by e = K⁻¹r. Two lower bounds on ‖e‖ take no solve:

    ‖r/d‖, with K's absolute row sums d, sees a rough error;
    |v·r|/‖Kᵀv‖ sees a smooth one, for a smooth v. The adjoint serves, and v·r is then the objective's error.

Both have the units of the field, so the test has none. The adjoint's error also counts by how far it moves the
state through the control, which at a small weight is the stricter measure.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian, OptimalitySystem, apply_product

ROUNDOFF = 4e-15
"""The relative rounding error of a residual's terms."""
MAX_NOISE = 1e-6
"""The largest relative error at which an iteration that rounding has halted still counts as a solution."""
MAX_SMOOTH_ROUNDING = 1e-4
"""However ill-conditioned K is, rounding excuses no larger relative error."""
TINY = 1e-300
"""Added to divisors that may be zero."""


def field_norms(x: Array) -> Array:
    """Return the Euclidean norm of each row."""
    return np.array([norm(field) for field in x])


class AlgebraicErrors(NamedTuple):
    """Lower bounds on the algebraic errors of an iterate."""

    bounds: Array
    """The rows are the rough and the smooth bound, and the columns the state and the adjoint."""
    rounding: Array
    """How much of each bound may be rounding."""
    field_norms: Array
    adjoint_gain: float
    """The rough error of the state that a unit error of the adjoint causes through the control."""

    def ratio_to(self, allowed: ArrayLike, rough_rounding_factor: float = 1) -> float:
        """Return the largest bound as a multiple of what is allowed for its field, to which rounding is added."""
        limits = np.tile(np.asarray(allowed, float), (2, 1))
        if self.adjoint_gain:
            limits[0, 1] = min(limits[0, 1], limits[0, 0] / self.adjoint_gain)
        rounding = self.rounding * [[rough_rounding_factor], [1]]
        return float((self.bounds / (limits + rounding + TINY)).max())

    @property
    def are_noise(self) -> bool:
        """Return whether the errors are small enough to accept an iteration that has stagnated."""
        return self.ratio_to(MAX_NOISE * self.field_norms, rough_rounding_factor=1e3) <= 1


class ResidualTest:
    """Computes the bounds for the iterates of one linear system."""

    def __init__(self, system: OptimalitySystem, initial_norms: Array) -> None:
        """The `initial_norms` are those of the two fields at the start of the iteration."""
        self.system = system
        self.initial_norms = initial_norms
        self.data_norms = np.array([norm(data / system.row_sums) for data in (system.source, system.target)])

    def errors(self, x: Array, control_load: Array, residual: Array, jacobian: Jacobian | None) -> AlgebraicErrors:
        """Return the bounds at x. The Jacobian is that of the latest step, if one was taken."""
        system = self.system
        rough_errors = residual / system.row_sums
        rough = field_norms(rough_errors)

        v = self._smooth_test_vector(x)
        images = np.array([norm(matrix @ v * system.free) for matrix in (system.transposed, system.operator)]) + TINY
        image_rounding = ROUNDOFF * norm(system.row_sums * v)
        # A v that lies in the kernel of K, up to rounding, gives no bound.
        smooth = np.where(images > image_rounding, np.abs(residual @ v) / images, 0)

        norms = field_norms(x)
        terms = self._size_of_terms(norms, control_load)
        smooth_rounding = np.clip(image_rounding / images, ROUNDOFF, MAX_SMOOTH_ROUNDING)
        rounding = np.array([ROUNDOFF * terms, smooth_rounding * terms])
        gain = 0.0
        if jacobian:
            gain = float(norm(jacobian.couple(rough_errors[1]) / system.row_sums) / (jacobian.weight * rough[1] + TINY))
        return AlgebraicErrors(np.array([rough, smooth]), rounding, norms, gain)

    def with_rounding_of_control(self, errors: AlgebraicErrors, x: Array, jacobian: Jacobian) -> AlgebraicErrors:
        """Allow for a control that is a sum of terms which cancel, as an amplitude is that vanishes by symmetry.

        That excuses only a state that is itself rounding beside the adjoint, and not the lost digits of a tiny weight.
        """
        if len(jacobian.coupling) == 1 or norm(x[0]) > 100 * ROUNDOFF * jacobian.beta * norm(x[1]):
            return errors
        terms = apply_product([abs(factor) for factor in jacobian.coupling], np.abs(x[1])) / jacobian.weight
        of_state = ROUNDOFF * norm(terms / self.system.row_sums)
        return errors._replace(rounding=errors.rounding + np.array([of_state, 0]))

    def _smooth_test_vector(self, x: Array) -> Array:
        """Return the adjoint, without the constants that lie in the kernel of K."""
        v = x[1].copy() if self.system.floating else x[1]
        for unknowns in self.system.floating:
            v[unknowns] -= v[unknowns].mean()
        return v

    def _size_of_terms(self, norms: Array, control_load: Array) -> Array:
        """Return the size of the terms in each equation, in the units of its field."""
        terms = norms + self.data_norms + [norm(control_load / self.system.row_sums), 0]
        # A field that vanishes has no size of its own, so it is solved to a negligible part of the other.
        to_state_units = np.array([1, self.system.beta])
        larger = (np.maximum(norms, self.initial_norms) * to_state_units).max()
        return terms + 1e-8 * larger / to_state_units
