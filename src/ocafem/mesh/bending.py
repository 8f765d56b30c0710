"""Bending the facets whose corners lie on a level set, so that they follow it between their corners too.

First the edges are displaced, and then in a solid the triangles between them. A face with the barycentric coordinates
λ_i gets the displacement e · Π λ_i · q(λ), with a direction e and a polynomial q. The same formula extends it into the
cells around the face, and vanishes on all their other faces of that size. This is the blending of B. Szabó and
I. Babuška, Finite Element Analysis (1991), chapter 6.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.constraints import Constraints, allowed_part, edges_of_facets
from ocafem.mesh.curves import Curves
from ocafem.mesh.level_set import LevelSet, gradient, roots_on_segments
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points
from ocafem.mesh.simplex import Element, faces, lattice

DEGREES = {2: (2, 4, 6, 8, 10), 3: (4, 6)}
"""By dimension, the degrees of the displacement that are tried in turn."""
TOLERANCE = {2: 1e-12, 3: 1e-7}
"""By dimension, how far a bent facet may be from the level set, relative to the domain's extent."""
LOCAL_TOLERANCE = {2: 1e-8, 3: 5e-7}
"""The same relative to the facet's own size, which matters for a small inclusion."""
MAX_BULGE = 0.25
"""The level set is sought up to this fraction of a face's size away from the face."""
MIN_JACOBIAN = 0.2
"""The Jacobian determinant of a curved cell must stay above this fraction of the straight cell's."""

_element = cache(Element)


class Bent(NamedTuple):
    mesh: Mesh
    failed: Array
    """The numbers of the facets that do not follow the level set to the tolerance."""


def bent(constraints: Constraints, level_set: LevelSet, facets: Array) -> Bent:
    """Bend some facets of the constraints' mesh onto a level set. Those that would spoil a cell stay as they are."""
    mesh = constraints.mesh
    best = Bent(mesh, facets[~_follow(mesh, level_set, facets)])
    if not best.failed.size:
        return best
    wanted = best.failed
    for degree in DEGREES[mesh.dimension]:
        curved, is_blocked = _bent_where_possible(constraints, level_set, wanted, degree)
        follows = _follow(curved, level_set, wanted)
        best = Bent(curved, wanted[~follows])
        if (follows | is_blocked).all():
            break
    return best


def _bent_where_possible(
    constraints: Constraints, level_set: LevelSet, facets: Array, degree: int
) -> tuple[Mesh, Array]:
    """Return the bent mesh, and the mask of those of the facets that had to be left out."""
    mesh = constraints.mesh
    facet_edges = edges_of_facets(mesh, facets)
    on_edges = constraints.on_edges()
    is_free_facet = ~np.isin(facets, constraints.held)
    is_wanted_edge = np.zeros(mesh.edge_count, bool)
    is_wanted_edge[facet_edges] = True
    while True:
        edges = np.flatnonzero(is_wanted_edge)
        curved = _with_displaced(mesh, level_set, _Faces(2, mesh.cell_edges, edges), on_edges[:, :, edges], degree)
        is_possible = is_free_facet & is_wanted_edge[facet_edges].all(axis=0)
        if mesh.dimension > 2:
            triangles = _Faces(3, mesh.cell_facets, facets[is_possible])
            curved = _with_displaced(curved, level_set, triangles, np.zeros((3, 3, is_possible.sum())), degree)
        cells = np.flatnonzero(is_wanted_edge[mesh.cell_edges].any(axis=0))
        spoilt = cells[are_distorted(curved, mesh, cells)]
        if not spoilt.size:
            return curved, ~is_possible
        is_wanted_edge[mesh.cell_edges[:, spoilt]] = False


class _Faces(NamedTuple):
    """Some edges, or some triangles of a solid."""

    corner_count: int
    of_cells: Array
    """(faces of a cell, cells) the numbers of all faces of this kind, in the order of `faces`."""
    numbers: Array
    """The chosen ones, ascending."""


