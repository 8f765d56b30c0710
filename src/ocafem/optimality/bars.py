"""Error bars on the objective and the control, and the accuracy that they amount to.

The errors of rising degrees, and those of successive levels, both fall roughly like geometric series. The bars are made
of twice the rests of both series: at a strong singularity the degrees miss much, and the levels show it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ocafem.arrays import root
from ocafem.optimality.cost import Cost
from ocafem.optimality.results import Solution
from ocafem.optimality.scales import actuator_responses, observed_measure, response
from ocafem.optimality.two_degrees import Differences

SLOWEST = 0.9
"""The ratio of the series where it does not fall, or is not known."""
SLOWEST_IN_DEGREE = 0.8
FLOOR = 1e-6
"""Of a scale of the problem's own: the least that an error is divided by."""


class Bars(NamedTuple):
    objective: float
    control: float

    def at_least(self, other: "Bars") -> "Bars":
        return Bars(*map(max, self, other))

    def plus(self, other: "Bars") -> "Bars":
        return Bars(self.objective + other.objective, self.control + other.control)

    def relative_to(self, sizes: "Bars") -> float:
        return max(self.objective / sizes.objective, self.control / sizes.control)


def from_degrees(local: Differences, lower_is_delivered: bool) -> Bars:
    """The control keeps the whole difference ‖δu‖. It grows with J's bar where that exceeds J's difference."""
    q = local.decay.clip(max=SLOWEST_IN_DEGREE)
    rest, difference = 2 * local.objective @ (q / (1 - q) + lower_is_delivered), local.objective.sum()
    return Bars(rest, root(local.control) * max(1, (rest + local.interfaces.sum()) / (difference or np.inf)))


def from_levels(now: Mapping[str, float], before: Mapping[str, float], control_change: float) -> Bars:
    """The changes also hold those of the artificial weight and of the penalty, so the ratios do too."""
    return Bars(
        tail(
            now["objective"] - before["objective"],
            *(n["eta"] ** 2 * (1 + n.get("weight_ratio", 0)) for n in (now, before)),
        ),
        tail(control_change, *(n["eta_control"] * (1 + n.get("penalty_ratio", 0)) for n in (now, before))),
    )


def unseen(local: Differences) -> float:
    """What J's bar gains from the data. Quadrature errors may share their sign, or not."""
    return local.interfaces.sum() + 2 * abs(local.quadrature.sum()) + np.hypot.reduce(local.quadrature, initial=0)


def tail(change: float, indicator: float, indicator_before: float) -> float:
    """Twice the rest of a geometric series whose last term is the change, and which falls like an indicator."""
    q = indicator / indicator_before if indicator < SLOWEST * indicator_before else SLOWEST
    return 2 * abs(change) * q / (1 - q)


def divisors(cost: Cost, solution: Solution, numbers: Mapping[str, float]) -> Bars:
    """What the errors are relative to: the sum of the sizes of the cost's terms, and the control's norm.

    At weight 0 the optimal control need not be unique, and its error does not count.
    """
    problem, y = cost.problem, solution.state.values
    terms = cost.terms(solution, numbers)
    # The scales: the cost of a misfit as large as the state's variation, and the best control against that misfit.
    first = cost.discrete.mesh.first
    measure = (
        observed_measure(problem, first) if problem.objective.sensors or not cost.observed_size else cost.observed_size
    )
    misfit = measure * (np.ptp(y) ** 2 / 24 + 1e-8 * np.abs(y).max() ** 2)
    gain = actuator_responses(problem, first).max() if problem.control.actuators else response(problem, first)
    control = np.sqrt(2 * (misfit + terms)) * gain / (problem.control.weight + gain**2)
    return (
        Bars(terms, numbers["control_norm"] if problem.stated.control.weight else np.inf)
        .at_least(Bars(FLOOR * misfit, FLOOR * control))
        .at_least(Bars(1e-300, 1e-300))
    )


def state_range(numbers: Mapping[str, float]) -> float:
    """What a violation of the state's bounds is relative to."""
    low, high = numbers["state_min"], numbers["state_max"]
    return max(high - low, FLOOR * max(-low, high), 1e-300)
