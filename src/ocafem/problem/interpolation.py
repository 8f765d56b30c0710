"""Linear interpolation of measured values. Each function of flat x and y is NaN where there are no data."""

from collections.abc import Callable

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.locate import locate
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.validate import at

Interpolant = Callable[[Array, Array], Array]

SLACK = 1e-9
"""Points outside the data by less than this fraction of its extent are covered."""
STRAIGHT = 1e-4
"""Points lie on a line if they stray from it by less than this fraction of its length: tables are rounded."""


def on_grid(xs: Array, ys: Array, values: Array) -> Interpolant:
    """Bilinear, for (xs, ys) values on axes in any order. A NaN leaves the cells around it uncovered."""
    if min(values.shape) < 2:
        x, y = np.meshgrid(xs, ys, indexing="ij")
        return on_points(np.stack([x.ravel(), y.ravel()]), values.ravel())
    values = values[np.ix_(np.argsort(xs), np.argsort(ys))].ravel()
    xs, ys = np.sort(xs), np.sort(ys)
    for name, axis in (("x", xs), ("y", ys)):
        if not (np.isfinite(axis).all() and np.diff(axis).all()):
            raise InputError(f"the {name} axis has repeated or missing values; give each grid line its own")
    gaps = ~np.isfinite(values)
    filled, has_gaps = np.where(gaps, 0, values), gaps.any()
    along_x, along_y = _cells(xs), _cells(ys)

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
        return blend(filled) / np.where(missing > SLACK * max(xs.size, ys.size), np.nan, 1 - missing)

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
    centre = points.mean(axis=1, keepdims=True)
    points = points - centre
    frame = np.linalg.eigh(points @ points.T)[1].T
    width, length = np.ptp(frame @ points, axis=1)
    inner = _on_line(points, values, frame) if width <= STRAIGHT * length else _scattered(points, values)
    return lambda x, y: inner(x - centre[0], y - centre[1])


def on_mesh(mesh: Mesh, corner_values: Array) -> Interpolant:
    """For (3, triangles) values. Holes in the mesh are not covered."""

    def evaluate(x: Array, y: Array) -> Array:
        triangles, barycentric = locate(mesh, np.stack([x, y]))
        return (corner_values.take(triangles, axis=1) * barycentric).sum(axis=0)

    return evaluate


def _cells(axis: Array) -> Callable[[Array], tuple[Array, Array]]:
    """A function for the interval of each coordinate and its position there, which is NaN off the axis."""
    steps, length = np.diff(axis), axis[-1] - axis[0]
    even = np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < 1e-13 * length

    def find(x: Array) -> tuple[Array, Array]:
        guess = (x - axis[0]) * (steps.size / length) if even else np.searchsorted(axis, x) - 1
        cell = guess.clip(0, steps.size - 1).astype(np.intp)
        position = ((x - axis.take(cell)) / steps.take(cell)).clip(0, 1)
        position[(x < axis[0] - SLACK * length) | (x > axis[-1] + SLACK * length)] = np.nan
        return cell, position

    return find


def _on_line(points: Array, values: Array, frame: Array) -> Interpolant:
    """`frame` holds the line's normal and its direction."""
    across, along = frame @ points
    order = np.argsort(along)
    along, values = along[order], values[order]
    reach = SLACK * np.ptp(along) + 2 * np.ptp(across)

    def evaluate(x: Array, y: Array) -> Array:
        off, on = frame @ np.stack([x, y])
        covered = (np.abs(off) <= reach) & (on >= along[0] - reach) & (on <= along[-1] + reach)
        return np.where(covered, np.interp(on, along, values), np.nan)

    return evaluate


def _scattered(points: Array, values: Array) -> Interpolant:
    """For points whose mean is the origin."""
    from scipy.interpolate import LinearNDInterpolator

    scale = np.abs(points).max()
    delaunay = LinearNDInterpolator(points.T / scale, values)

    def evaluate(x: Array, y: Array) -> Array:
        # Each search walks on from the last point found, so a snake through strips keeps the walks short.
        strip = np.floor(y * (32 / scale))
        order = np.argsort(4 * strip + np.where(strip % 2, x, -x) / scale)
        wanted = np.stack([x[order], y[order]], axis=1) / scale
        found = delaunay(wanted)
        # The hull is convex, so a point on its edge is inside after a small step towards the mean.
        lost = np.isnan(found)
        found[lost] = delaunay(wanted[lost] * (1 - 4 * SLACK))
        result = np.empty_like(found)
        result[order] = found
        return result

    return evaluate
