"""Simplices inside the cells or facets of a mesh, on which an integrand is smoother than on the whole."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, Selection, columns
from ocafem.fem.rules import Rule
from ocafem.mesh import Mesh, Points


class Pieces(NamedTuple):
    """They tile the cells or facets that they lie in."""

    within: Array
    """The number of each piece's cell or facet."""
    corners: Array
    """(barycentric coordinate, corner of the piece, pieces)."""
    share: Array
    """Each piece's fraction of what it lies in."""

    @classmethod
    def whole(cls, numbers: Array, dimension: int) -> Pieces:
        return cls(numbers, np.repeat(np.eye(dimension + 1)[:, :, None], numbers.size, axis=2), np.ones(numbers.size))

    @classmethod
    def of(cls, mesh: Mesh, on_boundary: bool = False) -> Pieces:
        """All cells, or all facets of the boundary."""
        return cls.whole(
            mesh.boundary_facets if on_boundary else np.arange(mesh.cell_count), mesh.dimension - on_boundary
        )

    @classmethod
    def joined(cls, parts: Sequence[Pieces]) -> Pieces:
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def dimension(self) -> int:
        return len(self.corners) - 1

    def select(self, selection: Selection) -> Pieces:
        if not isinstance(selection, slice) and selection.dtype == bool:
            selection = np.flatnonzero(selection)
        return Pieces(*(columns(array, selection) for array in self))

    def points(self, mesh: Mesh, rule: Rule) -> Points:
        barycentric, fractions = rule.points.T @ self.corners, np.outer(rule.weights, self.share)
        if self.dimension < mesh.dimension:
            return Points.on_facets(mesh, self.within, barycentric, fractions)
        return Points(mesh, self.within, barycentric, fractions=fractions)

    def are_curved(self, mesh: Mesh) -> Array:
        return mesh.is_curved[mesh.neighbours(self.within) if self.dimension < mesh.dimension else self.within]

    def positions(self, mesh: Mesh) -> Array:
        """(dimension, corners, pieces) straight coordinates, from the first corner of what each piece lies in."""
        vertices = columns(mesh.facets if self.dimension < mesh.dimension else mesh.cells, self.within)
        coordinates = mesh.straight.take(vertices, axis=1)
        return np.einsum("xkn,kcn->xcn", coordinates - coordinates[:, :1], self.corners)

    def squared_edges(self, mesh: Mesh) -> Array:
        """(pairs of corners, pieces)."""
        positions, (first, second) = self.positions(mesh), _pairs(self.dimension)
        return np.square(positions[:, first] - positions[:, second]).sum(axis=0)

    def halved(self, mesh: Mesh) -> Pieces:
        """Pieces of about half the diameter, by bisecting the longest edges."""
        pieces = self
        for _ in range(self.dimension):
            # Rounding must not choose among equal edges, or a change of units would.
            squares = pieces.squared_edges(mesh)
            longest = (squares >= (1 - 1e-6) * squares.max(axis=0)).argmax(axis=0)
            start, end = _pairs(self.dimension)[:, longest]
            pieces = pieces._split(start, end, 0.5)
        return pieces

    def cut(self, values: Array) -> Pieces:
        """Pieces on which a linear function, given at the corners (corners, pieces), does not change its sign."""
        pieces, done = self, []
        while (crossed := (values.min(axis=0) < 0) & (values.max(axis=0) > 0)).any():
            done.append(pieces.select(~crossed))
            values, each = values[:, crossed], np.arange(crossed.sum())
            low, high = (values < 0).argmax(axis=0), (values > 0).argmax(axis=0)
            pieces = pieces.select(crossed)._split(low, high, 1 / (1 - values[high, each] / values[low, each]))
            values = np.tile(values, 2)
            values[high, each] = values[low, each + each.size] = 0
        return Pieces.joined([*done, pieces]) if done else self

    def _split(self, start: Array, end: Array, t: Array | float) -> Pieces:
        """Cut one edge of each piece at the position t. The parts at the starts come first."""
        each, corners = np.arange(self.within.size), np.tile(self.corners, 2)
        point = (1 - t) * self.corners[:, start, each] + t * self.corners[:, end, each]
        corners[:, end, each] = corners[:, start, each + each.size] = point
        return Pieces(np.tile(self.within, 2), corners, np.concatenate([t * self.share, (1 - t) * self.share]))


def _pairs(dimension: int) -> Array:
    return np.array([*combinations(range(dimension + 1), 2)]).T
