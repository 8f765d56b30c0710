"""Spaces of piecewise polynomials, continuous or broken."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from math import comb

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.elements import Element, lagrange, lattice
from ocafem.formulas.datum import Datum, Positions
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import FACETS, faces


@dataclass(frozen=True)
class Space:
    """Continuous spaces number vertices, edges, faces and interiors in turn. Broken ones flatten (nodes, cells)."""

    mesh: Mesh
    degree: int
    continuous: bool = True

    @property
    def element(self) -> Element:
        return lagrange(self.degree, self.mesh.dimension)

    @property
    def facet_element(self) -> Element:
        """Its nodes are those of `facet_dofs`."""
        return lagrange(self.degree, self.mesh.dimension - 1)

    @property
    def size(self) -> int:
        if not self.continuous:
            return self.element.size * self.mesh.cell_count
        return sum(self._counts)

    @cached_property
    def _counts(self) -> list[int]:
        """Of the unknowns in all vertices, in all edges, and so on."""
        mesh, d = self.mesh, self.mesh.dimension
        names = ("vertex_count", "edge_count", "facet_count")[:d] + ("cell_count",)  # noqa: RUF005
        return [comb(self.degree - 1, m) * getattr(mesh, name) for m, name in enumerate(names[: self.degree])]

    @cached_property
    def dofs(self) -> Array:
        """(nodes, cells) the numbers of each cell's unknowns."""
        mesh = self.mesh
        if not self.continuous:
            return np.arange(self.size).reshape(-1, mesh.cell_count)
        if self.degree == 1:
            return mesh.cells
        rows, k, d = [mesh.cells], self.degree, mesh.dimension
        for m in range(1, min(k, d + 1)):
            (indices, position), start = _inner_nodes(k, m + 1), sum(self._counts[:m])
            if m == d:
                rows.append(np.arange(start, self.size).reshape(mesh.cell_count, -1).T)
                continue
            # An edge's or a face's unknowns are in the order that its corners have when sorted by their numbers.
            corners, numbers = mesh.cells[faces(m + 1, d)], mesh.cell_edges if m == 1 else mesh.cell_facets
            within = 0
            if indices.shape[1] > 1:
                ranks = (corners[:, None] > corners).sum(axis=1)
                within = position.take(np.einsum("ca,cfn->fan", indices, (k ** np.arange(m + 1)).take(ranks)))
            rows.append((start + indices.shape[1] * numbers[:, None] + within).reshape(-1, mesh.cell_count))
        return np.vstack(rows)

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
        """(dimension, size) the coordinates of the Lagrange nodes."""
        if self.continuous and self.degree == 1:
            return self.mesh.points
        nodes = np.empty((self.mesh.dimension, self.size))
        for block in blocks(self.mesh.cell_count, self.element.size):
            nodes[:, self.dofs[:, block]] = Points(self.mesh, block, self.element.nodes[:, :, None]).coordinates
        return nodes

    def facet_dofs(self, facets: Array) -> Array:
        """(nodes, facets) the unknowns at the nodes of `facet_element`, seen from side 0."""
        local, cells = np.divmod(self.mesh.sides[0, facets], self.mesh.cell_count)
        return self.dofs[columns(_facet_nodes(self.degree, self.mesh.dimension), local), cells]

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
def _inner_nodes(degree: int, corners: int) -> tuple[Array, Array]:
    """The indices of the nodes inside a simplex, and the position of each by its indices as digits."""
    indices = lattice(degree, corners - 1)[:, -comb(degree - 1, corners - 1) :]
    position = np.zeros(degree**corners, np.intp)
    position[degree ** np.arange(corners) @ indices] = np.arange(indices.shape[1])
    return indices, position


@cache
def _facet_nodes(degree: int, dimension: int) -> Array:
    """(nodes of a facet, facets) their numbers in the cell."""
    on_facets = lattice(degree, dimension)[FACETS[dimension]]
    return (on_facets[:, None] == lattice(degree, dimension - 1)[:, :, None, None]).all(axis=0).argmax(axis=2)


@cache
def _interpolation(source: Element, target: Element) -> Array:
    values = source.basis(target.nodes)
    return np.where(np.abs(values) < 1e-13, 0, values)


def rows_matrix(entries: Array, indices: Array, width: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row. Both arrays are (entries per row, ...)."""
    starts = np.arange(0, entries.size + 1, len(entries), dtype=np.int32)
    flat = entries.T.ravel(), indices.T.astype(np.int32, order="C", copy=False).ravel()
    return sparse.csr_array((*flat, starts), shape=(starts.size - 1, width))
