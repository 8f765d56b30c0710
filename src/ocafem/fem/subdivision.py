"""Pieces that follow the jumps, kinks and peaks of data, however coarse the mesh is."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import RESOLUTION
from ocafem.fem.elements import lagrange
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, lattice_rule, simplex_rule
from ocafem.formulas.datum import Datum, evaluate
from ocafem.formulas.features import Features, Steep
from ocafem.mesh import Mesh

MAX_DEPTH = 16
BEND = 0.05
"""How far a level set may stray from a line, over its range in the piece. Less for a jump, and on a larger mesh."""
OPAQUE_DEPTH = 3
"""Halvings where the samples of a callable or of measured data look uneven."""
BUDGET = {1: 15_000, 2: 15_000, 3: 5000}
"""By their dimension, the pieces that halving may add, besides one for every four cells."""
SEEN = 8
"""Times too rough, up to which the two tilings' difference still shows a rule's error."""
NEAR = 1e-6
"""A level set this close to a corner, as a fraction of the piece, runs through it."""
_INSIDE = 1e-8


class Subdivision(NamedTuple):
    """Two tilings. The fine one is halved once more where it may still err, so their difference shows that error."""

    crude: Pieces
    fine: Pieces
    unresolved: Array = np.empty(0, np.intp)
    """The cells or facets with a layer so thin that both may miss it, or agree by chance."""


def subdivide(mesh: Mesh, whole: Pieces, features: Features) -> Subdivision:
    if features.straight and (bent := whole.are_curved(mesh)).any():  # in these, no level set is straight
        parts = [
            _subdivide(
                mesh, whole.select(bent), replace(features, straight=(), jumps=features.straight + features.jumps)
            )
        ]
        parts += [] if bent.all() else [_subdivide(mesh, whole.select(~bent), features)]
        crude, fine, unresolved = zip(*parts, strict=True)
        return Subdivision(Pieces.joined(crude), Pieces.joined(fine), np.concatenate(unresolved))
    return _subdivide(mesh, whole, features)


def _subdivide(mesh: Mesh, whole: Pieces, features: Features) -> Subdivision:
    pieces = _cut(mesh, whole, features.straight)
    if not (features.jumps or features.kinks or features.steep or features.opaque):
        return Subdivision(pieces, pieces)
    survey, room = _Survey(mesh, features), BUDGET[whole.dimension] + whole.within.size // 4
    smooth, doubtful, abandoned = [], [], pieces.select(slice(0))
    for depth in range(MAX_DEPTH + 1):
        rough, erring = survey.judge(pieces, depth)
        if depth == MAX_DEPTH or (room := room - rough.sum() * (2**whole.dimension - 1)) < 0:
            abandoned, rough, erring = pieces.select(rough), np.zeros_like(rough), erring | rough
        if depth == 0 and not (rough | erring).any():
            return Subdivision(pieces, pieces)
        smooth.append(pieces.select(~rough & ~erring))
        doubtful.append(pieces.select(~rough & erring))
        if not rough.any():
            break
        pieces = pieces.select(rough).halved(mesh)
    crude, curved = Pieces.joined(doubtful), features.kinks + features.jumps
    affordable = crude.within.size < BUDGET[whole.dimension] + whole.within.size // 4
    fine = crude.halved(mesh) if affordable else crude
    crude, fine = (
        Pieces.joined([*smooth, _cut(mesh, part, curved, fit=whole.dimension > 2)]) for part in (crude, fine)
    )
    return Subdivision(crude, fine, survey.hiding(abandoned, SEEN))


def _cut(mesh: Mesh, pieces: Pieces, level_sets: tuple[Datum, ...], fit: bool = False) -> Pieces:
    """Along the level sets' linear interpolants; or their best linear `fit`, which misses as much on either side."""
    points, rule = None, simplex_rule(4, pieces.dimension) if fit else _lattice(1, pieces.dimension)
    to_corners = np.linalg.solve(rule.points * rule.weights @ rule.points.T, rule.points * rule.weights)
    for level_set in level_sets:
        points = points or pieces.points(mesh, rule)
        values = np.broadcast_to(level_set(points), points.shape)
        with np.errstate(invalid="ignore"):
            values = to_corners @ values if fit else values
            size = np.abs(values).max(axis=0)
            cut = pieces.cut(np.where((np.abs(values) > NEAR * size) & np.isfinite(size), values, 0))
        pieces, points = cut, points if cut is pieces else None
    return pieces


