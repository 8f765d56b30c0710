"""Checks that a mesh conforms. A refusal names the place of the fault."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks, columns, point_text
from ocafem.errors import InputError
from ocafem.mesh.geometry import (
    close_pairs,
    components,
    crossings,
    relative_position,
    surface_windings,
    windings,
    within,
)
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import barycentric_in, determinant, faces

MAX_CELLS = 4_000_000
"""The largest first mesh."""
FLAT = 1e-10
"""A cell is degenerate if its edges span less than this fraction of the square or cube of the longest."""
FEW = 0.25
"""If at least this share of the tetrahedra are oriented against the others, the order of corners has no meaning."""
ON_EDGE = 1e-4
"""A node this close to an edge, relative to its length, lies on it: files round their coordinates."""
PROBE_WORK = 2 * 10**7
"""The search for one part on top of another examines at most about this many pairs of a point and a facet."""

JOIN = "mesh the parts together (in Gmsh: BooleanFragments or Coherence)"


class _Words(NamedTuple):
    cell: str
    facet: str
    measure: str
    bodies: str


_WORDS = {2: _Words("triangle", "edge", "area", "surfaces"), 3: _Words("tetrahedron", "face", "volume", "volumes")}


def at(points: Array) -> str:
    """Format one point (dimension,) or several (dimension, n) for a message."""
    return ", ".join(point_text(point, digits=9) for point in np.atleast_2d(points.T))


def check_count(cells: float) -> None:
    """Refuse a first mesh with too many cells."""
    if cells > MAX_CELLS:
        raise InputError(
            f"the mesh has {cells:,.0f} cells, above the limit of {MAX_CELLS:,}; "
            "start from a coarser mesh, which is then refined where needed"
        )


def checked_mesh(points: Array, cells: Array) -> Mesh:
    """Return a first mesh of (dimension or 3, n) points and (corners, cells) cells, in any orientation.

    Slits and several components are allowed.

    Raises:
        InputError: If cells are degenerate, overlap or do not conform.
    """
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
    """Return a warning if two bodies or two subdomains touch without sharing their nodes.

    Within one body and one subdomain, that is a slit, and gets none.
    """
    pairs = _coincident_facets(mesh)
    if not pairs.size:
        return None
    bodies = components(mesh.on_both_sides(np.arange(mesh.cell_count)), mesh.cell_count)
    one, other = mesh.neighbours(pairs)
    is_seam = np.any([labels[one] != labels[other] for labels in (bodies, *mesh.subdomains.values())], axis=0)
    if not is_seam.any():
        return None
    place = at(mesh.straight[:, mesh.facets[:, pairs[0, is_seam.argmax()]]].mean(axis=1))
    return (
        f"two {_WORDS[mesh.dimension].bodies} touch at {place} but do not share their nodes, so the seam is a "
        f"boundary of each and nothing passes through it; if they are one body, {JOIN}"
    )


def _coordinates(points: Array, dimension: int) -> Array:
    """Return the first `dimension` coordinates. They must be finite, and triangles must have one z."""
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
    """Return the mask of the positively oriented cells, and refuse degenerate ones."""
    d = len(points)
    start, end = faces(2, d)
    is_positive = np.empty(cells.shape[1], bool)
    for block in blocks(is_positive.size):
        corners = points.take(cells[:, block], axis=1)
        determinants = determinant(corners[:, 1:] - corners[:, :1])
        longest_squared = np.square(corners[:, end] - corners[:, start]).sum(axis=0).max(axis=0)
        is_flat = np.abs(determinants) <= FLAT * longest_squared ** (d / 2)
        if is_flat.any():
            raise InputError(
                f"the {_WORDS[d].cell} {at(corners[:, :, is_flat.argmax()])} is degenerate: it has no "
                f"{_WORDS[d].measure}; remove it or remesh"
            )
        is_positive[block] = determinants > 0
    return is_positive


def _check_orientations(mesh: Mesh, listed: Array, positive: Array) -> None:
    """Refuse a few inverted tetrahedra among many. `listed` has their corners in the file's order."""
    against = np.flatnonzero(positive != (positive.mean() > 0.5))
    # FEniCS sorts each cell's corners by their numbers.
    if 0 < against.size < FEW * positive.size and (np.diff(listed, axis=0) < 0).any():
        raise InputError(
            f"the tetrahedron {at(mesh.straight[:, listed[:, against[0]]])} is inverted: its corners run against "
            f"the others' ({against.size:,} of {positive.size:,} do); swap two corners of each, or remesh"
        )


def _check_facets(mesh: Mesh) -> None:
    """Each facet must have one cell, or two on opposite sides."""

    def facet(number: np.intp) -> str:
        return f"the {_WORDS[mesh.dimension].facet} {at(mesh.straight[:, mesh.facets[:, number]])}"

    count = np.bincount(mesh.cell_facets.ravel())
    if count.max() > 2:
        raise InputError(f"{facet(count.argmax())} belongs to {count.max()} {mesh.cell_name}, which overlap; {JOIN}")
    # Two cells on the same side of their facet run through it in the same direction.
    if (folded := (count == 2) & (mesh.sides[1] < 0)).any():
        raise InputError(
            f"the mesh is folded: the two {mesh.cell_name} at {facet(folded.argmax())} overlap, since one is "
            "inverted; remesh it"
        )


def _coincident_facets(mesh: Mesh) -> Array:
    """Return the (2, n) pairs of boundary facets that lie on each other, in both orders."""
    from scipy.spatial import KDTree

    facets = mesh.boundary_facets
    middles = mesh.straight[:, mesh.facets[:, facets]].mean(axis=1).T
    distance, nearest = KDTree(middles).query(middles, 2)
    width = mesh.facet_size[facets] ** (1 / (mesh.dimension - 1))
    return facets[nearest[distance[:, 1] < ON_EDGE * width].T]


def _check_surface(mesh: Mesh) -> None:
    """Just outside a boundary face there must be no cell, unless the face is one side of a slit."""
    facets = np.setdiff1d(mesh.boundary_facets, _coincident_facets(mesh))
    # The probes avoid each face's centre, through which a neighbour's edges may well pass.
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
    """Refuse hanging nodes and crossing edges in the plane.

    The edges around a hanging node have one triangle each, so it is enough to search the boundary.
    """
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
    """Refuse a part that lies wholly on top of another.

    The boundary's winding number at a point counts the cells that cover it. One point for each connected component of
    the boundary is enough.
    """
    facets = mesh.boundary_facets
    vertices = mesh.facets[:, facets]
    boundary_edges = vertices[faces(2, mesh.dimension - 1)].reshape(2, -1)
    component = components(boundary_edges, mesh.vertex_count)[vertices[0]]
    probes = facets[np.unique(component, return_index=True)[1][: PROBE_WORK // facets.size + 1]]
    centres = mesh.straight[:, mesh.cells[:, mesh.neighbours(probes)]].mean(axis=1)
    corners = mesh.straight[:, vertices]
    if mesh.dimension == 2:
        layers = windings(centres, corners[:, 0], corners[:, 1])
    else:
        layers = surface_windings(centres, corners)
    if layers.max() > 1:
        raise InputError(f"{mesh.cell_name} overlap at {at(centres[:, layers.argmax()])}; {JOIN}")
