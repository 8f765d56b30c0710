"""A problem in time on one mesh and one grid of steps."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.in_time.actuators import Schedules, SteadyActuators
from ocafem.discrete.in_time.cost import CostInTime
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.in_time.fields import SteadyField, VaryingField
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.field import Field
from ocafem.fem.in_time import EvolvingField, grid_of
from ocafem.fem.space import Space
from ocafem.formulas.datum import Datum
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid
from ocafem.problem import Problem


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscretisedInTime(Discretised[IntegrationInTime, Parabolic, DiscreteControl]):
    """Its `mesh` consists of the slices at the nodes of the steps, and its `companion` has another degree in space."""

    cost: CostInTime

    @classmethod
    def of(cls, integration: IntegrationInTime) -> DiscretisedInTime:
        equation, data = Parabolic(integration), integration.problem.control
        control: DiscreteControl
        if data.actuators:
            control = SteadyActuators(equation) if data.is_steady else Schedules(integration)
        else:
            control = SteadyField(integration) if data.is_steady else VaryingField(integration)
        return cls(integration=integration, equation=equation, cost=CostInTime(integration), control=control)

    @property
    def slices(self) -> Slices:
        return self.integration.mesh

    @property
    def grid(self) -> TimeGrid:
        return self.equation.grid

    @cached_property
    def companion_in_time(self) -> DiscretisedInTime:
        """Return the same problem on the same steps, at the degree below in time."""
        grid = replace(self.grid, degree=self.grid.degree - 1)
        return self.of(self.integration.on(Slices.on(self.slices.base, grid)))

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


def discretise_in_time(problem: Problem, space: Space, other_degree: int) -> DiscretisedInTime:
    """Return a problem in a space on slices, with a companion of another degree in space."""
    integration = IntegrationInTime.of(problem, space, coarse=space.degree < other_degree)
    other = integration.at_degree(other_degree, coarse=other_degree < space.degree)
    return replace(DiscretisedInTime.of(integration), make_companion=partial(DiscretisedInTime.of, other))
