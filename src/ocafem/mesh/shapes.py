"""Meshes of boxes, with or without one corner, and of discs, rings and balls."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.simplex import faces

SIDES = ("left", "right", "bottom", "top", "back", "front")


def rectangle(box: Sequence[float] = (0, 1, 0, 1), cells: int | Sequence[int] = 2, pattern: str = "diagonal") -> Mesh:
    """A grid of rectangles or bricks, each cut along its rising diagonal. A `crossed` rectangle is cut along both."""
    return _box(box, np.ones(_counts(cells, len(box) // 2), bool), pattern)


def lshape(box: Sequence[float] = (-1, 1, -1, 1), cells: int | Sequence[int] = 2, pattern: str = "diagonal") -> Mesh:
    """The box less its lower right quarter, or in 3D less its upper octant. `cells` must be even."""
    present = np.ones(counts := _counts(cells, len(box) // 2), bool)
    corner = [slice(count // 2, None) for count in counts]
    if len(counts) == 2:
        corner[0] = slice(counts[0] // 2)
    present[tuple(corner)] = False
    return _box(box, present, pattern)


def ball(centre: Sequence[float], radius: float, cells: int) -> Mesh:
    """Or a disc: a grid of an even number of `cells` across, whose shells are made round."""
    points, corners = _grid([-1, 1] * len(centre), np.ones([cells] * len(centre), bool), mirrored=True)
    points *= np.abs(points).max(axis=0) / np.maximum(np.linalg.norm(points, axis=0), 1e-300)
    return _round(points, corners, centre, radius, {"outer": 1})


def annulus(centre: Sequence[float], inner: float, outer: float, cells: int) -> Mesh:
    around, layers = annulus_counts(inner, outer, cells)
    (angle, level), corners = _grid([0, 2 * np.pi, 0, 1], np.ones((layers, around), bool))
    row, column = np.divmod(corners, around + 1)
    points = ((inner / outer) ** (1 - level) * np.stack([np.cos(angle), np.sin(angle)]))[:, angle < angle.max()]
    return _round(points, row * around + column % around, centre, outer, {"inner": inner / outer, "outer": 1})


def annulus_counts(inner: float, outer: float, cells: int) -> tuple[int, int]:
    """Around, with at least `cells` to a quarter; and across. No arc bulges by over an eighth of the ring's width."""
    around = 4 * max(cells, 3, int(np.ceil(np.pi / 2 / np.sqrt(1 - inner / outer))))
    return around, max(round(np.log(outer / inner) * around / (2 * np.pi)), 1)


def _counts(cells: int | Sequence[int], dimension: int) -> tuple[int, ...]:
    """With x last."""
    return (cells,) * dimension if isinstance(cells, int) else tuple(cells)[::-1]


def _grid(
    box: Sequence[float], present: Array, pattern: str = "diagonal", mirrored: bool = False
) -> tuple[Array, Array]:
    """Points and cells. Kuhn's simplices are the paths along a brick's edges from one end of its diagonal."""
    nodes, limits = np.array(present.shape) + 1, np.reshape(box, (-1, 2))[::-1]
    axes = (np.linspace(low, high, count) for (low, high), count in zip(limits, nodes, strict=True))
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (present.ndim, -1))[::-1]
    index = np.array(np.nonzero(present))
    backwards = mirrored & (2 * index < nodes[:, None] - 1)
    a = np.ravel_multi_index(tuple(index + backwards), nodes)
    steps = np.cumprod([1, *nodes[:0:-1]])[:, None] * (1 - 2 * backwards[::-1])
    if pattern == "crossed":
        b, c, d, m = a + steps[0], a + steps.sum(axis=0), a + steps[1], points.shape[1] + np.arange(a.size)
        points = np.hstack([points, (points[:, a] + points[:, c]) / 2])
        cells = np.array([[m, a, b], [m, b, c], [m, c, d], [m, d, a]])
    else:
        cells = np.array([np.cumsum([a, *path], axis=0) for path in permutations(steps)])
    used, corners = np.unique(cells.transpose(1, 2, 0), return_inverse=True)
    return points[:, used], corners.reshape(present.ndim + 1, -1)


def _box(box: Sequence[float], present: Array, pattern: str) -> Mesh:
    mesh = Mesh.from_cells(*_grid(box, present, pattern))
    corners = mesh.points[:, mesh.facets]
    return replace(mesh, boundaries={SIDES[k]: (corners[k // 2] == limit).all(axis=0) for k, limit in enumerate(box)})


def _round(points: Array, cells: Array, centre: Sequence[float], size: float, radii: dict[str, float]) -> Mesh:
    """From points around the origin, in units of a size; and the radius of each part of the boundary."""
    mesh = Mesh.from_cells(np.array(centre)[:, None] + size * points, cells)
    distance, d = np.linalg.norm(points, axis=0), mesh.dimension
    start, end = mesh.cells[faces(2, d)]
    on_boundary = np.isin(edge_keys(start, end), edge_keys(*mesh.facets[:, mesh.boundary_facets][faces(2, d - 1)]))
    middles = on_boundary * np.square(points[:, start] - points[:, end]).sum(axis=0) / 4
    s = np.vstack([np.zeros(mesh.cells.shape), middles / np.where(on_boundary, distance[start], 1) ** 2])
    nearest = np.abs(distance[mesh.facets[0]] - np.array([*radii.values()])[:, None]).argmin(axis=0)
    boundaries = {name: (mesh.sides[1] < 0) & (nearest == k) for k, name in enumerate(radii)}
    return replace(mesh, boundaries=boundaries, curves=Curves(2, s[None], np.array(centre, float)))
