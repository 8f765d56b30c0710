"""Refusing triangulations that the methods cannot work on, with the place of the fault."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import NEXT, PREVIOUS

MAX_CELLS = 4_000_000
"""The largest first mesh."""
FLAT = 1e-10
"""A triangle whose height is below this fraction of its longest edge is degenerate."""
ON_EDGE = 1e-4
"""A node this close to an edge, relative to its length, lies on it: files round their coordinates."""
PROBE_WORK = 2 * 10**7
"""Pairs of a point and a boundary edge to spend on the search for one part that lies on top of another."""

JOIN = "mesh the parts together (in Gmsh: BooleanFragments or Coherence)"


def at(points: Array) -> str:
    """One point (2,) or several (2, n), for a message."""
    return ", ".join("(" + ", ".join(f"{c + 0.0:.9g}" for c in p) + ")" for p in np.atleast_2d(points.T))


def check_count(triangles: float) -> None:
    if triangles > MAX_CELLS:
        raise InputError(
            f"the mesh has {triangles:,.0f} cells, above the limit of {MAX_CELLS:,} triangles; "
            "start from a coarser mesh, which is then refined where needed"
        )


def planar(points: Array) -> Array:
    """The x and y of (2 or 3, n) coordinates, which must be finite and have one z."""
    finite = np.isfinite(points).all(axis=0)
    if not finite.all():
        raise InputError(f"the node at {at(points[:, finite.argmin()])} is not finite; correct or remesh it")
    if len(points) > 2 and np.ptp(points[2]) > 1e-6 * np.ptp(points[:2], axis=1).max():
        ends = points[:, [points[2].argmin(), points[2].argmax()]]
        raise InputError(f"the mesh is not planar: z differs between {at(ends)}; draw it in the x-y plane")
    return points[:2]


def checked_mesh(points: Array, triangles: Array) -> Mesh:
    """A first mesh, if the triangles conform. Slits and several components are legal."""
    check_count(triangles.shape[1])
    points = planar(points)
    _check_shapes(points, triangles)
    mesh = Mesh.from_cells(points, triangles)
    _check_edges(mesh)
    _check_boundary(mesh)
    _check_layers(mesh)
    return mesh


def unjoined(mesh: Mesh) -> str | None:
    """A warning, if two bodies or two subdomains touch without sharing their nodes. Within one, that is a slit."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    edges = mesh.boundary_facets
    middles = mesh.points[:, mesh.edges[:, edges]].mean(axis=1)
    distance, nearest = KDTree(middles.T).query(middles.T, 2)
    touching = np.flatnonzero(distance[:, 1] < ON_EDGE * mesh.edge_length[edges])
    if not touching.size:
        return None
    sides = mesh.neighbours(edges[nearest[touching].T])
    pairs = tuple(mesh.neighbours(mesh.interior_facets, side) for side in (0, 1))
    graph = coo_array((np.ones(pairs[0].size), pairs), shape=(mesh.cell_count,) * 2)
    labels = [connected_components(graph, directed=False)[1], *mesh.subdomains.values()]
    apart = touching[np.any([np.not_equal(*label[sides]) for label in labels], axis=0)]
    if not apart.size:
        return None
    return (
        f"two surfaces touch at {at(middles[:, apart[0]])} but do not share their nodes, so the seam is a boundary "
        f"of each and nothing passes through it; if they are one body, {JOIN}"
    )


def close_pairs(start: Array, end: Array) -> Iterator[tuple[Array, Array]]:
    """Pairs of different segments, block by block. All that meet are among them, in both orders."""
    from scipy.spatial import KDTree

    middles, length = (start + end).T / 2, np.hypot(*(end - start))
    tree = KDTree(middles)
    for block in blocks(length.size, 64):
        # The middles of two segments that meet are no further apart than the longer one is long.
        found = tree.query_ball_point(middles[block], 1.001 * length[block])
        first = np.repeat(np.arange(block.start, block.stop), list(map(len, found)))
        second = np.fromiter(chain.from_iterable(found), np.intp, first.size)
        first, second = first[first != second], second[first != second]
        yield np.r_[first, second], np.r_[second, first]


