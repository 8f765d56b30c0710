"""Bisection of tetrahedra at their longest edges.

M.-C. Rivara and C. Levin, A 3-D refinement algorithm suitable for adaptive and multi-grid techniques, Commun. Appl.
Numer. Methods 8 (1992). All cells rank the edges alike, so two neighbours cut their common facet in the same way. It
needs no tags on the cells, and keeps a mesher's cells in better shape than a fixed order of cuts does.
"""

from dataclasses import replace

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.mesh.mesh import Mesh, edge_keys, numbered_facets
from ocafem.mesh.simplex import faces

_START, _END = faces(2, 3)
_NO_EDGE = np.iinfo(np.int64).max


class Bisection:
    """A mesh of tetrahedra while it is being refined. It conforms between the calls."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.points = mesh.straight
        self.parents = mesh.parents
        self.cells = mesh.cells.copy()
        self.parent = np.arange(mesh.cell_count)
        self.twins = mesh.twin_vertices if mesh.contacts else None
        """As `Mesh.twin_vertices`. Edges are known by these numbers, so that both faces of a contact are cut alike."""

    def cut(self, generations: Array) -> None:
        """Bisect each cell and its descendants (cells,) `generations` times, and others as far as conformity needs."""
        cut_edges = _Midpoints()
        cut_twins = cut_edges if self.twins is None else _Midpoints()
        chosen = np.flatnonzero(generations > 0)
        while chosen.size:
            cells = columns(self.cells, chosen)
            each = np.arange(chosen.size)
            longest = self._longest(cells)
            start, end = _START[longest], _END[longest]
            edges = edge_keys(cells[start, each], cells[end, each])

            # Add a midpoint on each of these edges that has none yet.
            new_edges = np.unique(edges[~cut_edges.has(edges)])
            ends = np.stack(np.divmod(new_edges, 2**32))
            new_vertices = self.points.shape[1] + np.arange(new_edges.size)
            cut_edges.add(new_edges, new_vertices)
            if self.twins is not None:
                twin_edges = edge_keys(*self.twins[ends])
                distinct, first = np.unique(twin_edges, return_index=True)
                is_new = ~cut_twins.has(distinct)
                cut_twins.add(distinct[is_new], new_vertices[first[is_new]])
                self.twins = np.r_[self.twins, cut_twins.of(twin_edges)]
            new_points = 0.5 * (columns(self.points, ends[0]) + columns(self.points, ends[1]))
            self.points = np.hstack([self.points, new_points])
            self.parents = np.hstack([self.parents, ends])

            # One child replaces its parent, and the other is appended.
            midpoint = cut_edges.of(edges)
            self.cells[start, chosen] = midpoint
            cells[end, each] = midpoint
            self.cells = np.hstack([self.cells, cells])
            self.parent = np.r_[self.parent, self.parent[chosen]]
            generations[chosen] -= 1
            generations = np.r_[generations, generations[chosen]]

            # A hanging node can be in a child, or in a cell that has both ends of an edge that was cut just now.
            is_end = np.zeros(self.points.shape[1], np.int8)
            is_end[self._as_twins(ends)] = 1
            may_hang = is_end.take(self._as_twins(self.cells)).sum(axis=0, dtype=np.int8) > 1
            may_hang[chosen] = True
            may_hang[-chosen.size :] = True
            is_needed = generations > 0
            candidates = np.flatnonzero(may_hang & ~is_needed)
            cells = self._as_twins(columns(self.cells, candidates))
            is_needed[candidates] = cut_twins.has(edge_keys(cells[_START], cells[_END])).any(axis=0)
            chosen = np.flatnonzero(is_needed)

    def _as_twins(self, vertices: Array) -> Array:
        return vertices if self.twins is None else self.twins.take(vertices)

    def _longest(self, cells: Array) -> Array:
        """Return which edge of each of some (4, n) cells is the longest.

        Among nearly equal edges, the vertices' numbers decide. If round-off did, the mesh would depend on units.
        """
        start, end = self._as_twins(cells[_START]), self._as_twins(cells[_END])
        squares = sum(np.square(x.take(start) - x.take(end)) for x in self.points)
        # The offset keeps the lengths that regular grids have away from the steps of the rounding.
        rank = np.floor(1e4 * np.log(squares / self.mesh.extent**2) + 0.37)
        return np.where(rank == rank.max(axis=0), edge_keys(start, end), _NO_EDGE).argmin(axis=0)

    def grade(self, vertices: Array, counts: Array) -> None:
        """Go on bisecting the cells at some vertices, `counts` times at each."""
        for done in range(counts.max(initial=0)):
            focus = np.zeros(self.points.shape[1], bool)
            focus[vertices[counts > done]] = True
            self.cut(focus.take(self.cells).any(axis=0).astype(int))

    def result(self) -> tuple[Mesh, Array]:
        """Return the fine mesh, and each cell's parent. Children stay together, so neighbours are close in memory."""
        order = np.argsort(self.parent, kind="stable")
        cells = columns(self.cells, order)
        parent = self.parent.take(order)
        fine = replace(
            self.mesh,
            straight=self.points,
            cells=cells,
            cell_facets=numbered_facets(cells),
            parents=self.parents,
            origin=self.mesh.origin.take(parent),
            ancestor=self.mesh.first,
        )
        return fine, parent


class _Midpoints:
    """The edges that have been cut, sorted by key, with the vertices in their middles."""

    def __init__(self) -> None:
        # A last, largest key keeps every search in range.
        self.edges = np.array([_NO_EDGE])
        self.vertices = np.array([-1])

    def has(self, edges: Array) -> Array:
        return self.edges.take(np.searchsorted(self.edges, edges)) == edges

    def of(self, edges: Array) -> Array:
        return self.vertices.take(np.searchsorted(self.edges, edges))

    def add(self, edges: Array, vertices: Array) -> None:
        """Add some edges in ascending order, none of which is there yet."""
        positions = np.searchsorted(self.edges, edges)
        self.edges = np.insert(self.edges, positions, edges)
        self.vertices = np.insert(self.vertices, positions, vertices)
