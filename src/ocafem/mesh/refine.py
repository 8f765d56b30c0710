"""Conforming refinement. Triangles carry their edge numbers along, so nothing is sorted or searched."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.mesh.locate import morton_codes
from ocafem.mesh.longest_edge import Bisection
from ocafem.mesh.mesh import Mesh, edge_keys


class Refinement(NamedTuple):
    mesh: Mesh
    parent: Array
    """(cells,) for each cell, the cell of the coarser mesh that it lies in."""


def refined(mesh: Mesh, marked: Array, foci: Array) -> Refinement:
    """Refine a mesh by bisection, and then grade it towards some vertices.

    Args:
        mesh: The coarse mesh.
        marked: In the plane, the numbers of the edges to cut. In a solid, those of the cells, each listed as many times
            as it is to be bisected.
        foci: (2, n) vertices, and how many further times the cells at each are to be bisected.
    """
    if mesh.dimension == 2:
        return grade(bisect(mesh, marked), *foci)
    bisection = Bisection(mesh)
    bisection.cut(np.bincount(marked, minlength=mesh.cell_count))
    bisection.grade(*foci)
    return Refinement(*bisection.result())


def bisect(mesh: Mesh, marked_edges: Array) -> Refinement:
    """Cut some edges by newest-vertex bisection, and others as far as conformity needs.

    Called on `mesh.longest_edge_first()`, this is Rivara's longest-edge bisection.
    """
    halves = _Halves(mesh, closure(mesh, marked_edges))
    # Each column is a triangle: its three vertices, its three edges, and its parent in the coarse mesh.
    table = np.vstack([mesh.cells, mesh.cell_facets, np.arange(mesh.cell_count)])
    # The children's refinement edges are the parent's other two edges, so two passes cut all three.
    for _ in range(2):
        is_cut = halves.midpoint.take(table[3], mode="clip") >= 0
        split = np.flatnonzero(is_cut)
        v0, v1, v2, e0, e1, e2, _ = columns(table, split)
        middle = halves.midpoint.take(e0)
        inner = halves.new_edges(split.size)
        left_child = (middle, v0, v1, e2, halves.half(e0, v1, v2), inner)
        right_child = (middle, v2, v0, e1, inner, halves.half(e0, v2, v1))

        # Children stay next to each other, which keeps neighbours in space close in memory.
        table = columns(table, np.arange(is_cut.size).repeat(is_cut + 1))
        left = split + np.arange(split.size)
        right = left + 1
        for row, of_left, of_right in zip(table[:6], left_child, right_child, strict=True):
            row[left] = of_left
            row[right] = of_right
    return halves.refinement(table[:3], table[3:6], table[6])


def grade(refinement: Refinement, vertices: Array, counts: Array) -> Refinement:
    """Go on bisecting the triangles at some vertices, `counts` times at each."""
    mesh, parent = refinement
    for done in range(counts.max(initial=0)):
        focus = np.zeros(mesh.vertex_count, bool)
        focus[vertices[counts > done]] = True
        mesh, nearer = bisect(mesh, mesh.cell_facets[0, focus.take(mesh.cells).any(axis=0)])
        parent = parent.take(nearer)
    return Refinement(mesh, parent)


def refine_uniformly(mesh: Mesh) -> Refinement:
    """Refine uniformly. A triangle is cut into four similar ones, and a tetrahedron is bisected three times."""
    if mesh.dimension > 2:
        return refined(mesh, np.arange(mesh.cell_count).repeat(3), np.empty((2, 0), int))
    halves = _Halves(mesh, np.ones(mesh.facet_count, bool))
    (v0, v1, v2), (e0, e1, e2) = mesh.cells, mesh.cell_facets
    m0, m1, m2 = halves.midpoint[mesh.cell_facets]
    i0, i1, i2 = halves.new_edges(3 * mesh.cell_count).reshape(-1, 3).T
    children = np.array(
        [
            [v0, m2, m1, i0, halves.half(e1, v0, v2), halves.half(e2, v0, v1)],
            [m2, v1, m0, halves.half(e0, v1, v2), i1, halves.half(e2, v1, v0)],
            [m1, m0, v2, halves.half(e0, v2, v1), halves.half(e1, v2, v0), i2],
            [m0, m1, m2, i0, i1, i2],
        ]
    )
    table = children.transpose(1, 2, 0).reshape(6, -1)
    return halves.refinement(table[:3], table[3:], np.arange(mesh.cell_count).repeat(4))


def crossed_edges(mesh: Mesh, values: Array) -> Array:
    """Return the numbers of the edges at whose ends some (vertices,) values have opposite signs."""
    return np.flatnonzero(np.sign(values[mesh.edges]).prod(axis=0) < 0)


def split_along(mesh: Mesh, values: Array, along: Array | None = None) -> Refinement:
    """Return a first mesh in which no cell has (vertices,) values of both signs. Its new vertices come last.

    They lie on the `crossed_edges`, at the positions `along` them from 0 to 1. By default these are the zeros of the
    values' linear interpolant.
    """
    crossed = crossed_edges(mesh, values)

    # Add a vertex on each crossed edge.
    start, end = mesh.edges[:, crossed]
    keys = edge_keys(start, end)
    order = np.argsort(keys)
    t = values[start] / (values[start] - values[end]) if along is None else along
    points = mesh.straight
    points = np.hstack([points, points[:, start] + t * (points[:, end] - points[:, start])])
    values = np.r_[values, np.zeros(t.size)]

    # Split each cell at one such vertex after another, until none has values of both signs.
    cells = mesh.cells.copy()
    origin = np.arange(mesh.cell_count)
    while (cut := np.flatnonzero((values[cells].min(axis=0) < 0) & (values[cells].max(axis=0) > 0))).size:
        siblings = cells[:, cut]
        each = np.arange(cut.size)
        # Take the lowest vertex of each sign, so that both neighbours of a facet cut its edges in the same order.
        negative = np.where(values[siblings] < 0, siblings, values.size).argmin(axis=0)
        positive = np.where(values[siblings] > 0, siblings, values.size).argmin(axis=0)
        edge = edge_keys(siblings[negative, each], siblings[positive, each])
        new = mesh.vertex_count + order[np.searchsorted(keys[order], edge)]
        cells[negative, cut] = new
        siblings[positive, each] = new
        cells = np.hstack([cells, siblings])
        origin = np.r_[origin, origin[cut]]
    return Refinement(_with_names(Mesh.from_cells(points, cells), mesh, origin), origin)


def in_spatial_order(mesh: Mesh) -> Mesh:
    """Renumber a first mesh so that neighbours in space are close in memory, as a mesher's are not."""
    vertices = np.argsort(morton_codes(mesh, mesh.straight), kind="stable")
    cells = np.argsort(vertices).take(mesh.cells)
    origin = np.argsort(cells.min(axis=0), kind="stable")
    return _with_names(Mesh.from_cells(columns(mesh.straight, vertices), columns(cells, origin)), mesh, origin)


