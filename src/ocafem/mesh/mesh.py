"""The Mesh, with the connectivity and the measures that follow from its cells."""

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
    """A conforming mesh of triangles or tetrahedra. Refining returns a new mesh, whose new vertices come last.

    A facet is an edge in the plane and a triangle in a solid. The *first mesh* is the one that a run starts from. Names
    and curves are kept on it alone, and every cell inherits them from the first-mesh cell that it lies in.

    Measures and normals are those of the straight cells. `Points` has those of the curved ones.
    """

    straight: Array
    """(dimension, vertices) the coordinates of the straight mesh, before any curves move them."""
    cells: Array
    """(corners, cells) vertices, positively oriented.

    A triangle's corner 0 is its newest vertex, so the opposite edge is its refinement edge.
    """
    cell_facets: Array
    """(corners, cells) the number of the facet opposite each corner."""
    parents: Array
    """(2, added vertices) the ends of the edge that refinement has halved to add each vertex."""
    origin: Array
    """(cells,) the cell of the first mesh that each cell lies in."""
    ancestor: Mesh | None = None
    """The first mesh, or None if this is it."""
    subdomains: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the cells of the first mesh."""
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the facets of the first mesh, true on the boundary only."""
    warnings: Mapping[str, str] = field(default_factory=dict)
    """By the name of a boundary, the warning for a study that uses it. These are not stored with a level."""
    curves: Curves | None = None
    """The displacements of the first mesh's curved cells, if there are any."""
    source_warnings: tuple[str, ...] = ()
    """Warnings about the mesh's file or polygon, for every study that uses it. These are not stored either."""
    interfaces: Mapping[str, Array] = field(default_factory=dict)
    """Named masks over the facets of the first mesh, for the curves or surfaces inside a file's mesh."""
    contacts: Mapping[str, Array] = field(default_factory=dict)
    """By place, masks over the facets of the first mesh: both faces of a cut along which two bodies are in contact."""
    axisymmetric: bool = False
    """Whether the mesh is the section of a body of revolution, with x as the radius and y as the axis."""

    @classmethod
    def from_cells(cls, points: Array, cells: Array) -> Mesh:
        """Return a first mesh of (dimension, vertices) points and (corners, cells) cells, without checking it.

        Vertices and cells keep their numbers. The cells may have any orientation.
        """
        points = np.ascontiguousarray(points, dtype=float)
        cells = np.array(cells, dtype=np.intp, order="C")
        corners = points.take(cells, axis=1)
        inverted = determinant(corners[:, 1:] - corners[:, :1]) < 0
        cells[-2:, inverted] = cells[-2:, inverted][::-1]  # swap the last two corners
        mesh = cls(points, cells, numbered_facets(cells), np.empty((2, 0), np.intp), np.arange(cells.shape[1]))
        return mesh.longest_edge_first()

    def __repr__(self) -> str:
        return f"Mesh({self.vertex_count} vertices, {self.cell_count} {self.cell_name})"

    @property
    def first(self) -> Mesh:
        """The mesh that this one was refined from, at the start of its run."""
        return self.ancestor or self

    @property
    def in_space(self) -> Mesh:
        """This mesh. For `Slices`, it is the one that they are copies of."""
        return self

    @property
    def times(self) -> Array | None:
        """(cells,) the instant of each cell of `Slices`. Any other mesh has none."""
        return None

    @property
    def durations(self) -> Array | None:
        """(cells,) the weight in time of each cell of `Slices`."""
        return None

    def as_first(self) -> Mesh:
        """Return the same mesh as the start of a run. Places are then decided on its own cells and facets."""
        return replace(
            self,
            origin=np.arange(self.cell_count),
            ancestor=None,
            subdomains={name: mask[self.origin] for name, mask in self.subdomains.items()},
            boundaries={name: self.inherit_facets(mask) for name, mask in self.boundaries.items()},
            contacts={name: self.inherit_facets(mask) for name, mask in self.contacts.items()},
            interfaces={name: self._inherit_interface(mask) for name, mask in self.interfaces.items()},
            curves=self.curves_on(np.arange(self.cell_count)) if self.curves and self.ancestor else self.curves,
        )

    def longest_edge_first(self) -> Mesh:
        """Return the same mesh, with each triangle's longest edge as its refinement edge."""
        if self.dimension > 2:
            return self
        # The longest edge lies opposite the widest angle.
        widest = self.half_cotangents.argmin(axis=0)
        if not widest.any():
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
        """(2, facets) for both sides of each facet, its position in the flattened array `cell_facets`.

        A position is (local facet) · cell_count + cell. On the boundary, side 1 is −1.
        """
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
        """(dimension, facets) vertices, ordered so that the normal points out of side 0.

        In the plane, a boundary edge has the domain on its left.
        """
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
        """The numbers of the facets on the boundary, ascending."""
        return np.flatnonzero(self.sides[1] < 0)

    @cached_property
    def interior_facets(self) -> Array:
        """The numbers of the other facets, in the order of the cells. That keeps neighbours close in memory."""
        second_side = np.zeros(self.cells.shape, bool)
        second_side.ravel()[self.sides[1, self.sides[1] >= 0]] = True
        return self.cell_facets.T[second_side.T]

    def neighbours(self, facets: Array, side: int = 0) -> Array:
        """Return the cell on one side of each of some facets."""
        return self.sides[side].take(facets) % self.cell_count

    def on_both_sides(self, values: Array) -> Array:
        """From (cells,) values, return (2, facets) those beside each facet. On the boundary, both are the same."""
        both = values.take(self.sides, mode="wrap")
        both[1, self.boundary_facets] = both[0, self.boundary_facets]
        return both

    def facet_origin(self, facets: Array) -> Array:
        """Return the facets of the first mesh that some boundary facets lie on."""
        return self._facet_origins.take(np.searchsorted(self.boundary_facets, facets))

    @cached_property
    def _facet_origins(self) -> Array:
        # Normals tell a first-mesh cell's facets apart however small the fine facet is. Positions would not.
        facets, first = self.boundary_facets, self.first
        candidates = columns(first.cell_facets, self.origin[self.neighbours(facets)])
        apart = np.square(first.normals(candidates) - self.normals(facets)[:, None]).sum(axis=0)
        best = np.where(first.sides[1].take(candidates) < 0, apart, np.inf).argmin(axis=0)
        return candidates[best, np.arange(len(facets))]

    def inherit_facets(self, mask: Array) -> Array:
        """Turn a mask over the first mesh's boundary facets into a mask over this mesh's facets."""
        inherited = np.zeros(self.facet_count, bool)
        inherited[self.boundary_facets] = mask[self.facet_origin(self.boundary_facets)]
        return inherited

    def _inherit_interface(self, mask: Array) -> Array:
        """Return the mask of the facets between two cells whose first-mesh cells meet in one of some inner facets."""
        first = self.first
        pairs = edge_keys(*first.on_both_sides(np.arange(first.cell_count)))
        return np.isin(edge_keys(*self.on_both_sides(self.origin)), pairs[mask])

    def sum_over_facets(self, values: Array) -> Array:
        """From (facets,) values, return their sum over the facets of each cell."""
        first, *others = (values.take(facets) for facets in self.cell_facets)
        return sum(others, first)

    @cached_property
    def contact_facets(self) -> Array:
        """The numbers of the facets on both faces of all contacts, ascending."""
        if not self.contacts:
            return np.empty(0, np.intp)
        return np.flatnonzero(self.inherit_facets(np.any([*self.contacts.values()], axis=0)))

    @cached_property
    def twin_vertices(self) -> Array:
        """(vertices,) on a contact, the lowest number of a vertex with the same coordinates; elsewhere its own."""
        twins = np.arange(self.vertex_count)
        vertices = np.unique(self.facets[:, self.contact_facets])
        _, first, group = np.unique(self.straight[:, vertices], axis=1, return_index=True, return_inverse=True)
        twins[vertices] = vertices[first][group.ravel()]
        return twins

    @cached_property
    def twin_facets(self) -> Array:
        """(facets,) on a contact, the number of the facet opposite; elsewhere its own."""
        twins, facets = np.arange(self.facet_count), self.contact_facets
        keys = simplex_keys(self.twin_vertices[self.facets[:, facets]])
        pairs = facets[np.argsort(keys)].reshape(-1, 2)
        twins[pairs] = pairs[:, ::-1]
        return twins

    # Geometry

    @cached_property
    def points(self) -> Array:
        """(dimension, vertices) the true coordinates, on the curved cells if there are any."""
        if self.curves is None:
            return self.straight
        points = self.straight.copy()
        curved = np.flatnonzero(self.is_curved)
        corners = columns(self.cells, curved)
        at = np.eye(self.dimension + 1)[:, :, None]
        points[:, corners] = self.curves_on(curved).positions(self.straight[:, corners], lambda basis: basis(at))
        return points

    @cached_property
    def is_curved(self) -> Array:
        """(cells,) the mask of the cells that lie in a curved cell of the first mesh."""
        return self.curves.is_curved.take(self.origin) if self.curves else np.zeros(self.cell_count, bool)

    @property
    def has_uniform_density(self) -> bool:
        """Whether a cell's measure in integrals is its `volume`: nothing is curved, revolved or weighted in time."""
        return not (self.curves or self.axisymmetric) and self.durations is None

    def curves_on(self, cells: Array) -> Curves:
        """Return the first mesh's curves, restricted to some cells of this mesh."""
        assert self.curves is not None
        if self.ancestor is None or not self.is_curved.any():
            return self.curves.select(self.origin.take(cells))
        restricted, position = self._restricted_curves
        return restricted.select(position.take(cells), self.is_curved.take(cells))

    @cached_property
    def _restricted_curves(self) -> tuple[Curves, Array]:
        """The curves on the curved cells alone, and (cells,) the position of each of these among them."""
        assert self.curves is not None
        cells = np.flatnonzero(self.is_curved)
        origin = self.origin.take(cells)
        outer = self.first.straight[:, columns(self.first.cells, origin)]
        corners = barycentric_in(outer[:, :, None], self.straight[:, columns(self.cells, cells)])
        return self.curves.within(origin, corners), np.cumsum(self.is_curved) - 1

    @cached_property
    def _measures(self) -> Array:
        """The rows are the cells' volumes, their diameters, and for triangles their three half cotangents."""
        d = self.dimension
        measures = np.empty((5 if d == 2 else 2, self.cell_count))
        start, end = faces(2, d)
        for block in blocks(self.cell_count):
            corners = self.straight.take(self.cells[:, block], axis=1)
            edges = corners[:, end] - corners[:, start]
            from_corner_0 = edges[:, ::-1][:, :d]
            volume = determinant(from_corner_0) / factorial(d)
            measures[0, block] = volume
            squares = np.square(edges).sum(axis=0)
            np.sqrt(squares.max(axis=0), out=measures[1, block])
            if d == 2:  # by the law of cosines
                with np.errstate(divide="ignore", invalid="ignore"):  # flat triangles are refused later
                    np.multiply(0.5 * squares.sum(axis=0) - squares, 0.25 / volume, out=measures[2:, block])
        return measures

    @property
    def volume(self) -> Array:
        """(cells,) the volume of each cell, or in the plane its area."""
        return self._measures[0]

    @property
    def diameter(self) -> Array:
        """(cells,) h_K, the length of each cell's longest edge."""
        return self._measures[1]

    @property
    def height(self) -> Array:
        """(cells,) |K| / h_K^(dimension − 1), a lower bound on each cell's smallest height."""
        return self.volume / self.diameter ** (self.dimension - 1)

    @cached_property
    def facet_size(self) -> Array:
        """(facets,) the length or area of each facet."""
        size = np.empty(self.facet_count)
        for block in blocks(self.facet_count):
            size[block] = np.sqrt(np.square(self._scaled_normals(self.facets[:, block])).sum(axis=0))
        return size

    def normals(self, facets: Array) -> Array:
        """Return (dimension, ...) unit normals of some facets. They point out of side 0, and so out of the domain."""
        return self._scaled_normals(self.facets.take(facets, axis=1)) / self.facet_size.take(facets)

    def _scaled_normals(self, facets: Array) -> Array:
        """Return the normals of facets with given vertices, each as long as its facet's measure."""
        corners = self.straight.take(facets, axis=1)
        return cross(corners[:, 1:] - corners[:, :1]) / (self.dimension - 1)

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.first.straight, axis=1).max())

    @cached_property
    def depth(self) -> float:
        """The volume of a body of revolution over the area of its section, by Pappus's rule. It is 1 for any other."""
        if not self.axisymmetric:
            return 1.0
        first = self.first
        return float(2 * np.pi * np.average(first.points[0, first.cells].mean(axis=0), weights=first.volume))

    def typical_measure(self, on_boundary: bool = False) -> float:
        """Return a number with the units, and roughly the size, of the body's volume or of its surface's area."""
        return self.depth * self.extent ** (self.dimension - on_boundary)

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
        return self._measures[2:]

    def _in_the_plane(self, values: Array, general: str) -> Array:
        if self.dimension > 2:
            raise AttributeError(f"this mesh has tetrahedra; use mesh.{general}")
        return values


