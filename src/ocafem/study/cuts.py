"""Find where conditions cut through the cells of a first mesh, and split its boundary where a part of it ends."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import simplex_rule
from ocafem.fem.subdivision import NEAR, subdivide
from ocafem.formulas.datum import TIME, ZERO, Datum, number, substitute, unchecked
from ocafem.formulas.features import features_of
from ocafem.mesh import Mesh, Points
from ocafem.mesh.mesh import edge_keys
from ocafem.mesh.refine import bisect
from ocafem.study.interfaces import Borders, following

MAX_ROUNDS = 30
"""Rounds of bisection in which the ends of a boundary part must have become vertices."""
MAX_ENDS = 2000
BISECTION_STEPS = 45
"""These locate an end to nearly the rounding of its position in the edge."""


def is_anywhere(mesh: Mesh, datum: Datum, on_boundary: bool, times: Iterable[float] = ()) -> bool:
    """Return whether a datum is not zero somewhere. If it varies in time, only the given times count."""
    return any(samples(mesh, each, on_boundary)[1].any() for each in snapshots(datum, times) if each is not ZERO)


def facets_touched(mesh: Mesh, place: Datum, times: Iterable[float]) -> Array:
    """Return the boundary facets that lie partly in a place. If it varies in time, only the given times count."""
    mask = np.zeros(mesh.facet_count, bool)
    for snapshot in snapshots(place, times):
        points, inside = samples(mesh, snapshot, on_boundary=True)
        mask[np.broadcast_to(np.asarray(points.facets), inside.shape)[inside]] = True
    return np.flatnonzero(mask)


def snapshots(datum: Datum, times: Iterable[float]) -> Iterator[Datum]:
    """Yield the distinct steady data that a datum is at some times. A steady datum yields itself."""
    if not datum.varies_in_time:
        yield datum
        return
    datum, seen = unchecked(datum), set()
    for time in times:
        if (snapshot := substitute(datum, TIME, number(time))) not in seen:
            seen.add(snapshot)
            yield snapshot


def samples(mesh: Mesh, place: Datum, on_boundary: bool) -> tuple[Points, Array]:
    """Return points on both sides of a place's border, however small the place is, and whether each lies in it."""
    whole = Pieces.of(mesh, on_boundary)
    pieces = subdivide(mesh, whole, features_of(place)).fine
    points = pieces.points(mesh, simplex_rule(2, whole.dimension))
    return points, np.broadcast_to(place(points), points.shape) != 0


def cuts_cells(mesh: Mesh, place: Datum, on_boundary: bool) -> bool:
    """Return whether any cell, or boundary facet, lies partly inside a place and partly outside."""
    points, inside = samples(mesh, place, on_boundary)
    cells = np.broadcast_to(np.asarray(points.facets if on_boundary else points.cells), inside.shape)
    return bool(np.intersect1d(cells[inside], cells[~inside]).size)


def with_vertices_at_ends(mesh: Mesh, place_on: Callable[[Mesh], Datum], borders: Borders) -> Mesh:
    """Return a first mesh with a vertex wherever a part of the boundary ends; in 3D, with edges along its border.

    `place_on` returns that part as a place on a given mesh.
    """
    if mesh.dimension > 2:
        return _with_edges_along_border(mesh, place_on, borders)
    for _ in range(MAX_ROUNDS):
        edges, along = _ends(mesh, place_on(mesh))
        if not edges.size:
            return mesh
        if edges.size > MAX_ENDS:
            break
        mesh = _bisected_at(mesh, edges, along)
    raise InputError("ends inside too many edges of the first mesh; give a mesh with a vertex at each end")


def _with_edges_along_border(mesh: Mesh, place_on: Callable[[Mesh], Datum], borders: Borders) -> Mesh:
    if not cuts_cells(mesh, place_on(mesh), on_boundary=True):
        return mesh
    mesh = following(mesh, features_of(place_on(mesh)).straight, borders)
    if cuts_cells(mesh, place_on(mesh), on_boundary=True):
        raise InputError(
            "ends inside faces of the first mesh, along a curve or on a curved face. Only planes through flat "
            "faces can be followed; else give a mesh file in which it is a named surface"
        )
    return mesh


def _bisected_at(mesh: Mesh, edges: Array, along: Array) -> Mesh:
    """Bisect the edges, and move each new vertex to the given position if that is near the middle of its edge.

    Any other position is nearer to the middle of one of the halves, and is left for a later round.
    """
    fine = bisect(mesh, edges).mesh
    is_central = np.abs(along - 0.5) <= 0.25
    is_alone = np.bincount(edges)[edges] == 1
    movable = is_central & is_alone
    endpoints = mesh.edges[:, edges[movable]]

    # A new vertex is found by the key of the edge that it halves.
    halved_keys = edge_keys(*fine.parents[:, mesh.parents.shape[1] :])
    order = np.argsort(halved_keys)
    new_vertices = mesh.vertex_count + order[np.searchsorted(halved_keys[order], edge_keys(*endpoints))]

    start, end = mesh.straight[:, endpoints[0]], mesh.straight[:, endpoints[1]]
    points = fine.straight.copy()
    points[:, new_vertices] = start + along[movable] * (end - start)
    return replace(fine, straight=points).as_first()


def _ends(mesh: Mesh, place: Datum) -> tuple[Array, Array]:
    """Return the boundary edges inside which a place ends, and the positions of the ends in them, from 0 to 1."""

    def holds(edges: Array, along: Array) -> Array:
        points = Points.on_edges(mesh, edges, along[None], np.ones((1, 1)))
        return np.broadcast_to(place(points), points.shape)[0] != 0

    # Sample both sides of each end, and each edge next to its two vertices.
    points, _ = samples(mesh, place, on_boundary=True)
    assert points.facets is not None
    boundary = mesh.boundary_facets
    edges = np.concatenate([np.tile(points.facets, len(points.along)), boundary, boundary])
    along = np.concatenate([points.along.ravel(), np.repeat([0.0, 1.0], boundary.size)]).clip(2 * NEAR, 1 - 2 * NEAR)
    order = np.lexsort((along, edges))
    inside = holds(edges, along)[order]
    edges, along = edges[order], along[order]

    # An end lies between two neighbouring samples of one edge that disagree, and bisection finds it.
    changes = np.flatnonzero((edges[1:] == edges[:-1]) & (inside[1:] != inside[:-1]))
    edges = edges[changes]
    low, high = along[changes], along[changes + 1]
    if not edges.size:
        return edges, low
    for _ in range(BISECTION_STEPS):
        middle = (low + high) / 2
        agrees_with_low = holds(edges, middle) == inside[changes]
        low = np.where(agrees_with_low, middle, low)
        high = np.where(agrees_with_low, high, middle)
    return edges, (low + high) / 2
