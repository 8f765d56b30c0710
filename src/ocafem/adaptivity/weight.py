"""The size of weight that suits a problem, which depends on its units."""

from dataclasses import replace

from ocafem.formulas.datum import ONE, ZERO
from ocafem.problem import Problem

TINY = 1e-9
"""Below this fraction of its scale, a weight is the likely cause of a failed solve."""


def unit_response(problem: Problem) -> Problem:
    """The problem with no data and the control held at 1.

    Its (misfit/control_cost)² is close to the squared norm of the map from control to observation, since that map is
    positive. At a weight of this scale, the control starts to matter.
    """
    data = dict.fromkeys(
        ("target", "source", "value", "flux", "moment", "desired", "domain_term", "boundary_term"), ZERO
    )
    sensors = problem.sensors and replace(problem.sensors, values=0 * problem.sensors.values)
    return replace(problem, weight=1.0, exact=None, state_bounds=None, sensors=sensors).with_data(
        data | {"lower": ONE, "upper": ONE}
    )


def advice(weight: float, scale: float) -> str:
    if not weight < TINY * scale:
        return ""
    return (
        f"The likely cause is control.weight: {weight:g}. In this problem's units the control starts to matter at a "
        f"weight of {scale:.0e}, and usual weights are {1e-6 * scale:.0e} to {1e-1 * scale:.0e}."
    )
