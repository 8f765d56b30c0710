"""The errors of layers in time that are so short that both degrees take them for jumps.

A cheap control takes the state to its target almost at once, and itself drops to zero just before the end. Let a
field change by j within a time s. That costs S = s ‖j‖²/2 in the field's own term of the objective, and D ∝ 1/s in the
other field's. So the best s costs about √(D S). In a step of the length τ, a jump acts like s = τ/(r + 1)². The nodes
do not see S, and the difference of the degrees shows the share (2r + 1)/(r + 1)² of D.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.field import Field


class LayerErrors(NamedTuple):
    """Each array has a value for each step."""

    objective: Array
    control: Array
    """The control's squared error."""


def layer_errors(discrete: DiscretisedInTime, solution: Solution, lower: Solution, difference: Array) -> LayerErrors:
    """Estimate them from a solution's jumps.

    Args:
        discrete: A problem whose control varies in time.
        solution: Its solution.
        lower: That of the lower degree in time, on the same slices.
        difference: On each step, the squared distance of their controls.
    """
    grid, slices, space = discrete.grid, discrete.slices, discrete.space
    nodes, weight = grid.degree + 1, discrete.problem.control.weight
    y, p = solution.state.values, solution.adjoint.values

    def by_step(on_cells: Array) -> Array:
        return grid.by_step(slices.by_slice(on_cells).sum(axis=0)).sum(axis=1)

    def misfit(change: Array) -> Array:
        return by_step(discrete.cost.observed_squares(Field(space, change))) / 2

    def layer_cost(of_held_jump: Array, of_degrees: Array) -> Array:
        """Return √(D S). If D exceeds S, the layer is no shorter than the step can show."""
        own, other = of_held_jump / nodes**2, of_degrees * nodes**2 / (2 * nodes - 1)
        return np.sqrt(own * np.minimum(own, other))

    at_starts = grid.jumps(slices.by_slice(y), discrete.equation.initial.values)
    of_state = layer_cost(misfit(at_starts.repeat(nodes, axis=1).ravel()), weight / 2 * difference)

    # The adjoint runs backwards. It starts from zero, unless there is a target at the end.
    at_ends = np.c_[grid.jumps(slices.by_slice(p), 0 * at_starts[:, 0])[:, 1:], -slices.by_slice(p)[:, -1]]
    if discrete.problem.objective.final:
        at_ends[:, -1] = 0
    if discrete.problem.state_bounds:  # their multiplier makes the true adjoint jump, which is no layer
        at_ends[:, :-1] = 0
    after_jumps = Iterate(np.stack([y, p + at_ends.repeat(nodes, axis=1).ravel()]))
    squares = by_step(discrete.control.difference(Iterate(np.stack([y, p])), after_jumps).squares)
    of_control = layer_cost(weight / 2 * squares, misfit(y - lower.state.values))
    return LayerErrors(of_state + of_control, 2 * of_control / weight)