def edge_keys(start: Array, end: Array) -> Array:
    """Return one integer for each pair of vertices, regardless of their order. divmod(key, 2**32) undoes it."""
    return np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end)


def simplex_keys(corners: Array) -> Array:
    """Return one integer for each set of vertices (corners, ...). Only the keys of one call can be compared."""
    keys, *others = np.sort(corners, axis=0).astype(np.int64)
    count = int(corners.max(initial=0)) + 1
    for other in others:
        if int(keys.max(initial=0)) * count >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1].reshape(keys.shape)
        keys = keys * count + other
    return keys


def numbered_facets(cells: Array) -> Array:
    """Number the facets of (corners, cells) cells. Return the number of the facet opposite each corner."""
    if len(cells) == 3:
        return np.unique(edge_keys(cells[NEXT], cells[PREVIOUS]), return_inverse=True)[1].reshape(cells.shape)
    return _numbered(cells[FACETS[3]])


def _numbered(corners: Array) -> Array:
    """Number the edges or facets with the vertices (corners, faces of a cell, cells). Return (faces of a cell, cells).

    They are numbered in the order in which the cells first use them, which keeps neighbours close in memory.
    """
    keys = simplex_keys(corners).T.ravel()
    order = np.argsort(keys)
    is_new_key = np.r_[True, np.diff(keys.take(order)) != 0]
    first_use = np.empty_like(order)
    first_use[order] = np.minimum.reduceat(order, np.flatnonzero(is_new_key)).take(np.cumsum(is_new_key) - 1)
    is_first_use = np.zeros(order.size, bool)
    is_first_use[first_use] = True
    numbers = (np.cumsum(is_first_use) - 1).take(first_use)
    _, faces_per_cell, cell_count = corners.shape
    return np.ascontiguousarray(numbers.reshape(cell_count, faces_per_cell).T)
