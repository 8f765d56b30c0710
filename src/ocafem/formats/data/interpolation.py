"""Linear interpolation of measured values. Each function of flat x and y is NaN where there are no data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.locate import locate
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import NEXT, PREVIOUS
from ocafem.mesh.validate import at, relative_position

Interpolant = Callable[[Array, Array], Array]

ROUNDING = 1e-5
"""The last of six digits is at most this fraction of a number."""
MAX_REACH = 1e-3
"""However coarsely its coordinates are written, data reach no further beyond their rim than this of their extent."""
STRAIGHT = 1e-4
"""Points lie on a line if they stray from it by less than this fraction of its length: tables are rounded."""


class Scattered(NamedTuple):
    points: Array
    values: Array


class Grid(NamedTuple):
    xs: Array
    ys: Array
    values: Array

    def scattered(self) -> Scattered:
        return Scattered(np.reshape(np.meshgrid(self.xs, self.ys, indexing="ij"), (2, -1)), self.values.ravel())


def on_grid(xs: Array, ys: Array, values: Array) -> Interpolant:
    """Bilinear, for (xs, ys) values on axes in any order. A NaN leaves the cells around it uncovered."""
    if min(values.shape) < 2:
        return on_points(*Grid(xs, ys, values).scattered())
    values = values[np.ix_(np.argsort(xs), np.argsort(ys))].ravel()
    xs, ys = np.sort(xs), np.sort(ys)
    for name, axis in (("x", xs), ("y", ys)):
        if not (np.isfinite(axis).all() and np.diff(axis).all()):
            raise InputError(f"the {name} axis has repeated or missing values; give each grid line its own")
    gaps = ~np.isfinite(values)
    filled, has_gaps = np.where(gaps, 0, values), gaps.any()
    reach = _reach(xs), _reach(ys)
    along_x, along_y = _cells(xs, reach[0]), _cells(ys, reach[1])
    negligible = min(reach[0] / np.diff(xs).min() + reach[1] / np.diff(ys).min(), 0.01)

    def evaluate(x: Array, y: Array) -> Array:
        (i, s), (j, t) = along_x(x), along_y(y)
        corner = i * ys.size + j

        def blend(table: Array) -> Array:
            a, b, c, d = (table.take(corner + shift) for shift in (0, 1, ys.size, ys.size + 1))
            return (a * (1 - t) + b * t) * (1 - s) + (c * (1 - t) + d * t) * s

        if not has_gaps:
            return blend(filled)
        # On the rim of a gap the missing values have no weight.
        missing = blend(gaps)
        return blend(filled) / np.where(missing > negligible, np.nan, 1 - missing)

    return evaluate


def on_points(points: Array, values: Array) -> Interpolant:
    """For (2, n) points that form a grid, lie on a line, or are scattered."""
    order = np.lexsort((values, points[1], points[0]))
    points, values = points[:, order], values[order]
    repeat = np.r_[False, (points[:, 1:] == points[:, :-1]).all(axis=0)]
    clash = repeat & np.isfinite(values) & (values != np.roll(values, 1))
    if clash.any():
        k = clash.argmax()
        raise InputError(
            f"the point {at(points[:, k])} has the two values {values[k - 1]:.9g} and {values[k]:.9g}; "
            "keep one, or their mean"
        )
    points, values = points[:, ~repeat], values[~repeat]
    xs, ys = np.unique(points[0]), np.unique(points[1])
    if min(xs.size, ys.size) > 1 and xs.size * ys.size == values.size:
        return on_grid(xs, ys, values.reshape(xs.size, ys.size))

    points, values = points[:, np.isfinite(values)], values[np.isfinite(values)]
    if values.size < 2:
        raise InputError("there are values at fewer than two points; for a constant, write the number itself")
    centre, reach = points.mean(axis=1, keepdims=True), _reach(points)
    points = points - centre
    frame = np.linalg.eigh(points @ points.T)[1].T
    width, length = np.ptp(frame @ points, axis=1)
    straight = width <= STRAIGHT * length
    inner = _on_line(points, values, frame, reach) if straight else _scattered(points, values, reach)
    return lambda x, y: inner(x - centre[0], y - centre[1])


def on_mesh(mesh: Mesh, corner_values: Array) -> Interpolant:
    """For (3, triangles) values. Holes in the mesh are not covered."""

    def evaluate(x: Array, y: Array) -> Array:
        triangles, barycentric = locate(mesh, np.stack([x, y]))
        return (corner_values.take(triangles, axis=1) * barycentric).sum(axis=0)

    known = np.isfinite(corner_values.sum(axis=0))
    inside = mesh.on_both_sides(known).all(axis=0) & (mesh.sides[1] >= 0)
    rim = known & ~inside[mesh.cell_facets]
    near_rim = _near_rim(mesh.points, mesh.cells, corner_values, rim, _reach(mesh.points))
    return lambda x, y: near_rim(x, y, evaluate(x, y))


def _reach(coordinates: Array) -> float:
    """How far coordinates (..., n) may miss a boundary, if they or the mesh's were rounded."""
    size, extent = np.abs(coordinates).max(), np.ptp(coordinates, axis=-1).max()

    def multiples(unit: Array | float) -> bool:
        return bool(np.abs(coordinates / unit - np.round(coordinates / unit)).max() < 1e-6)

    seventh_digit = 10 ** (np.floor(np.log10(np.abs(coordinates).clip(1e-99))) - 6)
    digits, decimals = ROUNDING * (size if multiples(seventh_digit) else extent), 1e-6 * multiples(1e-6)
    return min(max(digits, decimals, np.finfo(np.float32).eps * size), MAX_REACH * extent)


