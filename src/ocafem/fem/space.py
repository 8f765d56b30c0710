"""Spaces of piecewise polynomials, continuous or broken."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, columns
from ocafem.fem.elements import Element, lagrange
from ocafem.formulas.datum import Datum, Positions
from ocafem.mesh import Mesh, Points


@dataclass(frozen=True)
class Space:
    """Continuous spaces number vertices, facets and interiors in turn. Broken ones flatten (nodes, cells)."""

    mesh: Mesh
    degree: int
    continuous: bool = True

    @property
    def element(self) -> Element:
        return lagrange(self.degree)

    @property
    def facet_element(self) -> Element:
        """Its nodes are those of `facet_dofs`."""
        return lagrange(self.degree, 1)

    @property
    def size(self) -> int:
        if not self.continuous:
            return self.element.size * self.mesh.cell_count
        if self.degree == 1:
            return self.mesh.vertex_count
        inner = self.element.size - 3 * self.degree
        return self.mesh.vertex_count + (self.degree - 1) * self.mesh.facet_count + inner * self.mesh.cell_count

    @cached_property
    def dofs(self) -> Array:
        """(nodes, cells) the numbers of each cell's unknowns."""
        mesh = self.mesh
        if not self.continuous:
            return np.arange(self.size).reshape(-1, mesh.cell_count)
        if self.degree == 1:
            return mesh.cells
        # A facet's unknowns run from its vertex with the lower number; the element's, from its lower corner.
        per_edge, inner = self.degree - 1, self.element.size - 3 * self.degree
        falling = (mesh.cells[[1, 0, 0]] > mesh.cells[[2, 2, 1]])[:, None]
        steps = np.arange(per_edge)[:, None]
        on_edges = mesh.vertex_count + per_edge * mesh.cell_facets[:, None] + np.where(falling, steps[::-1], steps)
        inside = np.arange(self.size - inner * mesh.cell_count, self.size).reshape(mesh.cell_count, inner).T
        return np.vstack([mesh.cells, on_edges.reshape(-1, mesh.cell_count), inside])

    @cached_property
    def holders(self) -> tuple[Array, Array]:
        """For each unknown, its node and the cell in one of those that share it."""
        positions = np.empty(self.size, np.intp)
        positions[self.dofs.ravel()] = np.arange(self.dofs.size)
        return np.divmod(positions, self.mesh.cell_count)

    def embedding(self, degree: int) -> sparse.csr_array:
        """The matrix that interpolates the continuous functions of another degree."""
        other, (node, cell) = Space(self.mesh, degree), self.holders
        table = _interpolation(other.element, self.element)
        matrix = rows_matrix(columns(table, node), columns(other.dofs, cell), other.size)
        matrix.eliminate_zeros()
        return matrix

    def transfer(self, values: Array, other: Space) -> Array:
        """The interpolant of a function of another space on the same mesh."""
        result = np.empty(self.size)
        result[self.dofs] = _interpolation(other.element, self.element).T @ values.take(other.dofs)
        return result

    @cached_property
    def nodes(self) -> Array:
        """(2, size) the coordinates of the Lagrange nodes."""
        if self.continuous and self.degree == 1:
            return self.mesh.points
        nodes = np.empty((2, self.size))
        nodes[:, self.dofs] = Points(self.mesh, slice(None), self.element.nodes[:, :, None]).coordinates
        return nodes

    def facet_dofs(self, facets: Array) -> Array:
        """(degree + 1, facets) the unknowns at each facet's start, at its end, and between them, seen from side 0."""
        local, cells = np.divmod(self.mesh.sides[0, facets], self.mesh.cell_count)
        steps = np.arange(self.degree - 1)[:, None]
        between = 3 + (self.degree - 1) * local + np.where(local == 1, steps[::-1], steps)
        return self.dofs[np.vstack([(local + 1) % 3, (local + 2) % 3, between]), cells]

    def local(self, values: Array, points: Points) -> Array:
        """(nodes, n) the coefficients on the points' cells."""
        if self.continuous:
            return values.take(points.pick(self.dofs))
        return points.pick(values.reshape(-1, self.mesh.cell_count))

    def interpolate(self, datum: Datum, within: Array | None = None) -> Array:
        """Nodal values. With a mask of cells, only those at their nodes mean anything."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.size)
        if within is None and datum.positional:
            return np.broadcast_to(datum(Positions(self.nodes)), self.size)
        values = np.zeros(self.size)
        cells = slice(None) if within is None else np.flatnonzero(within)
        points = Points(self.mesh, cells, self.element.nodes[:, :, None])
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
        """The basis functions' normal derivatives at points on facets."""
        return self.element.derivative(points.barycentric, points.rates(points.normal))

    def values_at(self, points: Points) -> sparse.csr_array:
        return self.sampling(points, points.tabulate(self.element.basis))


@cache
def _interpolation(source: Element, target: Element) -> Array:
    values = source.basis(target.nodes)
    return np.where(np.abs(values) < 1e-13, 0, values)


def rows_matrix(entries: Array, indices: Array, width: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row. Both arrays are (entries per row, ...)."""
    starts = np.arange(0, entries.size + 1, len(entries), dtype=np.int32)
    flat = entries.T.ravel(), indices.T.astype(np.int32, order="C", copy=False).ravel()
    return sparse.csr_array((*flat, starts), shape=(starts.size - 1, width))