def _with_displaced(mesh: Mesh, level_set: LevelSet, chosen: _Faces, constraints: Array, degree: int) -> Mesh:
    """Return the mesh with some faces displaced onto a level set, as far as their (d, d, n) constraints allow."""
    if not chosen.numbers.size:
        return mesh
    d, corner_count = mesh.dimension, chosen.corner_count

    # Each use of a face by a cell has the cell's corners on it, sorted so that all cells agree on their order.
    local, cells = np.nonzero(np.isin(chosen.of_cells, chosen.numbers))
    face = np.searchsorted(chosen.numbers, chosen.of_cells[local, cells])
    corners = faces(corner_count, d)[:, local]
    corners = np.take_along_axis(corners, mesh.cells[corners, cells].argsort(axis=0), axis=0)

    # Fit q on one use of each face.
    _, use = np.unique(face, return_index=True)
    at = _fitting_points(degree, corner_count)
    in_cells = np.einsum("cfn,fq->cqn", np.eye(d + 1)[:, corners[:, use]], at)
    positions = Points(mesh, cells[use], in_cells).coordinates
    vertices = mesh.points[:, mesh.cells[corners[:, use], cells[use]]]
    directions, offsets = _offsets(level_set, positions, vertices, constraints)
    coefficients = np.linalg.pinv(_bubbles(at, degree).T) @ offsets

    # Extend the displacement to the nodes of all cells around each face.
    nodes = _element(degree, d).nodes
    heights = np.einsum("aqn,an->nq", _bubbles(nodes[corners].transpose(0, 2, 1), degree), coefficients[:, face])
    displacement = np.zeros((mesh.cell_count, d, nodes.shape[1]))
    np.add.at(displacement, cells, directions.T[face, :, None] * heights[:, None])
    added = Curves(degree, np.ascontiguousarray(displacement.transpose(1, 2, 0)))
    return replace(mesh, curves=(mesh.curves or Curves.identity(d, mesh.cell_count)).plus(added))


@np.errstate(all="ignore")
def _offsets(level_set: LevelSet, positions: Array, vertices: Array, constraints: Array) -> tuple[Array, Array]:
    """Return a direction (d, n) for each face, and how far (Q, n) its points must move in it to reach the level set.

    The faces have the (d, Q, n) positions and the (d, corners, n) vertices. One that cannot reach it does not move.
    """
    size = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=0).max(axis=0)
    normals = gradient(level_set, positions.mean(axis=1), 1e-3 * size)
    directions = allowed_part(constraints, np.nan_to_num(normals))
    directions /= np.linalg.norm(directions, axis=0)
    reach = MAX_BULGE * size * directions[:, None]
    offsets = (2 * roots_on_segments(level_set, positions - reach, 2 * reach) - 1) * MAX_BULGE * size
    is_found = np.isfinite(offsets).all(axis=0)
    return np.where(is_found, directions, 0), np.where(is_found, offsets, 0)


def _bubbles(at: Array, degree: int) -> Array:
    """Return a basis of the functions Π λ_i · q(λ) of a degree, at the coordinates (corners of a face, ...).

    Away from the face these do not sum to one, and q is taken where they have been raised equally until they do.
    """
    on_face = at + (1 - at.sum(axis=0)) / len(at)
    return at.prod(axis=0) * _element(degree - len(at), len(at) - 1).basis(on_face)


@cache
def _fitting_points(degree: int, corner_count: int) -> Array:
    """Return points inside a face that crowd towards its border as Chebyshev's do, which keeps a fit's error even."""
    indices = lattice(2 * degree, corner_count - 1)
    weights = np.sin(np.pi / 2 * indices[:, indices.all(axis=0)] / (2 * degree)) ** 2
    return weights / weights.sum(axis=0)


@np.errstate(all="ignore")
def _follow(mesh: Mesh, level_set: LevelSet, facets: Array) -> Array:
    """Return whether each of some facets follows a level set, apart from any distance that its corners have."""
    d = mesh.dimension
    parts = 23 if d == 2 else 11
    at = lattice(parts, d - 1) / parts
    points = Points.on_facets(mesh, facets, at[:, :, None])
    size = points.gather(mesh.diameter)
    values = level_set(points.coordinates)
    slope = np.linalg.norm(gradient(level_set, points.coordinates.mean(axis=1), 1e-3 * size), axis=0)
    distance = (np.abs(values).max(axis=0) - np.abs(values[:d]).max(axis=0)) / slope
    return distance <= np.minimum(TOLERANCE[d] * mesh.extent, LOCAL_TOLERANCE[d] * size) + 16 * mesh.rounding


def are_distorted(changed: Mesh, mesh: Mesh, cells: Array) -> Array:
    """Return whether a change of a mesh's vertices or curves has brought each of some cells too near to inverting."""
    return ~(_least_jacobians(changed, cells) > np.minimum(MIN_JACOBIAN, 0.9 * _least_jacobians(mesh, cells)))


@np.errstate(all="ignore")
def _least_jacobians(mesh: Mesh, cells: Array) -> Array:
    """Return the least Jacobian determinant of the curves in each of some cells, as sampled on a fine lattice."""
    parts = 12 if mesh.dimension == 2 else 7
    points = Points(mesh, cells, lattice(parts, mesh.dimension)[:, :, None] / parts)
    return np.atleast_2d(points.density / points.size).min(axis=0)
