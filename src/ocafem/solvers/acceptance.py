"""The test that a solution must pass: the true residuals, with no preconditioner, each against its own field.

A residual r moves its field by e = K⁻¹r. Two lower bounds on ‖e‖ take no solve:

    ‖r/d‖, with K's absolute row sums d, sees a rough error;
    |v·r|/‖Kᵀv‖ sees a smooth one, for a smooth v. The adjoint serves, and v·r is then the objective's error.

Both have the units of the field, so the test has none. The adjoint's error also counts by how far it moves the
state through the control, which at a small weight is the stricter measure.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from numpy.typing import ArrayLike

from ocafem.arrays import Array
from ocafem.solvers.system import Jacobian, OptimalitySystem

ROUNDOFF = 4e-15
NOISE = 1e-6
"""The largest relative error at which an iteration that rounding has halted still counts as a solution."""
WORST_SMOOTH = 1e-4
"""However ill-conditioned K is, rounding excuses no larger relative error."""


class Errors(NamedTuple):
    """Lower bounds (rough or smooth, field) on the algebraic errors, and how much of each may be rounding."""

    bounds: Array
    rounding: Array
    sizes: Array
    """Of the two fields."""
    leverage: float
    """The state's rough error that a unit of the adjoint's causes."""

    def excess(self, allowed: ArrayLike = (0, 0), rounding_factor: float = 1) -> float:
        """The largest error, as a multiple of what is allowed for its field."""
        limits = np.tile(np.asarray(allowed, float), (2, 1))
        if self.leverage:
            limits[0, 1] = min(limits[0, 1], limits[0, 0] / self.leverage)
        return float((self.bounds / (limits + self.rounding * [[rounding_factor], [1]] + 1e-300)).max())

    @property
    def are_noise(self) -> bool:
        return self.excess(NOISE * self.sizes, rounding_factor=1e3) <= 1


class Acceptance:
    def __init__(self, system: OptimalitySystem, start_sizes: Array) -> None:
        self.system, self.start_sizes = system, start_sizes

    @cached_property
    def _data(self) -> Array:
        system = self.system
        return np.array([norm(data / system.row_sums) for data in (system.source, system.target)])

    def errors(self, x: Array, control_load: Array, residual: Array, latest: Jacobian | None) -> Errors:
        system, d, own, beta = self.system, self.system.row_sums, sizes(x), self.system.beta
        terms = own + self._data + [norm(control_load / d), 0]
        # A field that vanishes has no size of its own; it is solved to a negligible part of the other.
        terms += 1e-8 * (np.maximum(own, self.start_sizes) * [1, beta]).max() / np.array([1, beta])
        v = x[1].copy() if system.floating else x[1]
        for unknowns in system.floating:  # the bound needs a v that K sees
            v[unknowns] -= v[unknowns].mean()
        images = np.array([norm(matrix @ v * system.free) for matrix in (system.transposed, system.operator)]) + 1e-300
        rough = residual / d
        image_rounding = ROUNDOFF * norm(d * v)
        # A v that lies in the kernel of K, up to rounding, gives no bound.
        smooth = np.where(images > image_rounding, np.abs(residual @ v) / images, 0)
        bounds = np.array([sizes(rough), smooth])
        smooth_rounding = np.clip(image_rounding / images, ROUNDOFF, WORST_SMOOTH)
        leverage = norm(latest.couple(rough[1]) / d) / (latest.weight * bounds[0, 1] + 1e-300) if latest else 0
        return Errors(bounds, np.array([ROUNDOFF * terms, smooth_rounding * terms]), own, float(leverage))


def sizes(fields: Array) -> Array:
    """The norm of each field."""
    return np.array([norm(field) for field in fields])
