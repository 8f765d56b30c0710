"""Meshes of rectangles and L-shapes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.mesh import Mesh


def rectangle(box: Sequence[float] = (0, 1, 0, 1), cells: int = 2, pattern: str = "diagonal") -> Mesh:
    """`cells` × `cells` rectangles, each cut along its rising diagonal, or along both if `crossed`."""
    return _grid(box, np.ones((cells, cells), bool), pattern)


def lshape(box: Sequence[float] = (-1, 1, -1, 1), cells: int = 2, pattern: str = "diagonal") -> Mesh:
    """The box less its lower right quarter. `cells` must be even."""
    present = np.ones((cells, cells), bool)
    present[: cells // 2, cells // 2 :] = False
    return _grid(box, present, pattern)


def _grid(box: Sequence[float], present: Array, pattern: str) -> Mesh:
    (x0, x1, y0, y1), nodes = box, len(present) + 1
    points = np.reshape(np.meshgrid(np.linspace(x0, x1, nodes), np.linspace(y0, y1, nodes)), (2, -1))
    row, column = np.nonzero(present)
    a = row * nodes + column
    b, c, d = a + 1, a + nodes + 1, a + nodes
    if pattern == "crossed":
        m = nodes**2 + np.arange(a.size)
        points = np.hstack([points, (points[:, a] + points[:, c]) / 2])
        cells = np.array([[m, a, b], [m, b, c], [m, c, d], [m, d, a]])
    else:
        cells = np.array([[a, b, c], [a, c, d]])
    used, triangles = np.unique(cells.transpose(1, 2, 0), return_inverse=True)
    mesh = Mesh.from_cells(points[:, used], triangles.reshape(3, -1))
    x, y = mesh.points[:, mesh.edges]
    sides = {"left": x == x0, "right": x == x1, "bottom": y == y0, "top": y == y1}
    return replace(mesh, boundaries={name: ends.all(axis=0) for name, ends in sides.items()})
