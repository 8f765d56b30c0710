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

    def cut(self, generations: Array) -> None:
        """Bisect each cell and its descendants (cells,) `generations` times, and others as far as conformity needs."""
        # The edges cut so far, sorted by key, and their midpoints. A last, largest key keeps every search in range.
        cut_edges = np.array([_NO_EDGE])
        midpoints = np.array([-1])
        chosen = np.flatnonzero(generations > 0)
        while chosen.size:
            cells = columns(self.cells, chosen)
            each = np.arange(chosen.size)
            longest = self._longest(cells)
            start, end = _START[longest], _END[longest]
            edges = edge_keys(cells[start, each], cells[end, each])

            # Add a midpoint on each of these edges that has none yet.
            new_edges = np.unique(edges[~_is_among(edges, cut_edges)])
            ends = np.stack(np.divmod(new_edges, 2**32))
            positions = np.searchsorted(cut_edges, new_edges)
            cut_edges = np.insert(cut_edges, positions, new_edges)
            midpoints = np.insert(midpoints, positions, self.points.shape[1] + np.arange(new_edges.size))
            new_points = 0.5 * (columns(self.points, ends[0]) + columns(self.points, ends[1]))
            self.points = np.hstack([self.points, new_points])
            self.parents = np.hstack([self.parents, ends])

            # One child replaces its parent, and the other is appended.
            midpoint = midpoints.take(np.searchsorted(cut_edges, edges))
            self.cells[start, chosen] = midpoint
            cells[end, each] = midpoint
            self.cells = np.hstack([self.cells, cells])
            self.parent = np.r_[self.parent, self.parent[chosen]]
            generations[chosen] -= 1
            generations = np.r_[generations, generations[chosen]]

            # A hanging node can be in a child, or in a cell that has both ends of an edge that was cut just now.
            is_end = np.zeros(self.points.shape[1], np.int8)
            is_end[ends] = 1
            may_hang = is_end.take(self.cells).sum(axis=0, dtype=np.int8) > 1
            may_hang[chosen] = True
            may_hang[-chosen.size :] = True
            is_needed = generations > 0
            candidates = np.flatnonzero(may_hang & ~is_needed)
            cells = columns(self.cells, candidates)
            is_needed[candidates] = _is_among(edge_keys(cells[_START], cells[_END]), cut_edges).any(axis=0)
            chosen = np.flatnonzero(is_needed)

    def _longest(self, cells: Array) -> Array:
        """Return which edge of each of some (4, n) cells is the longest.

        Among nearly equal edges, the vertices' numbers decide. If round-off did, the mesh would depend on units.
        """
        start, end = cells[_START], cells[_END]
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


def _is_among(keys: Array, sorted_keys: Array) -> Array:
    return sorted_keys.take(np.searchsorted(sorted_keys, keys)) == keys
