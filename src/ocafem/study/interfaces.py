"""Make a first mesh follow level sets, straight or curved.

The cells are refined until each level set is nearly linear on those that it crosses. Then, for one level set after
another, the nearest vertices are moved onto it, the cells that it still crosses are split, and the facets along it are
bent. Where that fails, the cells are refined and it is tried again. A cell that is crossed in the end, as beside a
point of tangency, is left to the quadrature and to the error bars, like any other cell in which a datum jumps.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.roughness import NEAR, crossings
from ocafem.formulas import Datum
from ocafem.formulas.datum import Positions
from ocafem.mesh import Mesh, Points
from ocafem.mesh.bending import bent
from ocafem.mesh.constraints import Constraints
from ocafem.mesh.level_set import LevelSet, roots
from ocafem.mesh.refine import crossed_edges, refined, split_along
from ocafem.mesh.warping import quality, warped

MAX_NONLINEARITY = {2: 0.0713, 3: 0.1113}
"""By dimension, how far a level set may be from linear on a cell that is to be split, relative to its range there."""
MAX_BISECTIONS = 40
"""Rounds of refinement in which a level set must become so. They find an inclusion of 1e-5 times a cell's size."""
SMALL_PART = 1e-3
"""The fraction of the domain in which it may stay unresolved, if resolving it takes too many cells."""
MAX_ATTEMPTS = {2: 14, 3: 3}
"""By dimension, how often fitting one level set is tried."""
MAX_GROWTH = 4
SPARE_CELLS = 20_000
"""Fitting may give at most MAX_GROWTH times the cells, and so many more."""
CHEAP_GROWTH = 3
CHEAP_QUALITY = 0.2113
"""Fitting is cheap if it gives at most CHEAP_GROWTH times the cells, and this fraction of the least quality."""


class Borders(NamedTuple):
    """What a mesh may follow already, and must then go on following."""

    level_sets: Sequence[Datum] = ()
    has_unknown: bool = False
    """Whether there may be others, as in a callable. No vertex is moved then."""


class _Attempt(NamedTuple):
    mesh: Mesh
    failed: Array
    """The numbers of the cells in which it has failed, in the mesh from which it started."""


