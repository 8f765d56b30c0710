"""Error bars on the outputs, such as the state's peak or the control's integral.

Each is the error of the lower degree, and so exceeds that of the higher one:

    bar = growth · (difference of the degrees) + tail(change from the last level) + (drift from an artificial weight)
"""

from collections.abc import Callable, Sequence
from math import inf, isfinite, log
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.previous import Carryover, Trend
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.estimators.hierarchical.bars import extrapolated_in_level, ratio_in_level, remainders_in_degree
from ocafem.estimators.hierarchical.comparison import Comparison, Solved, energy_norms
from ocafem.estimators.hierarchical.drift import drifts
from ocafem.estimators.hierarchical.sources import ErrorTerm
from ocafem.fem.field import Field
from ocafem.fem.hierarchical import top_degree_part
from ocafem.outputs.meter import Difference, Meter, Reading
from ocafem.outputs.readings import all_outputs, meter_for
from ocafem.problem.outputs import Output
from ocafem.solvers.result import Result

ROUNDING = 1e-9
"""No bar is smaller than this fraction of its output's size, to which an extreme is located."""
SHRINKAGE = 8
"""Whether an output converges is judged whenever the cell in which it is decided has shrunk by this factor."""
MIN_EXPONENT = 0.05
"""It diverges if the difference of the degrees has then fallen more slowly than this power of the cell's size."""
MIN_DIVERGENT_DIFFERENCE = 1e-3
"""A difference below this fraction of the output's size may stagnate for other reasons."""


class OutputEstimate(NamedTuple):
    """One output with its errors, which are in its own units."""

    value: float
    bar: float
    size: float
    """What the bar is relative to."""
    from_mesh: float
    from_weight: float
    local: Array
    """On each cell, what the difference of the degrees there does to the output directly."""
    weighted: Array | None
    """On each cell, the dual-weighted errors of state and adjoint, if the output has a dual problem."""
    trend: Trend


def _as_they_are(values: Array, reduce: np.ufunc = np.add) -> Array:
    return values


class Direction(NamedTuple):
    """The solution at another degree in space, or in time."""

    other: Solved
    comparison: Comparison
    """Of that one with the level's own, on the cells of the level's discrete problem."""
    top_degree_part: Callable[[Field], Field] = top_degree_part
    to_parts: Callable[..., Array] = _as_they_are
    """Takes values on those cells to the parts of the error, by their sums or by another `reduce`."""
    carried: Solution | None = None
    """The other solution on the level's own mesh, if it has another."""


