"""The Mesh value, and the tables and measures that follow from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.mesh.curves import Curves
from ocafem.mesh.simplex import FACETS, NEXT, PREVIOUS, barycentric_in, cross, determinant, faces


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Conforming triangles or tetrahedra. Refining returns a new mesh, whose new vertices come last.

    Names and curves are kept on the first mesh alone. Every cell knows the first-mesh cell that it lies in, so it
    inherits any name or place defined there. Measures and normals are those of the straight cells; `Points` bend them.
    """

    straight: Array
    """(dimension, vertices) coordinates, before any curves move them."""
    cells: Array
    """(corners, cells), positively oriented. A triangle's corner 0 is its newest, so edge 0 is bisected next."""
    cell_facets: Array
    """(corners, cells) the number of the facet opposite each corner."""
    parents: Array
    """(2, added) the ends of the edge that each vertex added by refinement has halved: the prolongation."""
    origin: Array
    """(cells,) the cell of the first mesh that each cell lies in."""
    ancestor: Mesh | None = None
    subdomains: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the cells of the first mesh."""
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the facets of the first mesh, true on the boundary only."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """What a user of each named boundary must be told. They come from the mesh file, and are not stored."""
    curves: Curves | None = None
    """The displacements of the first mesh's curved cells, if there are any."""
    source_warnings: tuple[str, ...] = ()
    """What every user of the mesh must be told about its file or its polygon. They are not stored."""

    @classmethod
    def from_cells(cls, points: Array, cells: Array) -> Mesh:
        """A first mesh without names. Vertices and cells keep their numbers; any orientation will do."""
        points, cells = np.ascontiguousarray(points, dtype=float), np.array(cells, dtype=np.intp, order="C")
        corners = points.take(cells, axis=1)
        inverted = determinant(corners[:, 1:] - corners[:, :1]) < 0
        cells[-2:, inverted] = cells[:-3:-1, inverted]
        mesh = cls(points, cells, numbered_facets(cells), np.empty((2, 0), np.intp), np.arange(cells.shape[1]))
        return mesh.longest_edge_first()

    def __repr__(self) -> str:
        return f"Mesh({self.vertex_count} vertices, {self.cell_count} {self.cell_name})"

    @property
    def first(self) -> Mesh:
        """The mesh that this one was refined from, at the start of its run."""
        return self.ancestor or self

    def as_first(self) -> Mesh:
        """The same mesh as the start of a run: places are then decided on its own cells and facets."""
        return replace(
            self,
            origin=np.arange(self.cell_count),
            ancestor=None,
            subdomains={name: mask[self.origin] for name, mask in self.subdomains.items()},
            boundaries={name: self.inherit_facets(mask) for name, mask in self.boundaries.items()},
            curves=self.curves_on(np.arange(self.cell_count)) if self.curves and self.ancestor else self.curves,
        )

    def longest_edge_first(self) -> Mesh:
        """The same mesh, with each triangle's corners turned so that its longest edge is bisected next."""
        # The longest edge lies opposite the widest angle.
        if self.dimension > 2 or not (widest := self.half_cotangents.argmin(axis=0)).any():
            return self
        turn = (widest + np.arange(3)[:, None]) % 3
        return replace(
            self,
            cells=np.take_along_axis(self.cells, turn, axis=0),
            cell_facets=np.take_along_axis(self.cell_facets, turn, axis=0),
        )

    # Topology

    @property
    def dimension(self) -> int:
        return len(self.straight)

    @property
    def cell_name(self) -> str:
        return "triangles" if self.dimension == 2 else "tetrahedra"

    @property
    def vertex_count(self) -> int:
        return self.straight.shape[1]

    @property
    def cell_count(self) -> int:
        return self.cells.shape[1]

    @cached_property
    def facet_count(self) -> int:
        return int(self.cell_facets.max()) + 1

    @cached_property
    def sides(self) -> Array:
        """(2, facets) each facet's two positions in a flattened (corners, cells) array; −1 outside the domain."""
        count = self.facet_count
        flat = np.full(2 * count, -1)
        for k, corners in enumerate(FACETS[self.dimension].T):
            # Neighbours list their common facet's corners in orders of opposite parity.
            odd = np.logical_xor.reduce([self.cells[a] > self.cells[b] for a, b in combinations(corners, 2)])
            flat[self.cell_facets[k] + count * odd] = np.arange(k * self.cell_count, (k + 1) * self.cell_count)
        sides = flat.reshape(2, count)
        outside_first = np.flatnonzero(sides[0] < 0)
        sides[:, outside_first] = sides[::-1, outside_first]
        return sides

    @cached_property
    def facets(self) -> Array:
        """(dimension, facets) corners, facing out of side 0. In 2D, the boundary has the domain on its left."""
        return np.stack([self.cells[corners].take(self.sides[0]) for corners in FACETS[self.dimension]])

    @cached_property
    def cell_edges(self) -> Array:
        """(edges of a cell, cells) edge numbers, in the order of `faces`."""
        return self.cell_facets if self.dimension == 2 else _numbered(self.cells[faces(2, self.dimension)])

    @cached_property
    def edge_count(self) -> int:
        return self.facet_count if self.dimension == 2 else int(self.cell_edges.max()) + 1

    @cached_property
    def edges(self) -> Array:
        """(2, edges) end points."""
        if self.dimension == 2:
            return self.facets
        ends = np.empty((2, self.edge_count), np.intp)
        ends[:, self.cell_edges] = np.sort(self.cells[faces(2, self.dimension)], axis=0)
        return ends

    @cached_property
    def boundary_facets(self) -> Array:
        return np.flatnonzero(self.sides[1] < 0)

    @cached_property
    def interior_facets(self) -> Array:
        """In the order of the cells, which keeps neighbours close in memory."""
        second_side = np.zeros(self.cells.shape, bool)
        second_side.ravel()[self.sides[1, self.sides[1] >= 0]] = True
        return self.cell_facets.T[second_side.T]

    def neighbours(self, facets: Array, side: int = 0) -> Array:
        """The cells on one side of some facets."""
        return self.sides[side].take(facets) % self.cell_count

    def on_both_sides(self, values: Array) -> Array:
        """(2, facets) the values of the cells beside each facet; twice the same on the boundary."""
        both = values.take(self.sides, mode="wrap")
        both[1, self.boundary_facets] = both[0, self.boundary_facets]
        return both

    def facet_origin(self, facets: Array) -> Array:
        """The facets of the first mesh that some boundary facets lie on."""
        return self._facet_origins.take(np.searchsorted(self.boundary_facets, facets))

    @cached_property
    def _facet_origins(self) -> Array:
        # Directions tell a cell's facets apart however small the child is; positions would not.
        facets, first = self.boundary_facets, self.first
        candidates = columns(first.cell_facets, self.origin[self.neighbours(facets)])
        apart = np.square(first.normals(candidates) - self.normals(facets)[:, None]).sum(axis=0)
        best = np.where(first.sides[1].take(candidates) < 0, apart, np.inf).argmin(axis=0)
        return candidates[best, np.arange(len(facets))]

    def inherit_facets(self, mask: Array) -> Array:
        """A mask over the first mesh's boundary facets, as a mask over this mesh's facets."""
        inherited = np.zeros(self.facet_count, bool)
        inherited[self.boundary_facets] = mask[self.facet_origin(self.boundary_facets)]
        return inherited

    def sum_over_facets(self, values: Array) -> Array:
        """For each cell, the sum of its facets' values."""
        first, *others = (values.take(facets) for facets in self.cell_facets)
        return sum(others, first)

    # Geometry

    @cached_property
    def points(self) -> Array:
        """(dimension, vertices) coordinates."""
        if self.curves is None:
            return self.straight
        points, curved = self.straight.copy(), np.flatnonzero(self.is_curved)
        corners, at = columns(self.cells, curved), np.eye(self.dimension + 1)[:, :, None]
        points[:, corners] = self.curves_on(curved).positions(self.straight[:, corners], lambda basis: basis(at))
        return points

    @cached_property
    def is_curved(self) -> Array:
        """The mask of such cells."""
        return self.curves.is_curved.take(self.origin) if self.curves else np.zeros(self.cell_count, bool)

    def curves_on(self, cells: Array) -> Curves:
        assert self.curves is not None
        origin = self.origin.take(cells)
        outer = self.first.straight[:, columns(self.first.cells, origin)]
        return self.curves.within(
            origin, barycentric_in(outer[:, :, None], self.straight[:, columns(self.cells, cells)])
        )

    @cached_property
    def _shape(self) -> Array:
        """Volumes, diameters, and a triangle's half cotangents."""
        shape, (start, end) = np.empty((5 if self.dimension == 2 else 2, self.cell_count)), faces(2, self.dimension)
        for block in blocks(self.cell_count):
            corners = self.straight.take(self.cells[:, block], axis=1)
            edges = corners[:, end] - corners[:, start]
            volume = shape[0, block] = determinant(edges[:, : -self.dimension - 1 : -1]) / factorial(self.dimension)
            squares = np.square(edges).sum(axis=0)
            np.sqrt(squares.max(axis=0), out=shape[1, block])
            if self.dimension == 2:
                with np.errstate(divide="ignore", invalid="ignore"):  # flat triangles are refused later
                    np.multiply(0.5 * squares.sum(axis=0) - squares, 0.25 / volume, out=shape[2:, block])
        return shape

    @property
    def volume(self) -> Array:
        """Of each cell; in 2D, its area."""
        return self._shape[0]

    @property
    def diameter(self) -> Array:
        """h_K, the longest edge of each cell."""
        return self._shape[1]

    @property
    def height(self) -> Array:
        """Less than each cell's least."""
        return self.volume / self.diameter ** (self.dimension - 1)

    @cached_property
    def facet_size(self) -> Array:
        size = np.empty(self.facet_count)
        for block in blocks(self.facet_count):
            size[block] = np.sqrt(np.square(self._spanned(self.facets[:, block])).sum(axis=0))
        return size

    def normals(self, facets: Array) -> Array:
        """(dimension, ...) unit normals that point out of side 0, and so out of the domain on the boundary."""
        return self._spanned(self.facets.take(facets, axis=1)) / self.facet_size.take(facets)

    def _spanned(self, facets: Array) -> Array:
        corners = self.straight.take(facets, axis=1)
        return cross(corners[:, 1:] - corners[:, :1]) / (self.dimension - 1)

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.first.straight, axis=1).max())

    @cached_property
    def rounding(self) -> float:
        """The spacing of floating-point numbers at the coordinate furthest from the origin."""
        return float(np.spacing(np.abs(self.first.straight).max()))

    # In the plane

    @property
    def triangles(self) -> Array:
        return self._in_the_plane(self.cells, "cells")

    @property
    def area(self) -> Array:
        return self._in_the_plane(self.volume, "volume")

    @property
    def edge_length(self) -> Array:
        return self._in_the_plane(self.facet_size, "facet_size")

    @property
    def half_cotangents(self) -> Array:
        """(3, triangles) ½ cot of the angle at corner k, which is −|K| ∇λ_i·∇λ_j for the other two corners."""
        return self._shape[2:]

    def _in_the_plane(self, values: Array, general: str) -> Array:
        if self.dimension > 2:
            raise AttributeError(f"this mesh has tetrahedra; use mesh.{general}")
        return values


