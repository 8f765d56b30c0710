"""Conforming refinement. Triangles carry their edge table along, so nothing is sorted or searched."""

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
    """For each cell, the cell of the coarser mesh that it lies in."""


def refined(mesh: Mesh, marked: Array, foci: Array) -> Refinement:
    """With the marked edges cut; or with tetrahedra bisected, each as many times as it is listed. Then as `grade`."""
    if mesh.dimension == 2:
        return grade(bisect(mesh, marked), *foci)
    (work := Bisection(mesh)).cut(np.bincount(marked, minlength=mesh.cell_count))
    work.grade(*foci)
    return Refinement(*work.result())


def bisect(mesh: Mesh, marked_edges: Array) -> Refinement:
    """Newest-vertex bisection of the marked edges, and of those that conformity then needs.

    Called on `mesh.longest_edge_first()`, this is Rivara's longest-edge bisection.
    """
    halves = _Halves(mesh, closure(mesh, marked_edges))
    table = np.vstack([mesh.cells, mesh.cell_facets, np.arange(mesh.cell_count)])
    # The children's refinement edges are the parent's other two edges, so two passes cut all three.
    for _ in range(2):
        is_cut = halves.midpoint.take(table[3], mode="clip") >= 0
        v0, v1, v2, e0, e1, e2, _ = columns(table, split := np.flatnonzero(is_cut))
        middle, inner = halves.midpoint.take(e0), halves.new_edges(len(e0))
        # Children stay next to each other, which keeps neighbours in space close in memory.
        table = columns(table, np.arange(is_cut.size).repeat(is_cut + 1))
        left = split + np.arange(len(e0))
        right = left + 1
        for row, of_left, of_right in zip(
            table,
            (middle, v0, v1, e2, halves.half(e0, v1, v2), inner),
            (middle, v2, v0, e1, inner, halves.half(e0, v2, v1)),
            strict=False,
        ):
            row[left], row[right] = of_left, of_right
    return halves.refinement(table[:3], table[3:6], table[6])


def grade(refinement: Refinement, vertices: Array, counts: Array) -> Refinement:
    """Go on bisecting the triangles at some vertices, each a number of times."""
    mesh, parent = refinement
    for done in range(counts.max(initial=0)):
        focus = np.zeros(mesh.vertex_count, bool)
        focus[vertices[counts > done]] = True
        mesh, nearer = bisect(mesh, mesh.cell_facets[0, focus.take(mesh.cells).any(axis=0)])
        parent = parent.take(nearer)
    return Refinement(mesh, parent)


def red(mesh: Mesh) -> Refinement:
    """Cut every triangle into four similar ones through its edge midpoints; or bisect every tetrahedron thrice."""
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


def split_along(mesh: Mesh, values: Array) -> Mesh:
    """A first mesh with facets along the zero set of a piecewise linear function, given at the vertices."""
    crossed = np.flatnonzero(np.sign(values[mesh.edges]).prod(axis=0) < 0)
    if not crossed.size:
        return mesh
    keys, (start, end) = edge_keys(*mesh.edges[:, crossed]), mesh.edges[:, crossed]
    t, order = values[start] / (values[start] - values[end]), np.argsort(keys)
    points = mesh.straight
    points = np.hstack([points, points[:, start] + t * (points[:, end] - points[:, start])])
    values, cells, origin = np.r_[values, 0 * t], mesh.cells.copy(), np.arange(mesh.cell_count)
    while (cut := np.flatnonzero((values[cells].min(axis=0) < 0) & (values[cells].max(axis=0) > 0))).size:
        other, each = cells[:, cut], np.arange(cut.size)
        # Both neighbours of a facet cut its edges in the order of their vertices' numbers.
        low, high = (np.where(sign * values[other] > 0, other, values.size).argmin(axis=0) for sign in (-1, 1))
        new = mesh.vertex_count + order[np.searchsorted(keys[order], edge_keys(other[low, each], other[high, each]))]
        cells[low, cut] = other[high, each] = new
        cells, origin = np.hstack([cells, other]), np.r_[origin, origin[cut]]
    return _with_names(Mesh.from_cells(points, cells), mesh, origin)


def in_spatial_order(mesh: Mesh) -> Mesh:
    """A first mesh, renumbered so that neighbours in space are close in memory. A mesher's numbers are at random."""
    vertices = np.argsort(morton_codes(mesh, mesh.straight), kind="stable")
    cells = np.argsort(vertices).take(mesh.cells)
    origin = np.argsort(cells.min(axis=0), kind="stable")
    return _with_names(Mesh.from_cells(columns(mesh.straight, vertices), columns(cells, origin)), mesh, origin)


def _with_names(new: Mesh, old: Mesh, origin: Array) -> Mesh:
    names = {name: getattr(old, name) for name in ("subdomains", "boundaries", "warnings", "source_warnings", "curves")}
    return replace(new, origin=origin, ancestor=old, **names).as_first()


def no_longer_than(mesh: Mesh, length: float) -> Mesh:
    """The mesh, bisected until no edge is longer."""
    while (large := mesh.diameter > length).any():
        mesh = bisect(mesh, mesh.cell_facets[0, large]).mesh
    return mesh


def closure(mesh: Mesh, marked_edges: Array) -> Array:
    """The mask of cut edges: a triangle with any cut edge has its refinement edge cut too."""
    cut = np.zeros(mesh.facet_count, bool)
    front = marked_edges
    while front.size:
        cut[front] = True
        sides = columns(mesh.sides, front).ravel()
        # Positions below `cell_count` are refinement edges already, or lie outside.
        front = mesh.cell_facets[0].take(sides[sides >= mesh.cell_count], mode="wrap")
        front = front[~cut[front]]
    return cut


class _Halves:
    """Numbers for the vertices and edges that cutting some edges creates."""

    def __init__(self, mesh: Mesh, cut: Array) -> None:
        self.mesh = mesh
        edges = np.flatnonzero(cut)
        self.cut = edges[np.argsort(mesh.neighbours(edges), kind="stable")]
        # One entry more than there are edges: clipped look-ups of new edges read it as "not cut".
        self.midpoint = np.full(mesh.facet_count + 1, -1)
        self.midpoint[self.cut] = mesh.vertex_count + np.arange(edges.size)
        self.facet_count = mesh.facet_count + edges.size

    def half(self, edges: Array, near: Array, far: Array) -> Array:
        """The halves at the `near` ends. The half at the lower vertex number keeps the edge's number."""
        appended = self.midpoint.take(edges) + (self.mesh.facet_count - self.mesh.vertex_count)
        return np.where(near < far, edges, appended)

    def new_edges(self, count: int) -> Array:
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
