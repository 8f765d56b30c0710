"""Error bars on the objective and the control, and the accuracy that they amount to.

The errors of rising degrees, and those of successive levels, both fall roughly like geometric series. The bars are made
of twice the rests of both series: at a strong singularity the degrees miss much, and the levels show it.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import root
from ocafem.formulas.datum import apply, dot, evaluate
from ocafem.mesh import Mesh, Points
from ocafem.optimality.cost import Cost
from ocafem.optimality.results import Solution
from ocafem.optimality.two_degrees import Differences
from ocafem.problem import Problem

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


def from_degrees(local: Differences, lower_is_delivered: bool) -> Bars:
    """The control keeps the whole difference ‖δu‖. It grows with J's bar where that exceeds J's difference."""
    q = local.decay.clip(max=SLOWEST_IN_DEGREE)
    rest, difference = 2 * local.objective @ (q / (1 - q) + lower_is_delivered), local.objective.sum()
    return Bars(rest, root(local.control) * max(1, (rest + local.interfaces.sum()) / (difference or np.inf)))


def from_levels(now: Mapping[str, float], before: Mapping[str, float], control_change: float) -> Bars:
    return Bars(
        tail(now["objective"] - before["objective"], now["eta"] ** 2, before["eta"] ** 2),
        tail(control_change, now["eta_control"], before["eta_control"]),
    )


def unseen(local: Differences) -> float:
    """What J's bar gains from the data. Quadrature errors may share their sign, or not."""
    return local.interfaces.sum() + 2 * abs(local.quadrature.sum()) + root(local.quadrature**2)


def tail(change: float, indicator: float, indicator_before: float) -> float:
    """Twice the rest of a geometric series whose last term is the change, and which falls like an indicator."""
    q = indicator / indicator_before if indicator < SLOWEST * indicator_before else SLOWEST
    return 2 * abs(change) * q / (1 - q)


def divisors(cost: Cost, solution: Solution, numbers: Mapping[str, float]) -> Bars:
    """What the errors are relative to: the sum of the sizes of the cost's terms, and the control's norm."""
    problem, y = cost.problem, solution.state.values
    terms = cost.terms(solution, numbers)
    # The scales: the cost of a misfit as large as the state's variation, and the best control against that misfit.
    misfit = cost.observed_size * (np.ptp(y) ** 2 / 24 + 1e-8 * np.abs(y).max() ** 2)
    gain = response(problem, cost.discrete.mesh.first)
    control = np.sqrt(2 * (misfit + terms)) * gain / (problem.weight + gain**2)
    return (
        Bars(terms, numbers["control_norm"])
        .at_least(Bars(FLOOR * misfit, FLOOR * control))
        .at_least(Bars(1e-300, 1e-300))
    )


@lru_cache(maxsize=8)
def response(problem: Problem, mesh: Mesh) -> float:
    """About the norm of the map from the control to the observed state, from the units alone."""
    length, centres = mesh.extent, Points.centres(mesh)
    speed = apply("sqrt", dot(problem.velocity, problem.velocity))
    kappa, b, c = (np.median(values) for values in evaluate([problem.diffusion, speed, problem.reaction], centres))
    stiffness = 1.0 if problem.kind == "dirichlet" else 10 * kappa / length**2 + b / length + abs(c)
    powers = {"distributed": 0, "neumann": -1, "dirichlet": 1}[problem.kind] - (problem.observe == "boundary")
    return float(length ** (powers / 2) / stiffness)
