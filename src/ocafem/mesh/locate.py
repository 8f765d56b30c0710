"""Finding the cells that contain given points."""

from weakref import WeakKeyDictionary

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.mesh.mesh import Mesh

SLACK = 1e-9
"""A point whose barycentric coordinates are above −SLACK counts as inside."""
RESTARTS = 12
MAX_STEPS = 200

_curves: WeakKeyDictionary[Mesh, tuple[Array, Array, Array]] = WeakKeyDictionary()


def locate(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """The cell and barycentric coordinates of each point; the coordinates are NaN outside the mesh.

    Each search starts from a cell that is close along a space-filling curve, and walks from there.
    """
    if mesh not in _curves:
        centres = mesh.points.take(mesh.cells, axis=1).mean(axis=1)
        codes = morton_codes(mesh, centres)
        order = np.argsort(codes)
        _curves[mesh] = codes[order], order, centres
    codes, order, centres = _curves[mesh]
    finite = np.isfinite(points).all(axis=0)
    place = np.searchsorted(codes, morton_codes(mesh, np.where(finite, points, 0)))
    before, after = order.take(place - 1, mode="clip"), order.take(place, mode="clip")
    distance = [((columns(centres, guess) - points) ** 2).sum(axis=0) for guess in (before, after)]
    cells, barycentric = _walk(mesh, points, np.where(distance[0] < distance[1], before, after))

    # A walk ends early where a hole or a re-entrant corner is in its way, so try again from all around.
    lost = np.flatnonzero(np.isnan(barycentric[0]) & finite)
    if lost.size:
        from scipy.spatial import KDTree

        near = mesh.neighbours(mesh.boundary_facets) if mesh.cell_count > 10**5 else order
        near = np.union1d(near, cells[lost])
        count = min(RESTARTS, near.size)
        for starts in near[KDTree(centres[:, near].T).query(points[:, lost].T, range(1, count + 1))[1].T]:
            still = np.isnan(barycentric[0, lost])
            again = lost[still]
            cells[again], barycentric[:, again] = _walk(mesh, points[:, again], starts[still])
    return cells, barycentric


def barycentric_coordinates(mesh: Mesh, cells: Array, points: Array) -> Array:
    """(3, n) the coordinates of each point with respect to one cell."""
    x, y = mesh.points.take(columns(mesh.cells, cells), axis=1) - points[:, None]
    twice = np.stack([x[1] * y[2] - x[2] * y[1], x[2] * y[0] - x[0] * y[2], x[0] * y[1] - x[1] * y[0]])
    return twice / twice.sum(axis=0)


def _walk(mesh: Mesh, points: Array, start: Array) -> tuple[Array, Array]:
    """Step across the facet that each point lies furthest beyond, until it is reached or walled off."""
    count = mesh.cell_count
    cells, barycentric = start.copy(), np.full((3, start.size), np.nan)
    walking = np.arange(start.size)
    for _ in range(MAX_STEPS):
        if not walking.size:
            break
        here = cells[walking]
        with np.errstate(all="ignore"):
            coordinates = barycentric_coordinates(mesh, here, columns(points, walking))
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


def morton_codes(mesh: Mesh, points: Array, bits: int = 31) -> Array:
    """Positions along the Z-shaped curve through the mesh's bounding square."""
    unit = (points - mesh.first.points.min(axis=1, keepdims=True)) / mesh.extent
    spread = (unit.clip(0, 1) * (2**bits - 1)).astype(np.int64)
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        spread = (spread | spread << shift) & mask
    return spread[0] | spread[1] << 1
