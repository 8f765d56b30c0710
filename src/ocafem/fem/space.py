"""Spaces of piecewise polynomials, continuous or discontinuous."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import comb

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.elements import Element, lagrange, lattice
from ocafem.formulas.datum import Datum, Positions
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import FACETS, faces
from ocafem.mesh.slices import Slices


@dataclass(frozen=True)
class Space:
    """The Lagrange finite elements of a degree on a mesh.

    A continuous space numbers the unknowns on the vertices first, then those inside edges, faces and cells.
    In a discontinuous space, the unknowns are the flattened array (nodes of the element, cells).
    """

    mesh: Mesh
    degree: int
    continuous: bool = True

    @property
    def element(self) -> Element:
        return lagrange(self.degree, self.mesh.dimension)

    @property
    def facet_element(self) -> Element:
        """The element on a facet. Its nodes are those of `facet_dofs`."""
        return lagrange(self.degree, self.mesh.dimension - 1)

    @property
    def size(self) -> int:
        """The number of unknowns."""
        if not self.continuous:
            return self.element.size * self.mesh.cell_count
        return self.in_space.size * self.mesh.count if isinstance(self.mesh, Slices) else sum(self._counts)

    @cached_property
    def in_space(self) -> Space:
        """The space of one slice, if the mesh consists of slices; and else an equal one."""
        return replace(self, mesh=self.mesh.in_space)

    @property
    def skeleton_size(self) -> int:
        """The number of unknowns of a continuous space that do not lie inside a cell. They come first."""
        return sum(self._counts[: self.mesh.dimension])

    @cached_property
    def _counts(self) -> list[int]:
        """The number of unknowns on all vertices, inside all edges, and so on, as far as the degree has any."""
        d = self.mesh.dimension
        return [comb(self.degree - 1, m) * self._entity_count(m) for m in range(min(self.degree, d + 1))]

    def _entity_count(self, dimension: int) -> int:
        if dimension == 0:
            return self.mesh.vertex_count
        if dimension == self.mesh.dimension:
            return self.mesh.cell_count
        return self.mesh.edge_count if dimension == 1 else self.mesh.facet_count

    @cached_property
    def dofs(self) -> Array:
        """(nodes of the element, cells) the numbers of each cell's unknowns."""
        mesh = self.mesh
        if not self.continuous:
            return np.arange(self.size).reshape(-1, mesh.cell_count)
        if self.degree == 1:
            return mesh.cells
        if isinstance(mesh, Slices):
            return mesh.in_all_slices(self.in_space.dofs)
        return np.vstack([mesh.cells, *(self._dofs_inside(m) for m in range(1, len(self._counts)))])

    def _dofs_inside(self, dimension: int) -> Array:
        """Return the rows of `dofs` for the nodes inside the edges (dimension 1), the faces or the cells."""
        mesh = self.mesh
        start = sum(self._counts[:dimension])
        if dimension == mesh.dimension:
            return np.arange(start, self.size).reshape(mesh.cell_count, -1).T
        indices, position = _inner_nodes(self.degree, dimension + 1)
        per_entity = indices.shape[1]
        entities = mesh.cell_edges if dimension == 1 else mesh.cell_facets
        offsets = 0
        if per_entity > 1:
            # All cells at an edge or a face must agree, so its nodes are ordered by its corners' vertex numbers.
            corners = mesh.cells[faces(dimension + 1, mesh.dimension)]
            ranks = (corners[:, None] > corners).sum(axis=1)
            place_values = (self.degree ** np.arange(dimension + 1)).take(ranks)
            offsets = position.take(np.einsum("ca,cfn->fan", indices, place_values))
        return (start + per_entity * entities[:, None] + offsets).reshape(-1, mesh.cell_count)

    @cached_property
    def holders(self) -> tuple[Array, Array]:
        """For each unknown, one cell that has it. Both arrays are (size,): the element's node, and the cell."""
        positions = np.empty(self.size, np.intp)
        positions[self.dofs.ravel()] = np.arange(self.dofs.size)
        return np.divmod(positions, self.mesh.cell_count)

    def embedding(self, degree: int) -> sparse.csr_array:
        """Return the matrix that interpolates the continuous functions of another degree in this space."""
        other = Space(self.mesh, degree)
        node, cell = self.holders
        table = interpolation(other.element, self.element)
        matrix = rows_matrix(columns(table, node), columns(other.dofs, cell), other.size)
        matrix.eliminate_zeros()
        return matrix

    def transfer(self, values: Array, other: Space) -> Array:
        """Interpolate in this space the function that has some nodal values in another space on the same mesh."""
        result = np.empty(self.size)
        result[self.dofs] = interpolation(other.element, self.element).T @ values.take(other.dofs)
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
        """Return (nodes, facets) the unknowns at the nodes of `facet_element` on some facets, seen from side 0."""
        local, cells = np.divmod(self.mesh.sides[0, facets], self.mesh.cell_count)
        return self.dofs[columns(_facet_nodes(self.degree, self.mesh.dimension), local), cells]

    def local(self, values: Array, points: Points) -> Array:
        """From a function's (size,) nodal values, return (nodes of the element, n) those on the points' cells."""
        if self.continuous:
            return values.take(points.gather(self.dofs))
        return points.gather(values.reshape(-1, self.mesh.cell_count))

    def interpolate(self, datum: Datum, within: Array | None = None) -> Array:
        """Return a datum's (size,) nodal values. With a mask of cells, only those at their nodes are set."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.size)
        if within is None and datum.positional:
            return np.broadcast_to(datum(Positions(self.nodes)), self.size)
        values = np.zeros(self.size)
        cells = slice(None) if within is None else np.flatnonzero(within)
        points = Points(self.mesh, cells, self.element.nodes[:, :, None])
        values[points.gather(self.dofs)] = datum(points if self.continuous else points.inside())
        return values

    def sampling(self, points: Points, shapes: Array) -> sparse.csr_array:
        """Return the matrix that takes nodal values to Σ_a shapes[a] · value[a] at each point.

        `shapes` (nodes of the element, Q, n or 1) holds the basis functions at the points, or some derivative of them.
        The rows are in the order of `values.T.ravel()` for (Q, n) values, so the rows of one cell are adjacent.
        """
        shape = (self.element.size, *points.shape)
        dofs = np.broadcast_to(points.gather(self.dofs)[:, None], shape)
        return rows_matrix(np.broadcast_to(shapes, shape), dofs, self.size)

    def normal_slopes(self, points: Points) -> Array:
        """Return (nodes of the element, Q, n) the basis functions' normal derivatives at points on facets."""
        return self.element.derivative(points.barycentric, points.directional_derivatives(points.normal))

    def values_at(self, points: Points) -> sparse.csr_array:
        """Return the matrix that takes nodal values to the values at some points. See `sampling`."""
        return self.sampling(points, points.tabulate(self.element.basis))

    def traces_at(self, points: Points) -> sparse.csr_array:
        """The same for points on facets, as seen from side 0. It has entries only for the facets' own unknowns."""
        assert points.facets is not None and points.on_facet is not None
        shape = (self.facet_element.size, *points.shape)
        shapes = np.broadcast_to(self.facet_element.basis(points.on_facet), shape)
        return rows_matrix(shapes, np.broadcast_to(self.facet_dofs(points.facets)[:, None], shape), self.size)


