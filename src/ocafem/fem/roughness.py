"""Judging from samples on which pieces of a mesh a quadrature rule cannot resolve the data."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.fem.cubature import RESOLUTION
from ocafem.fem.elements import lagrange
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.formulas.datum import Datum, Positions, evaluate
from ocafem.formulas.features import Features, Steep, features_of, is_linear
from ocafem.mesh import Mesh, Points

MAX_NONLINEARITY = 0.05
"""How far the level set of a kink may differ from a linear function, relative to its range on the piece."""
OPAQUE_DEPTH = 3
"""A piece is halved at most this often where the samples of a callable or of measured data are uneven."""
NEAR = 1e-6
"""A level set that passes a corner within this fraction of the piece counts as running through it."""
SAMPLING_DEGREE = 3
"""Each piece is sampled at the Lagrange nodes of this degree."""
BOUNDING_DEGREE = 5
"""A level set is bounded on a cell through its interpolant of this degree."""
MAX_BOUNDED_NONLINEARITY = 0.25
"""If it is further from linear than this, relative to its range, then that interpolant is not trusted."""
_INSIDE = 1e-8


class Verdict(NamedTuple):
    """Masks over some pieces."""

    is_too_curved: Array
    """Whether a level set is too far from linear for the piece to be cut along it, or opaque data are too uneven."""
    is_too_steep: Array
    """Whether a peak, a layer or an oscillation is too narrow for a Gauss rule."""
    is_inexact: Array
    """Whether an integral over the piece has a noticeable error even if it is neither."""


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
    def judge(self, pieces: Pieces, depth: float) -> Verdict:
        """Judge pieces that have been halved `depth` times."""
        features = self.features
        samples = self._sample(pieces)
        is_too_curved, is_too_steep, is_inexact = np.zeros((3, pieces.within.size), bool)
        for level_set in features.jumps + features.kinks:
            may_cross, is_curved = self._judge_level_set(level_set, samples[level_set], pieces)
            is_too_curved |= may_cross & is_curved
            is_inexact |= may_cross
        for steep in features.steep:
            is_too_steep |= self._is_underresolved(steep, samples[steep.argument], pieces.dimension)
        for datum in features.opaque:
            values = samples[datum]
            tolerance = 0.01 * np.ptp(values, axis=0) + 1e-6 * (self.high[datum] - self.low[datum])
            is_uneven = _distance_from_degree(2, values, pieces.dimension) > tolerance
            is_too_curved |= is_uneven & (depth < OPAQUE_DEPTH)
            is_inexact |= is_uneven
        if features.opaque:
            is_too_curved |= pieces.squared_edges(self.mesh).max(axis=0) > (1.5 * self.mesh.extent / RESOLUTION) ** 2
        return Verdict(is_too_curved, is_too_steep, is_inexact)

    @np.errstate(all="ignore")
    def with_hidden_layers(self, pieces: Pieces, factor: float) -> Array:
        """Return the cells or facets of those pieces on which a peak or layer is `factor` times too thin to resolve."""
        layers = [steep for steep in self.features.steep if steep.may_be_missed]
        if not pieces.within.size or not layers:
            return pieces.within[:0]
        samples = self._sample(pieces)
        masks = [self._is_underresolved(steep, samples[steep.argument], pieces.dimension, factor) for steep in layers]
        return pieces.within[np.any(masks, axis=0)]

    def _judge_level_set(self, level_set: Datum, values: Array, pieces: Pieces) -> tuple[Array, Array]:
        """Return whether a level set may cross each piece, and whether it is too far from linear there."""
        low, high = values.min(axis=0), values.max(axis=0)
        varies = high - low > 1e-12 * max(self.high[level_set], -self.low[level_set])
        nonlinearity = _distance_from_degree(1, values, pieces.dimension) / (high - low)
        may_cross = varies & _may_vanish(values, nonlinearity) & may_enter(level_set, self.mesh, pieces)
        if level_set in self.features.jumps:  # a misplaced jump costs more, and its error must fall with the mesh size
            allowed = 6 * MAX_NONLINEARITY / self.mesh.cell_count ** (1.5 / self.mesh.dimension)
        else:
            allowed = MAX_NONLINEARITY
        return may_cross, nonlinearity > max(NEAR, allowed)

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


def steep_cells(mesh: Mesh, features: Features) -> Array:
    """Return the mask of the cells on which some steep function is too narrow for a Gauss rule."""
    if not features.steep:
        return np.zeros(mesh.cell_count, bool)
    return RoughnessTest(mesh, Features(steep=features.steep)).judge(Pieces.of(mesh), depth=0).is_too_steep


def _may_vanish(samples: Array, nonlinearity: Array) -> Array:
    """Between its samples, a function exceeds them by no more than a few times its nonlinearity."""
    low, high = samples.min(axis=0), samples.max(axis=0)
    return np.maximum(low, -high) < (3 * nonlinearity - NEAR) * (high - low)


def may_enter(level_set: Datum, mesh: Mesh, pieces: Pieces) -> Array:
    """Return the mask of the pieces that lie in a cell of the first mesh which a level set may run through."""
    # On facets, it may be a function of the normal.
    if pieces.dimension < mesh.dimension or level_set.varies_in_time:
        return np.ones(pieces.within.size, bool)
    return _entered_cells(level_set, mesh.first).take(mesh.origin.take(pieces.within))


@lru_cache(maxsize=64)
def _entered_cells(level_set: Datum, first_mesh: Mesh) -> Array:
    return crossings(level_set, first_mesh).is_crossed


class Crossings(NamedTuple):
    """How a level set runs through the cells of a mesh."""

    is_crossed: Array
    """Whether it may run through each cell. One that only touches the cell, or runs along its facets, does not."""
    nonlinearity: Array
    """How far it is from a linear function on each crossed cell, relative to its range there."""


@np.errstate(all="ignore")
def crossings(level_set: Datum, mesh: Mesh) -> Crossings:
    """Find the cells that a level set may run through.

    A polynomial keeps its sign on a simplex if its Bernstein coefficients do. Those of the level set's interpolant must
    exceed the error of the interpolation, except on the corners, edges and facets where the level set vanishes.
    """
    d = mesh.dimension
    element = lagrange(BOUNDING_DEGREE, d)
    result = Crossings(np.zeros(mesh.cell_count, bool), np.zeros(mesh.cell_count))
    for cells, samples in _samples(level_set, mesh, _nearby_cells(level_set, mesh), BOUNDING_DEGREE):
        spread = np.ptp(samples, axis=0)
        nonlinearity = _distance_from_degree(1, samples, d, BOUNDING_DEGREE) / spread
        error = 3 * _distance_from_degree(BOUNDING_DEGREE - 1, samples, d, BOUNDING_DEGREE)
        vanishes = np.abs(samples) <= NEAR * spread
        coefficients = element.bernstein @ np.where(vanishes, 0, samples) * np.sign(samples.sum(axis=0))
        is_on_border = vanishes & (np.abs(coefficients) <= NEAR * spread)
        keeps_sign = ((coefficients > error) | is_on_border).all(axis=0) & (nonlinearity < MAX_BOUNDED_NONLINEARITY)
        result.is_crossed[cells] = ~keeps_sign
        result.nonlinearity[cells] = nonlinearity
    return result


def _nearby_cells(level_set: Datum, mesh: Mesh) -> Array:
    """Return the numbers of the cells that a cheaper test does not rule out. Those with undefined values are kept."""
    is_nearby = np.ones(mesh.cell_count, bool)
    if is_linear(level_set) and not features_of(level_set).straight:  # it is one plane, with no kinks
        values = np.broadcast_to(level_set(Positions(mesh.points)), mesh.vertex_count)[mesh.cells]
        is_nearby = mesh.is_curved | (np.sign(values.min(axis=0)) * np.sign(values.max(axis=0)) < 0)
    for cells, samples in _samples(level_set, mesh, np.flatnonzero(is_nearby), SAMPLING_DEGREE):
        spread = np.ptp(samples, axis=0)
        nonlinearity = _distance_from_degree(1, samples, mesh.dimension) / spread
        is_nearby[cells] = _may_vanish(samples, nonlinearity) | ~np.isfinite(spread)
    return np.flatnonzero(is_nearby)


def _samples(datum: Datum, mesh: Mesh, cells: Array, degree: int) -> Iterator[tuple[Array, Array]]:
    """Yield some cells block by block, with (nodes, cells) a datum's values at the Lagrange nodes of a degree."""
    nodes = inner_lattice(degree, mesh.dimension).points
    for block in blocks(cells.size, nodes.shape[1]):
        points = Points(mesh, cells[block], nodes[:, :, None])
        yield cells[block], np.broadcast_to(datum(points), points.shape)


@cache
def inner_lattice(degree: int, dimension: int) -> Rule:
    """Return the Lagrange nodes, moved just inside. There, data that jump at a piece's border have its own value."""
    nodes, weights = lattice_rule(degree, dimension)
    return Rule(nodes * (1 - _INSIDE) + _INSIDE / len(nodes), weights)


def _distance_from_degree(degree: int, samples: Array, dimension: int, sampling: int = SAMPLING_DEGREE) -> Array:
    """Return (pieces,) the largest residual of the samples from their least-squares polynomial of a degree."""
    return np.abs(_residual_matrix(degree, dimension, sampling) @ samples).max(axis=0)


@cache
def _residual_matrix(degree: int, dimension: int, sampling: int) -> Array:
    basis = lagrange(degree, dimension).basis(lagrange(sampling, dimension).nodes).T
    return np.eye(len(basis)) - basis @ np.linalg.pinv(basis)
