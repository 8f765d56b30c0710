"""Linear interpolation of measured values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.rounding import boundary_extension, rounding_tolerance
from ocafem.formats.data.samples import Grid
from ocafem.formats.data.scattered import on_delaunay
from ocafem.mesh.locate import barycentric_coordinates, locate
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.validate import at

Interpolant = Callable[[Array], Array]
"""A function of (dimension, n) points. It is NaN where there are no data."""

STRAIGHT = 1e-4
"""Points count as on a line or a plane if they stray from it by less than this fraction of their extent."""


class TwoValuesError(InputError):
    """The data have different values at one point."""


def on_grid(axes: Sequence[Array], values: Array) -> Interpolant:
    """Return the multilinear interpolant of values with one dimension for each axis.

    An axis may be in any order. A NaN leaves the cells around it uncovered.
    """
    if min(values.shape) < 2:
        return on_points(*Grid(axes, values).scattered())
    strides = [prod(values.shape[k + 1 :]) for k in range(values.ndim)]
    values = values[np.ix_(*map(np.argsort, axes))].ravel()
    axes = [np.sort(axis) for axis in axes]
    for name, axis in zip("xyz", axes, strict=False):
        if not (np.isfinite(axis).all() and np.diff(axis).all()):
            raise InputError(f"the {name} axis has repeated or missing values; give each grid line its own")
    is_gap = ~np.isfinite(values)
    has_gaps = is_gap.any()
    filled = np.where(is_gap, 0, values)
    finders = [_interval_finder(axis, rounding_tolerance(axis)) for axis in axes]
    negligible_weight = min(sum(rounding_tolerance(axis) / np.diff(axis).min() for axis in axes), 0.01)

    def evaluate(points: Array) -> Array:
        intervals, positions = zip(*(find(x) for find, x in zip(finders, points, strict=True)), strict=True)
        lowest_corner = sum(interval * stride for interval, stride in zip(intervals, strides, strict=True))

        def interpolate(table: Array, axis: int = 0) -> Array:
            """Interpolate a flattened table along this axis and all later ones."""
            if axis == len(axes):
                return table.take(lowest_corner)
            t = positions[axis]
            return interpolate(table, axis + 1) * (1 - t) + interpolate(table[strides[axis] :], axis + 1) * t

        if not has_gaps:
            return interpolate(filled)
        # At the edge of a gap, the missing values have no weight.
        gap_weight = interpolate(is_gap)
        return interpolate(filled) / np.where(gap_weight > negligible_weight, np.nan, 1 - gap_weight)

    return evaluate


def on_points(points: Array, values: Array) -> Interpolant:
    """Return the interpolant of (n,) values at (dimension, n) points.

    The points may form a grid, lie on a line or a plane, or be scattered. A NaN is a missing value.

    Raises:
        TwoValuesError: If a point is listed twice with different values.
    """
    points, values = _without_repeats(points, values)
    axes = [np.unique(x) for x in points]
    shape = [len(axis) for axis in axes]
    if min(shape) > 1 and prod(shape) == values.size:
        return on_grid(axes, values.reshape(shape))

    is_known = np.isfinite(values)
    if is_known.sum() < 2:
        raise InputError("there are values at fewer than two points; for a constant, write the number itself")
    tolerance = rounding_tolerance(points[:, is_known])
    spans = np.ptp(points, axis=1)
    if len(points) == 3 and spans.min() <= 1e-12 * spans.max():
        # Keep the coordinate axes, since the points may form a grid in their plane.
        return _on_plane(points, values, np.roll(np.eye(3), -spans.argmin(), axis=0), tolerance)

    centre = points[:, is_known].mean(axis=1, keepdims=True)
    points = points[:, is_known] - centre
    values = values[is_known]
    principal_axes = np.linalg.eigh(points @ points.T)[1].T
    width, *_, length = np.ptp(principal_axes @ points, axis=1)
    if width > STRAIGHT * length:
        centred = on_delaunay(points, values, tolerance)
    elif len(points) == 2:
        centred = _on_line(points, values, principal_axes, tolerance)
    else:
        centred = _on_plane(points, values, principal_axes, tolerance)
    return lambda wanted: centred(wanted - centre)


def _without_repeats(points: Array, values: Array) -> tuple[Array, Array]:
    """Sort the points by x, then y, then z, and keep each once."""
    order = np.lexsort((values, *points[::-1]))
    points, values = points[:, order], values[order]
    is_repeat = np.r_[False, (points[:, 1:] == points[:, :-1]).all(axis=0)]
    conflicts = is_repeat & np.isfinite(values) & (values != np.roll(values, 1))
    if conflicts.any():
        k = conflicts.argmax()
        raise TwoValuesError(
            f"the point {at(points[:, k])} has the two values {values[k - 1]:.9g} and {values[k]:.9g}; "
            "keep one, or their mean"
        )
    return points[:, ~is_repeat], values[~is_repeat]


def on_mesh(mesh: Mesh, corner_values: Array) -> Interpolant:
    """Return the piecewise linear interpolant of (corners, cells) values.

    It does not cover holes in the mesh. It does cover the bulges of curved cells, by linear extension.
    """
    straight = replace(mesh, curves=None)
    is_known = np.isfinite(corner_values.sum(axis=0))
    is_interior = mesh.on_both_sides(is_known).all(axis=0) & (mesh.sides[1] >= 0)
    is_boundary = is_known & ~is_interior[mesh.cell_facets]
    extend = boundary_extension(
        mesh.straight, mesh.cells, corner_values, is_boundary, rounding_tolerance(mesh.straight)
    )

    def evaluate(points: Array) -> Array:
        cells, barycentric = locate(straight, points)
        found = extend(points, (corner_values.take(cells, axis=1) * barycentric).sum(axis=0))
        outside = np.flatnonzero(np.isnan(found))
        if mesh.curves and outside.size:
            cells, barycentric = locate(mesh, points[:, outside])
            weights = barycentric_coordinates(mesh, cells, points[:, outside])
            linear = (corner_values[:, cells] * weights).sum(axis=0)
            found[outside] = np.where(np.isnan(barycentric[0]), np.nan, linear)
        return found

    return evaluate


def _interval_finder(axis: Array, tolerance: float) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function that finds each coordinate's interval, and its position in [0, 1] there or else NaN."""
    steps = np.diff(axis)
    length = axis[-1] - axis[0]
    is_uniform = np.abs(axis - np.linspace(axis[0], axis[-1], axis.size)).max() < 1e-13 * length

    def find(x: Array) -> tuple[Array, Array]:
        guess = (x - axis[0]) * (steps.size / length) if is_uniform else np.searchsorted(axis, x) - 1
        cell = guess.clip(0, steps.size - 1).astype(np.intp)
        position = ((x - axis.take(cell)) / steps.take(cell)).clip(0, 1)
        position[(x < axis[0] - tolerance) | (x > axis[-1] + tolerance)] = np.nan
        return cell, position

    return find


def _on_line(points: Array, values: Array, frame: Array, tolerance: float) -> Interpolant:
    """Interpolate along a line in the plane. The rows of `frame` are its normal and its direction."""
    across, along = frame @ points
    order = np.argsort(along)
    along, values = along[order], values[order]
    tolerance += 2 * np.ptp(across)

    def evaluate(wanted: Array) -> Array:
        off, on = frame @ wanted
        covered = (np.abs(off) <= tolerance) & (on >= along[0] - tolerance) & (on <= along[-1] + tolerance)
        return np.where(covered, np.interp(on, along, values), np.nan)

    return evaluate


def _on_plane(points: Array, values: Array, frame: Array, tolerance: float) -> Interpolant:
    """Interpolate within a plane in space. The rows of `frame` are its normal and two directions in it."""
    across = frame[0] @ points
    inner = on_points(frame[1:] @ points, values)
    level = across.mean()
    tolerance = tolerance + 2 * np.ptp(across)
    return lambda wanted: np.where(np.abs(frame[0] @ wanted - level) <= tolerance, inner(frame[1:] @ wanted), np.nan)
