"""A problem in time on one mesh and one grid of steps."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.in_time.cost import CostInTime
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.field import Field
from ocafem.fem.in_time import EvolvingField, grid_of
from ocafem.formulas.datum import Datum
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscretisedInTime(Discretised[IntegrationInTime, Parabolic, DiscreteControl]):
    """Its `mesh` consists of the slices at the nodes of the steps, and its `companion` has another degree in space."""

    cost: CostInTime
    make_companion_in_time: Callable[[], DiscretisedInTime] | None = None
    """Returns the same problem on the same steps, at the degree below in time."""

    @property
    def slices(self) -> Slices:
        return self.integration.mesh

    @property
    def grid(self) -> TimeGrid:
        return self.equation.grid

    @cached_property
    def companion_in_time(self) -> DiscretisedInTime:
        assert self.make_companion_in_time is not None
        return self.make_companion_in_time()

    def iterate_from(self, solution: Solution) -> Iterate:
        """Return the coefficients of a solution on the same mesh, of any degree in space or in time."""
        if solution.state.space.mesh is self.slices:
            return solution.iterate_in(self.space)
        x = np.stack([solution.state.values, solution.adjoint.values])
        grid = grid_of(solution.state)
        return Iterate(
            grid.interpolate(x.reshape(2, -1, grid.size), self.grid.nodes).reshape(2, -1), solution.amplitudes
        )

    def stored(self, change: Field) -> Datum:
        return self.problem.equation.capacity * self.equation.rate(change.values)

    def completed(self, solution: Solution) -> Solution:
        initial = self.equation.initial
        state = EvolvingField(solution.state.space, solution.state.values, initial=initial)
        return replace(solution, state=state, rate=self.equation.rate(state.values, initial.values))
