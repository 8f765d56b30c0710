"""Simplices inside the cells or facets of a mesh, on which an integrand is smoother than on the whole."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, Selection, blocks, columns
from ocafem.fem.rules import Rule
from ocafem.mesh import Mesh, Points

GROUP_SIZES = (16, 4, 1)
"""How many pieces of a cell may share a column of points. Each size divides the one before."""


class Pieces(NamedTuple):
    """Simplices that together cover the cells or facets that they lie in."""

    within: Array
    """(pieces,) the number of each piece's cell or facet."""
    corners: Array
    """(barycentric coordinate, corner of the piece, pieces) the corners within that cell or facet."""
    share: Array
    """(pieces,) each piece's fraction of the measure of that cell or facet."""

    @classmethod
    def whole(cls, numbers: Array, dimension: int) -> Pieces:
        """Return one piece for each of some cells or facets of a dimension."""
        return cls(numbers, np.repeat(np.eye(dimension + 1)[:, :, None], numbers.size, axis=2), np.ones(numbers.size))

    @classmethod
    def of(cls, mesh: Mesh, on_boundary: bool = False) -> Pieces:
        """Return one piece for each cell, or for each facet of the boundary."""
        if on_boundary:
            return cls.whole(mesh.boundary_facets, mesh.dimension - 1)
        return cls.whole(np.arange(mesh.cell_count), mesh.dimension)

    @classmethod
    def joined(cls, parts: Sequence[Pieces]) -> Pieces:
        return cls(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))

    @property
    def dimension(self) -> int:
        return len(self.corners) - 1

    def select(self, selection: Selection) -> Pieces:
        """Keep some pieces, given by a slice, a mask or their indices."""
        if not isinstance(selection, slice) and selection.dtype == bool:
            selection = np.flatnonzero(selection)
        return Pieces(*(columns(array, selection) for array in self))

    def points(self, mesh: Mesh, rule: Rule) -> Points:
        """Return the points of a rule on every piece."""
        barycentric = rule.points.T @ self.corners
        fractions = np.outer(rule.weights, self.share)
        if self.dimension < mesh.dimension:
            return Points.on_facets(mesh, self.within, barycentric, fractions)
        return Points(mesh, self.within, barycentric, fractions=fractions)

    def in_batches(self, mesh: Mesh, rule: Rule) -> Iterator[Points]:
        """Yield the points of a rule on pieces of cells, in blocks.

        Pieces of one cell share a column of the points if there are enough. What is done for each column, such as
        gathering a field's values or adding a local matrix, is then done less often.
        """
        pieces = self.select(np.argsort(self.within, kind="stable"))
        position = np.arange(pieces.within.size) - np.searchsorted(pieces.within, pieces.within)
        count = np.bincount(pieces.within)[pieces.within]
        is_left = np.ones(position.size, bool)
        for group in GROUP_SIZES:
            is_grouped = is_left & (position < count - count % group)
            is_left &= ~is_grouped
            chosen = np.flatnonzero(is_grouped).reshape(-1, group)
            for block in blocks(len(chosen), group * rule.weights.size):
                part = pieces.select(chosen[block].T.ravel())
                barycentric = (rule.points.T @ part.corners).reshape(self.dimension + 1, -1, block.stop - block.start)
                fractions = np.outer(rule.weights, part.share).reshape(barycentric.shape[1:])
                yield Points(mesh, pieces.within[chosen[block, 0]], barycentric, fractions=fractions)

    def are_curved(self, mesh: Mesh) -> Array:
        """Return the mask of the pieces that lie in or on a curved cell."""
        return mesh.is_curved[mesh.neighbours(self.within) if self.dimension < mesh.dimension else self.within]

    def positions(self, mesh: Mesh) -> Array:
        """Return (dimension, corners, pieces) straight coordinates, relative to corner 0 of the cell or facet."""
        vertices = columns(mesh.facets if self.dimension < mesh.dimension else mesh.cells, self.within)
        coordinates = mesh.straight.take(vertices, axis=1)
        return np.einsum("xkn,kcn->xcn", coordinates - coordinates[:, :1], self.corners)

    def squared_edges(self, mesh: Mesh) -> Array:
        """Return (edges of a piece, pieces) the squared lengths of the edges."""
        positions = self.positions(mesh)
        first, second = _pairs(self.dimension)
        return np.square(positions[:, first] - positions[:, second]).sum(axis=0)

    def halved(self, mesh: Mesh) -> Pieces:
        """Return 2^dimension times as many pieces of about half the diameter."""
        return self.bisected(mesh, self.dimension)

    def bisected(self, mesh: Mesh, times: int) -> Pieces:
        """Bisect each piece at its longest edge, several times over."""
        pieces = self
        for _ in range(times):
            # Round-off must not choose among equal edges, or the result would depend on the units.
            squares = pieces.squared_edges(mesh)
            longest = (squares >= (1 - 1e-6) * squares.max(axis=0)).argmax(axis=0)
            start, end = _pairs(self.dimension)[:, longest]
            pieces = pieces._split(start, end, 0.5)
        return pieces

    def cut(self, values: Array) -> Pieces:
        """Cut the pieces along the zeros of a function that is linear on each, with (corners, pieces) values.

        If nothing is cut, the result is this same object.
        """
        pieces = self
        finished = []
        while (is_crossed := (values.min(axis=0) < 0) & (values.max(axis=0) > 0)).any():
            finished.append(pieces.select(~is_crossed))
            values = values[:, is_crossed]
            each = np.arange(values.shape[1])
            negative = (values < 0).argmax(axis=0)
            positive = (values > 0).argmax(axis=0)
            zero = 1 / (1 - values[positive, each] / values[negative, each])
            pieces = pieces.select(is_crossed)._split(negative, positive, zero)
            values = np.tile(values, 2)
            values[positive, each] = 0
            values[negative, each + each.size] = 0
        return Pieces.joined([*finished, pieces]) if finished else self

    def _split(self, start: Array, end: Array, t: Array | float) -> Pieces:
        """Cut each piece's edge from corner `start` to `end` at the position t. The parts at `start` come first."""
        each = np.arange(self.within.size)
        corners = np.tile(self.corners, 2)
        point = (1 - t) * self.corners[:, start, each] + t * self.corners[:, end, each]
        corners[:, end, each] = corners[:, start, each + each.size] = point
        return Pieces(np.tile(self.within, 2), corners, np.concatenate([t * self.share, (1 - t) * self.share]))


def _pairs(dimension: int) -> Array:
    """Return (2, edges) the corners of each edge of a simplex."""
    return np.array(list(combinations(range(dimension + 1), 2))).T
