"""The reference cells that are no simplices: their corners, their faces, and their polynomials of second order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ocafem.arrays import Array


@dataclass(frozen=True, eq=False)
class Shape:
    """A kind of cell, with its corners in the order that all formats share."""

    plural: str
    corners: Array
    """(corners, dimension) the reference coordinates."""
    faces: list[list[int]]
    """The corners around each face, in one sense of rotation, and in the order of Abaqus's S1, S2, and so on."""
    linear: Sequence[tuple[int, ...]]
    """The exponents of the monomials that span the map of a cell of first order."""
    quadratic: Sequence[tuple[int, ...]]
    """The further exponents at second order. Those that need nodes off the edges come last."""

    @property
    def dimension(self) -> int:
        return self.corners.shape[1]

    @cached_property
    def edges(self) -> list[tuple[int, int]]:
        pairs = (sorted((face[k - 1], face[k])) for face in self.faces for k in range(len(face)))
        return sorted({(start, end) for start, end in pairs})

    @cached_property
    def quadrilaterals(self) -> list[list[int]]:
        """The faces with four corners. A quadrilateral is its own."""
        return [[0, 1, 2, 3]] if self.dimension == 2 else [face for face in self.faces if len(face) == 4]

    @cached_property
    def supports(self) -> list[set[int]]:
        """For each node of a complete cell of second order, the corners whose mean it is."""
        corners = range(len(self.corners))
        supports = [*({corner} for corner in corners), *map(set, self.edges), *map(set, self.quadrilaterals)]
        return [*supports, set(corners)][: len(self.linear) + len(self.quadratic)]

    @cached_property
    def nodes(self) -> Array:
        """(nodes, dimension) the reference coordinates of those nodes."""
        return np.array([self.corners[list(support)].mean(axis=0) for support in self.supports])

    def is_quadratic(self, size: int) -> bool:
        """Tell whether a cell with so many nodes is of second order, with or without nodes off its edges."""
        return size in (len(self.corners) + len(self.edges), len(self.supports))

    def basis(self, size: int, at: Array) -> Array:
        """Return (points, size) the shape functions of the first `size` nodes at (points, dimension) coordinates."""
        exponents = np.array([*self.linear, *self.quadratic][:size])
        at_nodes, at_points = ((x[:, None] ** exponents).prod(axis=2) for x in (self.nodes[:size], at))
        return (at_points @ np.linalg.inv(at_nodes)).round(12)


def _tensor_exponents(dimension: int) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    exponents = sorted(product(range(3), repeat=dimension), key=lambda powers: powers.count(2))
    return exponents[: 2**dimension], exponents[2**dimension :]


_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
SHAPES = {
    "quad": Shape("quadrilaterals", np.array(_SQUARE), [[0, 1], [1, 2], [2, 3], [3, 0]], *_tensor_exponents(2)),
    "hexahedron": Shape(
        "hexahedra",
        np.array([(x, y, z) for z in (0, 1) for x, y in _SQUARE]),
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
        *_tensor_exponents(3),
    ),
    "wedge": Shape(
        "prisms",
        np.array([(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]]),
        [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
        [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]],
        [(x, y, z) for z in (0, 1) for x, y in [(2, 0), (1, 1), (0, 2)]]
        + [(x, y, 2) for x, y in [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]],
    ),
    # A pyramid's own shape functions are rational. These agree with them on its edges and its base, which is enough.
    "pyramid": Shape(
        "pyramids",
        np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0), (0, 0, 1)]),
        [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0), (0, 0, 1)],
        [(2, 0, 0), (0, 2, 0), (2, 1, 0), (1, 2, 0), (1, 0, 1), (0, 1, 1), (1, 1, 1), (0, 0, 2), (2, 2, 0)],
    ),
}
"""The shapes by the names of their kinds."""