@cache
def _lattice(degree: int, dimension: int) -> Rule:
    """Just inside, where data that jump at a piece's border have that piece's value."""
    nodes, weights = lattice_rule(degree, dimension)
    return Rule(nodes * (1 - _INSIDE) + _INSIDE / len(nodes), weights)


@cache
def _beyond(degree: int, dimension: int) -> Array:
    """From samples on the cubic lattice to what the best polynomial of a lower degree leaves of them."""
    basis = lagrange(degree, dimension).basis(lagrange(3, dimension).nodes).T
    return np.eye(len(basis)) - basis @ np.linalg.pinv(basis)


def _bend(samples: Array, dimension: int) -> Array:
    return np.abs(_beyond(1, dimension) @ samples).max(axis=0)


class _Survey:
    """Samples the features on ever smaller pieces, and remembers how large they get."""

    def __init__(self, mesh: Mesh, features: Features) -> None:
        self.mesh, self.features = mesh, features
        self.watched = [*features.jumps, *features.kinks, *(s.argument for s in features.steep), *features.opaque]
        self.low: dict[Datum, float] = dict.fromkeys(self.watched, np.inf)
        self.high: dict[Datum, float] = dict.fromkeys(self.watched, -np.inf)

    @np.errstate(all="ignore")
    def judge(self, pieces: Pieces, depth: int) -> tuple[Array, Array]:
        """The pieces to halve; and those on which an integral would err noticeably if they are not."""
        features, samples = self.features, self._sample(pieces)
        rough, erring = np.zeros((2, pieces.within.size), bool)
        for level_set in features.jumps + features.kinks:
            values = samples[level_set]
            low, high = values.min(axis=0), values.max(axis=0)
            varies = high - low > 1e-12 * max(self.high[level_set], -self.low[level_set])
            bend = _bend(values, pieces.dimension) / (high - low)
            # Between the samples, a function passes them by no more than a few times its bend.
            near = varies & (np.maximum(low, -high) < (3 * bend - NEAR) * (high - low))
            curved = near & (bend > NEAR)
            rough |= curved & (
                bend
                > (
                    6 * BEND / self.mesh.cell_count ** (1.5 / self.mesh.dimension)
                    if level_set in features.jumps
                    else BEND
                )
            )
            erring |= near
        for steep in features.steep:
            rough |= self._is_rough(steep, samples[steep.argument], pieces.dimension)
        for datum in features.opaque:
            values = samples[datum]
            wiggle = np.abs(_beyond(2, pieces.dimension) @ values).max(axis=0)
            uneven = wiggle > 0.01 * np.ptp(values, axis=0) + 1e-6 * (self.high[datum] - self.low[datum])
            rough |= uneven & (depth < OPAQUE_DEPTH)
            erring |= uneven
        if features.opaque:
            rough |= pieces.squared_edges(self.mesh).max(axis=0) > (1.5 * self.mesh.extent / RESOLUTION) ** 2
        return rough, erring

    @np.errstate(all="ignore")
    def hiding(self, pieces: Pieces, by: float) -> Array:
        if not (pieces.within.size and (layers := [steep for steep in self.features.steep if steep.may_hide])):
            return pieces.within[:0]
        samples = self._sample(pieces)
        hides = [self._is_rough(steep, samples[steep.argument], pieces.dimension, by) for steep in layers]
        return pieces.within[np.any(hides, axis=0)]

    def _is_rough(self, steep: Steep, values: Array, dimension: int, by: float = 1) -> Array:
        return steep.is_rough(values, _bend(values, dimension), self.high[steep.argument], by)

    def _sample(self, pieces: Pieces) -> dict[Datum, Array]:
        points = pieces.points(self.mesh, _lattice(3, pieces.dimension))
        samples = {}
        for datum, values in zip(self.watched, evaluate(self.watched, points), strict=True):
            samples[datum] = values = np.broadcast_to(values, points.shape)
            finite = values[np.isfinite(values)]
            self.low[datum] = finite.min(initial=self.low[datum])
            self.high[datum] = finite.max(initial=self.high[datum])
        return samples