def following(mesh: Mesh, level_sets: Sequence[Datum], borders: Borders) -> Mesh:
    """Return a first mesh whose facets follow some level sets, as far as that is possible."""
    max_cells = MAX_GROWTH * mesh.cell_count + SPARE_CELLS
    resolved = []
    for level_set in level_sets:
        if level_set.positional and (finer := _resolving(mesh, level_set, max_cells // 2)):
            mesh = finer
            resolved.append(level_set)
    for level_set in resolved:
        others = [other for other in (*resolved, *borders.level_sets) if other is not level_set and other.positional]
        fitted = _following_one(mesh, level_set, borders._replace(level_sets=others))
        if fitted.cell_count <= max_cells:
            mesh = fitted
    return mesh


def following_where_cheap(mesh: Mesh, planes: Sequence[Datum], borders: Borders) -> Mesh:
    """Return a first mesh that follows as many of some planes as it can without thin cells, or many more cells."""
    max_cells = CHEAP_GROWTH * mesh.cell_count
    least_quality = CHEAP_QUALITY * quality(mesh).min()
    for plane in planes:
        if mesh.dimension > 2 and (crossings(plane, mesh).is_crossed & mesh.is_curved).any():
            continue
        fitted = following(mesh, [plane], borders)
        if fitted.cell_count <= max_cells and quality(fitted).min() >= least_quality:
            mesh = fitted
    return mesh


def _resolving(mesh: Mesh, level_set: Datum, max_cells: int) -> Mesh | None:
    """Refine until a level set is nearly linear on the cells that it crosses.

    That may take too many cells, as beside a cusp. The result is then the first mesh on which it was so in all but a
    small part of the domain, or None if there was no such mesh.
    """
    nearly_resolving = None
    for _ in range(MAX_BISECTIONS):
        is_crossed, nonlinearity = crossings(level_set, mesh)
        cells = np.flatnonzero(is_crossed & (nonlinearity > MAX_NONLINEARITY[mesh.dimension]))
        if not cells.size:
            break
        if nearly_resolving is None and mesh.volume[cells].sum() < SMALL_PART * mesh.volume.sum():
            nearly_resolving = mesh
        mesh = _bisected(mesh, cells)
        if mesh.cell_count > max_cells:
            return nearly_resolving
    return mesh


def _bisected(mesh: Mesh, cells: Array) -> Mesh:
    marked = mesh.cell_facets[0, cells] if mesh.dimension == 2 else cells
    return refined(mesh, marked, foci=np.empty((2, 0), int)).mesh.as_first()


def _following_one(mesh: Mesh, level_set: Datum, borders: Borders) -> Mesh:
    if not crossings(level_set, mesh).is_crossed.any():
        return mesh
    attempt = _attempt(mesh, level_set, borders)
    # Refining helps at single points. Failures that multiply lie along a border that nearly is the level set, or in a
    # solid where it meets a curved border.
    max_failures = 8 * attempt.failed.size + 50 if mesh.dimension == 2 else attempt.failed.size
    for _ in range(MAX_ATTEMPTS[mesh.dimension] - 1):
        if not attempt.failed.size:
            break
        mesh = _bisected(mesh, attempt.failed)
        again = _attempt(mesh, level_set, borders)
        if again.failed.size > max_failures:
            break
        attempt = again
    return attempt.mesh


def _attempt(mesh: Mesh, level_set: Datum, borders: Borders) -> _Attempt:
    """Move vertices, split cells and bend facets, without any refinement."""
    function = partial(_evaluate, level_set)
    values = _at_vertices(mesh, level_set)
    if not borders.has_unknown:
        mesh, is_moved = warped(_constraints(mesh, borders), function, values)
        values[is_moved] = 0

    along = _zeros_on_edges(mesh, function, crossed_edges(mesh, values))
    split, parent = split_along(mesh, values, along)
    values = np.r_[values, np.zeros(along.size)]

    # The facets to bend separate the two signs. A cell with no corner off the level set has the sign of its centre.
    sums = values[split.cells].sum(axis=0)
    signs = np.sign(np.where(sums == 0, function(Points.centres(split).coordinates)[0], sums))
    curved, failed_facets = bent(
        _constraints(split, borders), function, np.flatnonzero(split.on_both_sides(signs).prod(axis=0) < 0)
    )

    is_crossed, nonlinearity = crossings(level_set, curved)
    has_failed = is_crossed & np.isfinite(nonlinearity)
    for side in (0, 1):
        has_failed[curved.neighbours(failed_facets, side)] = True
    return _Attempt(curved, np.unique(parent[has_failed]))


def _constraints(mesh: Mesh, borders: Borders) -> Constraints:
    kept = np.zeros(mesh.facet_count, bool)
    for level_set in borders.level_sets:
        kept |= (_at_vertices(mesh, level_set) == 0)[mesh.facets].all(axis=0)
    return Constraints(mesh, kept)


def _evaluate(level_set: Datum, coordinates: Array) -> Array:
    return np.broadcast_to(level_set(Positions(coordinates)), coordinates.shape[1:])


@np.errstate(invalid="ignore")
def _at_vertices(mesh: Mesh, level_set: Datum) -> Array:
    """Return a level set's values at the vertices. They are zero where it passes very near, or is not defined."""
    values = _evaluate(level_set, mesh.points)
    values = np.where(np.isfinite(values), values, np.nan)
    change_along_edges = np.abs(np.diff(values[mesh.edges], axis=0))
    largest_change = np.zeros(mesh.vertex_count)
    np.fmax.at(largest_change, mesh.edges, change_along_edges.repeat(2, axis=0))
    return np.where(np.abs(values) > NEAR * largest_change, values, 0)


def _zeros_on_edges(mesh: Mesh, level_set: LevelSet, edges: Array) -> Array:
    """Return the positions in (0, 1) at which a level set crosses some edges, which may be curved."""
    if not edges.size:
        return np.empty(0)
    holder = np.empty(mesh.edge_count, np.intp)
    holder[mesh.cell_edges] = np.arange(mesh.cell_count)
    cells = holder[edges]
    is_start, is_end = mesh.cells[:, cells] == mesh.edges[:, None, edges]

    def on_edges(t: Array) -> Array:
        return level_set(Points(mesh, cells, ((1 - t) * is_start + t * is_end)[:, None]).coordinates[:, 0])

    return np.nan_to_num(roots(on_edges, edges.shape), nan=0.5).clip(NEAR / 10, 1 - NEAR / 10)