@cache
def _inner_nodes(degree: int, corners: int) -> tuple[Array, Array]:
    """Return the multi-indices (corners, n) of the nodes inside a simplex, and a table to look them up.

    The table gives a node's position from its multi-index, read as the digits of a number in base `degree`.
    """
    indices = lattice(degree, corners - 1)[:, -comb(degree - 1, corners - 1) :]
    position = np.zeros(degree**corners, np.intp)
    position[degree ** np.arange(corners) @ indices] = np.arange(indices.shape[1])
    return indices, position


@cache
def _facet_nodes(degree: int, dimension: int) -> Array:
    """Return (nodes of a facet, facets) the number that each node of each facet has in the cell's element."""
    on_facets = lattice(degree, dimension)[FACETS[dimension]]
    return (on_facets[:, None] == lattice(degree, dimension - 1)[:, :, None, None]).all(axis=0).argmax(axis=2)


@cache
def interpolation(source: Element, target: Element) -> Array:
    """Return (source nodes, target nodes) the source's basis at the target's nodes, with exact zeros."""
    values = source.basis(target.nodes)
    return np.where(np.abs(values) < 1e-13, 0, values)


def rows_matrix(entries: Array, indices: Array, width: int) -> sparse.csr_array:
    """Return a sparse matrix with equally many entries in each row. Both arrays are (entries per row, ...)."""
    starts = np.arange(0, entries.size + 1, len(entries), dtype=np.int32)
    flat = entries.T.ravel(), indices.T.astype(np.int32, order="C", copy=False).ravel()
    return sparse.csr_array((*flat, starts), shape=(starts.size - 1, width))
