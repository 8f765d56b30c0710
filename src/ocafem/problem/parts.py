"""What a problem may have besides its data: actuators, sensors, and bounds on the state."""

from dataclasses import dataclass
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.formulas.datum import Datum, apply, where


class Actuator(NamedTuple):
    """The bounds are its amplitude's."""

    name: str
    shape: Datum
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Sensors:
    """They add (weight/2) Σ (state − value)² to the cost."""

    coordinates: Array
    """(dimension, sensors)."""
    values: Array
    weight: float


class StateBounds(NamedTuple):
    lower: Datum
    upper: Datum
    place: Datum
    on_boundary: bool

    @property
    def data(self) -> tuple[Datum, ...]:
        return self.lower, self.upper, self.place

    def excess(self, state: Datum) -> Datum:
        """How far a state is beyond a bound; negative within them."""
        return where(self.place, apply("max", self.lower - state, state - self.upper), -float("inf"))
