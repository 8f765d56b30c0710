"""The terms of the cost that depend on the state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.formulas.datum import ONE, ZERO, Datum


class Series(NamedTuple):
    """One sensor's readings at two or more ascending times. They are linear between those, and absent outside."""

    times: Array
    values: Array


@dataclass(frozen=True, eq=False)
class Sensors:
    """Point measurements, which add (weight/2) Σ (y − value)² to the cost."""

    coordinates: Array
    """The positions, with the shape (dimension, sensors)."""
    values: Array
    """One reading for each sensor. If there are `series`, these are their means."""
    weight: float
    series: tuple[Series, ...] = ()
    """In a problem in time, the readings of each sensor, unless all are constant."""
    noise: float = 0
    """The standard deviation of each reading, or 0 if it is not known."""


class Final(NamedTuple):
    """A target at the end of a problem in time. It adds the weight times a steady objective of the final state."""

    objective: Objective
    weight: float


@dataclass(frozen=True, kw_only=True)
class Objective:
    """The terms ½‖y − target‖² + ∫ domain_term·y + ∫_Neumann boundary_term·y, and those of the sensors."""

    target: Datum = ZERO
    """The desired state. It is zero where the state is not observed."""
    where: Datum = ONE
    """The observed place, over which the norm is taken."""
    on_boundary: bool = False
    """Whether that place is a part of the boundary."""
    domain_term: Datum = ZERO
    boundary_term: Datum = ZERO
    sensors: Sensors | None = None
    final: Final | None = None

    @property
    def in_domain(self) -> bool:
        return not self.on_boundary

    @property
    def noise(self) -> float:
        return self.sensors.noise if self.sensors else 0

    @property
    def has_linear_terms(self) -> bool:
        return self.domain_term is not ZERO or self.boundary_term is not ZERO
