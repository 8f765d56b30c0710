"""The built-in first meshes: boxes with or without one corner, discs, annuli and balls."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.simplex import faces

SIDES = ("left", "right", "bottom", "top", "back", "front")
"""The names of a box's sides at x0, x1, y0, y1, z0 and z1."""


def rectangle(box: Sequence[float] = (0, 1, 0, 1), cells: int | Sequence[int] = 2, pattern: str = "diagonal") -> Mesh:
    """Mesh the box [x0, x1, y0, y1] or [x0, x1, y0, y1, z0, z1], with `cells` along every axis or along each.

    Each rectangle or brick is cut along its rising diagonal. With the pattern `crossed`, a rectangle is cut along both.
    """
    return _box(box, np.ones(_counts(cells, len(box) // 2), bool), pattern)


def lshape(box: Sequence[float] = (-1, 1, -1, 1), cells: int | Sequence[int] = 2, pattern: str = "diagonal") -> Mesh:
    """Mesh a box less its lower right quarter, or in 3D less its upper octant. `cells` must be even."""
    counts = _counts(cells, len(box) // 2)
    present = np.ones(counts, bool)
    corner = [slice(count // 2, None) for count in counts]
    if len(counts) == 2:
        corner[0] = slice(counts[0] // 2)
    present[tuple(corner)] = False
    return _box(box, present, pattern)


def ball(centre: Sequence[float], radius: float, cells: int) -> Mesh:
    """Mesh a disc or a ball, with an even number of `cells` across. A cube's concentric shells are made round."""
    d = len(centre)
    points, corners = _grid([-1, 1] * d, np.ones([cells] * d, bool), mirrored=True)
    points *= np.abs(points).max(axis=0) / np.maximum(np.linalg.norm(points, axis=0), np.finfo(float).tiny)
    return _round(points, corners, centre, radius, {"outer": 1})


def annulus(centre: Sequence[float], inner: float, outer: float, cells: int) -> Mesh:
    """Mesh an annulus by a polar grid whose radii grow geometrically, so that its cells are about square."""
    around, layers = annulus_counts(inner, outer, cells)
    (angle, level), corners = _grid([0, 2 * np.pi, 0, 1], np.ones((layers, around), bool))
    # The grid's last column of nodes is its first again.
    row, column = np.divmod(corners, around + 1)
    points = ((inner / outer) ** (1 - level) * np.stack([np.cos(angle), np.sin(angle)]))[:, angle < angle.max()]
    return _round(points, row * around + column % around, centre, outer, {"inner": inner / outer, "outer": 1})


def annulus_counts(inner: float, outer: float, cells: int) -> tuple[int, int]:
    """Return the numbers of cells around and across an annulus.

    A quarter has at least `cells`, and enough that no arc bulges by more than an eighth of the annulus's width.
    """
    around = 4 * max(cells, 3, int(np.ceil(np.pi / 2 / np.sqrt(1 - inner / outer))))
    return around, max(round(np.log(outer / inner) * around / (2 * np.pi)), 1)


def _counts(cells: int | Sequence[int], dimension: int) -> tuple[int, ...]:
    """Return the number of cells along each axis, with x last."""
    return (cells,) * dimension if isinstance(cells, int) else tuple(cells)[::-1]


def _grid(
    box: Sequence[float], present: Array, pattern: str = "diagonal", mirrored: bool = False
) -> tuple[Array, Array]:
    """Return the points and cells of Kuhn's triangulation of a grid of bricks.

    Its simplices are the paths along a brick's edges from one end of the diagonal to the other.

    Args:
        box: The limits along each axis.
        present: The mask of the bricks to mesh, with x as its last axis.
        pattern: `diagonal`, or in the plane also `crossed`.
        mirrored: Whether all diagonals point away from the box's centre.
    """
    node_counts = np.array(present.shape) + 1
    limits = np.reshape(box, (-1, 2))[::-1]
    axes = (np.linspace(low, high, count) for (low, high), count in zip(limits, node_counts, strict=True))
    points = np.reshape(np.meshgrid(*axes, indexing="ij"), (present.ndim, -1))[::-1]

    # Each brick has the node at which its diagonal starts, and the steps in node numbers along x, y and z.
    index = np.array(np.nonzero(present))
    backwards = mirrored & (2 * index < node_counts[:, None] - 1)
    start = np.ravel_multi_index(tuple(index + backwards), node_counts)
    strides = np.cumprod([1, *node_counts[:0:-1]])
    steps = strides[:, None] * (1 - 2 * backwards[::-1])
    if pattern == "crossed":
        ring = [start, start + steps[0], start + steps.sum(axis=0), start + steps[1]]
        centre = points.shape[1] + np.arange(start.size)
        points = np.hstack([points, (points[:, ring[0]] + points[:, ring[2]]) / 2])
        cells = np.array([[centre, ring[k], ring[(k + 1) % 4]] for k in range(4)])
    else:
        cells = np.array([np.cumsum([start, *path], axis=0) for path in permutations(steps)])
    used, corners = np.unique(cells.transpose(1, 2, 0), return_inverse=True)
    return points[:, used], corners.reshape(present.ndim + 1, -1)


def _box(box: Sequence[float], present: Array, pattern: str) -> Mesh:
    return with_named_sides(Mesh.from_cells(*_grid(box, present, pattern)), box)


def with_named_sides(mesh: Mesh, box: Sequence[float]) -> Mesh:
    """Return a first mesh in which the facets on each side of a box have that side's name."""
    corners = mesh.straight[:, mesh.facets]
    return replace(mesh, boundaries={SIDES[k]: (corners[k // 2] == limit).all(axis=0) for k, limit in enumerate(box)})


def _round(points: Array, cells: Array, centre: Sequence[float], size: float, radii: dict[str, float]) -> Mesh:
    """Return a mesh whose boundary consists of exact circles or spheres around one centre.

    The points are relative to the centre. They and the radius of each named boundary are in units of `size`.
    """
    mesh = Mesh.from_cells(np.array(centre)[:, None] + size * points, cells)
    d = mesh.dimension
    distance = np.linalg.norm(points, axis=0)

    # The quadratic s of `Curves` is zero at the corners, and (ℓ/2R)² in the middle of a boundary edge of length ℓ.
    start, end = mesh.cells[faces(2, d)]
    boundary_edges = edge_keys(*mesh.facets[:, mesh.boundary_facets][faces(2, d - 1)])
    on_boundary = np.isin(edge_keys(start, end), boundary_edges)
    half_lengths_squared = on_boundary * np.square(points[:, start] - points[:, end]).sum(axis=0) / 4
    s = np.vstack([np.zeros(mesh.cells.shape), half_lengths_squared / np.where(on_boundary, distance[start], 1) ** 2])

    nearest = np.abs(distance[mesh.facets[0]] - np.array(list(radii.values()))[:, None]).argmin(axis=0)
    boundaries = {name: (mesh.sides[1] < 0) & (nearest == k) for k, name in enumerate(radii)}
    return replace(mesh, boundaries=boundaries, curves=Curves(2, s[None], np.array(centre, float)))
