"""Linear interpolation of scattered points on their Delaunay triangulation."""

from collections.abc import Callable

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.formats.data.rounding import boundary_extension
from ocafem.mesh.geometry import components
from ocafem.mesh.simplex import FACETS, cross, determinant, faces

JOGGLE = 1e-8
"""In 3D, points are moved at random by this fraction of their extent. A lattice would else have flat tetrahedra."""


def on_delaunay(points: Array, values: Array, tolerance: float) -> Callable[[Array], Array]:
    """Return the interpolant of (n,) values at (dimension, n) points whose mean is the origin.

    It is NaN beyond the points' convex hull, by more than about the tolerance.
    """
    from scipy.spatial import Delaunay

    d = len(points)
    scale = np.abs(points).max()
    noise = JOGGLE * np.random.default_rng(0).uniform(-1, 1, points.T.shape) if d > 2 else 0
    delaunay = Delaunay(points.T / scale + noise)
    cells, neighbours = delaunay.simplices.T, delaunay.neighbors.T
    # The last entry stands for cell −1, which is the outside.
    is_proper = np.r_[~_slivers(points, cells, neighbours, tolerance), False]
    extend = boundary_extension(points, cells, values[cells], is_proper[:-1] & ~is_proper[neighbours], tolerance)

    def evaluate(wanted: Array) -> Array:
        scaled = wanted / scale
        order = _serpentine_order(scaled)
        cell = np.empty(order.size, int)
        cell[order] = delaunay.find_simplex(scaled.T[order])
        affine = delaunay.transform[cell]
        weights = np.einsum("nij,nj->ni", affine[:, :d], scaled.T - affine[:, d])
        at_corners = values[delaunay.simplices[cell]]
        linear = at_corners[:, d] + (weights * (at_corners[:, :d] - at_corners[:, d:])).sum(axis=1)
        # In a sliver, the value at the nearest proper cell is the better one.
        extended = extend(wanted, np.where(is_proper[cell], linear, np.nan))
        return np.where(np.isnan(extended) & (cell >= 0), linear, extended)

    return evaluate


def _serpentine_order(points: Array) -> Array:
    """Sort points in [−1, 1]^d back and forth along strips. Each search walks on from the last, so walks stay short."""
    x, *others = points
    strip = sum(np.floor(32 * y) * 65**k for k, y in enumerate(others))
    return np.argsort(4 * strip + np.where(strip % 2, x, -x))


def _slivers(points: Array, cells: Array, neighbours: Array, tolerance: float) -> Array:
    """Return the mask of the flat cells that rounded points on a straight side leave. They join distant points."""
    d = len(points)
    is_flat = np.empty(cells.shape[1], bool)
    for block in blocks(is_flat.size):
        corners = points[:, cells[:, block]]
        start, end = corners[:, faces(2, d)].swapaxes(0, 1)
        lengths = np.linalg.norm(end - start, axis=0)
        least_height = np.minimum(tolerance, 0.02 * lengths.min(axis=0))
        facets = corners[:, FACETS[d]]
        base = np.linalg.norm(cross(facets[:, 1:] - facets[:, :1]), axis=0).max(axis=0)
        base = np.maximum(base, least_height * lengths.max(axis=0) ** (d - 2))  # four points on a line have none
        is_flat[block] = np.abs(determinant(corners[:, 1:] - corners[:, :1])) <= least_height * base
    if d == 2:
        return is_flat
    # Inside a lattice, flat tetrahedra join the corners of a square, and do no harm. So keep only those that are
    # connected to the outside, which is the last node of this graph.
    side, cell = np.nonzero(is_flat & np.r_[is_flat, True][neighbours])
    component = components(np.stack([cell, neighbours[side, cell] % (is_flat.size + 1)]), is_flat.size + 1)
    return component[:-1] == component[-1]
