"""Pointwise bounds on the state."""

from math import inf
from typing import NamedTuple

from ocafem.formulas.datum import Datum, apply, where


class StateBounds(NamedTuple):
    """The constraint lower ≤ y ≤ upper, on a part of the domain or of its boundary."""

    lower: Datum
    upper: Datum
    place: Datum
    on_boundary: bool

    @property
    def data(self) -> tuple[Datum, ...]:
        """Return the data whose jumps and peaks a quadrature of the constraint must follow."""
        return self.lower, self.upper, self.place

    def excess(self, state: Datum) -> Datum:
        """Return how far a state lies beyond a bound. The value is negative where the bounds hold."""
        return where(self.place, apply("max", self.lower - state, state - self.upper), -inf)