def _near_rim(
    points: Array, triangles: Array, values: Array, rim: Array, reach: float
) -> Callable[[Array, Array, Array], Array]:
    """A function that replaces NaN by the value at the nearest edge in reach. `rim` marks (3, triangles) edges."""
    from scipy.spatial import KDTree

    if not rim.any():
        return lambda x, y, found: found
    (start, first), (end, last) = ((points[:, triangles[k][rim]], values[k][rim]) for k in (NEXT, PREVIOUS))
    length = np.hypot(*(end - start))
    # Evenly spaced probes find the edges near a point, however their lengths differ.
    spacing = length.mean() / 4
    counts = np.ceil(length / spacing).astype(int)
    edge = np.repeat(np.arange(length.size), counts)
    position = (np.arange(edge.size) - (counts.cumsum() - counts)[edge] + 0.5) / counts[edge]
    probes = KDTree((start[:, edge] + position * (end - start)[:, edge]).T)

    def mend(x: Array, y: Array, found: Array) -> Array:
        lost = np.flatnonzero(np.isnan(found))
        near = probes.query(np.c_[x[lost], y[lost]], 8, distance_upper_bound=spacing + reach)[1]
        lost, near = lost[near[:, 0] < edge.size], edge.take(near[near[:, 0] < edge.size], mode="clip")
        along, left = relative_position(np.stack([x[lost], y[lost]])[..., None], start[:, near], end[:, near])
        distance = np.hypot(along - along.clip(0, 1), left) * length[near]
        best = np.arange(lost.size), distance.argmin(axis=1)
        t, nearest = along[best].clip(0, 1), near[best]
        found[lost] = np.where(distance[best] <= 1.5 * reach, first[nearest] * (1 - t) + last[nearest] * t, np.nan)
        return found

    return mend


def _cells(axis: Array, reach: float) -> Callable[[Array], tuple[Array, Array]]:
    """A function for the interval of each coordinate and its position there, which is NaN off the axis."""
    steps, length = np.diff(axis), axis[-1] - axis[0]
    even = np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < 1e-13 * length

    def find(x: Array) -> tuple[Array, Array]:
        guess = (x - axis[0]) * (steps.size / length) if even else np.searchsorted(axis, x) - 1
        cell = guess.clip(0, steps.size - 1).astype(np.intp)
        position = ((x - axis.take(cell)) / steps.take(cell)).clip(0, 1)
        position[(x < axis[0] - reach) | (x > axis[-1] + reach)] = np.nan
        return cell, position

    return find


def _on_line(points: Array, values: Array, frame: Array, reach: float) -> Interpolant:
    """`frame` holds the line's normal and its direction."""
    across, along = frame @ points
    order = np.argsort(along)
    along, values = along[order], values[order]
    reach += 2 * np.ptp(across)

    def evaluate(x: Array, y: Array) -> Array:
        off, on = frame @ np.stack([x, y])
        covered = (np.abs(off) <= reach) & (on >= along[0] - reach) & (on <= along[-1] + reach)
        return np.where(covered, np.interp(on, along, values), np.nan)

    return evaluate


def _scattered(points: Array, values: Array, reach: float) -> Interpolant:
    """For points whose mean is the origin."""
    from scipy.spatial import Delaunay

    scale = np.abs(points).max()
    delaunay = Delaunay(points.T / scale)
    triangles, neighbours = delaunay.simplices.T, delaunay.neighbors.T
    # Rounded points on a straight side leave slivers, which join points that are far apart.
    dx, dy = points[:, triangles[PREVIOUS]] - points[:, triangles[NEXT]]
    sides = np.hypot(dx, dy)
    height = np.abs(dx[1] * dy[2] - dx[2] * dy[1]) / sides.max(axis=0)
    sound = np.r_[height > np.minimum(reach, 0.02 * sides.min(axis=0)), False]
    near_rim = _near_rim(points, triangles, values[triangles], sound[:-1] & ~sound[neighbours], reach)

    def evaluate(x: Array, y: Array) -> Array:
        # Each search walks on from the last point found, so a snake through strips keeps the walks short.
        strip = np.floor(y * (32 / scale))
        order = np.argsort(4 * strip + np.where(strip % 2, x, -x) / scale)
        wanted, cell = np.stack([x, y], axis=1) / scale, np.empty(x.size, int)
        cell[order] = delaunay.find_simplex(wanted[order])
        affine, corners = delaunay.transform[cell], values[delaunay.simplices[cell]]
        weights = np.einsum("nij,nj->ni", affine[:, :2], wanted - affine[:, 2])
        found = corners[:, 2] + (weights * (corners[:, :2] - corners[:, 2:])).sum(axis=1)
        better = near_rim(x, y, np.where(sound[cell], found, np.nan))
        return np.where(np.isnan(better) & (cell >= 0), found, better)

    return evaluate
