"""Spaces of piecewise polynomials, continuous or broken."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, columns
from ocafem.fem.elements import ELEMENTS, Element
from ocafem.formulas.datum import Datum, Positions
from ocafem.mesh import Mesh, Points


@dataclass(frozen=True)
class Space:
    """Continuous spaces number the vertices, then the edges. Broken ones flatten (nodes, triangles)."""

    mesh: Mesh
    degree: int
    continuous: bool = True

    @property
    def element(self) -> Element:
        return ELEMENTS[self.degree]

    @property
    def size(self) -> int:
        if not self.continuous:
            return self.element.size * self.mesh.triangle_count
        return self.mesh.vertex_count + (self.mesh.edge_count if self.degree == 2 else 0)

    @cached_property
    def dofs(self) -> Array:
        """(nodes, triangles) the numbers of each triangle's unknowns."""
        mesh = self.mesh
        if not self.continuous:
            return np.arange(self.size).reshape(-1, mesh.triangle_count)
        if self.degree == 1:
            return mesh.triangles
        return np.vstack([mesh.triangles, mesh.triangle_edges + mesh.vertex_count])

    @cached_property
    def from_vertices(self) -> sparse.csr_array:
        """The embedding of the continuous linear functions."""
        vertices = np.arange(self.mesh.vertex_count)
        if not self.continuous:
            ends = self.mesh.triangles.reshape(1, -1)
        else:
            ends = np.hstack([[vertices, vertices], self.mesh.edges]) if self.degree == 2 else vertices[None]
        return rows_matrix(np.full(ends.shape, 1 / len(ends)), ends, vertices.size)

    @cached_property
    def nodes(self) -> Array:
        """(2, size) the coordinates of the Lagrange nodes."""
        mesh = self.mesh
        if not self.continuous:
            return Points(mesh, slice(None), self.element.nodes[:, :, None]).coordinates.reshape(2, -1)
        if self.degree == 1:
            return mesh.points
        return np.hstack(
            [mesh.points, 0.5 * (columns(mesh.points, mesh.edges[0]) + columns(mesh.points, mesh.edges[1]))]
        )

    def edge_dofs(self, edges: Array) -> Array:
        """(degree + 1, edges) the unknowns at each edge's start, end and midpoint, seen from side 0."""
        local, triangles = np.divmod(self.mesh.sides[0, edges], self.mesh.triangle_count)
        nodes = np.array([(local + 1) % 3, (local + 2) % 3, local + 3])
        return self.dofs[nodes[: self.degree + 1], triangles]

    def local(self, values: Array, points: Points) -> Array:
        """(nodes, n) the coefficients on the points' triangles."""
        if self.continuous:
            return values.take(points.pick(self.dofs))
        return points.pick(values.reshape(-1, self.mesh.triangle_count))

    def interpolate(self, datum: Datum, within: Array | None = None) -> Array:
        """Nodal values. With a mask of triangles, only those at their nodes mean anything."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.size)
        if within is None and datum.positional:
            return np.broadcast_to(datum(Positions(self.nodes)), self.size)
        values = np.zeros(self.size)
        triangles = slice(None) if within is None else np.flatnonzero(within)
        points = Points(self.mesh, triangles, self.element.nodes[:, :, None])
        values[points.pick(self.dofs)] = datum(points if self.continuous else points.inside())
        return values

    def sampling(self, points: Points, shapes: Array) -> sparse.csr_array:
        """The matrix from coefficients to Σ_a shapes[a] · coefficient[a] at each point, cell by cell.

        `shapes` holds the basis functions, or some derivative of them, at the points. Rows follow
        `values.T.ravel()`, so that the rows of one cell are adjacent.
        """
        shape = (self.element.size, *points.shape)
        dofs = np.broadcast_to(points.pick(self.dofs)[:, None], shape)
        return rows_matrix(np.broadcast_to(shapes, shape), dofs, self.size)

    def normal_slopes(self, points: Points) -> Array:
        """The basis functions' normal derivatives at points on edges."""
        return self.element.derivative(points.barycentric, points.rates(points.normal))

    def values_at(self, points: Points) -> sparse.csr_array:
        return self.sampling(points, self.element.basis(points.barycentric))


def rows_matrix(entries: Array, indices: Array, width: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row. Both arrays are (entries per row, ...)."""
    starts = np.arange(0, entries.size + 1, len(entries), dtype=np.int32)
    flat = entries.T.ravel(), indices.T.astype(np.int32, order="C", copy=False).ravel()
    return sparse.csr_array((*flat, starts), shape=(starts.size - 1, width))
