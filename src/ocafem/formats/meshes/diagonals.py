"""The choice of the simplices that fill a quadrilateral, a hexahedron, a prism or a pyramid.

The nodes are ranked by their position along one direction. Each quadrilateral is cut along the diagonal from its lowest
corner, and each solid is the cone from its lowest corner over its faces. So neighbours agree on their common face, even
if they do not share its nodes. A distorted face takes its other diagonal, and a solid whose cone is then poor takes
the one from another corner or from its centre.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.cell_shapes import Shape
from ocafem.mesh.mesh import edge_keys
from ocafem.mesh.simplex import cross, determinant
from ocafem.mesh.validate import at

DIRECTION = np.array([1, 0.7548776662, 0.5698402910])
"""Its components are far from any simple ratio, so that the nodes of a regular mesh have no ties."""
MIN_GAIN = {2: 1.001, 3: 3.0}
"""By the mesh's dimension, how many times better the other diagonal must be. In a solid, it costs further cells."""
MIN_SHARE = 0.02
"""A cone is poor if one of its tetrahedra has less than this share of the cell."""


class Simplices(NamedTuple):
    """The simplices of some cells of one shape."""

    cells: Array
    """(simplices,) the cell that each lies in."""
    corners: Array
    """(dimension + 1, simplices) which of that cell's corners each has. The number after the last is the centre."""


class _Cone(NamedTuple):
    is_base: Array
    """(triangles, cells) the mask of the triangles that carry a tetrahedron."""
    volume: Array
    """(cells,) the signed volume."""
    least_share: Array
    """(cells,) the share of the smallest tetrahedron. It is not positive if the cone does not fill the cell."""


