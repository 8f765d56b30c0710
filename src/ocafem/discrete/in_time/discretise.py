"""The choice of the parts of a problem in time."""

from dataclasses import replace
from functools import partial

from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.parameters import ParameterControl
from ocafem.discrete.in_time.actuators import Schedules, SteadyActuators
from ocafem.discrete.in_time.cost import CostInTime
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.in_time.fields import SteadyField, VaryingField
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.fem.space import Space
from ocafem.mesh.slices import Slices
from ocafem.problem import Problem


def discretise_in_time(problem: Problem, space: Space, other_degree: int) -> DiscretisedInTime:
    """Return a problem in a space on slices, with companions of another degree in space and a lower one in time."""
    integration = IntegrationInTime.of(problem, space, coarse=space.degree < other_degree)
    in_space = integration.at_degree(other_degree, coarse=other_degree < space.degree)
    return replace(
        _with_parts(integration),
        make_companion=partial(_with_parts, in_space),
        make_companion_in_time=partial(_at_lower_degree_in_time, integration),
    )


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
