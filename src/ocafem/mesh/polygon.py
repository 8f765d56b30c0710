"""Meshes of polygons with holes and regions: an equilateral lattice, and Delaunay refinement near their sides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.outline import boundary_order
from ocafem.mesh.regions import Drawing, checked_regions, drawn, region_masks
from ocafem.mesh.rings import TOUCHING, Ring, Rings
from ocafem.mesh.simplex import NEXT, PREVIOUS
from ocafem.mesh.validate import MAX_CELLS, at

MIN_ANGLE = 25
"""Degrees. Delaunay refinement ends in practice up to about 30."""
SPACING = 0.8
"""Of the lattice, as a fraction of `size`. The edges that join it to the outline are longer than its own."""
THIN, PER_VERTEX = 100_000, 30
"""Good angles may cost so many vertices, and so many for each given one, beyond what the size asks for."""
PASSES = 8
ROW = np.sqrt(3) / 2


def polygon(
    vertices: Ring, holes: Sequence[Ring] = (), size: float | None = None, regions: Mapping[str, Ring] | None = None
) -> Mesh:
    """A mesh with no edge longer than `size`, whose first vertices are those given, holes included.

    Its boundaries are `outer`, `side1`… (also `1`…), `holes`, `hole1`… and `hole1_side1`…. Regions are its subdomains.
    """
    rings, inner = Rings.checked(vertices, holes), checked_regions(regions or {})
    size = rings.extent / 8 if size is None else size
    if not 0 < size < np.inf:
        raise InputError(f"the size is {size:g}; give the longest edge wanted, a positive number", "size")
    spacing = SPACING * min(size, 2 * rings.extent)
    area = float(2 * abs(rings.areas[0]) - np.abs(rings.areas).sum())
    perimeter = float(np.hypot(*(rings.ends - rings.points)).sum())
    # A triangle on a boundary edge of length l has an area of at least l² tan(MIN_ANGLE) / 4.
    if perimeter**2 * np.tan(np.radians(MIN_ANGLE)) / 4 > MAX_CELLS * area:
        raise InputError(
            f"the domain is so thin (about {2 * area / perimeter:.2g}) that good angles need more than the "
            f"limit of {MAX_CELLS:,} triangles; widen it, or use a mesh file"
        )
    # Solves area / (ROW/2 · spacing²) + 2 · perimeter / spacing = MAX_CELLS.
    finest = (perimeter + np.sqrt(perimeter**2 + 2 * MAX_CELLS * area / ROW)) / MAX_CELLS
    if spacing < finest:
        raise InputError(
            f"a size of {size:g} gives more than the limit of {MAX_CELLS:,} triangles; "
            f"use at least {1.06 * finest / SPACING:.2g}",
            "size",
        )
    border, segments = _border(drawing := drawn(rings, inner), spacing)
    points = np.hstack([border, _lattice(rings, border, spacing)])
    most = min(2 * points.shape[1] + THIN + PER_VERTEX * drawing.points.shape[1], MAX_CELLS // 2)
    points, triangles, walls = _triangulate(points, segments, size, rings.extent, most)
    mesh = Mesh.from_cells(points, triangles)
    subdomains = region_masks(mesh, walls, inner) if inner else {}
    return replace(mesh, boundaries=_boundaries(mesh, rings), subdomains=subdomains)


def _ranges(counts: Array) -> tuple[Array, Array]:
    """For runs of the given lengths, laid end to end: each item's run, and its position in the run."""
    run = np.repeat(np.arange(counts.size), counts)
    return run, np.arange(run.size) - (counts.cumsum() - counts)[run]


def _border(drawing: Drawing, spacing: float) -> tuple[Array, Array]:
    """The given vertices, then points that divide the sides evenly; and the (2, n) segments between them."""
    first, last = drawing.ends
    pieces = np.ceil(np.hypot(*(last - first)) / spacing).astype(int)
    side, step = _ranges(pieces)
    points = first[:, side] + (last - first)[:, side] * (step / pieces[side])
    start = np.where(step > 0, drawing.points.shape[1] + np.cumsum(step > 0) - 1, drawing.segments[0, side])
    segments = np.stack([start, np.where(step + 1 == pieces[side], drawing.segments[1, side], np.roll(start, -1))])
    # CDT tells inside from outside by counting the segments crossed, so a region's side must count twice.
    return np.hstack([drawing.points, points[:, step > 0]]), np.hstack(
        [segments, segments[:, ~drawing.on_outline[side]]]
    )


