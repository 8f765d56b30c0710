"""Linear interpolation of measured values. Each function of (d, n) points is NaN where there are no data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.formats.data.samples import Grid
from ocafem.mesh.locate import barycentric_coordinates, locate, project
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import FACETS, cross, determinant, faces
from ocafem.mesh.validate import at, components, within

Interpolant = Callable[[Array], Array]

ROUNDING = 1e-5
"""The last of six digits is at most this fraction of a number."""
MAX_REACH = 1e-3
"""However coarsely its coordinates are written, data reach no further beyond their rim than this of their extent."""
STRAIGHT = 1e-4
"""Points lie on a line or a plane if they stray by less than this fraction of its length: tables are rounded."""
JOGGLE = 1e-8
"""Of their extent. Points of a lattice are moved by this, or some of their Delaunay tetrahedra would be flat."""


class TwoValuesError(InputError):
    """The data have different values at one point."""


def on_grid(axes: Sequence[Array], values: Array) -> Interpolant:
    """Linear along each axis, whose coordinates may be in any order. A NaN leaves the cells around it uncovered."""
    if min(values.shape) < 2:
        return on_points(*Grid(axes, values).scattered())
    strides = [prod(values.shape[k + 1 :]) for k in range(values.ndim)]
    values, axes = values[np.ix_(*map(np.argsort, axes))].ravel(), [*map(np.sort, axes)]
    for name, axis in zip("xyz", axes, strict=False):
        if not (np.isfinite(axis).all() and np.diff(axis).all()):
            raise InputError(f"the {name} axis has repeated or missing values; give each grid line its own")
    gaps = ~np.isfinite(values)
    filled, has_gaps = np.where(gaps, 0, values), gaps.any()
    finders = [_cells(axis, _reach(axis)) for axis in axes]
    negligible = min(sum(_reach(axis) / np.diff(axis).min() for axis in axes), 0.01)

    def evaluate(points: Array) -> Array:
        cells, positions = zip(*(find(x) for find, x in zip(finders, points, strict=True)), strict=True)
        corner = sum(cell * stride for cell, stride in zip(cells, strides, strict=True))

        def blend(table: Array, axis: int = 0) -> Array:
            if axis == len(axes):
                return table.take(corner)
            t = positions[axis]
            return blend(table, axis + 1) * (1 - t) + blend(table[strides[axis] :], axis + 1) * t

        if not has_gaps:
            return blend(filled)
        # On the rim of a gap the missing values have no weight.
        missing = blend(gaps)
        return blend(filled) / np.where(missing > negligible, np.nan, 1 - missing)

    return evaluate


def on_points(points: Array, values: Array) -> Interpolant:
    """For (d, n) points that form a grid, lie on a line or a plane, or are scattered."""
    order = np.lexsort((values, *points[::-1]))
    points, values = points[:, order], values[order]
    repeat = np.r_[False, (points[:, 1:] == points[:, :-1]).all(axis=0)]
    clash = repeat & np.isfinite(values) & (values != np.roll(values, 1))
    if clash.any():
        k = clash.argmax()
        raise TwoValuesError(
            f"the point {at(points[:, k])} has the two values {values[k - 1]:.9g} and {values[k]:.9g}; "
            "keep one, or their mean"
        )
    points, values = points[:, ~repeat], values[~repeat]
    axes = [np.unique(x) for x in points]
    if min(shape := [*map(len, axes)]) > 1 and prod(shape) == values.size:
        return on_grid(axes, values.reshape(shape))

    if (known := np.isfinite(values)).sum() < 2:
        raise InputError("there are values at fewer than two points; for a constant, write the number itself")
    centre, reach = points[:, known].mean(axis=1, keepdims=True), _reach(points[:, known])
    if len(points) > 2 and min(spans := np.ptp(points, axis=1)) <= 1e-12 * max(spans):  # it may be a grid there
        return _on_plane(points, values, np.roll(np.eye(3), -spans.argmin(), axis=0), reach)
    points, values = points[:, known] - centre, values[known]
    frame = np.linalg.eigh(points @ points.T)[1].T
    width, *_, length = np.ptp(frame @ points, axis=1)
    if width > STRAIGHT * length:
        inner = _scattered(points, values, reach)
    else:
        inner = (_on_line if len(points) == 2 else _on_plane)(points, values, frame, reach)
    return lambda wanted: inner(wanted - centre)


def on_mesh(mesh: Mesh, corner_values: Array) -> Interpolant:
    """For (corners, cells) values. Holes in the mesh are not covered, and the bulges of its curved cells are."""
    straight, known = replace(mesh, curves=None), np.isfinite(corner_values.sum(axis=0))
    inside = mesh.on_both_sides(known).all(axis=0) & (mesh.sides[1] >= 0)
    rim = known & ~inside[mesh.cell_facets]
    near_rim = _near_rim(mesh.straight, mesh.cells, corner_values, rim, _reach(mesh.straight))

    def evaluate(points: Array) -> Array:
        cells, barycentric = locate(straight, points)
        found = near_rim(points, (corner_values.take(cells, axis=1) * barycentric).sum(axis=0))
        if mesh.curves and (lost := np.flatnonzero(np.isnan(found))).size:
            cells, barycentric = locate(mesh, points[:, lost])
            weights = barycentric_coordinates(mesh, cells, points[:, lost])
            found[lost] = np.where(np.isnan(barycentric[0]), np.nan, (corner_values[:, cells] * weights).sum(axis=0))
        return found

    return evaluate


def _reach(coordinates: Array) -> float:
    """How far coordinates (..., n) may miss a boundary, if they or the mesh's were rounded."""
    size, extent = np.abs(coordinates).max(), np.ptp(coordinates, axis=-1).max()

    def multiples(unit: Array | float) -> bool:
        return bool(np.abs(coordinates / unit - np.round(coordinates / unit)).max() < 1e-6)

    seventh_digit = 10 ** (np.floor(np.log10(np.where(coordinates == 0, size, np.abs(coordinates)))) - 6)
    digits, decimals = ROUNDING * (size if multiples(seventh_digit) else extent), 1e-6 * multiples(1e-6)
    return min(max(digits, decimals, np.finfo(np.float32).eps * size), MAX_REACH * extent)


