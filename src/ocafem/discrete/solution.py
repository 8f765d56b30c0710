"""The discrete solution as fields, and as the coefficients that a solve starts from."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.formulas.datum import Datum

NO_AMPLITUDES = np.empty(0)


class Iterate(NamedTuple):
    """All the coefficients that a control follows from."""

    x: Array
    """The nodal values (2, unknowns) of state and adjoint."""
    amplitudes: Array = NO_AMPLITUDES
    """The actuators' amplitudes or the parameters' values, if there are any."""


@dataclass(frozen=True)
class Solution:
    """State, adjoint and control on one mesh. In a problem in time, that mesh and all arrays are those of slices."""

    state: Field
    adjoint: Field
    control: Field | BoundaryField
    active: Array
    """For each cell, or each facet of a boundary control: −1 or +1 if the control is at its lower or upper bound on
    all of it, and else 0."""
    others: dict[str, BoundaryField] = field(default_factory=dict)
    """A boundary control's `lower`, `upper` and `multiplier`."""
    amplitudes: Array = field(default_factory=lambda: NO_AMPLITUDES)
    sets: dict[str, Array] = field(default_factory=dict)
    """`control_zero` has the shape of `active`, and is 1 where a sparse control vanishes throughout. `state_active` is
    −1 or +1 on each cell in which the state reaches its lower or upper bound."""
    sensors: Array = field(default_factory=lambda: np.empty((4, 0)))
    """A column for each sensor, with its coordinates, the measured value and the state's residual."""
    schedules: tuple[Datum, ...] = ()
    """Amplitudes that vary in time, as functions of it. `amplitudes` then has their values at the nodes."""
    rate: Field | None = None
    """In a problem in time, the state's derivative by the time."""
    correlations: Array = field(default_factory=lambda: np.empty((0, 0)))
    """Those of the parameters, or of amplitudes that are fitted to noisy readings."""

    def coefficients(self, space: Space) -> Array:
        """Return the nodal values (2, unknowns) of state and adjoint in any space on their mesh."""
        fields = self.state, self.adjoint
        return np.stack([w.values if w.space == space else space.transfer(w.values, w.space) for w in fields])

    def iterate_in(self, space: Space) -> Iterate:
        return Iterate(self.coefficients(space), self.amplitudes)
