"""The hierarchical estimator for a problem in time. It compares a second degree in space, and one in time.

The first comparison is summed over time for each cell, and the second over space for each step. The arrays of the two
are joined, so that the cells and then the steps are the parts that the error is made of. The bars, the goals and
the marking's shares treat all these parts alike.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.integration import vary_in_time
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.discrete.in_time.snapshots import on_slices
from ocafem.discrete.in_time.switching import switching_errors
from ocafem.discrete.parameters import with_values
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.estimators.estimator import Indicator
from ocafem.estimators.hierarchical.comparison import Comparison, Solved, compare, expansion
from ocafem.estimators.hierarchical.data_errors import lagrangian_terms
from ocafem.estimators.hierarchical.estimator import Compared, Hierarchical
from ocafem.estimators.hierarchical.output_bars import Direction
from ocafem.estimators.hierarchical.short_layers import layer_errors
from ocafem.estimators.hierarchical.violation import Violation, largest_violations, violation_of
from ocafem.fem.field import Field
from ocafem.fem.hierarchical import top_degree_part
from ocafem.fem.in_time import grid_of, resampled
from ocafem.mesh.slices import Slices
from ocafem.solvers.result import Result


@dataclass(frozen=True)
class Parts:
    """Takes values on the cells of all slices to the parts of the error: the cells in space, and then the steps."""

    discrete: DiscretisedInTime

    def in_space(self, values: Array, reduce: np.ufunc = np.add) -> Array:
        by_cell = reduce.reduce(self.discrete.slices.by_slice(values), axis=1)
        return np.r_[by_cell, np.zeros(self.discrete.grid.step_count, by_cell.dtype)]

    def in_time(self, values: Array, reduce: np.ufunc = np.add) -> Array:
        by_slice = reduce.reduce(self.discrete.slices.by_slice(values), axis=0)
        return self.of_steps(reduce.reduce(self.discrete.grid.by_step(by_slice), axis=1))

    def of_steps(self, values: Array) -> Array:
        return np.r_[np.zeros(self.discrete.slices.base.cell_count), values]


@dataclass(frozen=True)
class HierarchicalInTime(Hierarchical):
    def _compare(self, discrete: DiscreteProblem, result: Result) -> Compared:
        assert isinstance(discrete, DiscretisedInTime)
        parts, solution = Parts(discrete), result.solution
        in_space = self._at_other_degree(discrete, result)
        coarse = self.solver.solve_companion(discrete.companion_in_time, result)
        in_time = Solved(with_values(discrete.companion_in_time, coarse.amplitudes), coarse)
        carried = on_slices(in_time.solution, discrete.space)

        violation, from_bounds = None, (np.zeros(()), np.zeros(()))
        if result.contact:
            violation, from_bounds = _violations(parts, result, in_space.solution, carried)
        primary = Solved(discrete, solution)
        lower, higher = sorted([primary, in_space], key=lambda solved: solved.discrete.space.degree)
        of_space = compare(higher, lower, from_bounds[0])
        of_time = _compare_in_time(discrete, solution, in_time, carried, from_bounds[1])

        of_steps = _with_errors_between_nodes(of_time.summed(parts.in_time), parts, solution, in_time, carried)
        if not discrete.problem.control.is_steady:
            of_steps = _with_short_layers(of_steps, parts, solution, carried)
        return Compared(
            discrete=discrete,
            comparison=of_space.summed(parts.in_space).plus(of_steps),
            reports_lower_degree=parts.in_space(np.full(discrete.mesh.cell_count, lower is primary), np.maximum),
            violation=violation,
            unresolved=parts.in_space(discrete.integration.unresolved_cells(), np.maximum),
            directions=(
                Direction(in_space, of_space, top_degree_part, parts.in_space),
                Direction(in_time, of_time, top_degree_in_time, parts.in_time, carried),
            ),
        )

    def _indicator(self, discrete: DiscreteProblem, squares: Array) -> Indicator:
        assert isinstance(discrete, DiscretisedInTime)
        cells, steps = np.split(squares, [discrete.slices.base.cell_count])
        return Indicator(cells, steps=steps)


def top_degree_in_time(w: Field) -> Field:
    grid = grid_of(w)
    return Field(w.space, grid.top_degree_part(w.values.reshape(-1, grid.size)).ravel())


def _compare_in_time(
    discrete: DiscretisedInTime, solution: Solution, lower: Solved, carried: Solution, from_bounds: Array
) -> Comparison:
    """Compare two degrees in time on the cells of all slices. `carried` is the lower degree's solution on them."""
    grid = discrete.grid

    def carried_top(w: Field) -> Field:
        return Field(
            discrete.space,
            grid_of(w).interpolate(top_degree_in_time(w).values.reshape(-1, grid_of(w).size), grid.nodes).ravel(),
        )

    tops = [*map(carried_top, (lower.solution.state, lower.solution.adjoint))]
    tops += map(top_degree_in_time, (solution.state, solution.adjoint))
    return expansion(discrete, solution, carried, tops, from_bounds)


