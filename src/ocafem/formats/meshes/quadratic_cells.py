"""The curves of quadrilaterals, hexahedra, prisms and pyramids of second order, for the simplices that fill them.

Each simplex interpolates its cell's map with quadratics. So it keeps the curved edges exactly, and passes through the
centres of the curved faces.
"""

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.meshes.cell_shapes import Shape
from ocafem.formats.meshes.higher_order import matched_columns, normalised_sample
from ocafem.mesh.simplex import cross


class QuadraticCells:
    """Cells of second order of one shape. Their corners are counted as in `Simplices`."""

    def __init__(self, shape: Shape, points: Array, nodes: Array, rounding: float) -> None:
        """`nodes` are (nodes of a cell, cells) indices into (3, n) points, whose last stands for a missing one."""
        self.shape = shape
        count = len(shape.corners)
        linear = shape.basis(count, shape.nodes[: len(nodes)])
        sample = normalised_sample(points, nodes, count)
        further = matched_columns(linear[count:] @ sample[:, :count], sample[:, count:])
        self.nodes = nodes[np.r_[:count, count + further]]
        """The nodes in the order of `Shape.supports`."""
        self._coordinates = points[:, self.nodes]
        self._reference = np.vstack([shape.corners, shape.corners.mean(axis=0)])
        self._is_in_place = np.abs(self._coordinates - linear @ self._coordinates[:, :count]).max(axis=0) <= rounding
        self._is_plane = [_warp(self._coordinates[:, face]) <= 2 * rounding for face in shape.quadrilaterals]
        self.centres = self._mapped(self._reference[count], slice(None))
        """(3, cells) the images of the reference cell's centre."""

    def edge_node(self, start: int, end: int) -> Array | None:
        """Return the (cells,) nodes between two corners, or None if these have no edge."""
        if (start, end) not in self.shape.edges:
            return None
        return self.nodes[self.shape.supports.index({start, end})]

    def middle(self, start: int, end: int, cells: Array) -> Array:
        """Return (3, n) the middle of the new edge between two corners, in some cells.

        Across a flat face or a cell with flat faces it is straight, since straight simplices cost less.
        """
        count = len(self.shape.corners)
        across = next((set(face) for face in self.shape.quadrilaterals if {start, end} <= set(face)), set(range(count)))
        nodes = [k for k, support in enumerate(self.shape.supports[: len(self.nodes)]) if support <= across]
        is_flat = self._is_in_place[nodes][:, cells].all(axis=0)
        for face, is_plane in zip(self.shape.quadrilaterals, self._is_plane, strict=True):
            if set(face) <= across:
                is_flat &= is_plane[cells]
        ends = [self.centres[:, cells] if k == count else self._coordinates[:, k, cells] for k in (start, end)]
        return np.where(is_flat, np.mean(ends, axis=0), self._mapped(self._reference[[start, end]].mean(axis=0), cells))

    def _mapped(self, reference: Array, cells: Array | slice) -> Array:
        coordinates = self._coordinates[:, :, cells]
        weights = self.shape.basis(len(self.nodes), reference[None])[0]
        # The weights sum to 1 only up to rounding, which would matter far from the origin.
        return coordinates[:, 0] + weights @ (coordinates - coordinates[:, :1])


def _warp(corners: Array) -> Array:
    """Return the distance between the diagonals of (3, 4, n) quadrilaterals."""
    normal = cross(corners[:, 2:] - corners[:, :2])
    length = np.linalg.norm(normal, axis=0).clip(np.finfo(float).tiny)
    return np.abs((normal * (corners[:, 1] - corners[:, 0])).sum(axis=0)) / length