def relative_position(points: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """How far along and to the left of its segment each point lies, in units of the segment's length."""
    (x, y), (dx, dy) = points - start, end - start
    square = dx * dx + dy * dy
    return (x * dx + y * dy) / square, (dx * y - dy * x) / square


def crossings(start: Array, end: Array, first: Array, second: Array, margin: float) -> tuple[Array, Array]:
    """Where (2, n) and which (n,) pairs of segments cross, each end `margin` lengths clear of the other."""
    cross = np.ones(first.size, bool)
    for one, other in ((second, first), (first, second)):
        a, b = (relative_position(tip[:, other], start[:, one], end[:, one])[1] for tip in (start, end))
        cross &= (np.minimum(a, b) < -margin) & (np.maximum(a, b) > margin)
    a, b, crossing = a[cross], b[cross], second[cross]
    return (start[:, crossing] * b - end[:, crossing] * a) / (b - a), np.flatnonzero(cross)


def windings(points: Array, start: Array, end: Array) -> Array:
    """How often closed loops of segments run counter-clockwise around each point."""
    turns = np.empty(points.shape[1], int)
    for block in blocks(turns.size, start.shape[1]):
        (ax, ay), (bx, by) = (tip[:, None] - points[:, block, None] for tip in (start, end))
        rising = (by > 0).astype(int) - (ay > 0)
        turns[block] = (rising * (rising * (ax * by - ay * bx) > 0)).sum(axis=1)
    return turns


def _check_shapes(points: Array, triangles: Array) -> None:
    for block in blocks(triangles.shape[1]):
        corners = points.take(triangles[:, block], axis=1)
        dx, dy = corners[:, PREVIOUS] - corners[:, NEXT]
        flat = np.abs(dx[1] * dy[2] - dx[2] * dy[1]) <= FLAT * (dx * dx + dy * dy).max(axis=0)
        if flat.any():
            raise InputError(
                f"the triangle {at(corners[:, :, flat.argmax()])} is degenerate: it has no area; remove it or remesh"
            )


def _check_edges(mesh: Mesh) -> None:
    edges = mesh.cell_facets.ravel()
    count = np.bincount(edges)
    if count.max() > 2:
        ends = mesh.points[:, mesh.edges[:, count.argmax()]]
        raise InputError(f"the edge {at(ends)} belongs to {count.max()} triangles, which overlap; {JOIN}")
    # Two triangles on the same side of their edge run through it in the same direction.
    folded = (count == 2) & (mesh.sides[1] < 0)
    if folded.any():
        ends = mesh.points[:, mesh.edges[:, folded.argmax()]]
        raise InputError(f"the mesh is folded: the two triangles at the edge {at(ends)} overlap; remesh it")


def _check_boundary(mesh: Mesh) -> None:
    """The edges around a hanging node have one triangle each, so the boundary is all there is to search."""
    edges = mesh.boundary_facets
    start, end = (mesh.points[:, vertices] for vertices in mesh.edges[:, edges])
    # The far corner of a very thin triangle is close to its edge, but does not hang.
    reach = np.minimum(ON_EDGE, 0.2 * mesh.area[mesh.neighbours(edges)] / mesh.edge_length[edges] ** 2)
    for first, second in close_pairs(start, end):
        along, left = relative_position(start[:, second], start[:, first], end[:, first])
        hanging = np.flatnonzero((np.abs(along - 0.5) < 0.5 - ON_EDGE) & (np.abs(left) < reach[first]))
        if hanging.size:
            edge, node = first[hanging[0]], second[hanging[0]]
            raise InputError(
                f"there is a hanging node at {at(start[:, node])}, inside the edge from "
                f"{at(start[:, edge])} to {at(end[:, edge])}; split that edge's triangle, or {JOIN}"
            )
        if (found := crossings(start, end, first, second, ON_EDGE)[0]).size:
            raise InputError(f"triangles overlap at {at(found[:, 0])}; {JOIN}")


def _check_layers(mesh: Mesh) -> None:
    """The boundary winds around a point once for each triangle that covers it. One point per loop tells."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = mesh.boundary_facets
    start, end = mesh.edges[:, edges]
    graph = coo_array((np.ones(edges.size), (start, end)), shape=(mesh.vertex_count,) * 2)
    loops = connected_components(graph, directed=False)[1][start]
    probes = edges[np.unique(loops, return_index=True)[1][: PROBE_WORK // edges.size + 1]]
    centres = mesh.points[:, mesh.cells[:, mesh.neighbours(probes)]].mean(axis=1)
    layers = windings(centres, mesh.points[:, start], mesh.points[:, end])
    if layers.max() > 1:
        raise InputError(f"triangles overlap at {at(centres[:, layers.argmax()])}; {JOIN}")