def _lattice(rings: Rings, border: Array, spacing: float) -> Array:
    """Lattice points well inside. Only the spans between sides are filled: the bounding box may be vast."""
    from scipy.spatial import KDTree

    corner, unit = rings.points.min(axis=1, keepdims=True), spacing * np.array([[1], [ROW]])
    (x0, y0), (x1, y1) = (rings.points - corner) / unit, (rings.ends - corner) / unit
    low, high = np.sort(np.ceil([y0, y1]).astype(int), axis=0)
    side, step = _ranges(high - low)
    row = low[side] + step
    x = x0[side] + (row - y0[side]) / (y1 - y0)[side] * (x1 - x0)[side] - row % 2 / 2
    order = np.lexsort((x, row))
    enter, leave = np.ceil(x[order]).astype(int).reshape(-1, 2).T
    span, step = _ranges(leave - enter)
    row = row[order][::2][span]
    points = corner + unit * np.stack([enter[span] + step + row % 2 / 2, row])
    distance = KDTree(border.T).query(points.T, distance_upper_bound=0.65 * spacing)[0]
    return points[:, np.isinf(distance)]


def _triangulate(points: Array, segments: Array, size: float, extent: float, most: int) -> tuple[Array, Array, Array]:
    """Fewer than `most` points, the triangles, and the edges that lie along the segments."""
    import pythoncdt as cdt

    # CDT's enclosing triangle suits coordinates of order one. A power of two scales without round-off.
    scale = 2.0 ** round(float(np.log2(extent)))
    work: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    # Without a frame, rounded points on a slanted side form slivers outside, which CDT then cannot split.
    frame = points[:, :1] + 2 * extent * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])
    work.insert_vertices(np.ascontiguousarray(np.hstack([points, frame]).T / scale))
    work.insert_edges(np.ascontiguousarray(segments.T, dtype=np.uintc))
    for remaining in reversed(range(PASSES)):
        outside = work.collect_outer_triangles_and_holes()
        budget = max(most + 3 - work.vertices_count(), 0)
        criterion = cdt.RefinementCriterion.SMALLEST_ANGLE
        work.refine_triangles(budget, criterion, np.radians(MIN_ANGLE), outside, TOUCHING / 4)
        points, triangles = _arrays(work)
        if points.shape[1] >= most:
            raise InputError(
                f"good angles need more than {most:,} vertices, because the domain or a region is too thin near "
                f"{at(scale * points[:, -1])}; widen it there, or use a mesh file"
            )
        middles = _long_edges(points, np.delete(triangles, list(outside), axis=1), size / scale)
        if not middles.size or not remaining:
            break
        work.insert_vertices(np.ascontiguousarray(middles.T))
    work.finalize_triangulation(outside)
    points, triangles = _arrays(work)
    used = np.bincount(triangles.ravel(), minlength=points.shape[1]) > 0
    number = used.cumsum() - 1
    walls = np.array([(edge.v1, edge.v2) for edge in work.fixed_edges_iter()]).T
    return scale * points[:, used], number[triangles], number[walls]


def _arrays(work: Any) -> tuple[Array, Array]:
    vertices = work.vertices_array()
    return np.stack([vertices["x"], vertices["y"]]), work.triangles_array()["vertices"].T.astype(np.intp)


def _long_edges(points: Array, triangles: Array, size: float) -> Array:
    """The midpoints of the edges that are longer than `size`."""
    start, end = triangles[NEXT].ravel(), triangles[PREVIOUS].ravel()
    long = np.hypot(*(points.take(start, axis=1) - points.take(end, axis=1))) > size
    start, end = np.divmod(np.unique(edge_keys(start[long], end[long])), 2**32)
    return (points[:, start] + points[:, end]) / 2


def _boundaries(mesh: Mesh, rings: Rings) -> dict[str, Array]:
    # A walk along the boundary stays on one side from each given vertex until it meets the next.
    edges = boundary_order(mesh)
    start = mesh.edges[0, edges]
    firsts = np.flatnonzero(start < rings.ring.size)
    vertex = start[firsts]
    forwards = ((rings.areas > 0) == (np.arange(rings.areas.size) == 0))[rings.ring[vertex]]
    side = np.where(forwards, vertex, np.argsort(rings.following)[vertex])
    on_side = dict(zip(side.tolist(), np.split(edges, firsts[1:]), strict=True))

    def mask(sides: Array) -> Array:
        chosen = np.zeros(mesh.facet_count, bool)
        chosen[np.concatenate([on_side[k] for k in sides.tolist()])] = True
        return chosen

    names = {"holes": mask(np.flatnonzero(rings.ring))} if rings.ring.any() else {}
    for ring in range(rings.ring[-1] + 1):
        sides = np.flatnonzero(rings.ring == ring)
        names[f"hole{ring}" if ring else "outer"] = mask(sides)
        for k in range(1, sides.size + 1):
            keys = [f"hole{ring}_side{k}"] if ring else [f"side{k}", str(k)]
            names |= dict.fromkeys(keys, mask(sides[k - 1 : k]))
    return names