def _with_errors_between_nodes(
    comparison: Comparison, parts: Parts, solution: Solution, lower: Solved, carried: Solution
) -> Comparison:
    """Add the errors of the quadrature in time: those of the data, and those at the control's kinks."""
    discrete = parts.discrete
    control = discrete.problem.control
    assert isinstance(lower.discrete, DiscretisedInTime)
    quadrature = np.zeros(comparison.quadrature.size)
    if _has_inexact_terms(discrete):
        on_lower_nodes = on_slices(solution, lower.discrete.space, with_control=False)
        with_same_data = Parts(with_values(lower.discrete, solution.amplitudes))
        quadrature = _lagrangian(parts, solution) - _lagrangian(with_same_data, on_lower_nodes)
    if not control.has_kinks_in_time:
        return comparison._replace(quadrature=quadrature)

    batches = discrete.control.sampled_in_time(solution.adjoint.values, carried.adjoint.values)
    errors = partial(
        switching_errors, grid=discrete.grid, weight=control.weight, threshold=control.sparsity / control.weight
    )
    difference, unseen, objective = (
        parts.of_steps(np.sum(terms, axis=0)) for terms in zip(*map(errors, batches), strict=True)
    )
    return comparison._replace(
        control_difference=np.maximum(comparison.control_difference, difference),
        control_unseen=unseen,
        quadrature=quadrature + objective,
    )


def _with_short_layers(comparison: Comparison, parts: Parts, solution: Solution, carried: Solution) -> Comparison:
    difference = comparison.control_difference[-parts.discrete.grid.step_count :]
    objective, control = map(parts.of_steps, layer_errors(parts.discrete, solution, carried, difference))
    return comparison._replace(
        quadrature=comparison.quadrature + np.copysign(objective, comparison.quadrature.sum()),
        control_unseen=comparison.control_unseen + control,
    )


def _has_inexact_terms(discrete: DiscretisedInTime) -> bool:
    problem = discrete.problem
    return problem.is_nonlinear or vary_in_time(problem.equation, problem.boundary, problem.objective)


def _lagrangian(parts: Parts, solution: Solution) -> Array:
    """Return on each step the Lagrangian's terms that are no polynomials in time, but for the control's."""
    discrete = parts.discrete
    integration = discrete.integration
    total = np.zeros(discrete.mesh.cell_count)
    for rule, _, density in lagrangian_terms(integration, integration, solution):
        if density.varies_in_time or discrete.problem.is_nonlinear:
            total += rule.integrals(density)[0]
    return parts.in_time(total)


def _violations(
    parts: Parts, result: Result, in_space: Solution, in_time: Solution
) -> tuple[Violation, tuple[Array, Array]]:
    """Return the violation of the state's bounds by part, and what they add to the two expansions on each slice.

    A violation on the slices is one between the nodes in space. Any more between the slices is due to the steps.
    """
    discrete, contact, state = parts.discrete, result.contact, result.solution.state
    assert contact is not None
    grid, constraints = discrete.grid, contact.constraints
    on_slices_ = violation_of(discrete, contact, state, in_space.state)

    nodes = grid.element.nodes
    positions = np.r_[0, (np.r_[0, nodes[:-1]] + nodes) / 2]
    between = discrete.integration.on(Slices.at(discrete.slices.base, grid.within_steps(positions).ravel()))
    is_left_out = grid.by_step(discrete.slices.by_slice(discrete.integration.overshooting_cells(state)))[:, :, :1]
    excess = largest_violations(between, resampled(state, between.space)).reshape(-1, grid.step_count, positions.size)
    at_nodes = grid.by_step(discrete.slices.by_slice(on_slices_.on_cells)).max(axis=2)
    excess = np.where(is_left_out, 0, excess).max(axis=2)
    of_steps = np.where(excess > 1.5 * at_nodes, excess, 0)

    difference = np.abs(constraints.matrix @ (state.values - in_time.state.values))
    from_time = constraints.spread_over_cells(contact.multipliers * difference)
    from_time += constraints.spread_over_cells(contact.multipliers) * of_steps.repeat(grid.degree + 1, axis=1).ravel()
    by_part = np.r_[np.where(of_steps > 0, at_nodes, np.maximum(at_nodes, excess)).max(axis=1), of_steps.max(axis=0)]
    return Violation(by_part, np.zeros(by_part.size)), (on_slices_.objective, from_time)
