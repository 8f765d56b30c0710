"""Meshes of polygons with holes and regions: an equilateral lattice, and Delaunay refinement near their sides."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.delaunay import MIN_ANGLE, triangulate
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.outline import boundary_order
from ocafem.mesh.regions import SegmentGraph, checked_regions, region_masks, segment_graph
from ocafem.mesh.rings import Ring, Rings
from ocafem.mesh.validate import MAX_CELLS

SPACING = 0.8
"""The lattice's spacing, as a fraction of `size`. The edges that join it to the outline are longer than its own."""
ROW_HEIGHT = np.sqrt(3) / 2
"""The distance between the lattice's rows, as a fraction of its spacing."""
EXTRA_VERTICES = 100_000
EXTRA_PER_GIVEN_VERTEX = 30
"""If good angles cost more vertices than these two allow, beyond what `size` asks for, there is a warning."""


def polygon(
    vertices: Ring, holes: Sequence[Ring] = (), size: float | None = None, regions: Mapping[str, Ring] | None = None
) -> Mesh:
    """Mesh a polygon. The mesh's first vertices are those given, including the holes'.

    Args:
        vertices: (n, 2) the polygon's corners, either way round.
        holes: The corners of each hole.
        size: The longest edge allowed. By default it is an eighth of the polygon's extent.
        regions: The corners of named regions. The mesh follows their sides, and they become its subdomains.

    Returns:
        A mesh with the boundaries `outer`, `side1`… (also `1`…), `holes`, `hole1`… and `hole1_side1`….
    """
    rings = Rings.checked(vertices, holes)
    region_rings = checked_regions(regions or {})
    size = rings.extent / 8 if size is None else size
    spacing = _checked_spacing(rings, size)

    graph = segment_graph(rings, region_rings)
    on_sides, segments = _subdivided_sides(graph, spacing)
    points = np.hstack([on_sides, _lattice(rings, on_sides, spacing)])
    expected = 2 * points.shape[1] + EXTRA_VERTICES + EXTRA_PER_GIVEN_VERTEX * graph.points.shape[1]
    result = triangulate(points, segments, size, rings.extent, expected)

    mesh = Mesh.from_cells(result.points, result.triangles)
    subdomains = region_masks(mesh, result.constrained_edges, region_rings) if region_rings else {}
    return replace(mesh, boundaries=_boundaries(mesh, rings), subdomains=subdomains, source_warnings=result.warnings)


def _checked_spacing(rings: Rings, size: float) -> float:
    """Return the lattice's spacing, unless the mesh would clearly have too many triangles."""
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
    # This solves area / (ROW_HEIGHT/2 · spacing²) + 2 · perimeter / spacing = MAX_CELLS.
    finest = (perimeter + np.sqrt(perimeter**2 + 2 * MAX_CELLS * area / ROW_HEIGHT)) / MAX_CELLS
    if spacing < finest:
        raise InputError(
            f"a size of {size:g} gives more than the limit of {MAX_CELLS:,} triangles; "
            f"use at least {1.06 * finest / SPACING:.2g}",
            "size",
        )
    return spacing


def _ranges(counts: Array) -> tuple[Array, Array]:
    """Lay ranges of the given lengths end to end. Return the range of each item, and its position in that range."""
    owner = np.repeat(np.arange(counts.size), counts)
    starts = counts.cumsum() - counts
    return owner, np.arange(owner.size) - starts[owner]


def _subdivided_sides(graph: SegmentGraph, spacing: float) -> tuple[Array, Array]:
    """Divide each side evenly. Return the graph's points followed by the new ones, and the (2, n) short segments."""
    first, last = graph.ends
    pieces = np.ceil(np.hypot(*(last - first)) / spacing).astype(int)
    side, step = _ranges(pieces)
    starts_at_new_point = step > 0
    starts = first[:, side] + (last - first)[:, side] * (step / pieces[side])
    points = np.hstack([graph.points, starts[:, starts_at_new_point]])

    new_number = graph.points.shape[1] + np.cumsum(starts_at_new_point) - 1
    start = np.where(starts_at_new_point, new_number, graph.segments[0, side])
    end = np.where(step + 1 == pieces[side], graph.segments[1, side], np.roll(start, -1))
    segments = np.stack([start, end])
    # Inside is told from outside by counting the segments crossed, so a region's side must count twice.
    return points, np.hstack([segments, segments[:, ~graph.on_outline[side]]])


def _lattice(rings: Rings, on_sides: Array, spacing: float) -> Array:
    """Return the (2, n) lattice points that are inside, and not close to any of the points `on_sides`.

    This is a scan-line fill. Only the spans between sides are visited, since the bounding box may be vast.
    """
    from scipy.spatial import KDTree

    corner = rings.points.min(axis=1, keepdims=True)
    unit = spacing * np.array([[1], [ROW_HEIGHT]])
    x0, y0 = (rings.points - corner) / unit
    x1, y1 = (rings.ends - corner) / unit

    # Find where each side crosses each row. Odd rows are shifted by half a step.
    low, high = np.sort(np.ceil([y0, y1]).astype(int), axis=0)
    side, step = _ranges(high - low)
    row = low[side] + step
    x = x0[side] + (row - y0[side]) / (y1 - y0)[side] * (x1 - x0)[side] - row % 2 / 2

    # Along a row, the crossings enter and leave the domain in turn.
    order = np.lexsort((x, row))
    enter, leave = np.ceil(x[order]).astype(int).reshape(-1, 2).T
    span, step = _ranges(leave - enter)
    row = row[order][::2][span]
    points = corner + unit * np.stack([enter[span] + step + row % 2 / 2, row])
    distance, _ = KDTree(on_sides.T).query(points.T, distance_upper_bound=0.65 * spacing)
    return points[:, np.isinf(distance)]


def _boundaries(mesh: Mesh, rings: Rings) -> dict[str, Array]:
    """Return the masks of the outline, the holes and all their sides, by name."""
    # A walk along the boundary stays on one side from each given vertex until it meets the next.
    edges = boundary_order(mesh)
    start = mesh.edges[0, edges]
    at_given_vertex = np.flatnonzero(start < rings.ring.size)
    vertex = start[at_given_vertex]
    # The walk runs counter-clockwise around the polygon, and clockwise around the holes.
    is_outer = np.arange(rings.areas.size) == 0
    is_as_listed = ((rings.areas > 0) == is_outer)[rings.ring[vertex]]
    side = np.where(is_as_listed, vertex, np.argsort(rings.following)[vertex])
    edges_of_side = dict(zip(side.tolist(), np.split(edges, at_given_vertex[1:]), strict=True))

    def mask(sides: Array) -> Array:
        chosen = np.zeros(mesh.facet_count, bool)
        chosen[np.concatenate([edges_of_side[k] for k in sides.tolist()])] = True
        return chosen

    masks = {"holes": mask(np.flatnonzero(rings.ring))} if rings.ring.any() else {}
    for ring in range(rings.ring[-1] + 1):
        sides = np.flatnonzero(rings.ring == ring)
        masks[f"hole{ring}" if ring else "outer"] = mask(sides)
        for k in range(1, sides.size + 1):
            names = [f"hole{ring}_side{k}"] if ring else [f"side{k}", str(k)]
            masks |= dict.fromkeys(names, mask(sides[k - 1 : k]))
    return masks
