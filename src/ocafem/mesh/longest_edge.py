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


class Bisection:
    """A mesh while it is refined. It conforms between the calls."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.points, self.parents = mesh, mesh.straight, mesh.parents
        self.cells, self.parent = mesh.cells.copy(), np.arange(mesh.cell_count)

    def cut(self, generations: Array) -> None:
        """Bisect each cell and its children so many times, and others as far as conformity needs."""
        keys, middles = np.array([np.iinfo(np.int64).max]), np.array([-1])  # of the cut edges, sorted
        chosen = np.flatnonzero(generations > 0)
        while chosen.size:
            cells, each, known = columns(self.cells, chosen), np.arange(chosen.size), self.cells.shape[1]
            longest = self._longest(cells)
            start, end = _START[longest], _END[longest]
            wanted = edge_keys(cells[start, each], cells[end, each])
            new = np.unique(wanted[keys.take(np.searchsorted(keys, wanted)) != wanted])
            ends, at = np.stack(np.divmod(new, 2**32)), np.searchsorted(keys, new)
            keys, middles = np.insert(keys, at, new), np.insert(middles, at, self.points.shape[1] + np.arange(new.size))
            self.points = np.hstack(
                [self.points, 0.5 * (columns(self.points, ends[0]) + columns(self.points, ends[1]))]
            )
            self.parents = np.hstack([self.parents, ends])
            self.cells[start, chosen] = cells[end, each] = middles.take(np.searchsorted(keys, wanted))
            generations[chosen] -= 1
            self.cells, self.parent = np.hstack([self.cells, cells]), np.r_[self.parent, self.parent[chosen]]
            generations = np.r_[generations, generations[chosen]]

            # A cut edge can be in a new cell, or in one that has both ends of an edge that was cut just now.
            touched = np.zeros(self.points.shape[1], np.int8)
            touched[ends] = 1
            suspect = touched.take(self.cells).sum(axis=0, dtype=np.int8) > 1
            suspect[chosen] = suspect[known:] = True
            cells = columns(self.cells, candidates := np.flatnonzero(suspect & (generations <= 0)))
            own, needed = edge_keys(cells[_START], cells[_END]), generations > 0
            needed[candidates] = (keys.take(np.searchsorted(keys, own)) == own).any(axis=0)
            chosen = np.flatnonzero(needed)

    def _longest(self, cells: Array) -> Array:
        """Rounding must not choose among equal edges, or a change of units would. Their vertices' numbers do."""
        start, end = cells[_START], cells[_END]
        squares = sum(np.square(x.take(start) - x.take(end)) for x in self.points)
        rank = np.floor(1e4 * np.log(squares / self.mesh.extent**2) + 0.37)
        return np.where(rank == rank.max(axis=0), edge_keys(start, end), np.iinfo(np.int64).max).argmin(axis=0)

    def grade(self, vertices: Array, counts: Array) -> None:
        """Go on bisecting the cells at some vertices, each a number of times."""
        for done in range(counts.max(initial=0)):
            focus = np.zeros(self.points.shape[1], bool)
            focus[vertices[counts > done]] = True
            self.cut(focus.take(self.cells).any(axis=0).astype(int))

    def result(self) -> tuple[Mesh, Array]:
        """The fine mesh, and each cell's parent. Children stay together, which keeps neighbours close in memory."""
        order, coarse = np.argsort(self.parent, kind="stable"), self.mesh
        cells, parent = columns(self.cells, order), self.parent.take(order)
        tables = {"cells": cells, "cell_facets": numbered_facets(cells), "origin": coarse.origin.take(parent)}
        fine = replace(coarse, straight=self.points, parents=self.parents, ancestor=coarse.first, **tables)  # type: ignore[arg-type]
        return fine, parent