def edge_keys(start: Array, end: Array) -> Array:
    """One integer per pair of vertices, whichever comes first."""
    return np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)


def simplex_keys(corners: Array) -> Array:
    """One integer per set of vertices (corners, ...). Only the keys of one call can be compared."""
    keys, *others = np.sort(corners, axis=0).astype(np.int64)
    count = int(corners.max(initial=0)) + 1
    for other in others:
        if int(keys.max(initial=0)) * count >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        keys = keys * count + other
    return keys


def numbered_facets(cells: Array) -> Array:
    if len(cells) == 3:
        return np.unique(edge_keys(cells[NEXT], cells[PREVIOUS]), return_inverse=True)[1].reshape(cells.shape)
    return _numbered(cells[FACETS[3]])


def _numbered(corners: Array) -> Array:
    """For faces (corners, faces of a cell, cells), in the order of the cells: that keeps neighbours close in memory."""
    keys = simplex_keys(corners).T.ravel()
    order = np.argsort(keys)
    new = np.r_[True, np.diff(keys.take(order)) != 0]
    holder, first = np.empty_like(order), np.zeros(order.size, bool)
    holder[order] = np.minimum.reduceat(order, np.flatnonzero(new)).take(np.cumsum(new) - 1)
    first[holder] = True
    return np.ascontiguousarray((np.cumsum(first) - 1).take(holder).reshape(corners.shape[:0:-1]).T)
