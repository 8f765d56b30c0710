"""Conditions that cut through the cells of a first mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import simplex_rule
from ocafem.fem.subdivision import NEAR, subdivide
from ocafem.formulas import Datum
from ocafem.formulas.datum import NORMAL, Positions
from ocafem.formulas.features import features_of
from ocafem.mesh import Mesh, Points
from ocafem.mesh.mesh import edge_keys
from ocafem.mesh.refine import bisect, split_along

MAX_ROUNDS = 30
MAX_ENDS = 2000
MAX_GROWTH = 4


def samples(mesh: Mesh, place: Datum, on_boundary: bool) -> tuple[Points, Array]:
    """Points on both sides of a place's border, however small the place is, and whether each lies in it."""
    whole = Pieces.of(mesh, on_boundary)
    points = subdivide(mesh, whole, features_of(place)).fine.points(mesh, simplex_rule(2, whole.dimension))
    return points, np.broadcast_to(place(points), points.shape) != 0


def cuts_cells(mesh: Mesh, place: Datum, on_boundary: bool) -> bool:
    points, inside = samples(mesh, place, on_boundary)
    cells = np.broadcast_to(np.asarray(points.facets if on_boundary else points.cells), inside.shape)
    return bool(np.intersect1d(cells[inside], cells[~inside]).size)


def with_edges_along_jumps(mesh: Mesh, datum: Datum) -> Mesh:
    """A first mesh that follows the straight lines along which a datum may jump."""
    most = MAX_GROWTH * mesh.cell_count + 1000
    for level_set in features_of(datum).straight:
        if any(node in NORMAL for node in level_set.nodes()):
            continue
        values = np.broadcast_to(level_set(Positions(mesh.points)), mesh.vertex_count)
        steps = np.zeros(mesh.vertex_count)
        np.maximum.at(steps, mesh.edges, np.abs(np.diff(values[mesh.edges], axis=0)).repeat(2, axis=0))
        if (split := split_along(mesh, np.where(np.abs(values) > NEAR * steps, values, 0))).cell_count <= most:
            mesh = split
    return mesh


def with_vertices_at_ends(mesh: Mesh, place_on: Callable[[Mesh], Datum]) -> Mesh:
    """A first mesh with a vertex wherever a part of the boundary ends; in 3D, with edges along its border."""
    if mesh.dimension > 2:
        if not cuts_cells(mesh, place_on(mesh), True):
            return mesh
        if cuts_cells(mesh := with_edges_along_jumps(mesh, place_on(mesh)), place_on(mesh), True):
            raise InputError(
                "ends inside faces of the first mesh, along a curve or on a curved face. Only planes through flat "
                "faces can be followed; else give a mesh file in which it is a named surface"
            )
        return mesh
    for _ in range(MAX_ROUNDS):
        edges, along = _ends(mesh, place_on(mesh))
        if not edges.size:
            return mesh
        if edges.size > MAX_ENDS:
            break
        # An end near an edge's middle takes the new vertex. Any other is nearer to the middle of one of the halves.
        fine = bisect(mesh, edges).mesh
        takes = (np.abs(along - 0.5) <= 0.25) & (np.bincount(edges)[edges] == 1)
        ends, along = mesh.edges[:, edges[takes]], along[takes]
        keys = edge_keys(*fine.parents[:, mesh.parents.shape[1] :])
        order, points = np.argsort(keys), fine.straight.copy()
        start, end = mesh.straight[:, ends[0]], mesh.straight[:, ends[1]]
        points[:, mesh.vertex_count + order[np.searchsorted(keys[order], edge_keys(*ends))]] = start + along * (
            end - start
        )
        mesh = replace(fine, straight=points).as_first()
    raise InputError("ends inside too many edges of the first mesh; give a mesh with a vertex at each end")


def _ends(mesh: Mesh, place: Datum) -> tuple[Array, Array]:
    """The edges inside which a place ends, and the positions in them."""

    def holds(edges: Array, along: Array) -> Array:
        points = Points.on_edges(mesh, edges, along[None], np.ones((1, 1)))
        return np.broadcast_to(place(points), points.shape)[0] != 0

    points, boundary = samples(mesh, place, on_boundary=True)[0], mesh.boundary_facets
    assert points.facets is not None
    edges = np.concatenate([np.tile(points.facets, len(points.along)), boundary, boundary])
    along = np.concatenate([points.along.ravel(), np.repeat([0.0, 1.0], boundary.size)]).clip(2 * NEAR, 1 - 2 * NEAR)
    order = np.lexsort((along, edges))
    edges, along, inside = edges[order], along[order], holds(edges, along)[order]
    changes = np.flatnonzero((edges[1:] == edges[:-1]) & (inside[1:] != inside[:-1]))
    edges, low, high, at_low = edges[changes], along[changes], along[changes + 1], inside[changes]
    for _ in range(45 * bool(edges.size)):
        same = holds(edges, middle := (low + high) / 2) == at_low
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return edges, (low + high) / 2
