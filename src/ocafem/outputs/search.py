"""The search for a function's greatest value between the nodes, on a lattice and then on ever finer stencils."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import lattice_rule
from ocafem.mesh import Mesh, Points

LATTICE_PARTS = {1: 96, 2: 24, 3: 12}
"""By dimension, the lattice divides each edge into this many parts."""
STENCIL_RADIUS = {1: 16, 2: 6, 3: 3}
"""By dimension, a stencil reaches this many steps from its centre, and the next takes steps that much shorter."""
FINEST_STEP = 2e-4
"""The search ends at this fraction of a piece. The value's error is then of the order of its square."""
CLIMBED_PIECES = 2
"""The stencils are laid in this many pieces, since the best point of the lattice may belong to two."""
INSIDE_PIECE = 1e-9
"""Points lie this far inside a cut piece, where they see a jump from the piece's own side."""
INSIDE_CELL = 1e-12

Function = Callable[[Points], Array]
"""Returns values of the points' shape, with −inf at points that do not count."""


class Peak(NamedTuple):
    value: float
    point: Points


def points_in(mesh: Mesh, pieces: Pieces, local: Array) -> Points:
    """Return the points with the barycentric coordinates (corners, points, pieces or 1) in some pieces."""
    if (pieces.share < 1).any():
        local = local * (1 - INSIDE_PIECE) + INSIDE_PIECE / len(local)
        local = (pieces.corners[:, :, None] * local).sum(axis=1)
    if pieces.dimension < mesh.dimension:
        return Points.on_facets(mesh, pieces.within, local).inside(INSIDE_CELL)
    return Points(mesh, pieces.within, local).inside(INSIDE_CELL)


def peak_among(points: Points, values: Array) -> Peak:
    """Return the greatest of some values, with its point."""
    row, column = np.unravel_index(values.argmax(), values.shape)
    barycentric = points.barycentric[:, row, min(column, points.barycentric.shape[2] - 1)]
    return Peak(float(values[row, column]), Points(points.mesh, points.numbers[[column]], barycentric[:, None, None]))


def search_peak(function: Function, mesh: Mesh, pieces: Pieces, plateau: float | None) -> Peak:
    """Return the greatest value of a function that is smooth, or nearly so, on each of a few pieces.

    If the lattice finds nothing above the value `plateau`, which a bound or a boundary condition gives, that is all.
    """
    dimension = pieces.dimension
    step = 1 / LATTICE_PARTS[dimension]
    local = lattice_rule(LATTICE_PARTS[dimension], dimension).points[:, :, None]
    points = points_in(mesh, pieces, local)
    values = function(points)
    finite = values[np.isfinite(values)]
    if not finite.size or (plateau is not None and abs(finite.max() - plateau) <= 1e-10 * np.ptp(finite)):
        return peak_among(points, values)

    chosen = np.argsort(-values.max(axis=0))[:CLIMBED_PIECES]
    pieces = pieces.select(chosen)
    centres = local[:, values[:, chosen].argmax(axis=0), 0]
    while step > FINEST_STEP:
        step /= STENCIL_RADIUS[dimension]
        local = (centres[:, None] + step * _stencil(dimension)[:, :, None]).clip(min=0)
        local /= local.sum(axis=0)
        points = points_in(mesh, pieces, local)
        values = function(points)
        centres = local[:, values.argmax(axis=0), np.arange(chosen.size)]
    return peak_among(points, values)


@cache
def _stencil(dimension: int) -> Array:
    """Return (corners, points) steps in barycentric coordinates, which sum to zero."""
    radius = STENCIL_RADIUS[dimension]
    free = np.array([*product(range(-radius, radius + 1), repeat=dimension)]).T
    steps = np.vstack([free, -free.sum(axis=0)])
    return steps[:, np.abs(steps[-1]) <= radius]
