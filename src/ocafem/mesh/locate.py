"""Finding the cells that contain given points, and the facets that are nearest to them."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import FACETS, barycentric_in, cofactors

SLACK = 1e-9
"""A point whose barycentric coordinates are above −SLACK counts as inside."""
RESTARTS = 12
"""A walk that meets the boundary is tried again from this many nearby cells, and twice as many in a solid."""
MAX_STEPS = 200
"""A walk crosses at most this many facets."""
NEWTON_STEPS = 6
_SPREAD = {
    2: {16: 0x0000FFFF0000FFFF, 8: 0x00FF00FF00FF00FF, 4: 0x0F0F0F0F0F0F0F0F, 2: 0x3333333333333333, 1: 2**64 // 3},
    3: {32: 0x1F00000000FFFF, 16: 0x1F0000FF0000FF, 8: 0x100F00F00F00F00F, 4: 0x10C30C30C30C30C3, 2: 2**63 // 7},
}
"""By dimension, the shifts and masks that spread a number's bits, so that several numbers can be interleaved."""


class _SpatialIndex(NamedTuple):
    """A mesh's cells, sorted along the Morton curve."""

    codes: Array
    cells: Array
    centres: Array
    """(dimension, cells) in the mesh's own order."""


_indices: WeakKeyDictionary[Mesh, dict[bool, _SpatialIndex]] = WeakKeyDictionary()


def _spatial_index(mesh: Mesh, straight: bool) -> _SpatialIndex:
    known = _indices.setdefault(mesh, {})
    if straight not in known:
        centres = (mesh.straight if straight else mesh.points).take(mesh.cells, axis=1).mean(axis=1)
        codes = morton_codes(mesh, centres)
        order = np.argsort(codes)
        known[straight] = _SpatialIndex(codes[order], order, centres)
    return known[straight]


def locate(mesh: Mesh, points: Array, straight: bool = False) -> tuple[Array, Array]:
    """Find the cells that contain some points.

    Each search starts from a cell that is close along a space-filling curve, and walks from there.

    Args:
        mesh: The mesh.
        points: (dimension, n) coordinates.
        straight: Whether to search the straight cells, and ignore the mesh's curves.

    Returns:
        The (n,) cells, and the (corners, n) barycentric coordinates in them. Those are NaN outside the mesh.
    """
    straight = straight or mesh.curves is None
    index = _spatial_index(mesh, straight)
    is_finite = np.isfinite(points).all(axis=0)
    position = np.searchsorted(index.codes, morton_codes(mesh, np.where(is_finite, points, 0)))
    before = index.cells.take(position - 1, mode="clip")
    after = index.cells.take(position, mode="clip")
    to_before, to_after = (((columns(index.centres, guess) - points) ** 2).sum(axis=0) for guess in (before, after))
    cells, barycentric = _walk(mesh, points, np.where(to_before < to_after, before, after), straight)

    # A walk ends early where a hole or a re-entrant corner is in its way, so try again from all around.
    lost = np.flatnonzero(np.isnan(barycentric[0]) & is_finite)
    if lost.size:
        from scipy.spatial import KDTree

        candidates = mesh.neighbours(mesh.boundary_facets) if mesh.cell_count > 10**5 else index.cells
        candidates = np.union1d(candidates, cells[lost])
        count = min(RESTARTS * (mesh.dimension - 1), candidates.size)
        _, nearest = KDTree(index.centres[:, candidates].T).query(points[:, lost].T, range(1, count + 1))
        for starts in candidates[nearest.T]:
            is_still_lost = np.isnan(barycentric[0, lost])
            again = lost[is_still_lost]
            cells[again], barycentric[:, again] = _walk(mesh, points[:, again], starts[is_still_lost], straight)
    return cells, barycentric


def barycentric_coordinates(mesh: Mesh, cells: Array, points: Array, straight: bool = True) -> Array:
    """Return (corners, n) the barycentric coordinates of each of (dimension, n) points in one of (n,) cells.

    Unless `straight` is set, a curved cell's map is inverted by Newton's method. Far outside such a cell, the result is
    that for the simplex through its corners.
    """
    vertices = mesh.straight if straight else mesh.points
    coordinates = barycentric_in(vertices[:, columns(mesh.cells, cells)], points)
    if straight:
        return coordinates
    near = np.flatnonzero(mesh.is_curved[cells] & (coordinates.min(axis=0) > -0.5))
    if not near.size:
        return coordinates

    curves = mesh.curves_on(cells[near])
    corners = mesh.straight[:, columns(mesh.cells, cells[near])]
    at = coordinates[:, None, near]

    def tabulate(function: Callable[[Array], Array]) -> Array:
        return function(at)

    for _ in range(NEWTON_STEPS):
        residual = points[:, None, near] - curves.positions(corners, tabulate)
        jacobian = curves.jacobian(corners, tabulate)
        normals = cofactors(jacobian)
        step = (normals * residual[:, None]).sum(axis=0) / (normals[:, 0] * jacobian[:, 0]).sum(axis=0)
        at += np.concatenate([-step.sum(axis=0, keepdims=True), step])
    has_converged = np.abs(step).max(axis=0) < 1e-5
    coordinates[:, near] = np.where(has_converged, at[:, 0], coordinates[:, near])
    return coordinates


