"""The goals of the adaptation: which bars the accuracy concerns, and how their indicators share the marking."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.estimators.estimator import Cause, Obstacle
from ocafem.estimators.hierarchical.bars import Pair
from ocafem.estimators.hierarchical.comparison import Comparison
from ocafem.estimators.hierarchical.output_bars import OutputEstimate
from ocafem.estimators.hierarchical.sources import ErrorTerm, Evidence

POINT_SIZE = 1e-6
"""An output that still diverges on a cell of this fraction of the domain is infinite, and no longer a goal."""


class Goal(NamedTuple):
    name: str
    error: float
    """Its relative error bar."""
    indicator: Array
    """Where that error arises. The values on the cells sum to 1, or are all 0."""


class Goals:
    """The goals of one level."""

    def __init__(
        self,
        evidence: Evidence,
        comparison: Comparison,
        bars: Pair,
        outputs: Mapping[str, OutputEstimate],
        terms: Sequence[ErrorTerm],
    ) -> None:
        problem, sizes = evidence.discrete.problem, evidence.sizes
        self.comparison = comparison
        self.terms = terms
        self.is_in_time = problem.time is not None
        self.of_optimum: list[Goal] = []
        if "objective" in problem.goals:
            self.of_optimum.append(Goal("objective", bars.objective / sizes.objective, _shares(comparison.total)))
        if "control" in problem.goals and problem.stated.control.weight > 0:
            self.of_optimum.append(Goal("control", bars.control / sizes.control, _shares(comparison.control)))
        smallest = POINT_SIZE * evidence.discrete.mesh.extent
        self.outputs = {
            name: estimate
            for name, estimate in outputs.items()
            if name in problem.goals and (isfinite(estimate.bar) or _is_in_doubt(estimate, smallest))
        }
        self.of_outputs = [self._goal(name, estimate) for name, estimate in self.outputs.items()]
        if not self.of_optimum and not self.of_outputs:  # a run needs some goal
            self.of_optimum.append(Goal("objective", bars.objective / sizes.objective, _shares(comparison.total)))

    def _goal(self, name: str, estimate: OutputEstimate) -> Goal:
        """Return an output as a goal. Without a dual problem, the optimum's indicators stand for its distant errors."""
        comparison = self.comparison
        if estimate.weighted is None:
            distant = _shares(_shares(comparison.total) + _shares(comparison.control))
        else:
            of_data = (comparison.total - comparison.objective) / (comparison.total.sum() or 1)
            distant = _shares(estimate.weighted) + of_data
        error = estimate.bar / estimate.size if isfinite(estimate.bar) else 1
        return Goal(name, error, _shares(distant + _shares(np.square(estimate.local / estimate.size))))

    @property
    def accuracy(self) -> float:
        """Return the largest relative error, of the goals and of what else always counts."""
        errors = [goal.error for goal in (*self.of_optimum, *self.of_outputs)]
        return max(*errors, *(term.accuracy for term in self.terms))

    def marking_indicator(self) -> Array:
        """Return the sum of the goals' indicators and of the sources'.

        Objective and control have equal say. Each output, and those two together, count by their relative errors. In
        a problem in time, so does each of the two, because a step that only the lesser needs is paid for in all cells.
        """
        of_optimum = max((goal.error for goal in self.of_optimum), default=0)
        largest = max([of_optimum, *(goal.error for goal in self.of_outputs)])
        errors = [goal.error if self.is_in_time else of_optimum for goal in self.of_optimum]
        parts = [
            goal.indicator * (error / largest if largest else 1)
            for goal, error in zip(self.of_optimum, errors, strict=True)
        ]
        parts += [2 * goal.indicator * (goal.error / largest) for goal in self.of_outputs]
        parts += [term.marking for term in self.terms if term.marking is not None]
        total = np.sum(parts, axis=0)
        return total if total.any() else np.ones(total.size)

    def weight_ratio(self, mesh_error: float) -> float:
        """Return the outputs' largest relative error from an artificial weight, over the largest from the mesh."""
        estimates = self.outputs.values()
        from_mesh = max([mesh_error, *(estimate.from_mesh / estimate.size for estimate in estimates)])
        return max((estimate.from_weight / estimate.size for estimate in estimates), default=0) / from_mesh

    def obstacle(self) -> Obstacle:
        """Return the largest of the relative errors, with its cause and its place."""
        worst = max((*self.of_optimum, *self.of_outputs), key=lambda goal: goal.error)
        for term in self.terms:
            if term.marking is not None and term.at_least.objective:
                return Obstacle(worst.name, Cause.LAYER, term.marking)
            if term.marking is not None and term.accuracy > worst.error:
                return Obstacle("state_violation", Cause.MESH, term.marking)
        comparison = self.comparison
        if comparison.interfaces.sum() > comparison.objective.sum():
            return Obstacle(worst.name, Cause.INTERFACE, comparison.interfaces)
        if np.abs(comparison.quadrature).sum() > comparison.objective.sum() and worst.name == "objective":
            return Obstacle(worst.name, Cause.QUADRATURE, np.abs(comparison.quadrature))
        return Obstacle(worst.name, Cause.MESH, worst.indicator)


def _is_in_doubt(estimate: OutputEstimate, smallest_cell: float) -> bool:
    """Return whether an output that diverges so far may yet converge, as it does across a thin layer."""
    return estimate.trend.diverges and estimate.trend.cell_size > smallest_cell


def _shares(values: Array) -> Array:
    return values / (values.sum() or 1)
