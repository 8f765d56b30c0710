"""Composite quadrature over a mesh: which rule each cell and facet gets."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, corner_rule, gauss, graded, simplex_rule, triangle_rule
from ocafem.formulas.datum import ONE, ZERO, Datum, evaluate
from ocafem.mesh import Mesh, Points
from ocafem.threads import in_parallel

RESOLUTION = 32
"""Data are sampled as if no cell were longer than the domain's extent divided by this."""
EDGE_PARTS = 2048
"""If a boundary has few edges, they are cut into parts for quadrature, up to about this many in all."""


@dataclass(frozen=True)
class Cubature:
    """A quadrature rule for each of some cells. Iterating gives their `Points`, block by block."""

    mesh: Mesh
    rules: list[tuple[Rule, Array | None]]
    """Each rule with the numbers of its cells. None stands for all cells."""
    pieces: list[tuple[Rule, Pieces]] = field(default_factory=list)
    """Each rule with the pieces of cells that it is used on."""
    batches: list[Points] = field(default_factory=list)
    """Points that are kept with their cached geometry. An integral over a facet counts for its cell."""

    @classmethod
    def exact_to(cls, degree: int, mesh: Mesh) -> Cubature:
        """Return the cubature that is exact for polynomials of a degree on each cell."""
        return cls(mesh, [(simplex_rule(degree, mesh.dimension), None)])

    @classmethod
    def for_data(cls, mesh: Mesh, singular: Array, degree: int, resolution: int = RESOLUTION) -> Cubature:
        """Return a cubature for integrands with a user's data, which is finer on large cells.

        Args:
            mesh: The mesh.
            singular: The vertices at which the data may be singular. The rules beside them are graded.
            degree: The degree of exactness on the smallest cells.
            resolution: As RESOLUTION.
        """
        if mesh.dimension > 2:  # on solids, only the checks of a study use this
            return cls.exact_to(6 if mesh.cell_count < 20_000 else degree, mesh)
        # A cell needs this many halvings to reach the resolution. The rules are for −2, −1, 0, 1, 2 and 3.
        halvings = np.ceil(np.log2(mesh.diameter * (resolution / mesh.extent)) - 1e-9).clip(-2, 3).astype(int)
        rules = [triangle_rule(degree), triangle_rule(6), *(triangle_rule(6, times) for times in range(4))]
        choice = halvings + 2
        if singular.size:
            corner, cell = np.nonzero(np.isin(mesh.cells, singular))
            choice[cell] = len(rules) + corner
            rules += [corner_rule(k) for k in range(3)]
        used = np.flatnonzero(np.bincount(choice))
        if used.size == 1:
            return cls(mesh, [(rules[used[0]], None)])
        return cls(mesh, [(rules[k], np.flatnonzero(choice == k)) for k in used])

    def only(self, wanted: Array) -> Cubature:
        """Restrict the rules to a mask of cells."""
        rules: list[tuple[Rule, Array | None]] = [
            (rule, np.flatnonzero(wanted) if cells is None else cells[wanted[cells]]) for rule, cells in self.rules
        ]
        return replace(self, rules=rules)

    def with_rule(self, rule: Rule, cells: Array) -> Cubature:
        """Use another rule on the cells with the given numbers."""
        others = self.only(~self._mask(cells))
        return replace(others, rules=[*others.rules, (rule, cells)])

    def with_pieces(self, pieces: Pieces) -> Cubature:
        """On the cells that are cut into some pieces, use the cell's rule on each piece."""
        split = [
            (rule, pieces if cells is None else pieces.select(np.flatnonzero(self._mask(cells)[pieces.within])))
            for rule, cells in self.rules
        ]
        return replace(self.only(~self._mask(pieces.within)), pieces=split)

    def _mask(self, cells: Array) -> Array:
        mask = np.zeros(self.mesh.cell_count, bool)
        mask[cells] = True
        return mask

    def __iter__(self) -> Iterator[Points]:
        rules = self.rules
        if self.mesh.curves:  # straight cells cost less in blocks of their cells
            rules = self.only(self.mesh.is_curved).rules + self.only(~self.mesh.is_curved).rules
        for rule, cells in rules:
            count = self.mesh.cell_count if cells is None else cells.size
            for block in blocks(count, rule.weights.size):
                selection = block if cells is None else cells[block]
                yield Points(self.mesh, selection, rule.points[:, :, None], fractions=rule.weights[:, None])
        for rule, pieces in self.pieces:
            for block in blocks(pieces.within.size, rule.weights.size):
                yield pieces.select(block).points(self.mesh, rule)
        yield from self.batches

    def cached(self) -> Cubature:
        """Return the same cubature with its points held in memory, for repeated use."""
        return Cubature(self.mesh, [], batches=list(self))

    def integrals(self, *data: Datum) -> Array:
        """Return (data, cells) the integral of each datum over each cell."""
        totals = np.zeros((len(data), self.mesh.cell_count))
        if all(datum is ZERO for datum in data):
            return totals

        def on_block(points: Points) -> tuple[Points, list[Array]]:
            return points, [points.integrate(values) for values in evaluate(list(data), points)]

        for points, integrals in in_parallel(on_block, self):
            for total, values in zip(totals, integrals, strict=True):
                points.add_to_cells(total, values)
        return totals

    def means(self, *data: Datum) -> Array:
        """Return (data, cells) the mean of each datum on each cell. The cubature must cover all cells."""
        return self.integrals(*data) / (self.mesh.volume if self.mesh.has_uniform_density else self.integrals(ONE))

    def squares(self, *data: Datum) -> Array:
        """Return (data, cells) the squared L² norm of each datum on each cell."""
        return self.integrals(*(datum * datum for datum in data))


def facet_points(mesh: Mesh, facets: Array, rule: Rule, side: int = 0) -> Points:
    """Return a rule's points on some facets, as points of the cells on one side."""
    if rule.points.ndim == 1:
        return Points.on_edges(mesh, facets, rule.points[:, None], rule.weights[:, None], side)
    return Points.on_facets(mesh, facets, rule.points[:, :, None], rule.weights[:, None], side)


def data_facet_points(mesh: Mesh, facets: Array, singular: Array, side: int = 0) -> Points:
    """Return points on some facets for integrands with a user's data.

    The data may have kinks, or be infinite at the vertices `singular`.
    """
    if mesh.dimension > 2:
        return facet_points(mesh, facets, triangle_rule(6), side)
    parts = int(np.clip(EDGE_PARTS // max(facets.size, 1), 1, 16))
    rule = gauss(4, parts)
    at_start, at_end = np.isin(mesh.facets[:, facets], singular)
    is_singular = at_start | at_end
    if not is_singular.any():
        return facet_points(mesh, facets, rule, side)
    graded_rule = graded(rule)
    from_start = graded_rule.points[:, None]
    along = np.where(at_start, from_start, np.where(at_end, 1 - from_start, rule.points[:, None]))
    weights = np.where(is_singular, graded_rule.weights[:, None], rule.weights[:, None])
    return Points.on_edges(mesh, facets, along, weights, side)


def facet_squares(points: Points, datum: Datum) -> Array:
    """Return (n,) the squared L² norm of a datum on each of the points' facets."""
    return points.integrate(np.square(datum(points)))