def _near_rim(points: Array, cells: Array, values: Array, rim: Array, reach: float) -> Callable[[Array, Array], Array]:
    """A function that replaces NaN by the value at the nearest facet in reach. `rim` marks (corners, cells) facets."""
    local, cell = np.nonzero(rim)
    own = FACETS[len(points)][:, local], cell
    corners, values = points[:, cells[own]], values[own]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0) + 1.5 * reach

    def mend(wanted: Array, found: Array) -> Array:
        lost = np.flatnonzero(np.isnan(found))
        nearest = np.full(lost.size, (1.5 * reach) ** 2)
        for facet, k in within(wanted[:, lost], centres, radii) if lost.size else ():
            weights, squares = project(wanted[:, lost[k]], corners[:, :, facet])
            np.minimum.at(nearest, k, squares)
            best = squares == nearest[k]
            found[lost[k[best]]] = (weights[:, best] * values[:, facet[best]]).sum(axis=0)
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

    def evaluate(wanted: Array) -> Array:
        off, on = frame @ wanted
        covered = (np.abs(off) <= reach) & (on >= along[0] - reach) & (on <= along[-1] + reach)
        return np.where(covered, np.interp(on, along, values), np.nan)

    return evaluate


def _on_plane(points: Array, values: Array, frame: Array, reach: float) -> Interpolant:
    """`frame` holds the plane's normal and two directions in it."""
    across, inner = frame[0] @ points, on_points(frame[1:] @ points, values)
    level, reach = across.mean(), reach + 2 * np.ptp(across)
    return lambda wanted: np.where(np.abs(frame[0] @ wanted - level) <= reach, inner(frame[1:] @ wanted), np.nan)


def _scattered(points: Array, values: Array, reach: float) -> Interpolant:
    """For points whose mean is the origin."""
    from scipy.spatial import Delaunay

    d, scale = len(points), np.abs(points).max()
    noise = JOGGLE * np.random.default_rng(0).uniform(-1, 1, points.T.shape) if d > 2 else 0
    delaunay = Delaunay(points.T / scale + noise)
    cells, neighbours = delaunay.simplices.T, delaunay.neighbors.T
    sound = np.r_[~_slivers(points, cells, neighbours, reach), False]
    near_rim = _near_rim(points, cells, values[cells], sound[:-1] & ~sound[neighbours], reach)

    def evaluate(wanted: Array) -> Array:
        # Each search walks on from the last point found, so a snake through strips keeps the walks short.
        x, *others = scaled = wanted / scale
        strip = sum(np.floor(32 * y) * 65**k for k, y in enumerate(others))
        order, cell = np.argsort(4 * strip + np.where(strip % 2, x, -x)), np.empty(x.size, int)
        cell[order] = delaunay.find_simplex(scaled.T[order])
        affine, corners = delaunay.transform[cell], values[delaunay.simplices[cell]]
        weights = np.einsum("nij,nj->ni", affine[:, :d], scaled.T - affine[:, d])
        found = corners[:, d] + (weights * (corners[:, :d] - corners[:, d:])).sum(axis=1)
        better = near_rim(wanted, np.where(sound[cell], found, np.nan))
        return np.where(np.isnan(better) & (cell >= 0), found, better)

    return evaluate


def _slivers(points: Array, cells: Array, neighbours: Array, reach: float) -> Array:
    """Rounded points on a straight side leave flat cells, which join points that are far apart."""
    d, flat = len(points), np.empty(cells.shape[1], bool)
    for block in blocks(flat.size):
        corners = points[:, cells[:, block]]
        (start, end), facets = corners[:, faces(2, d)].swapaxes(0, 1), corners[:, FACETS[d]]
        lengths = np.linalg.norm(end - start, axis=0)
        thin = np.minimum(reach, 0.02 * lengths.min(axis=0))
        base = np.linalg.norm(cross(facets[:, 1:] - facets[:, :1]), axis=0).max(axis=0)
        base = np.maximum(base, thin * lengths.max(axis=0) ** (d - 2))  # four points on a line have none
        flat[block] = np.abs(determinant(corners[:, 1:] - corners[:, :1])) <= thin * base
    if d == 2:
        return flat
    # Inside a lattice, the flat ones join the corners of a square, and do no harm. The outside is the last node.
    side, cell = np.nonzero(flat & np.r_[flat, True][neighbours])
    group = components(np.stack([cell, neighbours[side, cell] % (flat.size + 1)]), flat.size + 1)
    return group[:-1] == group[-1]