def _walk(mesh: Mesh, points: Array, start: Array, straight: bool) -> tuple[Array, Array]:
    """From the cells `start`, cross the facet that each point lies furthest beyond, until it is found or blocked."""
    count = mesh.cell_count
    cells = start.copy()
    barycentric = np.full((mesh.dimension + 1, start.size), np.nan)
    walking = np.arange(start.size)
    for _ in range(MAX_STEPS):
        if not walking.size:
            break
        here = cells[walking]
        with np.errstate(all="ignore"):
            coordinates = barycentric_coordinates(mesh, here, columns(points, walking), straight)
        arrived = coordinates.min(axis=0) > -SLACK
        barycentric[:, walking[arrived]] = coordinates[:, arrived]
        walking = walking[~arrived]
        here = here[~arrived]
        coordinates = coordinates[:, ~arrived]
        sides = mesh.sides.take(columns(mesh.cell_facets, here), axis=1)
        coordinates[sides[1] < 0] = 0  # there is no way through the boundary
        facet = coordinates.argmin(axis=0)
        each = np.arange(walking.size)
        can_cross = coordinates[facet, each] <= -SLACK
        across = (sides[:, facet, each] % count).sum(axis=0) - here
        walking = walking[can_cross]
        cells[walking] = across[can_cross]
    return cells, barycentric


def morton_codes(mesh: Mesh, points: Array) -> Array:
    """Return the positions of (dimension, n) points along the Morton curve through the mesh's bounding cube."""
    unit = (points - mesh.first.straight.min(axis=1, keepdims=True)) / mesh.extent
    spread = (unit.clip(0, 1) * (2 ** (63 // mesh.dimension) - 1)).astype(np.int64)
    for shift, mask in _SPREAD[mesh.dimension].items():
        spread = (spread | spread << shift) & mask
    return np.bitwise_or.reduce(spread << np.arange(mesh.dimension)[:, None])


def nearest_on_boundary(mesh: Mesh, points: Array, facets: Array | None = None) -> tuple[Array, Array]:
    """Project (dimension, n) points onto some boundary facets, or by default all. The facets count as flat.

    Returns:
        The (n,) nearest facets, and the (corners of a facet, n) barycentric coordinates of the projections.
    """
    facets = mesh.boundary_facets if facets is None else facets
    corners = mesh.points[:, mesh.facets[:, facets]]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)
    found = np.zeros(points.shape[1], np.intp)
    at = np.full(points.shape, np.nan)
    for block in blocks(found.size, facets.size):
        apart = np.linalg.norm(points[:, block, None] - centres[:, None], axis=0)
        # Only a facet whose bounding ball reaches as near as the nearest centre can hold the nearest point.
        point, facet = np.nonzero(apart - radii <= apart.min(axis=1, keepdims=True))
        point += block.start
        coordinates, distance = project(points[:, point], corners[:, :, facet])
        order = np.lexsort((distance, point))
        best = order[np.diff(point, prepend=-1) > 0]
        found[point[best]] = facet[best]
        at[:, point[best]] = coordinates[:, best]
    return facets[found], at


def project(points: Array, corners: Array) -> tuple[Array, Array]:
    """Project each of (dimension, n) points onto a segment or triangle with (dimension, 2 or 3, n) corners.

    Returns:
        The (2 or 3, n) barycentric coordinates of the nearest points, and the (n,) squared distances to them.
    """
    spans = corners[:, 1:] - corners[:, :1]
    offset = points - corners[:, 0]
    gram = (spans[:, None] * spans[:, :, None]).sum(axis=0)
    right = (spans * offset[:, None]).sum(axis=0)
    if len(right) == 1:
        t = (right / gram[0]).clip(0, 1)
    else:
        t = (cofactors(gram) * right).sum(axis=1) / (gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2)
    at = np.vstack([1 - t.sum(axis=0), t])
    distance = np.square(offset - (spans * t).sum(axis=1)).sum(axis=0)
    if len(right) > 1:
        # If the projection onto the plane misses the triangle, the nearest point is on an edge.
        distance[at.min(axis=0) < 0] = np.inf
        for ends in FACETS[2].T:
            on_edge, to_edge = project(points, corners[:, ends])
            at = np.where(to_edge < distance, np.eye(3)[:, ends] @ on_edge, at)
            distance = np.minimum(distance, to_edge)
    return at, distance
