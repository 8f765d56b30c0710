"""The hierarchical estimator: compare two degrees, extrapolate, and add the terms of all other sources of error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.parameters import with_values
from ocafem.discrete.previous import Carryover, Previous, Regularisation
from ocafem.estimators.estimator import (
    BARS,
    ETA,
    ETA_CONTROL,
    SHARE_CONTROL,
    STANDARD_INDICATORS,
    ErrorBars,
    Estimate,
    Estimator,
    Indicator,
    effectivity,
    shares,
)
from ocafem.estimators.hierarchical import sources
from ocafem.estimators.hierarchical.bars import (
    Pair,
    extrapolated_in_degree,
    extrapolated_in_level,
    ratio_in_level,
    reference_sizes,
)
from ocafem.estimators.hierarchical.comparison import Comparison, Solved, compare
from ocafem.estimators.hierarchical.goals import Goals
from ocafem.estimators.hierarchical.output_bars import Direction, OutputBars
from ocafem.estimators.hierarchical.sources import Discrete, ErrorTerm, Evidence, control_distance
from ocafem.estimators.hierarchical.violation import Violation, violation_of
from ocafem.outputs.quantities import UNCERTAINTY, Quantity, bar_quantity
from ocafem.outputs.readings import OF_STANDARD_OUTPUTS
from ocafem.problem.features import Feature
from ocafem.solvers.result import Result
from ocafem.solvers.solver import Solver

MIN_CONTROL_RATIO = 0.15
"""One level is not trusted to reduce the control's error by a smaller ratio than this.

If the indicator falls faster, the level has removed its smooth part. What remains may be the error of a singularity,
of which the indicator shows far less.
"""
NOISE_LEVEL = 1e-9
"""An accuracy below this that has stopped falling is taken for rounding."""

_EFFECTIVITY = {"effectivity": Quantity("control's bar over its error", r"\Delta_u / \Vert u - u_h\Vert")}
_SHARES = {
    "share_fields": Quantity("share of state and adjoint in the estimator", r"\mathrm{state\ and\ adjoint}"),
    "share_data": Quantity("share of the data's integration in the estimator", r"\mathrm{data}"),
    "share_time": Quantity("share of the time steps in the goals' errors", r"\mathrm{time}", Feature.TIME),
}
_OF_OUTPUTS = {name + UNCERTAINTY: bar_quantity(quantity) for name, quantity in OF_STANDARD_OUTPUTS.items()}


class Compared(NamedTuple):
    """What the solutions at other degrees have shown. Arrays have a value for each cell, and in time for each step."""

    discrete: Discrete
    """The level's problem, with the quadrature that its solve has ended with."""
    comparison: Comparison
    reports_lower_degree: Array | bool
    violation: Violation | None
    unresolved: Array
    directions: tuple[Direction, ...]