class Splitter:
    """Cuts the cells of one mesh, so that the simplices conform."""

    def __init__(self, points: Array, dimension: int, taken: Array) -> None:
        """`points` are (3, nodes). `taken` has the `edge_keys` of the edges that tetrahedra have already."""
        self.points = points
        self.dimension = dimension
        self.taken = np.unique(taken)
        self.rank = np.unique(DIRECTION @ points, return_inverse=True)[1]

    def split(self, shape: Shape, nodes: Array, centres: Array) -> Simplices:
        """Cut cells with (corners, cells) nodes and (3, cells) centres. Tetrahedra are positively oriented."""
        if shape.dimension == 2:
            triangles = self._triangles([0, 1, 2, 3], nodes)
            exists = _are_distinct(_nodes_of(triangles, nodes))
            if self.dimension == 2:  # a cell without any area is kept, to be refused as degenerate
                exists[0] |= ~exists[1]
            return _selected(triangles, exists)
        return self._tetrahedra(shape, nodes, centres)

    def from_diagonal(self, quadrilaterals: Array) -> Array:
        """Return (4, n) the order of the corners of (4, n) quadrilaterals in which the diagonal runs from 0 to 2."""
        ranks = self.rank[quadrilaterals]
        each = np.arange(ranks.shape[1])
        lowest = ranks.argmin(axis=0)
        # Both neighbours of a face go round it in the same order, so that they also round alike.
        step = np.where(ranks[(lowest + 1) % 4, each] < ranks[lowest - 1, each], 1, -1)
        order = (lowest + step * np.arange(4)[:, None]) % 4
        a, b, c, d = nodes = quadrilaterals[order, each]
        corners = self.points[:, nodes]
        takes_other = _quality(np.roll(corners, 1, axis=1)) > MIN_GAIN[self.dimension] * _quality(corners).clip(0)
        if self.taken.size:
            takes_other &= ~np.isin(edge_keys(a, c), self.taken)
            takes_other |= np.isin(edge_keys(b, d), self.taken) & _are_distinct(nodes)
        return (lowest + takes_other + np.arange(4)[:, None]) % 4

    def _triangles(self, face: list[int], nodes: Array) -> Array:
        """Return (3, 1 or 2, cells) the corners of the triangles on one face of all cells."""
        if len(face) == 3:
            return np.tile(np.array(face)[:, None, None], nodes.shape[1])
        corners = np.array(face)[self.from_diagonal(nodes[face])]
        return corners[[[0, 0], [1, 2], [2, 3]]]

    def _tetrahedra(self, shape: Shape, nodes: Array, centres: Array) -> Simplices:
        triangles = np.concatenate([self._triangles(face, nodes) for face in shape.faces], axis=1)
        tip = self.rank[nodes].argmin(axis=0)
        cone = self._cone(shape, nodes, triangles, tip, centres)
        for other_tip in range(len(nodes) + 1):
            poor = np.flatnonzero(cone.least_share < MIN_SHARE)
            tips = np.full(poor.size, other_tip)
            other = self._cone(shape, nodes[:, poor], triangles[:, :, poor], tips, centres[:, poor])
            is_better = other.least_share > cone.least_share[poor]
            tip[poor[is_better]] = other_tip
            for known, better in zip(cone, other, strict=True):
                known[..., poor[is_better]] = better[..., is_better]
        if (is_invalid := cone.least_share <= 0).any():
            raise InputError(
                f"{is_invalid.sum()} of its {shape.plural}, as at {at(centres[:, is_invalid.argmax()])}, are too flat, "
                "warped or twisted to be split into tetrahedra; use smaller cells there, or mesh with tetrahedra"
            )
        triangles = np.where(cone.volume > 0, triangles, triangles[::-1])
        return _selected(np.concatenate([triangles, np.broadcast_to(tip, (1, *cone.is_base.shape))]), cone.is_base)

    def _cone(self, shape: Shape, nodes: Array, triangles: Array, tip: Array, centres: Array) -> _Cone:
        """Return the cones from one corner of each cell, or from its centre, over its (3, n, cells) triangles."""
        tip_node = _nodes_of(tip, np.pad(nodes, [(0, 1), (0, 0)], constant_values=-1))
        tip_point = np.where(tip_node < 0, centres, self.points[:, tip_node])
        triangle_nodes = _nodes_of(triangles, nodes)
        # A collapsed cell repeats some nodes, and so lacks some triangles.
        is_base = _are_distinct(triangle_nodes) & (triangle_nodes != tip_node).all(axis=0)
        spans = (self.points[:, each] - tip_point[:, None] for each in triangle_nodes.swapaxes(0, 1))
        volumes = -np.stack([determinant(span) for span in spans]) * is_base / 6
        volume = volumes.sum(axis=0)
        least_share = (volumes / np.where(volume == 0, np.inf, volume)).min(axis=0, where=is_base, initial=1)
        # Every face at the tip must be cut through it.
        is_at_tip = [(nodes[face] == tip_node).any(axis=0) for face in shape.faces for _ in range(len(face) - 2)]
        least_share[(is_base & is_at_tip).any(axis=0) | (volume == 0)] = 0
        return _Cone(is_base, volume, least_share)


def _quality(corners: Array) -> Array:
    """Return the area over the squared diameter of the worse triangle, when (3, 4, n) corners are cut from 0 to 2.

    It is negative if that diagonal runs outside, and is scaled by a factor that both diagonals share.
    """
    normal = cross(corners[:, 2:] - corners[:, :2])
    qualities = []
    for triangle in (corners[:, :3], corners[:, [0, 2, 3]]):
        area = (cross(triangle[:, 1:] - triangle[:, :1]) * normal).sum(axis=0)
        diameter_squared = np.square(triangle - np.roll(triangle, 1, axis=1)).sum(axis=0).max(axis=0)
        qualities.append(area / diameter_squared.clip(np.finfo(float).tiny))
    return np.minimum(*qualities)


def _nodes_of(corners: Array, nodes: Array) -> Array:
    return nodes[corners, np.arange(nodes.shape[1])]


def _are_distinct(nodes: Array) -> Array:
    """Return the mask of the polygons (corners, ...) in which no corner repeats the one before."""
    return (nodes != np.roll(nodes, 1, axis=0)).all(axis=0)


def _selected(corners: Array, is_kept: Array) -> Simplices:
    """Keep some of (corners, n, cells) simplices, in the order of their cells."""
    cells, within = np.nonzero(is_kept.T)
    return Simplices(cells, corners[:, within, cells])
