"""The errors in time of a control that has kinks between the nodes of the steps, where no rule follows them.

The control is u = clip(shrink(z)), with an unclipped z that is a polynomial on each step, apart from the data. It is
sampled at far more times than there are nodes, in some places in space or for each actuator.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.laws import Box, shrink
from ocafem.fem.rules import gauss
from ocafem.mesh.time_grid import TimeGrid

RULE = gauss(4, 6)
"""The rule on each step that stands for the exact integral."""


class SampledControl(NamedTuple):
    """A control in some places, or of some actuators. Values have the shape (places, times)."""

    sensitivities: tuple[Array, Array]
    """B*p/α at the nodes, for two adjoints."""
    box: Callable[[Array], Box]
    """Returns the control's data at some times."""
    measures: Callable[[Array], Array]
    """Returns the measure that each place stands for at some times."""


class SwitchingErrors(NamedTuple):
    """Each array has one value for each step."""

    difference: Array
    """‖δu‖² between the two adjoints' controls."""
    unseen: Array
    """The first control's squared error from the quadrature at its kinks."""
    objective: Array
    """How much the Lagrangian changes if that quadrature is made exact, with its sign."""


def switching_errors(sampled: SampledControl, grid: TimeGrid, weight: float, threshold: float) -> SwitchingErrors:
    """Compare a control with another, and its integrals by the nodes with those by a finer rule.

    If ∫ u over a step errs by e, the optimum makes up for that in the time I in which it is free to move. That costs
    e²/|I| in the squared norm. If the control switches, I is short, and the switch moves: that costs |e| times its
    height. The smaller of the two counts, with 2e in place of e.
    """

    def at(times: Array, sensitivity: Array) -> tuple[Array, Array, Array]:
        """Return (places, steps, times of a step) the control, its part of the Lagrangian, and where it is free."""
        box, q = sampled.box(times), grid.interpolate(sensitivity, times)
        u = box.clip(shrink(box.desired - q, threshold))
        lagrangian = weight * ((u - box.desired) ** 2 / 2 + threshold * np.abs(u) + u * q)
        is_free = box.is_inactive(box.desired - q, threshold)
        return grid.by_step(u), grid.by_step(lagrangian), grid.by_step(is_free)

    times = grid.within_steps(RULE.points).ravel()
    fine, nodal = np.outer(grid.lengths, RULE.weights), grid.by_step(grid.weights)
    measures = sampled.measures(grid.within_steps(np.array([0.5]))[:, 0])
    first, second = sampled.sensitivities
    u, lagrangian, is_free = at(times, first)
    u_at_nodes, lagrangian_at_nodes, _ = at(grid.nodes, first)

    error = 2 * np.abs((u * fine).sum(axis=2) - (u_at_nodes * nodal).sum(axis=2))
    free_time = (is_free * fine).sum(axis=2)
    padded = np.pad(free_time, [(0, 0), (1, 1)])
    free_nearby = free_time + padded[:, 2:] + padded[:, :-2]
    height = np.ptp(np.concatenate([u, u_at_nodes], axis=2), axis=2)
    unseen = error * np.minimum(height, error / np.maximum(free_nearby, 1e-30 * grid.end))
    has_kink = ~is_free.all(axis=2)
    return SwitchingErrors(
        difference=(measures * ((u - at(times, second)[0]) ** 2 * fine).sum(axis=2)).sum(axis=0),
        unseen=(measures * unseen * has_kink).sum(axis=0),
        objective=(
            measures * has_kink * ((lagrangian * fine).sum(axis=2) - (lagrangian_at_nodes * nodal).sum(axis=2))
        ).sum(axis=0),
    )