def _with_names(new: Mesh, old: Mesh, origin: Array) -> Mesh:
    """Give a new first mesh the names and curves of an old one. `origin` has the old cell of each new one."""
    tables = {name: getattr(new, name) for name in ("straight", "cells", "cell_facets", "parents")}
    return replace(old, **tables, origin=origin, ancestor=old).as_first()


def no_longer_than(mesh: Mesh, length: float) -> Mesh:
    """Bisect a mesh of triangles until no edge is longer than `length`."""
    while (large := mesh.diameter > length).any():
        mesh = bisect(mesh, mesh.cell_facets[0, large]).mesh
    return mesh


def closure(mesh: Mesh, marked_edges: Array) -> Array:
    """Return the mask of the edges to cut. For conformity, a triangle with a cut edge has its refinement edge cut.

    The two faces of a contact are cut alike.
    """
    cut = np.zeros(mesh.facet_count, bool)
    front = marked_edges
    while front.size:
        if mesh.contacts:
            front = np.union1d(front, mesh.twin_facets[front])
        cut[front] = True
        sides = columns(mesh.sides, front).ravel()
        # Positions below `cell_count` are refinement edges already, or lie outside.
        front = mesh.cell_facets[0].take(sides[sides >= mesh.cell_count], mode="wrap")
        front = front[~cut[front]]
    return cut


class _Halves:
    """The numbers of the vertices and edges that arise when some edges are cut."""

    def __init__(self, mesh: Mesh, cut: Array) -> None:
        self.mesh = mesh
        edges = np.flatnonzero(cut)
        self.cut = edges[np.argsort(mesh.neighbours(edges), kind="stable")]
        # One entry more than there are edges: clipped look-ups of new edges read it as "not cut".
        self.midpoint = np.full(mesh.facet_count + 1, -1)
        self.midpoint[self.cut] = mesh.vertex_count + np.arange(edges.size)
        self.facet_count = mesh.facet_count + edges.size

    def half(self, edges: Array, near: Array, far: Array) -> Array:
        """Return the halves of some edges at their `near` ends. The half at the lower vertex keeps its number."""
        appended = self.midpoint.take(edges) + (self.mesh.facet_count - self.mesh.vertex_count)
        return np.where(near < far, edges, appended)

    def new_edges(self, count: int) -> Array:
        """Reserve numbers for edges inside the coarse triangles."""
        self.facet_count += count
        return np.arange(self.facet_count - count, self.facet_count)

    def refinement(self, triangles: Array, cell_facets: Array, parent: Array) -> Refinement:
        coarse = self.mesh
        ends = columns(coarse.edges, self.cut)
        midpoints = 0.5 * (columns(coarse.straight, ends[0]) + columns(coarse.straight, ends[1]))
        fine = replace(
            coarse,
            straight=np.hstack([coarse.straight, midpoints]),
            cells=triangles,
            cell_facets=cell_facets,
            parents=np.hstack([coarse.parents, ends]),
            origin=coarse.origin.take(parent),
            ancestor=coarse.first,
        )
        return Refinement(fine, parent)
