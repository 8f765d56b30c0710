"""One solved mesh of an adaptive run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import isnan, nan

import numpy as np
from numpy.typing import ArrayLike

from ocafem.adaptivity.stopping import Progress
from ocafem.arrays import Array
from ocafem.discrete.in_time.snapshots import amplitudes_at, snapshot
from ocafem.discrete.previous import Carryover, Previous
from ocafem.discrete.solution import Iterate, Solution
from ocafem.errors import InputError
from ocafem.estimators.estimator import Obstacle
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.in_time import grid_of
from ocafem.fem.prolongation import prolong
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid
from ocafem.outputs.fit import STATUS
from ocafem.outputs.labels import NO_LABELS, Labels
from ocafem.problem import Exact
from ocafem.problem.parameters import PARAMETER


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
    marked_times: Array = field(default_factory=lambda: np.empty(0))
    """The times at which the next level divides the steps."""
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
    def parameters(self) -> dict[str, float]:
        """Return the fitted parameters by their names, in the study's order."""
        names = (name for name in self.numbers if name.startswith(PARAMETER) and name + STATUS in self.numbers)
        return {name.removeprefix(PARAMETER): self.numbers[name] for name in names}

    @property
    def correlations(self) -> Array:
        """Return the matrix of the correlations of the parameters, or of amplitudes that are fitted to noise."""
        return self.solution.correlations

    # In time

    @property
    def grid(self) -> TimeGrid | None:
        """Return the time steps, or None for a steady problem."""
        slices = self.state.space.mesh
        return slices.grid if isinstance(slices, Slices) else None

    @property
    def next_grid(self) -> TimeGrid:
        return grid_of(self.state).with_borders(self.marked_times)

    @property
    def times(self) -> Array:
        """Return the borders of the time steps, from 0 to the end. A steady problem has none."""
        return self.grid.borders if self.grid else np.empty(0)

    def amplitudes(self, t: ArrayLike | None = None) -> Array:
        """Return the actuators' amplitudes in the study's order, at some times. The result is (actuators, *t.shape)."""
        if t is None and self.solution.schedules:
            raise TypeError("the amplitudes vary in time: give the times")
        if t is None or self.grid is None:
            return self.solution.amplitudes
        return amplitudes_at(self.solution, np.asarray(t, float))

    def at_time(self, t: float) -> Level:
        """Return a level in time as a steady one, with its fields at one time. Its numbers stay those of all times."""
        if self.grid is None or np.isnan(self.grid.clipped(np.array(t))):
            raise InputError(
                f"the level has the times 0 to {self.grid.end:g}, not {t:g}" if self.grid else "the level is steady"
            )
        return replace(self, solution=snapshot(self.solution, min(max(t, 0), self.grid.end)))

    # For the loop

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
