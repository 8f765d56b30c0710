"""By how much, and where, a state passes its bounds, also between the points at which they are imposed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.fem.field import Field
from ocafem.fem.rules import lattice_rule
from ocafem.mesh import Points
from ocafem.optimality.integration import Integration
from ocafem.optimality.penalty import points_under_bounds
from ocafem.optimality.readings import beside_jumps

CANDIDATES = 200
"""Pieces in which the search for the largest excess goes on, ever closer around the best sample."""


class Excess(NamedTuple):
    local: Array
    """On each cell, the most by which the state passes a bound."""
    key: str
    position: Array
    """Of the largest."""


def excess_of(discrete: Integration, state: Field) -> Excess:
    bounds, mesh = discrete.problem.state_bounds, discrete.mesh
    assert bounds is not None
    local, sound = np.zeros(mesh.cell_count), ~beside_jumps(discrete, state)
    excess, worst = bounds.excess(state.datum), (-np.inf, Points.centres(mesh), (0, 0))
    for points in points_under_bounds(
        discrete, lattice_rule(2 * state.space.degree, mesh.dimension - bounds.on_boundary)
    ):
        for _ in range(4):
            values = np.where(points.pick(sound), excess(points), -np.inf) + np.zeros(points.shape)
            best, peaks = values.argmax(axis=0), values.max(axis=0)
            np.maximum.at(local, points.numbers, peaks)
            if peaks.max() > worst[0]:
                worst = peaks.max(), points, (best[peaks.argmax()], peaks.argmax())
            chosen = peaks >= np.sort(peaks)[-CANDIDATES:][0]
            points, best = points.select(np.flatnonzero(chosen)), best[chosen]
            around = np.broadcast_to(points.barycentric, (len(points.barycentric), *points.shape))
            centre = np.take_along_axis(around, best[None, None], axis=1)
            points = replace(points, barycentric=centre + 0.3 * (around - centre), on_facet=None)
    _, points, index = worst
    above = np.broadcast_to((state.datum - bounds.upper)(points), points.shape)[index] >= worst[0]
    return Excess(local, "state.upper" if above else "state.lower", points.coordinates[:, index[0], index[1]])


def unattainable(excess: Excess) -> InputError:
    return InputError(
        f"no admissible control keeps this bound: under the one that comes nearest, the state is "
        f"{excess.local.max():.3g} {'above' if excess.key == 'state.upper' else 'below'} it at "
        f"{point_text(excess.position, 4)}. Widen it or the control's bounds, or narrow state.where",
        excess.key,
    )
