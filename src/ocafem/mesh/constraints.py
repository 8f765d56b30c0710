"""In which directions the parts of a first mesh may move, if its domain, its named groups and some facets are to stay.

A constraint is a positive semidefinite matrix A. It allows the directions e with A e = 0, and so constraints add up.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.mesh.mesh import Mesh, edge_keys, simplex_keys
from ocafem.mesh.points import Points
from ocafem.mesh.simplex import faces, lattice

FLAT = 1e-12
"""A facet is flat if the curves move its points by less than this fraction of the domain's extent."""
PARALLEL = 1e-20
"""A unit direction e is allowed if |A e|² is below this, apart from the rounding of the coordinates."""


@dataclass(frozen=True, eq=False)
class Constraints:
    mesh: Mesh
    kept: Array
    """The mask of the facets that must stay, besides the borders of the domain and its subdomains, and interfaces."""

    @cached_property
    def held(self) -> Array:
        """The numbers of all facets that must stay."""
        is_held = self.kept | (self.mesh.sides[1] < 0)
        for mask in self.mesh.subdomains.values():
            is_held |= np.not_equal(*self.mesh.on_both_sides(mask))
        for mask in self.mesh.interfaces.values():
            is_held |= mask
        return np.flatnonzero(is_held)

    @cached_property
    def _of_held_facets(self) -> Array:
        """(d, d, held facets) a flat facet may move within its plane, and a curved one not at all."""
        mesh = self.mesh
        normals = mesh.normals(self.held)
        matrices = normals * normals[:, None]
        if mesh.curves:
            points = Points.on_facets(mesh, self.held, lattice(3, mesh.dimension - 1)[:, :, None] / 3)
            displacement = np.abs(points.displacement).max(axis=(0, 1))
            matrices[:, :, displacement > FLAT * mesh.extent + 8 * mesh.rounding] = np.eye(mesh.dimension)[:, :, None]
        return matrices

    @cached_property
    def _ridges(self) -> tuple[Array, Array]:
        """The vertices (d − 1, n) of the ridges at which named boundaries or interfaces end, and their constraints.

        In the plane such a ridge is a vertex, which stays. In a solid it is an edge, which may move along its line.
        """
        mesh, d = self.mesh, self.mesh.dimension
        parts = [np.empty((d - 1, 0), np.intp)]
        for mask in (*mesh.boundaries.values(), *mesh.interfaces.values()):
            corners = mesh.facets[:, mask][faces(d - 1, d - 1)].reshape(d - 1, -1)
            _, first, uses = np.unique(simplex_keys(corners), return_index=True, return_counts=True)
            parts.append(corners[:, first[uses != 2]])
        ridges = np.hstack(parts)
        matrices = np.repeat(np.eye(d)[:, :, None], ridges.shape[1], axis=2)
        if d > 2:
            tangents = mesh.straight[:, ridges[1]] - mesh.straight[:, ridges[0]]
            matrices -= tangents * tangents[:, None] / np.square(tangents).sum(axis=0)
        return ridges, matrices

    def on_vertices(self) -> Array:
        """Return (d, d, vertices) the constraint on each vertex."""
        mesh = self.mesh
        total = np.zeros((mesh.vertex_count, mesh.dimension, mesh.dimension))
        for vertices, matrices in (columns(mesh.facets, self.held), self._of_held_facets), self._ridges:
            np.add.at(total, vertices, matrices.transpose(2, 0, 1))
        return total.transpose(1, 2, 0)

    def on_edges(self) -> Array:
        """Return (d, d, edges) the constraint on the points within each edge."""
        mesh = self.mesh
        total = np.zeros((mesh.edge_count, mesh.dimension, mesh.dimension))
        np.add.at(total, edges_of_facets(mesh, self.held), self._of_held_facets.transpose(2, 0, 1))
        if mesh.dimension > 2:
            ridges, matrices = self._ridges
            np.add.at(total, _edges_between(mesh, *ridges), matrices.transpose(2, 0, 1))
        return total.transpose(1, 2, 0)

    def allow(self, matrices: Array, directions: Array) -> Array:
        """Return whether each of (d, d, n) constraints allows one of (d, n) directions."""
        squares = np.square(directions).sum(axis=0)
        forbidden = np.square((matrices * directions).sum(axis=1)).sum(axis=0)
        return forbidden <= PARALLEL * squares + (100 * self.mesh.rounding) ** 2


def allowed_part(matrices: Array, directions: Array) -> Array:
    """Project each of (d, n) directions onto those that one of (d, d, n) constraints allows."""
    eigenvalues, vectors = np.linalg.eigh(matrices.transpose(2, 0, 1))
    components = np.einsum("nxk,xn->nk", vectors, directions) * (eigenvalues < 1e-12)
    return np.einsum("nxk,nk->xn", vectors, components)


def edges_of_facets(mesh: Mesh, facets: Array) -> Array:
    """Return (edges of a facet, n) the numbers of the edges of some facets. In the plane, each is its own edge."""
    return _edges_between(mesh, *columns(mesh.facets, facets)[faces(2, mesh.dimension - 1)])


def _edges_between(mesh: Mesh, start: Array, end: Array) -> Array:
    keys = edge_keys(*mesh.edges)
    order = np.argsort(keys)
    return order[np.searchsorted(keys, edge_keys(start, end), sorter=order)]
