"""A solid's surface and slices as a limited number of flat triangles, with the fields at their corners."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array, blocks
from ocafem.fem.field import BoundaryField
from ocafem.figures import views
from ocafem.figures.meshes import control_place
from ocafem.formulas.datum import Datum, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS, cross

FINEST = 1 / 100
"""Triangles are not divided below this fraction of the body's size."""
SAG_OF_SLICES = 5e-3
"""A slice follows curved cells to within this fraction of the body's size."""
STEPS = 4000
"""Corners that agree in their position and values to one part in so many are one vertex."""


class Facets(NamedTuple):
    vertices: Array
    """(5, vertices) the coordinates, the state and the control. The control is NaN where it does not act."""
    triangles: Array
    """(3, triangles) the numbers of their vertices."""


def surface(level: Level, max_triangles: int) -> Facets:
    """Return the boundary of a solid."""
    mesh = level.mesh
    facets = mesh.boundary_facets
    whole = np.repeat(np.eye(3)[:, :, None], facets.size, axis=2)
    corners = _sampled(level, partial(Points.on_facets, mesh), facets, whole, max_triangles)
    return _joined(corners, max_triangles)


def slices(level: Level, crossing: Sequence[float], max_triangles: int) -> Facets:
    """Return the three slices through a point, each perpendicular to an axis."""
    mesh = level.mesh
    cuts = [views.cut_cells(mesh, axis, position, SAG_OF_SLICES) for axis, position in enumerate(crossing)]
    cells = np.concatenate([cut.cells for cut in cuts])
    barycentric = np.concatenate([cut.barycentric for cut in cuts], axis=2)
    corners = _sampled(level, partial(Points, mesh), cells, barycentric, max_triangles)
    return _joined(corners, max_triangles)


def _sampled(
    level: Level, points_in: Callable[[Array, Array], Points], within: Array, barycentric: Array, max_triangles: int
) -> Array:
    """Divide triangles that lie in cells or facets. Return the rows of `Facets.vertices` at their corners."""
    coordinates = points_in(within, barycentric).coordinates
    within, barycentric = _divided(level.mesh, within, barycentric, coordinates, max_triangles)
    parts = []
    for block in blocks(within.size, 24):
        points = points_in(within[block], barycentric[:, :, block])
        inner = points.inside()
        fields = _values(level.state.datum, inner), _control(level, inner)
        parts.append(np.concatenate([points.coordinates, fields]))
    return np.concatenate(parts, axis=2)


def _values(datum: Datum, points: Points) -> Array:
    return np.broadcast_to(datum(points), points.shape)


def _control(level: Level, points: Points) -> Array:
    control = level.control
    datum = where(control_place(level), control.datum, np.nan)
    if not isinstance(control, BoundaryField):
        return _values(datum, points)
    values = np.full(points.shape, np.nan)
    if points.facets is not None and (controlled := np.flatnonzero(np.isin(points.facets, control.facets))).size:
        values[:, controlled] = _values(datum, points.select(controlled))
    return values


def _divided(
    mesh: Mesh, within: Array, barycentric: Array, coordinates: Array, max_triangles: int
) -> tuple[Array, Array]:
    """Halve the longest triangles while their number allows, so that fields of a high degree look smooth.

    Where small triangles use up that number, the large ones are still divided. The small ones are joined later.
    """
    area = np.linalg.norm(cross(coordinates[:, 1:] - coordinates[:, :1]), axis=0).sum() / 2
    coarsest = np.sqrt(16 * area / max_triangles)
    corners = np.concatenate([coordinates, barycentric])
    while True:
        lengths = np.linalg.norm(corners[:3, NEXT] - corners[:3, PREVIOUS], axis=0)  # edge k is opposite corner k
        longest = lengths.max(axis=0)
        is_long = longest > max(0.8 * longest.max(), FINEST * mesh.extent)
        is_used_up = within.size + is_long.sum() > max_triangles and longest.max() <= coarsest
        if is_used_up or not is_long.any():
            return within, corners[3:]
        order = (lengths[:, is_long].argmax(axis=0) + np.arange(3)[:, None]) % 3
        apex, start, end = np.take_along_axis(corners[:, :, is_long], order[None], axis=1).transpose(1, 0, 2)
        middle = (start + end) / 2
        halves = np.stack([apex, start, middle], axis=1), np.stack([apex, middle, end], axis=1)
        corners = np.concatenate([corners[:, :, ~is_long], *halves], axis=2)
        within = np.concatenate([within[~is_long], within[is_long], within[is_long]])


def _joined(corners: Array, max_triangles: int) -> Facets:
    """Join the triangles at their common corners. If they are too many, join all within the cells of a grid."""
    corners[4] = _whole_triangles(corners[4])
    rows = corners.reshape(5, -1)
    finite = np.nan_to_num(rows)
    scaled = (finite - finite.min(axis=1)[:, None]) / (np.ptp(finite, axis=1)[:, None] + 1e-300)
    has_control = np.isfinite(rows[4])
    facets = _merged(rows, np.vstack([(STEPS * scaled).round(), has_control]))  # the values keep jumps sharp

    # Each axis has as many steps, so that the two sides of a sheet stay apart.
    steps = np.sqrt(max_triangles)
    while facets.triangles.shape[1] > max_triangles:
        facets = _merged(rows, (steps * scaled[:3]).round())
        steps *= min(np.sqrt(max_triangles / facets.triangles.shape[1]), 0.95)
    return facets


def _whole_triangles(control: Array) -> Array:
    """Give a triangle a control at all its corners if it has one at two of them, and otherwise at none."""
    acts = np.isfinite(control)
    filled = np.where(acts, control, np.nansum(control, axis=0) / 2)
    return np.where(acts.sum(axis=0) >= 2, filled, np.nan)


def _merged(rows: Array, keys: Array) -> Facets:
    """Make one vertex of the corners that have equal keys, with their mean. Drop the triangles that collapse."""
    key = np.ravel_multi_index(tuple(keys.astype(int)), keys.max(axis=1).astype(int) + 1)
    _, vertex = np.unique(key, return_inverse=True)
    sums = np.array([np.bincount(vertex, np.nan_to_num(row)) for row in rows])
    counts = np.array([np.bincount(vertex, np.isfinite(row)) for row in rows])
    triangles = vertex.reshape(3, -1)
    is_whole = (triangles != triangles[NEXT]).all(axis=0)
    return Facets(sums / np.where(counts, counts, np.nan), triangles[:, is_whole])
