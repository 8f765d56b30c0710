"""Refusing meshes that the methods cannot work on, with the place of the fault."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import barycentric_in, determinant, faces

MAX_CELLS = 4_000_000
"""The largest first mesh."""
FLAT = 1e-10
"""A cell is degenerate if its edges span less than this fraction of the square or cube of the longest."""
FEW = 0.25
"""If a larger share of the tetrahedra run against the others, their file gives the order of corners no meaning."""
ON_EDGE = 1e-4
"""A node this close to an edge, relative to its length, lies on it: files round their coordinates."""
PROBE_WORK = 2 * 10**7
"""Pairs of a point and a boundary facet to spend on the search for one part that lies on top of another."""

JOIN = "mesh the parts together (in Gmsh: BooleanFragments or Coherence)"
_WORDS = {2: ("triangle", "edge", "area", "surfaces"), 3: ("tetrahedron", "face", "volume", "volumes")}


def at(points: Array) -> str:
    """One point (d,) or several (d, n), for a message."""
    return ", ".join("(" + ", ".join(f"{c + 0.0:.9g}" for c in p) + ")" for p in np.atleast_2d(points.T))


def check_count(cells: float) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"the mesh has {cells:,.0f} cells, above the limit of {MAX_CELLS:,}; "
            "start from a coarser mesh, which is then refined where needed"
        )


def checked_mesh(points: Array, cells: Array) -> Mesh:
    """A first mesh, if the cells conform. Slits and several components are legal."""
    check_count(cells.shape[1])
    points = _coordinates(points, len(cells) - 1)
    positive = _orientations(points, cells)
    mesh = Mesh.from_cells(points, cells)
    _check_facets(mesh)
    if mesh.dimension == 2:
        _check_outline(mesh)
    else:
        _check_orientations(mesh, cells, positive)
        _check_surface(mesh)
    _check_layers(mesh)
    return mesh


def unjoined(mesh: Mesh) -> str | None:
    """A warning, if two bodies or two subdomains touch without sharing their nodes. Within one, that is a slit."""
    if not (twins := _twins(mesh)).size:
        return None
    bodies = components(mesh.on_both_sides(np.arange(mesh.cell_count)), mesh.cell_count)
    sides = mesh.neighbours(twins)
    apart = twins[0, np.any([np.not_equal(*label[sides]) for label in (bodies, *mesh.subdomains.values())], axis=0)]
    if not apart.size:
        return None
    return (
        f"two {_WORDS[mesh.dimension][3]} touch at {at(mesh.straight[:, mesh.facets[:, apart[0]]].mean(axis=1))} but "
        "do not share their nodes, so the seam is a boundary of each and nothing passes through it; "
        f"if they are one body, {JOIN}"
    )


def close_pairs(start: Array, end: Array) -> Iterator[tuple[Array, Array]]:
    """Pairs of different segments, block by block. All that meet are among them, in both orders."""
    # The middles of two segments that meet are no further apart than the longer one is long.
    middles = (start + end) / 2
    for first, second in within(middles, middles, 1.001 * np.hypot(*(end - start))):
        first, second = first[first != second], second[first != second]
        yield np.r_[first, second], np.r_[second, first]


def within(points: Array, centres: Array, radii: Array) -> Iterator[tuple[Array, Array]]:
    """Pairs of a ball and a point in it, block by block."""
    from scipy.spatial import KDTree

    tree = KDTree(points.T)
    for block in blocks(radii.size, 64):
        found = tree.query_ball_point(centres[:, block].T, radii[block])
        balls = np.repeat(np.arange(block.start, block.stop), list(map(len, found)))
        yield balls, np.fromiter(chain.from_iterable(found), np.intp, balls.size)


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


def _coordinates(points: Array, dimension: int) -> Array:
    """They must be finite, and those of triangles must have one z."""
    finite = np.isfinite(points).all(axis=0)
    if not finite.all():
        raise InputError(f"the node at {at(points[:, finite.argmin()])} is not finite; correct or remesh it")
    if len(points) > dimension and np.ptp(points[2]) > 1e-6 * np.ptp(points[:2], axis=1).max():
        ends = points[:, [points[2].argmin(), points[2].argmax()]]
        raise InputError(
            f"the mesh is only a surface, and not planar: z differs between {at(ends)}; fill a solid with tetrahedra "
            "(in Gmsh: a Physical Volume, and gmsh -3), or draw a plane part in the x-y plane"
        )
    return points[:dimension]


def _orientations(points: Array, cells: Array) -> Array:
    """Whether each cell's is positive. A degenerate cell has none."""
    d, positive = len(points), np.empty(cells.shape[1], bool)
    (start, end), (cell, _, measure, _) = faces(2, d), _WORDS[d]
    for block in blocks(positive.size):
        corners = points.take(cells[:, block], axis=1)
        spanned = determinant(corners[:, 1:] - corners[:, :1])
        flat = np.abs(spanned) <= FLAT * np.square(corners[:, end] - corners[:, start]).sum(axis=0).max(axis=0) ** (
            d / 2
        )
        if flat.any():
            raise InputError(
                f"the {cell} {at(corners[:, :, flat.argmax()])} is degenerate: it has no {measure}; remove it or remesh"
            )
        positive[block] = spanned > 0
    return positive


