"""The choice of the parts of a problem in time."""

from dataclasses import replace
from functools import partial
from math import inf

from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.parameters import ParameterControl
from ocafem.discrete.in_time.actuators import Schedules, SteadyActuators
from ocafem.discrete.in_time.cost import CostInTime
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.in_time.fields import SteadyField, VaryingField
from ocafem.discrete.in_time.integration import IntegrationInTime, vary_in_time
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.fem.space import Space
from ocafem.formulas.datum import TIME, apply, substitute, where
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import BEFORE_END
from ocafem.problem import Problem
from ocafem.problem.data import mapped


def discretise_in_time(problem: Problem, space: Space, other_degree: int) -> DiscretisedInTime:
    """Return a problem in a space on slices, with companions of another degree in space and a lower one in time."""
    integration = IntegrationInTime.of(_with_closed_bounds(problem), space, coarse=space.degree < other_degree)
    in_space = integration.at_degree(other_degree, coarse=other_degree < space.degree)
    return replace(
        _with_parts(integration),
        make_companion=partial(_with_parts, in_space),
        make_companion_in_time=partial(_at_lower_degree_in_time, integration),
    )


def _with_closed_bounds(problem: Problem) -> Problem:
    """Let a bound on the state that sets in at some time hold at that very time, since the state is continuous.

    The node at that time lies just before it. So each instant also takes the bounds of one that is just later.
    """
    bounds = problem.state_bounds
    if bounds is None or not vary_in_time(bounds):
        return problem
    later = apply("min", TIME + 2 * BEFORE_END * problem.duration, problem.duration)
    both = bounds, mapped(bounds, lambda datum: substitute(datum, TIME, later))
    closed = bounds._replace(
        lower=apply("max", *(where(each.place, each.lower, -inf) for each in both)),
        upper=apply("min", *(where(each.place, each.upper, inf) for each in both)),
        place=apply("or", *(each.place for each in both)),
    )
    return replace(problem, state_bounds=closed)


def _at_lower_degree_in_time(integration: IntegrationInTime) -> DiscretisedInTime:
    slices = integration.mesh
    assert slices.grid is not None
    return _with_parts(integration.on(Slices.on(slices.base, replace(slices.grid, degree=slices.grid.degree - 1))))


def _with_parts(integration: IntegrationInTime) -> DiscretisedInTime:
    equation, data = Parabolic(integration), integration.problem.control
    control: DiscreteControl
    if data.parameters:
        control = ParameterControl(integration)
    elif data.actuators:
        control = SteadyActuators(equation) if data.is_steady else Schedules(integration)
    else:
        control = SteadyField(integration) if data.is_steady else VaryingField(integration)
    return DiscretisedInTime(integration=integration, equation=equation, cost=CostInTime(integration), control=control)
