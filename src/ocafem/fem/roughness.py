"""Judging from samples on which pieces of a mesh a quadrature rule cannot resolve the data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import RESOLUTION
from ocafem.fem.elements import lagrange
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.formulas.datum import Datum, evaluate
from ocafem.formulas.features import Features, Steep
from ocafem.mesh import Mesh

MAX_NONLINEARITY = 0.05
"""How far the level set of a kink may differ from a linear function, relative to its range on the piece."""
OPAQUE_DEPTH = 3
"""A piece is halved at most this often where the samples of a callable or of measured data are uneven."""
NEAR = 1e-6
"""A level set that passes a corner within this fraction of the piece counts as running through it."""
SAMPLING_DEGREE = 3
"""Each piece is sampled at the Lagrange nodes of this degree."""
_INSIDE = 1e-8


class Verdict(NamedTuple):
    """Two masks over some pieces."""

    must_halve: Array
    is_inexact: Array
    """Whether an integral over the piece has a noticeable error, as long as it is not halved."""


class RoughnessTest:
    """Samples the features of some data on ever smaller pieces, and remembers the range of each."""

    def __init__(self, mesh: Mesh, features: Features) -> None:
        self.mesh = mesh
        self.features = features
        arguments = [steep.argument for steep in features.steep]
        self.sampled = [*features.jumps, *features.kinks, *arguments, *features.opaque]
        self.low: dict[Datum, float] = dict.fromkeys(self.sampled, np.inf)
        self.high: dict[Datum, float] = dict.fromkeys(self.sampled, -np.inf)

    @np.errstate(all="ignore")
    def judge(self, pieces: Pieces, depth: int) -> Verdict:
        """Judge pieces that have been halved `depth` times."""
        features = self.features
        samples = self._sample(pieces)
        must_halve, is_inexact = np.zeros((2, pieces.within.size), bool)
        for level_set in features.jumps + features.kinks:
            verdict = self._judge_level_set(level_set, samples[level_set], pieces.dimension)
            must_halve |= verdict.must_halve
            is_inexact |= verdict.is_inexact
        for steep in features.steep:
            must_halve |= self._is_underresolved(steep, samples[steep.argument], pieces.dimension)
        for datum in features.opaque:
            values = samples[datum]
            tolerance = 0.01 * np.ptp(values, axis=0) + 1e-6 * (self.high[datum] - self.low[datum])
            is_uneven = _distance_from_degree(2, values, pieces.dimension) > tolerance
            must_halve |= is_uneven & (depth < OPAQUE_DEPTH)
            is_inexact |= is_uneven
        if features.opaque:
            must_halve |= pieces.squared_edges(self.mesh).max(axis=0) > (1.5 * self.mesh.extent / RESOLUTION) ** 2
        return Verdict(must_halve, is_inexact)

    @np.errstate(all="ignore")
    def with_hidden_layers(self, pieces: Pieces, factor: float) -> Array:
        """Return the cells or facets of those pieces on which a peak or layer is `factor` times too thin to resolve."""
        layers = [steep for steep in self.features.steep if steep.may_be_missed]
        if not pieces.within.size or not layers:
            return pieces.within[:0]
        samples = self._sample(pieces)
        masks = [self._is_underresolved(steep, samples[steep.argument], pieces.dimension, factor) for steep in layers]
        return pieces.within[np.any(masks, axis=0)]

    def _judge_level_set(self, level_set: Datum, values: Array, dimension: int) -> Verdict:
        """A piece that the level set may cross is inexact. It must be halved if the level set is too curved in it."""
        low, high = values.min(axis=0), values.max(axis=0)
        varies = high - low > 1e-12 * max(self.high[level_set], -self.low[level_set])
        nonlinearity = _distance_from_degree(1, values, dimension) / (high - low)
        # Between its samples, a function exceeds them by no more than a few times its nonlinearity.
        may_cross = varies & (np.maximum(low, -high) < (3 * nonlinearity - NEAR) * (high - low))
        if level_set in self.features.jumps:  # a misplaced jump costs more, and its error must fall with the mesh size
            allowed = 6 * MAX_NONLINEARITY / self.mesh.cell_count ** (1.5 / self.mesh.dimension)
        else:
            allowed = MAX_NONLINEARITY
        return Verdict(may_cross & (nonlinearity > max(NEAR, allowed)), may_cross)

    def _is_underresolved(self, steep: Steep, values: Array, dimension: int, factor: float = 1) -> Array:
        nonlinearity = _distance_from_degree(1, values, dimension)
        return steep.is_underresolved(values, nonlinearity, self.high[steep.argument], factor)

    def _sample(self, pieces: Pieces) -> dict[Datum, Array]:
        """Return the (nodes, pieces) samples of each feature, and widen its known range."""
        points = pieces.points(self.mesh, inner_lattice(SAMPLING_DEGREE, pieces.dimension))
        samples = {}
        for datum, values in zip(self.sampled, evaluate(self.sampled, points), strict=True):
            samples[datum] = np.broadcast_to(values, points.shape)
            finite = samples[datum][np.isfinite(samples[datum])]
            self.low[datum] = finite.min(initial=self.low[datum])
            self.high[datum] = finite.max(initial=self.high[datum])
        return samples


@cache
def inner_lattice(degree: int, dimension: int) -> Rule:
    """Return the Lagrange nodes, moved just inside. There, data that jump at a piece's border have its own value."""
    nodes, weights = lattice_rule(degree, dimension)
    return Rule(nodes * (1 - _INSIDE) + _INSIDE / len(nodes), weights)


def _distance_from_degree(degree: int, samples: Array, dimension: int) -> Array:
    """Return (pieces,) the largest residual of the samples from their least-squares polynomial of a degree."""
    return np.abs(_residual_matrix(degree, dimension) @ samples).max(axis=0)


@cache
def _residual_matrix(degree: int, dimension: int) -> Array:
    basis = lagrange(degree, dimension).basis(lagrange(SAMPLING_DEGREE, dimension).nodes).T
    return np.eye(len(basis)) - basis @ np.linalg.pinv(basis)
