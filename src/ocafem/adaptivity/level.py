"""One solved mesh of an adaptive run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isnan, nan

import numpy as np

from ocafem.adaptivity.stopping import Progress
from ocafem.arrays import Array
from ocafem.discrete.previous import Carryover, Previous
from ocafem.discrete.solution import Iterate, Solution
from ocafem.estimators.estimator import Obstacle
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.prolongation import prolong
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.outputs.labels import NO_LABELS, Labels
from ocafem.problem import Exact


@dataclass(frozen=True, eq=False, repr=False)
class Level:
    """A mesh with its solution, indicators and numbers. `level.eta` is short for `level.numbers["eta"]`."""

    index: int
    method: str
    mesh: Mesh
    solution: Solution
    indicators: dict[str, Array]
    """`total` and its parts, such as `state`, on each cell. Like the numbers, they are not squared."""
    numbers: dict[str, float]
    marked: Array
    """The edges, or in 3D the cells, that the next level bisects."""
    foci: Array
    """The vertices at which the next level bisects further, and how many times, with the shape (2, n)."""
    carryover: Carryover | None
    """What the next level needs of this one. A level that an earlier release stored has none."""
    obstacle: Obstacle | None = None
    """What decides the accuracy of a level with error bars. It is not stored."""
    labels: Labels = NO_LABELS
    """The study's names and units. They are not stored either, since studies that differ in them share their levels."""

    def __post_init__(self) -> None:
        # All numbers become Python's own. Dictionaries compare their values by identity first, so if all levels share
        # one NaN, those that agree have equal numbers.
        for name, value in self.numbers.items():
            self.numbers[name] = nan if isnan(value) else np.asarray(value).item()

    @property
    def state(self) -> Field:
        return self.solution.state

    @property
    def adjoint(self) -> Field:
        return self.solution.adjoint

    @property
    def control(self) -> Field | BoundaryField:
        return self.solution.control

    @property
    def fields(self) -> dict[str, Field | BoundaryField]:
        """Return those three by name, and a boundary control's `lower`, `upper` and `multiplier`."""
        return {"state": self.state, "adjoint": self.adjoint, "control": self.control, **self.solution.others}

    @property
    def active(self) -> Array:
        """Return −1, 0 or +1 on each cell, or each facet of a boundary control: the bound that holds on all of it."""
        return self.solution.active

    @property
    def sets(self) -> dict[str, Array]:
        """Return `control_zero` for a sparse control, and `state_active` if the state has bounds."""
        return self.solution.sets

    @property
    def sensors(self) -> Array:
        """Return a column for each sensor, with its coordinates, the measured value and the residual state − value."""
        return self.solution.sensors

    @property
    def progress(self) -> Progress:
        return Progress.of_stored(self.index, self.numbers)

    def with_numbers(self, numbers: Mapping[str, float]) -> Level:
        return replace(self, numbers={**self.numbers, **numbers})

    def as_previous(self, space: Space, parent_cells: Array) -> Previous:
        """Return what the next level sees of this one, given its space and the parent of each of its cells."""
        assert self.carryover is not None, "a level of an earlier release is solved again, and never continued"
        x = prolong(np.stack([self.state.values, self.adjoint.values]), self.state.space, space, parent_cells)
        return Previous(Iterate(x, self.solution.amplitudes), self.carryover, growth=space.size / self.dofs)

    def as_exact(self) -> Exact:
        """Return this level as the reference that other levels' errors are measured against."""
        return Exact(self.state.datum, self.adjoint.datum, tuple(self.solution.amplitudes))

    def __getattr__(self, name: str) -> float:
        if name in self.__dict__.get("numbers", ()):
            return self.numbers[name]
        raise AttributeError(f"a level has no '{name}'; its numbers are in level.numbers")

    def __repr__(self) -> str:
        return f"Level({self.index}: {self.dofs} unknowns, eta = {self.eta:.4g})"
