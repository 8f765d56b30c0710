"""Integration over a mesh: which rule each cell and facet gets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, corner_rule, gauss, graded, simplex_rule, triangle_rule
from ocafem.formulas.datum import ZERO, Datum, evaluate
from ocafem.mesh import Mesh, Points

RESOLUTION = 32
"""Data are sampled as if no cell were longer than this fraction of the domain."""
EDGE_PARTS = 2048
"""A boundary with few facets has them cut into parts, up to about this many in all."""


@dataclass(frozen=True)
class Cubature:
    """A rule for each of some cells. Iterating gives their quadrature points, block by block."""

    mesh: Mesh
    rules: list[tuple[Rule, Array | None]]
    """Each rule with the numbers of its cells; None is all."""
    pieces: list[tuple[Rule, Pieces]] = field(default_factory=list)
    batches: list[Points] = field(default_factory=list)
    """Points that are kept, with all that they have worked out. Those on a facet count for its cell."""

    @classmethod
    def exact_to(cls, degree: int, mesh: Mesh) -> Cubature:
        """For integrands that are polynomials on each cell."""
        return cls(mesh, [(simplex_rule(degree, mesh.dimension), None)])

    @classmethod
    def for_data(cls, mesh: Mesh, singular: Array, degree: int, resolution: int = RESOLUTION) -> Cubature:
        """For integrands with a user's data: finer on large cells, graded towards singular vertices."""
        if mesh.dimension > 2:  # only the checks of a study sample solids so
            return cls.exact_to(6 if mesh.cell_count < 20_000 else degree, mesh)
        excess = np.ceil(np.log2(mesh.diameter * (resolution / mesh.extent)) - 1e-9).clip(-2, 3).astype(int)
        rules = [triangle_rule(degree), triangle_rule(6), *(triangle_rule(6, times) for times in range(4))]
        choice = excess + 2
        if singular.size:
            corner, cell = np.nonzero(np.isin(mesh.cells, singular))
            choice[cell] = len(rules) + corner
            rules += [corner_rule(k) for k in range(3)]
        used = np.flatnonzero(np.bincount(choice))
        return cls(mesh, [(rules[k], np.flatnonzero(choice == k) if used.size > 1 else None) for k in used])

    def only(self, wanted: Array) -> Cubature:
        """The same on a mask of cells, and nothing on the others."""
        rules: list[tuple[Rule, Array | None]] = [
            (rule, np.flatnonzero(wanted) if own is None else own[wanted[own]]) for rule, own in self.rules
        ]
        return replace(self, rules=rules)

    def with_rule(self, rule: Rule, cells: Array) -> Cubature:
        """The same, but for another rule on some cells."""
        others = self.only(~self._mask(cells))
        return replace(others, rules=[*others.rules, (rule, cells)])

    def with_pieces(self, pieces: Pieces) -> Cubature:
        """The same, but cells that are cut into pieces have their rule on each piece."""
        split = [
            (rule, pieces if own is None else pieces.select(np.flatnonzero(self._mask(own)[pieces.within])))
            for rule, own in self.rules
        ]
        return replace(self.only(~self._mask(pieces.within)), pieces=split)

    def _mask(self, cells: Array) -> Array:
        mask = np.zeros(self.mesh.cell_count, bool)
        mask[cells] = True
        return mask

    def __iter__(self) -> Iterator[Points]:
        apart = [self.only(self.mesh.is_curved), self.only(~self.mesh.is_curved)] if self.mesh.curves else [self]
        for rule, cells in (each for part in apart for each in part.rules):
            count = self.mesh.cell_count if cells is None else cells.size
            for block in blocks(count, rule.weights.size):
                selection = block if cells is None else cells[block]
                yield Points(self.mesh, selection, rule.points[:, :, None], fractions=rule.weights[:, None])
        for rule, pieces in self.pieces:
            for block in blocks(pieces.within.size, rule.weights.size):
                yield pieces.select(block).points(self.mesh, rule)
        yield from self.batches

    def kept(self) -> Cubature:
        """The same, for repeated use."""
        return Cubature(self.mesh, [], batches=[*self])

    def integrals(self, *data: Datum) -> Array:
        """(data, cells) the integral of each datum over each cell."""
        totals = np.zeros((len(data), self.mesh.cell_count))
        if all(datum is ZERO for datum in data):
            return totals
        for points in self:
            for total, values in zip(totals, evaluate(list(data), points), strict=True):
                points.add_integrals(total, values)
        return totals

    def squares(self, *data: Datum) -> Array:
        """(data, cells) the squared L² norm of each datum on each cell."""
        return self.integrals(*(datum * datum for datum in data))


def facet_points(mesh: Mesh, facets: Array, rule: Rule, side: int = 0) -> Points:
    if rule.points.ndim == 1:
        return Points.on_edges(mesh, facets, rule.points[:, None], rule.weights[:, None], side)
    return Points.on_facets(mesh, facets, rule.points[:, :, None], rule.weights[:, None], side)


def data_facet_points(mesh: Mesh, facets: Array, singular: Array, side: int = 0) -> Points:
    """Points for integrands with a user's data, which may have kinks, or be infinite at a singular vertex."""
    if mesh.dimension > 2:
        return facet_points(mesh, facets, triangle_rule(6), side)
    rule = gauss(4, int(np.clip(EDGE_PARTS // max(facets.size, 1), 1, 16)))
    start, end = np.isin(mesh.facets[:, facets], singular)
    if not (start | end).any():
        return facet_points(mesh, facets, rule, side)
    t, weights, s, crowded = (values[:, None] for values in (*rule, *graded(rule)))
    along = np.where(start, s, np.where(end, 1 - s, t))
    return Points.on_edges(mesh, facets, along, np.where(start | end, crowded, weights), side)


def facet_squares(points: Points, datum: Datum) -> Array:
    """The squared L² norm of a datum on each facet."""
    return points.integrate(np.square(datum(points)))
