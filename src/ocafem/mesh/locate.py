"""Finding the cells that contain given points, and the facets that are nearest to them."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import FACETS, barycentric_in, cofactors

SLACK = 1e-9
"""A point whose barycentric coordinates are above −SLACK counts as inside."""
RESTARTS = 12
MAX_STEPS = 200
_SPREAD = {
    2: {16: 0x0000FFFF0000FFFF, 8: 0x00FF00FF00FF00FF, 4: 0x0F0F0F0F0F0F0F0F, 2: 0x3333333333333333, 1: 2**64 // 3},
    3: {32: 0x1F00000000FFFF, 16: 0x1F0000FF0000FF, 8: 0x100F00F00F00F00F, 4: 0x10C30C30C30C30C3, 2: 2**63 // 7},
}
"""By dimension, the shifts and masks that move a number's bits that far apart."""

_orders: WeakKeyDictionary[Mesh, dict[bool, tuple[Array, Array, Array]]] = WeakKeyDictionary()


def locate(mesh: Mesh, points: Array, straight: bool = False) -> tuple[Array, Array]:
    """The cell and barycentric coordinates of each point; the coordinates are NaN outside the mesh.

    Each search starts from a cell that is close along a space-filling curve, and walks from there.
    """
    if (straight := straight or mesh.curves is None) not in _orders.setdefault(mesh, {}):
        centres = (mesh.straight if straight else mesh.points).take(mesh.cells, axis=1).mean(axis=1)
        codes = morton_codes(mesh, centres)
        order = np.argsort(codes)
        _orders[mesh][straight] = codes[order], order, centres
    codes, order, centres = _orders[mesh][straight]
    finite = np.isfinite(points).all(axis=0)
    place = np.searchsorted(codes, morton_codes(mesh, np.where(finite, points, 0)))
    before, after = order.take(place - 1, mode="clip"), order.take(place, mode="clip")
    distance = [((columns(centres, guess) - points) ** 2).sum(axis=0) for guess in (before, after)]
    cells, barycentric = _walk(mesh, points, np.where(distance[0] < distance[1], before, after), straight)

    # A walk ends early where a hole or a re-entrant corner is in its way, so try again from all around.
    lost = np.flatnonzero(np.isnan(barycentric[0]) & finite)
    if lost.size:
        from scipy.spatial import KDTree

        near = mesh.neighbours(mesh.boundary_facets) if mesh.cell_count > 10**5 else order
        near = np.union1d(near, cells[lost])
        count = min(RESTARTS * (mesh.dimension - 1), near.size)
        for starts in near[KDTree(centres[:, near].T).query(points[:, lost].T, range(1, count + 1))[1].T]:
            still = np.isnan(barycentric[0, lost])
            again = lost[still]
            cells[again], barycentric[:, again] = _walk(mesh, points[:, again], starts[still], straight)
    return cells, barycentric


def barycentric_coordinates(mesh: Mesh, cells: Array, points: Array, straight: bool = True) -> Array:
    """(corners, n) the coordinates of each point with respect to one cell; roughly, far from a curved one."""
    coordinates = barycentric_in((mesh.straight if straight else mesh.points)[:, columns(mesh.cells, cells)], points)
    if not straight and (near := np.flatnonzero(mesh.is_curved[cells] & (coordinates.min(axis=0) > -0.5))).size:
        curves, corners = mesh.curves_on(cells[near]), mesh.straight[:, columns(mesh.cells, cells[near])]
        at = coordinates[:, None, near]

        def tabulate(function: Callable[[Array], Array]) -> Array:
            return function(at)

        for _ in range(6):  # Newton's iteration
            miss = points[:, None, near] - curves.positions(corners, tabulate)
            normals = cofactors(jacobian := curves.jacobian(corners, tabulate))
            step = (normals * miss[:, None]).sum(axis=0) / (normals[:, 0] * jacobian[:, 0]).sum(axis=0)
            at += np.concatenate([-step.sum(axis=0, keepdims=True), step])
        coordinates[:, near] = np.where(np.abs(step).max(axis=0) < 1e-5, at[:, 0], coordinates[:, near])
    return coordinates