class OutputBars:
    """Estimates the outputs of one level.

    Args:
        discrete, result: The level's problem and its optimum.
        directions: The same at the other degrees.
        comparison: The local differences from all of them.
        growth: The factor by which the errors exceed those differences.
        before: What the previous level has left, if there is one.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        result: Result,
        directions: Sequence[Direction],
        comparison: Comparison,
        growth: float,
        before: Carryover | None,
    ) -> None:
        self.discrete = discrete
        self.result = result
        self.directions = directions
        self.comparison = comparison
        self.growth = growth
        self.before = before
        self.drifts = drifts(discrete, result)
        self.without_barrier = None
        """Under bounds on the state, the solution to which the interior point method may still move."""
        if result.contact and result.contact.gap:
            self.without_barrier = result.final_control.solution(result.x + result.contact.remaining_step)

    def estimates(self, terms: Sequence[ErrorTerm]) -> dict[str, OutputEstimate]:
        """Return each output's estimate, given the terms of the other sources of error."""
        return {output.name: self._estimate(output, terms) for output in all_outputs(self.discrete)}

    def _estimate(self, output: Output, terms: Sequence[ErrorTerm]) -> OutputEstimate:
        meter = meter_for(output, self.discrete)
        reading = meter.read_result(self.result)
        size = max(meter.size(reading), 1e-300)
        differences = [_difference(meter, reading, direction) for direction in self.directions]
        difference = Difference(*map(sum, zip(*differences, strict=True)))  # type: ignore[arg-type]
        weighted = self._dual_weighted_errors(meter, reading) if output in self.discrete.problem.with_duals else None
        if weighted is not None and not difference.by_cell.any():  # nothing else guards against a chance agreement
            difference = Difference(difference.total + self._remainder(weighted), difference.by_cell)

        from_mesh = self.growth * difference.total + meter.known_error(reading)
        from_weight = max(
            (factor * meter.difference(reading, moved, meter).total for moved, factor in self.drifts), default=0
        )
        earlier = self.before.outputs.get(output.name) if self.before else None
        from_levels = 0.0
        if self.before and earlier:
            eta = float(self.comparison.total.sum()) ** 0.5
            from_levels = extrapolated_in_level(reading.value - earlier.value, ratio_in_level(eta, self.before.eta))
        bar = from_mesh + from_levels + from_weight + ROUNDING * size
        if self.without_barrier:
            bar += meter.difference(reading, self.without_barrier, meter).total
        if output.of == "state" and output.statistic != "integral":  # it may pass its bounds by this fraction
            bar += size * max(term.accuracy for term in terms)
        if any(term.at_least.objective for term in terms):  # the data are not resolved, and nothing is known yet
            bar = max(bar, size)

        trend = Trend(reading.value)
        if meter.may_be_infinite:
            cell_size = self._cell_size(reading, weighted)
            if cell_size is not None:
                trend = _trend(meter, earlier, reading.value, differences[0].total, cell_size, size)
        if trend.diverges or meter.is_known_to_be_infinite(reading):
            bar = inf
        return OutputEstimate(reading.value, bar, size, from_mesh, from_weight, difference.by_cell, weighted, trend)

    def _cell_size(self, reading: Reading, weighted: Array | None) -> float | None:
        """Return the size of the cell in which an output is decided, if there is one."""
        mesh = self.discrete.mesh
        if reading.cell is not None:
            return mesh.diameter[reading.cell]
        return None if weighted is None else mesh.in_space.diameter[weighted[: mesh.in_space.cell_count].argmax()]

    def _dual_weighted_errors(self, meter: Meter, reading: Reading) -> Array | None:
        """Return ‖δy‖ ‖δṗ‖ + ‖δp‖ ‖δẏ‖ on each cell, in the energy norm.

        Adding ε times the output to the cost moves the optimum by ε (ẏ, ṗ), and changes the optimal cost by ε times the
        output. So the output's error is the derivative by ε of the objective's error, which is about Σ ‖δy‖ ‖δp‖.
        """
        response = meter.duals(reading, self.result)
        if response is None:
            return None
        duals = [Field(self.discrete.space, values) for values in response]
        weighted = np.zeros(self.comparison.objective.size)
        for _, comparison, top, to_parts, _ in self.directions:
            dual_state, dual_adjoint = energy_norms(self.discrete.integration, reading.solution.state, *map(top, duals))
            weighted += to_parts(np.sqrt(comparison.state) * dual_adjoint + np.sqrt(comparison.adjoint) * dual_state)
        return weighted

    def _remainder(self, weighted: Array) -> float:
        """Return what further degrees would remove of some local errors, as for the objective."""
        return float(2 * weighted @ remainders_in_degree(self.comparison))


def _difference(meter: Meter, reading: Reading, direction: Direction) -> Difference:
    """Compare a reading with the solution at another degree, on the parts of the error."""
    other = direction.other
    other_meter = meter_for(meter.output, other.discrete)
    if direction.carried is None:
        total, by_cell = meter.difference(reading, other.solution, other_meter)
    else:  # the other nodes in time are another quadrature too
        total, by_cell = meter.difference(reading, direction.carried, meter)
        if reading.cell is None:
            total = max(total, abs(reading.value - other_meter.read(other.solution).value))
    return Difference(total, direction.to_parts(by_cell, np.add if reading.cell is None else np.maximum))


def _trend(
    meter: Meter, earlier: Trend | None, value: float, difference: float, cell_size: float, size: float
) -> Trend:
    """Judge whether an output diverges.

    At a singularity r^λ the degrees differ by about h^λ on a cell of the size h. The output is finite only if λ > 0.
    """
    if earlier is None or not isfinite(earlier.cell_size) or cell_size > earlier.cell_size:
        return Trend(value, value, difference, cell_size)
    if SHRINKAGE * cell_size > earlier.cell_size:
        return earlier._replace(value=value, diverges=earlier.diverges and bool(difference > earlier.difference / 2))
    is_large = min(difference, earlier.difference) > MIN_DIVERGENT_DIFFERENCE * size
    growth = meter.towards_infinity(value) - meter.towards_infinity(earlier.judged_value)
    has_grown = growth > min(difference, earlier.difference)
    exponent = log(earlier.difference / difference) / log(earlier.cell_size / cell_size) if is_large else inf
    return Trend(value, value, difference, cell_size, diverges=bool(has_grown and exponent < MIN_EXPONENT))
