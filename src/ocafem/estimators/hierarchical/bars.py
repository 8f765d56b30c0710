"""Error bars on the objective and the control, from extrapolation in the degree and in the level.

The errors of rising degrees, and those of successive levels, both fall roughly like geometric series. Each estimate is
twice the remainder of its series. At a strong singularity the degrees miss much, and the levels show it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.scales import largest_gain, observed_measure
from ocafem.estimators.hierarchical.comparison import Comparison
from ocafem.solvers.result import Result

MAX_RATIO_IN_LEVEL = 0.9
"""The ratio that is assumed for the series of the levels if it falls more slowly, or not at all."""
MAX_RATIO_IN_DEGREE = 0.8
"""The same for the series of the degrees."""
MIN_CONTROL_FACTOR = 0.5
"""The control's bar is at least this fraction of the difference of the degrees, however fast that seems to fall.

Where a solution is symmetric on a cell, every other degree gains little. A small difference then precedes a larger one.
"""
SCALE_FLOOR = 1e-6
"""No error is taken relative to less than this fraction of one of the problem's own scales."""


class Pair(NamedTuple):
    """Two errors or two sizes: one of the objective, and one of the control in the norm of its cost."""

    objective: float = 0
    control: float = 0

    def plus(self, other: Pair) -> Pair:
        return Pair(self.objective + other.objective, self.control + other.control)

    def times(self, factor: float) -> Pair:
        return Pair(self.objective * factor, self.control * factor)

    def at_least(self, other: Pair) -> Pair:
        return Pair(max(self.objective, other.objective), max(self.control, other.control))

    def at_most(self, other: Pair) -> Pair:
        return Pair(min(self.objective, other.objective), min(self.control, other.control))

    def relative_to(self, sizes: Pair) -> float:
        """Return the larger of the two relative errors."""
        return max(self.objective / sizes.objective, self.control / sizes.control)


def remainders_in_degree(comparison: Comparison) -> Array:
    """Return q_K/(1 − q_K) on each cell: what all further degrees change, as a multiple of what the last one did."""
    ratio = comparison.decay.clip(max=MAX_RATIO_IN_DEGREE)
    return ratio / (1 - ratio)


class InDegree(NamedTuple):
    """What the difference between two degrees indicates."""

    errors: Pair
    growth: float
    """The factor from the difference of the degrees to the error of the lower one. It is at least 1."""


def extrapolated_in_degree(
    comparison: Comparison, control: DiscreteControl, reports_lower_degree: Array | bool
) -> InDegree:
    """Return the errors of the degree that is reported.

    This rests on a saturation assumption: on each cell K, a further degree multiplies the squared errors by a ratio
    q_K < 1. Let r_K be q_K/(1 − q_K), plus 1 if the lower degree is the one reported. With the objective's local
    differences g_K,

        Δ_J = 2 Σ g_K r_K,        Δ_u² = max(4 Σ ‖δu‖²_K r_K, γ² ‖δu‖²) + what the degrees share.

    The first term of the maximum holds for errors that arise where they show. The second holds for those that a
    singularity spreads over the domain. They fall like the objective's error, so γ is Δ_J/Σ g_K, with the errors at
    interfaces added to Δ_J.
    """
    remainder = remainders_in_degree(comparison) + reports_lower_degree
    objective = 2 * comparison.objective @ remainder
    growth = (objective + comparison.interfaces.sum()) / (comparison.objective.sum() or np.inf)

    # A few amplitudes may agree by chance, so their difference is not reduced.
    least_factor = 1 if control.is_low_rank else MIN_CONTROL_FACTOR
    local = 4 * comparison.control_difference @ remainder
    spread = max(growth, least_factor) ** 2 * comparison.control_difference.sum()
    errors = Pair(objective, np.sqrt(max(local, spread) + comparison.control_unseen.sum()))
    return InDegree(errors.times(control.error_per_difference), max(1, growth) * control.error_per_difference)


def ratio_in_level(indicator: float, indicator_before: float) -> float:
    """Return the ratio of the series of the levels, for an error that falls like an indicator."""
    falls_enough = indicator < MAX_RATIO_IN_LEVEL * indicator_before
    return indicator / indicator_before if falls_enough else MAX_RATIO_IN_LEVEL


def extrapolated_in_level(change: float, ratio: float) -> float:
    """Return twice the remainder of a geometric series that ends in a change."""
    return 2 * abs(change) * ratio / (1 - ratio)


def reference_sizes(discrete: DiscreteProblem, result: Result) -> Pair:
    """Return what the errors are relative to: the sum of the sizes of the cost's terms, and the control's norm.

    At weight 0 the optimal control need not be unique, so its size is infinite, and its error does not count.
    """
    problem, first_mesh, y = discrete.problem, discrete.mesh.first, result.solution.state.values
    sizes = Pair(result.cost.size, result.control_norm if problem.stated.control.weight else np.inf)

    # The floors come from the cost of a misfit as large as the state's variation, and the best control against it.
    measure = discrete.cost.observed_size
    if problem.objective.sensors or problem.objective.final or not measure:
        measure = observed_measure(problem, first_mesh)
    misfit = measure * (np.ptp(y) ** 2 / 24 + 1e-8 * np.abs(y).max() ** 2)
    gain = largest_gain(problem, first_mesh)
    control = np.sqrt(2 * (misfit + result.cost.size)) * gain / (problem.control.weight + gain**2)
    return sizes.at_least(Pair(misfit, control).times(SCALE_FLOOR)).at_least(Pair(1e-300, 1e-300))
