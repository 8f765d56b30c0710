"""The boundary of a plane domain as a polygon: its corners, its loops and the distance from it."""

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.mesh.mesh import Mesh

STRAIGHT = 1e-6
"""Angles that differ by less than this are equal."""


def interior_angles(mesh: Mesh) -> Array:
    """The angle of the domain at each vertex: 2π inside, π on a straight side."""
    angles = np.arctan2(1, 2 * mesh.half_cotangents)
    return np.bincount(mesh.cells.ravel(), angles.ravel(), mesh.vertex_count)


def reentrant_corners(mesh: Mesh) -> Array:
    """The vertices at which the domain is not convex. They keep their numbers under refinement."""
    first = mesh.first
    vertices = np.unique(first.edges[:, first.boundary_facets])
    return vertices[interior_angles(first)[vertices] > np.pi + STRAIGHT]


def boundary_order(mesh: Mesh) -> Array:
    """The boundary edges in the order of a walk with the domain on the left, loop after loop.

    Each loop starts at its lowest vertex number, which is the lower left corner on the built-in shapes.
    """
    edges = mesh.boundary_facets
    edges = edges[np.argsort(mesh.edges[0, edges], kind="stable")]
    following = np.empty(edges.size, np.intp)
    following[np.argsort(mesh.edges[1, edges], kind="stable")] = np.arange(edges.size)
    # Pointer doubling finds each loop's first edge, and how many steps ahead of every edge it is.
    head, ahead = np.arange(edges.size), np.zeros(edges.size, np.intp)
    for doubling in range(edges.size.bit_length()):
        better = head[following] < head
        ahead = np.where(better, ahead[following] + 2**doubling, ahead)
        head, following = np.minimum(head, head[following]), following[following]
    return edges[np.lexsort((-ahead, ahead > 0, head))]


def distance_to_boundary(mesh: Mesh) -> Array:
    """The distance of each vertex from the boundary."""
    start, end = _straight_sides(mesh.first)
    distance = np.empty(mesh.vertex_count)
    for block in blocks(mesh.vertex_count, start.shape[1]):
        distance[block] = np.sqrt(project_on_segments(mesh.points[:, block], start, end)[1].min(axis=0))
    return distance


def project_on_segments(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """(segments, points) the position in [0, 1] of the nearest point, and the squared distance to it."""
    (x, y), (dx, dy) = points[:, None] - start[:, :, None], (end - start)[:, :, None]
    along = ((x * dx + y * dy) / (dx * dx + dy * dy)).clip(0, 1)
    return along, (x - along * dx) ** 2 + (y - along * dy) ** 2


def _straight_sides(mesh: Mesh) -> tuple[Array, Array]:
    """The ends of the polygon's sides: runs of collinear boundary edges, joined."""
    edges = boundary_order(mesh)
    (start, end), normals = mesh.edges[:, edges], mesh.normals(edges)
    turns = (start[1:] != end[:-1]) | (np.abs(np.diff(normals)).max(axis=0) > STRAIGHT)
    return mesh.points[:, start[np.r_[True, turns]]], mesh.points[:, end[np.r_[turns, True]]]


def distance_to_edges(mesh: Mesh, edges: Array) -> tuple[Array, Array]:
    """For each triangle, about how far its centre is from the nearest of some edges' midpoints, and which that is."""
    from scipy.spatial import KDTree

    middles, centres = mesh.points[:, mesh.edges[:, edges]].mean(axis=1), mesh.points[:, mesh.cells].mean(axis=1)
    return KDTree(middles.T).query(centres.T, eps=0.2)