def _walk(mesh: Mesh, points: Array, start: Array, straight: bool) -> tuple[Array, Array]:
    """Step across the facet that each point lies furthest beyond, until it is reached or walled off."""
    count = mesh.cell_count
    cells, barycentric = start.copy(), np.full((mesh.dimension + 1, start.size), np.nan)
    walking = np.arange(start.size)
    for _ in range(MAX_STEPS):
        if not walking.size:
            break
        here = cells[walking]
        with np.errstate(all="ignore"):
            coordinates = barycentric_coordinates(mesh, here, columns(points, walking), straight)
        arrived = coordinates.min(axis=0) > -SLACK
        barycentric[:, walking[arrived]] = coordinates[:, arrived]
        walking, here, coordinates = walking[~arrived], here[~arrived], coordinates[:, ~arrived]
        sides = mesh.sides.take(columns(mesh.cell_facets, here), axis=1)
        coordinates[sides[1] < 0] = 0  # there is no way through the boundary
        way, each = coordinates.argmin(axis=0), np.arange(walking.size)
        open_ = coordinates[way, each] <= -SLACK
        across = (sides[:, way, each] % count).sum(axis=0) - here
        walking = walking[open_]
        cells[walking] = across[open_]
    return cells, barycentric


def morton_codes(mesh: Mesh, points: Array) -> Array:
    """Positions along the Z-shaped curve through the mesh's bounding square or cube."""
    unit = (points - mesh.first.straight.min(axis=1, keepdims=True)) / mesh.extent
    spread = (unit.clip(0, 1) * (2 ** (63 // mesh.dimension) - 1)).astype(np.int64)
    for shift, mask in _SPREAD[mesh.dimension].items():
        spread = (spread | spread << shift) & mask
    return np.bitwise_or.reduce(spread << np.arange(mesh.dimension)[:, None])


def nearest_on_boundary(mesh: Mesh, points: Array, facets: Array | None = None) -> tuple[Array, Array]:
    """For each point the nearest of some flat boundary facets, and the nearest point's barycentric coordinates."""
    facets = mesh.boundary_facets if facets is None else facets
    corners = mesh.points[:, mesh.facets[:, facets]]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)
    found, at = np.zeros(points.shape[1], np.intp), np.full(points.shape, np.nan)
    for block in blocks(found.size, facets.size):
        apart = np.linalg.norm(points[:, block, None] - centres[:, None], axis=0)
        point, facet = np.nonzero(apart - radii <= apart.min(axis=1, keepdims=True))
        point += block.start
        coordinates, distance = project(points[:, point], corners[:, :, facet])
        order = np.lexsort((distance, point))
        best = order[np.diff(point, prepend=-1) > 0]
        found[point[best]], at[:, point[best]] = facet[best], coordinates[:, best]
    return facets[found], at


def project(points: Array, corners: Array) -> tuple[Array, Array]:
    """The nearest point of each segment or triangle, in barycentric coordinates; and the squared distance to it."""
    spans, offset = corners[:, 1:] - corners[:, :1], points - corners[:, 0]
    gram, right = (spans[:, None] * spans[:, :, None]).sum(axis=0), (spans * offset[:, None]).sum(axis=0)
    if len(right) == 1:
        t = (right / gram[0]).clip(0, 1)
    else:
        t = (cofactors(gram) * right).sum(axis=1) / (gram[0, 0] * gram[1, 1] - gram[0, 1] ** 2)
    at, distance = np.vstack([1 - t.sum(axis=0), t]), np.square(offset - (spans * t).sum(axis=1)).sum(axis=0)
    if len(right) > 1:
        distance[at.min(axis=0) < 0] = np.inf
        for ends in FACETS[2].T:
            on_edge, to_edge = project(points, corners[:, ends])
            at = np.where(to_edge < distance, np.eye(3)[:, ends] @ on_edge, at)
            distance = np.minimum(distance, to_edge)
    return at, distance
