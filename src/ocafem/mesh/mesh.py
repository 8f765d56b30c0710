"""The Mesh value, and the tables and measures that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ocafem.arrays import Array, blocks, columns

NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]
"""Local edge k lies opposite corner k, and runs from corner NEXT[k] to corner PREVIOUS[k]."""


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A conforming triangulation. Refining returns a new mesh, whose new vertices come last.

    Names are kept on the first mesh alone. Every triangle knows the first-mesh triangle that it lies in,
    so it inherits any name or place defined there.
    """

    points: Array
    """(2, vertices) coordinates."""
    triangles: Array
    """(3, triangles) corners, counter-clockwise. Corner 0 is the newest vertex, so edge 0 is bisected next."""
    cell_facets: Array
    """(3, triangles) edge numbers."""
    parents: Array
    """(2, added) the ends of the edge that each vertex added by refinement has halved: the prolongation."""
    origin: Array
    """(triangles,) the triangle of the first mesh that each triangle lies in."""
    ancestor: Mesh | None = None
    subdomains: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the triangles of the first mesh."""
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the edges of the first mesh, true on boundary edges only."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """What a user of each named boundary must be told. They come from the mesh file, and are not stored."""

    @classmethod
    def from_cells(cls, points: Array, triangles: Array) -> Mesh:
        """A first mesh without names. Vertices and triangles keep their numbers; any orientation will do."""
        points = np.ascontiguousarray(points, dtype=float)
        triangles = np.array(triangles, dtype=np.intp, order="C")
        x, y = points[:, triangles]
        clockwise = (x[1] - x[0]) * (y[2] - y[0]) < (x[2] - x[0]) * (y[1] - y[0])
        triangles[1:, clockwise] = triangles[:0:-1, clockwise]
        keys = edge_keys(triangles[NEXT], triangles[PREVIOUS])
        numbers = np.unique(keys, return_inverse=True)[1].reshape(triangles.shape)
        no_parents = np.empty((2, 0), np.intp)
        return cls(points, triangles, numbers, no_parents, np.arange(triangles.shape[1])).longest_edge_first()

    def __repr__(self) -> str:
        return f"Mesh({self.vertex_count} vertices, {self.cell_count} triangles)"

    @property
    def first(self) -> Mesh:
        """The mesh that this one was refined from, at the start of its run."""
        return self.ancestor or self

    def as_first(self) -> Mesh:
        """The same mesh as the start of a run: places are then decided on its own triangles and edges."""
        return replace(
            self,
            origin=np.arange(self.cell_count),
            ancestor=None,
            subdomains={name: mask[self.origin] for name, mask in self.subdomains.items()},
            boundaries={name: self.inherit_facets(mask) for name, mask in self.boundaries.items()},
        )

    def longest_edge_first(self) -> Mesh:
        """The same mesh, with each triangle's corners turned so that its longest edge is bisected next."""
        # The longest edge lies opposite the widest angle.
        if not (widest := self.half_cotangents.argmin(axis=0)).any():
            return self
        turn = (widest + np.arange(3)[:, None]) % 3
        return replace(
            self,
            triangles=np.take_along_axis(self.cells, turn, axis=0),
            cell_facets=np.take_along_axis(self.cell_facets, turn, axis=0),
        )

    # Topology

    @property
    def vertex_count(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def facet_count(self) -> int:
        return int(self.cell_facets.max()) + 1

    @cached_property
    def sides(self) -> Array:
        """(2, edges) each edge's two positions in a flattened (3, triangles) array; −1 outside the domain."""
        count = self.facet_count
        flat = np.full(2 * count, -1)
        for k in range(3):
            # Neighbours run through their common edge in opposite directions.
            falling = self.cells[NEXT[k]] > self.cells[PREVIOUS[k]]
            start = k * self.cell_count
            flat[self.cell_facets[k] + count * falling] = np.arange(start, start + self.cell_count)
        sides = flat.reshape(2, count)
        outside_first = np.flatnonzero(sides[0] < 0)
        sides[:, outside_first] = sides[::-1, outside_first]
        return sides

    @cached_property
    def edges(self) -> Array:
        """(2, edges) end points. Side 0 lies to the left, so the boundary runs with the domain on its left."""
        flat, count = self.cells.ravel(), self.cell_count
        return np.stack([flat.take(self.sides[0] + shift * count, mode="wrap") for shift in (1, 2)])

    @cached_property
    def boundary_facets(self) -> Array:
        return np.flatnonzero(self.sides[1] < 0)

    @cached_property
    def interior_facets(self) -> Array:
        """In the order of the triangles, which keeps neighbours close in memory."""
        second_side = np.zeros(self.cells.shape, bool)
        second_side.ravel()[self.sides[1, self.sides[1] >= 0]] = True
        return self.cell_facets.T[second_side.T]

    def neighbours(self, edges: Array, side: int = 0) -> Array:
        """The triangles on one side of some edges."""
        return self.sides[side].take(edges) % self.cell_count

    def on_both_sides(self, values: Array) -> Array:
        """(2, edges) the values of the triangles beside each edge; twice the same on the boundary."""
        both = values.take(self.sides, mode="wrap")
        both[1, self.boundary_facets] = both[0, self.boundary_facets]
        return both

    def facet_origin(self, edges: Array) -> Array:
        """The edges of the first mesh that some boundary edges lie on."""
        return self._facet_origins.take(np.searchsorted(self.boundary_facets, edges))

    @cached_property
    def _facet_origins(self) -> Array:
        # Directions tell a triangle's edges apart however small the child is; positions would not.
        edges = self.boundary_facets
        candidates = columns(self.first.cell_facets, self.origin[self.neighbours(edges)])
        (nx, ny), (mx, my) = self.normals(edges), self.first.normals(candidates)
        best = np.abs(nx * my - ny * mx).argmin(axis=0)
        return candidates[best, np.arange(len(edges))]

    def inherit_facets(self, mask: Array) -> Array:
        """A mask over the first mesh's boundary edges, as a mask over this mesh's edges."""
        inherited = np.zeros(self.facet_count, bool)
        inherited[self.boundary_facets] = mask[self.facet_origin(self.boundary_facets)]
        return inherited

    def sum_over_facets(self, values: Array) -> Array:
        """For each triangle, the sum of its three edges' values."""
        first, second, third = self.cell_facets
        return values.take(first) + values.take(second) + values.take(third)

    # Geometry

    @cached_property
    def _shape(self) -> Array:
        shape = np.empty((5, self.cell_count))
        for block in blocks(self.cell_count):
            x, y = self.points.take(self.cells[:, block], axis=1)
            dx, dy = x[PREVIOUS] - x[NEXT], y[PREVIOUS] - y[NEXT]
            area = shape[0, block] = 0.5 * (dx[1] * dy[2] - dx[2] * dy[1])
            squares = dx * dx + dy * dy
            np.sqrt(squares.max(axis=0), out=shape[1, block])
            with np.errstate(divide="ignore", invalid="ignore"):  # flat triangles are refused later
                np.multiply(0.5 * squares.sum(axis=0) - squares, 0.25 / area, out=shape[2:, block])
        return shape

    @property
    def area(self) -> Array:
        return self._shape[0]

    @property
    def diameter(self) -> Array:
        """h_K, the longest edge of each triangle."""
        return self._shape[1]

    @property
    def half_cotangents(self) -> Array:
        """(3, triangles) ½ cot of the angle at corner k, which is −|K| ∇λ_i·∇λ_j for the other two corners."""
        return self._shape[2:]

    @cached_property
    def edge_length(self) -> Array:
        length = np.empty(self.facet_count)
        for block in blocks(self.facet_count):
            x, y = self.points.take(self.edges[:, block], axis=1)
            length[block] = np.sqrt((x[1] - x[0]) ** 2 + (y[1] - y[0]) ** 2)
        return length

    def normals(self, edges: Array) -> Array:
        """(2, ...) unit normals that point out of side 0, and so out of the domain on the boundary."""
        x, y = self.points.take(self.edges.take(edges, axis=1), axis=1)
        return np.stack([y[1] - y[0], x[0] - x[1]]) / self.edge_length.take(edges)

    @cached_property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.first.points, axis=1).max())

    @cached_property
    def rounding(self) -> float:
        """The spacing of floating-point numbers at the coordinate furthest from the origin."""
        return float(np.spacing(np.abs(self.first.points).max()))


def edge_keys(start: Array, end: Array) -> Array:
    """One integer per pair of vertices, whichever comes first."""
    return np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)
