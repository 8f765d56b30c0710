"""The boundary of a plane domain as a polygon: its corners, its loops and the distance from it."""

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.mesh.mesh import Mesh

STRAIGHT = 1e-6
"""Angles that differ by less than this, in radians, count as equal."""


def interior_angles(mesh: Mesh) -> Array:
    """Return the angle of the domain at each vertex: 2π inside, and π on a straight side."""
    angles = np.arctan2(1, 2 * mesh.half_cotangents)
    return np.bincount(mesh.cells.ravel(), angles.ravel(), mesh.vertex_count)


def reentrant_corners(mesh: Mesh) -> Array:
    """Return the vertices at which the domain is not convex. They keep their numbers under refinement."""
    first = mesh.first
    vertices = np.unique(first.edges[:, first.boundary_facets])
    return vertices[interior_angles(first)[vertices] > np.pi + STRAIGHT]


def boundary_order(mesh: Mesh) -> Array:
    """Return the boundary edges in the order of a walk with the domain on the left, loop after loop.

    Each loop starts at its lowest vertex number, which is the lower left corner on the built-in shapes.
    """
    edges = mesh.boundary_facets
    edges = edges[np.argsort(mesh.edges[0, edges], kind="stable")]
    following = np.empty(edges.size, np.intp)
    following[np.argsort(mesh.edges[1, edges], kind="stable")] = np.arange(edges.size)
    # Pointer doubling finds each loop's first edge, and how many steps ahead of every edge it is.
    head = np.arange(edges.size)
    ahead = np.zeros(edges.size, np.intp)
    for doubling in range(edges.size.bit_length()):
        better = head[following] < head
        ahead = np.where(better, ahead[following] + 2**doubling, ahead)
        head = np.minimum(head, head[following])
        following = following[following]
    return edges[np.lexsort((-ahead, ahead > 0, head))]


def distance_to_boundary(mesh: Mesh) -> Array:
    """Return the distance of each vertex from the boundary."""
    start, end = _straight_sides(mesh.first)
    distance = np.empty(mesh.vertex_count)
    for block in blocks(mesh.vertex_count, start.shape[1]):
        distance[block] = np.sqrt(project_on_segments(mesh.points[:, block], start, end)[1].min(axis=0))
    return distance


def project_on_segments(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Project each of (2, n) points onto every segment from `start` to `end` (2, segments).

    Returns:
        The position in [0, 1] of the nearest point, and the squared distance to it. Both are (segments, n).
    """
    x, y = points[:, None] - start[:, :, None]
    dx, dy = (end - start)[:, :, None]
    along = ((x * dx + y * dy) / (dx * dx + dy * dy)).clip(0, 1)
    return along, (x - along * dx) ** 2 + (y - along * dy) ** 2


def _straight_sides(mesh: Mesh) -> tuple[Array, Array]:
    """Return the starts and ends of the polygon's sides, each of which is a run of collinear boundary edges."""
    edges = boundary_order(mesh)
    start, end = mesh.edges[:, edges]
    normals = mesh.normals(edges)
    turns = (start[1:] != end[:-1]) | (np.abs(np.diff(normals)).max(axis=0) > STRAIGHT)
    return mesh.points[:, start[np.r_[True, turns]]], mesh.points[:, end[np.r_[turns, True]]]


def distance_to_edges(mesh: Mesh, edges: Array) -> tuple[Array, Array]:
    """Find the nearest of some edges to each triangle, judged by their midpoints and to within 20%.

    Returns:
        The (cells,) distances, and the indices into `edges`.
    """
    from scipy.spatial import KDTree

    middles = mesh.points[:, mesh.edges[:, edges]].mean(axis=1)
    centres = mesh.points[:, mesh.cells].mean(axis=1)
    return KDTree(middles.T).query(centres.T, eps=0.2)