def _check_orientations(mesh: Mesh, listed: Array, positive: Array) -> None:
    against = np.flatnonzero(positive != (positive.mean() > 0.5))
    # FEniCS sorts each cell's corners by their numbers.
    if 0 < against.size < FEW * positive.size and (np.diff(listed, axis=0) < 0).any():
        raise InputError(
            f"the tetrahedron {at(mesh.straight[:, listed[:, against[0]]])} is inverted: its corners run against "
            f"the others' ({against.size:,} of {positive.size:,} do); swap two corners of each, or remesh"
        )


def _check_facets(mesh: Mesh) -> None:
    def facet(number: np.intp) -> str:
        return f"the {_WORDS[mesh.dimension][1]} {at(mesh.straight[:, mesh.facets[:, number]])}"

    count = np.bincount(mesh.cell_facets.ravel())
    if count.max() > 2:
        raise InputError(f"{facet(count.argmax())} belongs to {count.max()} {mesh.cell_name}, which overlap; {JOIN}")
    # Two cells on the same side of their facet run through it in the same direction.
    if (folded := (count == 2) & (mesh.sides[1] < 0)).any():
        raise InputError(
            f"the mesh is folded: the two {mesh.cell_name} at {facet(folded.argmax())} overlap, since one is "
            "inverted; remesh it"
        )


def _twins(mesh: Mesh) -> Array:
    """(2, n) the pairs of boundary facets that lie on each other, in both orders."""
    from scipy.spatial import KDTree

    facets = mesh.boundary_facets
    middles = mesh.straight[:, mesh.facets[:, facets]].mean(axis=1).T
    distance, nearest = KDTree(middles).query(middles, 2)
    return facets[nearest[distance[:, 1] < ON_EDGE * mesh.facet_size[facets] ** (1 / (mesh.dimension - 1))].T]


def components(links: Array, count: int) -> Array:
    """The label of each of so many nodes, which (2, n) links connect."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_array((np.ones(links.shape[1]), tuple(links)), (count, count)), directed=False)[1]


def _check_surface(mesh: Mesh) -> None:
    """Just outside a boundary face there must be no cell, unless a slit has the same face on its other side."""
    facets = np.setdiff1d(mesh.boundary_facets, _twins(mesh))
    # Off the centre, through which a neighbour's edges may well pass.
    spots = np.einsum("xcn,c->xn", mesh.straight[:, mesh.facets[:, facets]], [0.3119, 0.3271, 0.361])
    probes = spots + ON_EDGE * np.sqrt(mesh.facet_size[facets]) * mesh.normals(facets)
    corners = mesh.straight[:, mesh.cells[:, np.unique(mesh.neighbours(mesh.boundary_facets))]]
    centres = corners.mean(axis=1)
    for cell, probe in within(probes, centres, np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)):
        inside = np.flatnonzero(barycentric_in(columns(corners, cell), columns(probes, probe)).min(axis=0) > 0)[:1]
        if inside.size:
            spot = spots[:, probe[inside]]
            if barycentric_in(corners[:, :, cell[inside]], spot).min() > 10 * ON_EDGE:
                raise InputError(f"tetrahedra overlap at {at(spot)}; {JOIN}")
            raise InputError(
                f"the faces that meet at {at(spot)} do not match: there is a hanging node, or two volumes were "
                f"meshed apart; {JOIN}"
            )


def _check_outline(mesh: Mesh) -> None:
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
    """The boundary winds around a point once for each cell that covers it. One point per loop or shell tells."""
    facets = mesh.boundary_facets
    vertices = mesh.facets[:, facets]
    shells = components(vertices[faces(2, mesh.dimension - 1)].reshape(2, -1), mesh.vertex_count)[vertices[0]]
    probes = facets[np.unique(shells, return_index=True)[1][: PROBE_WORK // facets.size + 1]]
    centres, corners = mesh.straight[:, mesh.cells[:, mesh.neighbours(probes)]].mean(axis=1), mesh.straight[:, vertices]
    layers = windings(centres, *corners.swapaxes(0, 1)) if mesh.dimension == 2 else _wrappings(centres, corners)
    if layers.max() > 1:
        raise InputError(f"{mesh.cell_name} overlap at {at(centres[:, layers.argmax()])}; {JOIN}")


def _wrappings(points: Array, corners: Array) -> Array:
    """Solid angles over 4π. A. van Oosterom and J. Strackee, IEEE Trans. Biomed. Eng. 30 (1983)."""
    angles = np.empty(points.shape[1])
    for block in blocks(angles.size, corners.shape[2]):
        rays = corners[:, :, None] - points[:, None, block, None]
        rays /= np.linalg.norm(rays, axis=0)
        angles[block] = np.arctan2(determinant(rays), 1 + (rays * np.roll(rays, 1, axis=1)).sum(axis=(0, 1))).sum(
            axis=1
        )
    return np.round(angles / (2 * np.pi))
