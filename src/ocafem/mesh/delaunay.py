"""Constrained Delaunay triangulation and refinement, by the library CDT."""

from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.mesh import edge_keys
from ocafem.mesh.rings import TOUCHING
from ocafem.mesh.simplex import NEXT, PREVIOUS, determinant
from ocafem.mesh.validate import MAX_CELLS, at

MIN_ANGLE = 25
"""The smallest angle, in degrees. Delaunay refinement terminates in practice up to about 30."""
MAX_VERTICES = MAX_CELLS // 2
MAX_PASSES = 8
"""Refining for the angles and halving long edges alternate at most this often."""
SKINNY = 6
"""A triangle is skinny if its longest edge is more than this multiple of its height."""
ENCLOSING_VERTICES = 3
"""CDT counts the corners of its enclosing triangle among the vertices."""


class Triangulation(NamedTuple):
    points: Array
    """(2, vertices) coordinates. The given points come first."""
    triangles: Array
    """(3, triangles) vertices."""
    constrained_edges: Array
    """(2, n) the edges that lie along the given segments."""
    warnings: tuple[str, ...]


def triangulate(points: Array, segments: Array, size: float, extent: float, expected: int) -> Triangulation:
    """Triangulate the inside of some segments, with good angles and short edges.

    Args:
        points: (2, n) the vertices to start with.
        segments: (2, m) pairs of them. A point is inside if a ray from it crosses an odd number of segments.
        size: The longest edge allowed.
        extent: The longer side of the points' bounding box.
        expected: The number of vertices above which the domain counts as thin, and gets a warning.

    Raises:
        InputError: If good angles need more than MAX_VERTICES vertices.
    """
    import pythoncdt as cdt

    # CDT's enclosing triangle suits coordinates of order one. A power of two scales without round-off.
    scale = 2.0 ** round(float(np.log2(extent)))
    work: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    # Without a frame, rounded points on a slanted side form slivers outside, which CDT then cannot split.
    frame = points[:, :1] + 2 * extent * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    work.insert_vertices(np.ascontiguousarray(np.hstack([points, frame]).T / scale))
    work.insert_edges(np.ascontiguousarray(segments.T, dtype=np.uintc))

    limit = min(expected, MAX_VERTICES)
    thin_place = None
    for remaining in reversed(range(MAX_PASSES)):
        points, triangles, outside = _refine_angles(work, limit)
        if points.shape[1] >= limit:
            thin_place = at(scale * points[:, -1])
            # Reaching the real limit takes many seconds, so go on only if there is hope.
            if limit < MAX_VERTICES and _vertices_still_needed(points, triangles) < MAX_VERTICES:
                limit = MAX_VERTICES
                points, triangles, outside = _refine_angles(work, limit)
        if points.shape[1] >= limit:
            raise InputError(
                f"good angles need more than {MAX_VERTICES:,} vertices, because the domain or a region is too thin "
                f"near {thin_place}; widen it there, or use a mesh file"
            )
        midpoints = _long_edge_midpoints(points, triangles, size / scale)
        if not midpoints.size or not remaining:
            break
        work.insert_vertices(np.ascontiguousarray(midpoints.T))

    work.finalize_triangulation(outside)
    points, triangles = _arrays(work)
    is_used = np.bincount(triangles.ravel(), minlength=points.shape[1]) > 0
    number = is_used.cumsum() - 1
    constrained = np.array([(edge.v1, edge.v2) for edge in work.fixed_edges_iter()]).T
    warnings = []
    if thin_place:
        warnings.append(
            f"good angles take {is_used.sum():,} vertices, because the domain or a region is very thin near "
            f"{thin_place}; widen it there for a smaller first mesh"
        )
    return Triangulation(scale * points[:, is_used], number[triangles], number[constrained], tuple(warnings))


def _refine_angles(work: Any, limit: int) -> tuple[Array, Array, Any]:
    """Refine up to a number of vertices. Return the points, the inner triangles, and CDT's set of the outer ones."""
    import pythoncdt as cdt

    outside = work.collect_outer_triangles_and_holes()
    budget = max(limit + ENCLOSING_VERTICES - work.vertices_count(), 0)
    work.refine_triangles(budget, cdt.RefinementCriterion.SMALLEST_ANGLE, np.radians(MIN_ANGLE), outside, TOUCHING / 4)
    points, triangles = _arrays(work)
    return points, np.delete(triangles, list(outside), axis=1), outside


def _arrays(work: Any) -> tuple[Array, Array]:
    vertices = work.vertices_array()
    return np.stack([vertices["x"], vertices["y"]]), work.triangles_array()["vertices"].T.astype(np.intp)


def _vertices_still_needed(points: Array, triangles: Array) -> float:
    """Estimate from below how many more vertices an unfinished refinement needs.

    Across a thin part, a skinny triangle takes about as many vertices as its aspect ratio. The median ratio is used,
    since a single triangle at a sharp corner may have any. On needles and strips this gives about 0.6 of the truth.
    """
    corners = points[:, triangles]
    longest_squared = np.square(corners[:, NEXT] - corners).sum(axis=0).max(axis=0)
    with np.errstate(divide="ignore"):
        aspect_ratios = longest_squared / np.abs(determinant(corners[:, 1:] - corners[:, :1]))
    skinny = aspect_ratios[aspect_ratios > SKINNY]
    return float(skinny.size * np.median(skinny)) if skinny.size > 1000 else 0


def _long_edge_midpoints(points: Array, triangles: Array, size: float) -> Array:
    """Return the (2, n) midpoints of the edges that are longer than `size`."""
    start, end = triangles[NEXT].ravel(), triangles[PREVIOUS].ravel()
    is_long = np.hypot(*(points.take(start, axis=1) - points.take(end, axis=1))) > size
    start, end = np.divmod(np.unique(edge_keys(start[is_long], end[is_long])), 2**32)
    return (points[:, start] + points[:, end]) / 2