@dataclass(frozen=True)
class Hierarchical(Estimator):
    """Indicators and error bars for the objective and the control, for a discrete problem that has a companion.

    The indicator `total` is g_K, which has the units of J. So η² is the objective's error before any extrapolation.
    The marking does not take `total` alone, but weighs it equally with the control's indicator.
    """

    solver: Solver
    """It solves the companion."""

    quantities = BARS | ETA | ETA_CONTROL | SHARE_CONTROL | _SHARES | sources.QUANTITIES | _OF_OUTPUTS
    effectivity_quantities = _EFFECTIVITY
    accepts_zero = False  # it would solve the companion

    def effectivities(self, discrete: Discrete, numbers: Mapping[str, float]) -> dict[str, float]:
        error = numbers["error" if discrete.problem.control.actuators else "error_control_l2"]
        return {"effectivity": effectivity(numbers["control_uncertainty"], error)}

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        # 1. Solve at the other degree, and compare the two.
        discrete, comparison, reports_lower_degree, violation, unresolved, directions = self._compare(discrete, result)

        # 2. The error from the mesh follows from the degrees, and from the integration of the data.
        in_degree, growth = extrapolated_in_degree(comparison, discrete.control, reports_lower_degree)
        of_data = Pair(objective=_data_error(comparison) + result.rounding)
        sizes = reference_sizes(discrete, result)

        # 3. Every other source of error gives its own term.
        evidence = Evidence(
            discrete=discrete,
            result=result,
            sizes=sizes,
            mesh_error=in_degree.plus(of_data).relative_to(sizes) + 1e-300,
            control_update=control_distance(discrete, result, previous.iterate) if previous else 0,
            algebraic_tolerance=result.algebraic_tolerance,
            violation=violation,
            unresolved=unresolved,
        )
        terms = [source(evidence) for source in sources.ERROR_SOURCES]
        artificial_weight = next((term.artificial_weight for term in terms if term.artificial_weight), None)

        # 4. The change from the previous level gives a second estimate of each error. For the control, the two have
        # different blind spots, so they count together.
        bars = in_degree
        if previous:
            in_level = _from_levels(evidence, comparison, artificial_weight, previous.carryover)
            bars = Pair(max(bars.objective, in_level.objective), np.hypot(bars.control, in_level.control))
        bars = _with_terms(bars.plus(of_data), terms)

        # 5. The outputs get their bars in the same way, and the goals decide the accuracy and the marking.
        before = previous.carryover if previous else None
        outputs = OutputBars(discrete, result, directions, comparison, growth, before).estimates(terms)
        goals = Goals(evidence, comparison, bars, outputs, terms)
        numbers = _shares(comparison) | {name: n for term in terms for name, n in term.numbers.items()}
        numbers |= {name + UNCERTAINTY: estimate.bar for name, estimate in outputs.items()}
        if artificial_weight:
            numbers["weight_ratio"] = max(artificial_weight.error_ratio, goals.weight_ratio(evidence.mesh_error))
            artificial_weight = artificial_weight._replace(error_ratio=numbers["weight_ratio"])
        for_marking = self._indicator(discrete, goals.marking_indicator())
        if for_marking.steps is not None:
            numbers["share_time"] = for_marking.steps.sum() / for_marking.norm**2

        return Estimate(
            indicators={name: self._indicator(discrete, getattr(comparison, name)) for name in STANDARD_INDICATORS},
            marking={"total": lambda: replace(for_marking, trace=discrete.control.trace_geometry())},
            further_numbers=numbers,
            bars=ErrorBars(bars.objective, bars.control, goals.accuracy),
            artificial_weight=artificial_weight,
            outputs={name: estimate.trend for name, estimate in outputs.items()},
            obstacle=goals.obstacle(),
            next_degree_ratio=comparison.next_degree_ratio,
            is_at_rounding=before is not None and _is_at_rounding(goals.accuracy, evidence, before),
        )

    def _compare(self, discrete: Discrete, result: Result) -> Compared:
        other = self._at_other_degree(discrete, result)
        discrete = discrete.integrated_like(result.final_control)
        primary = Solved(discrete, result.solution)
        lower, higher = sorted([primary, other], key=lambda solved: solved.discrete.space.degree)
        violation = None
        if result.contact:
            violation = violation_of(discrete, result.contact, primary.solution.state, other.solution.state)
        comparison = compare(higher, lower, violation.objective if violation else 0)
        unresolved = discrete.integration.unresolved_cells()
        return Compared(discrete, comparison, lower is primary, violation, unresolved, (Direction(other, comparison),))

    def _indicator(self, discrete: Discrete, squares: Array) -> Indicator:
        return Indicator(squares)

    def _at_other_degree(self, discrete: Discrete, result: Result) -> Solved:
        companion = discrete.companion
        assert companion is not None
        solution = result.companion_solution or self.solver.solve_companion(companion, result)
        companion = with_values(companion, solution.amplitudes)
        return Solved(companion.integrated_like(companion.control.following_kinks(solution.adjoint.values)), solution)


def _data_error(comparison: Comparison) -> float:
    """Return the objective's error from interfaces and quadrature.

    The cells' quadrature errors may share their sign or not, so both their sum and their Euclidean norm count.
    """
    quadrature = comparison.quadrature
    return comparison.interfaces.sum() + 2 * abs(quadrature.sum()) + np.hypot.reduce(quadrature, initial=0)


def _from_levels(
    evidence: Evidence,
    comparison: Comparison,
    artificial_weight: Regularisation | None,
    before: Carryover,
) -> Pair:
    """Extrapolate the changes of the objective and the control, with the ratios by which their indicators fell."""

    def including(parameter: Regularisation | None) -> float:
        """A change from level to level also holds that of a regularisation, so its indicator must too."""
        return 1 + parameter.error_ratio if parameter else 1

    of_objective = ratio_in_level(
        comparison.total.sum() * including(artificial_weight), before.eta**2 * including(before.artificial_weight)
    )
    of_control = ratio_in_level(root_of_sum(comparison.control), before.eta_control)
    if evidence.discrete.control.is_low_rank:
        # The indicator of a few amplitudes may be small by chance, on either level. They are integrals of the adjoint,
        # so their error falls like the objective's.
        of_control = of_objective
    return Pair(
        extrapolated_in_level(evidence.result.cost.objective - before.objective, of_objective),
        extrapolated_in_level(evidence.control_update, max(of_control, MIN_CONTROL_RATIO)),
    )


def _with_terms(bars: Pair, terms: Sequence[ErrorTerm]) -> Pair:
    for term in terms:
        bars = bars.plus(term.bars)
    for term in terms:
        bars = bars.at_most(term.at_most)
    for term in terms:
        bars = bars.at_least(term.at_least)
    return bars


def _is_at_rounding(accuracy: float, evidence: Evidence, before: Carryover) -> bool:
    has_stagnated = 0.8 * before.accuracy <= accuracy < NOISE_LEVEL
    return bool(has_stagnated or accuracy < 2 * evidence.result.rounding / evidence.sizes.objective)


def _shares(comparison: Comparison) -> dict[str, float]:
    from_control = comparison.objective_from_control
    from_fields = comparison.objective.sum() - from_control
    return shares(control=from_control, fields=from_fields, data=comparison.total - comparison.objective)
