"""Subdividing cells for quadrature, so that the pieces follow the jumps, kinks and peaks of data on any mesh."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.pieces import Pieces
from ocafem.fem.roughness import NEAR as NEAR
from ocafem.fem.roughness import RoughnessTest, inner_lattice, may_enter
from ocafem.fem.rules import simplex_rule
from ocafem.formulas.datum import Datum
from ocafem.formulas.features import Features
from ocafem.mesh import Mesh

MAX_DEPTH = 16
"""A piece is halved at most this often."""
BUDGET = {1: 15_000, 2: 15_000, 3: 5000}
"""By their dimension, the number of pieces that halving may add, besides one for every four cells."""
MAX_UNDERRESOLUTION = 8
"""The difference of the two subdivisions shows a rule's error on a layer that is up to this many times too thin."""


class Subdivision(NamedTuple):
    """Two subdivisions of the same cells or facets.

    The fine one is halved once more wherever integrals are still inexact. So the difference between the integrals on
    the two estimates the quadrature error.
    """

    coarse: Pieces
    fine: Pieces
    unresolved: Array = np.empty(0, np.intp)
    """The cells or facets with a layer so thin that both subdivisions may miss it, or agree by chance."""


def subdivide(mesh: Mesh, whole: Pieces, features: Features) -> Subdivision:
    """Subdivide cells or facets, so that data with the given features are smooth on each piece.

    Pieces are cut exactly along straight level sets. They are halved adaptively near curved level sets and steep
    functions, and then cut along the linear approximations of those level sets.

    Args:
        mesh: The mesh.
        whole: The cells or facets to subdivide, as from `Pieces.of`.
        features: As from `features_of`.
    """
    if not features.straight:
        return _subdivide(mesh, whole, features)
    is_curved = whole.are_curved(mesh)
    if not is_curved.any():
        return _subdivide(mesh, whole, features)

    # In the barycentric coordinates of a curved cell, no level set is straight.
    all_curved = replace(features, straight=(), jumps=features.straight + features.jumps)
    parts = [_subdivide(mesh, whole.select(is_curved), all_curved)]
    if not is_curved.all():
        parts.append(_subdivide(mesh, whole.select(~is_curved), features))
    coarse, fine, unresolved = zip(*parts, strict=True)
    return Subdivision(Pieces.joined(coarse), Pieces.joined(fine), np.concatenate(unresolved))


def _subdivide(mesh: Mesh, whole: Pieces, features: Features) -> Subdivision:
    pieces = _cut(mesh, whole, features.straight, are_curved=False)
    if not (features.jumps or features.kinks or features.steep or features.opaque):
        return Subdivision(pieces, pieces)

    test = RoughnessTest(mesh, features)
    budget = BUDGET[whole.dimension] + whole.within.size // 4
    added = 0
    smooth, inexact = [], []
    abandoned = pieces.select(slice(0))
    for depth in range(MAX_DEPTH + 1):
        must_halve, is_inexact = test.judge(pieces, depth)
        added += must_halve.sum() * (2**whole.dimension - 1)
        if depth == MAX_DEPTH or added > budget:
            abandoned = pieces.select(must_halve)
            is_inexact = is_inexact | must_halve
            must_halve = np.zeros_like(must_halve)
        if depth == 0 and not (must_halve | is_inexact).any():
            return Subdivision(pieces, pieces)
        smooth.append(pieces.select(~must_halve & ~is_inexact))
        inexact.append(pieces.select(~must_halve & is_inexact))
        if not must_halve.any():
            break
        pieces = pieces.select(must_halve).halved(mesh)

    def completed(part: Pieces) -> Pieces:
        """Cut the inexact pieces along the curved level sets, and add the smooth ones."""
        cut = _cut(mesh, part, features.kinks + features.jumps, are_curved=True)
        return Pieces.joined([*smooth, cut])

    coarse = Pieces.joined(inexact)
    fine = coarse.halved(mesh) if coarse.within.size < budget else coarse
    return Subdivision(completed(coarse), completed(fine), test.with_hidden_layers(abandoned, MAX_UNDERRESOLUTION))


def _cut(mesh: Mesh, pieces: Pieces, level_sets: tuple[Datum, ...], are_curved: bool) -> Pieces:
    """Cut pieces along the zeros of the level sets' linear interpolants.

    For curved ones in a solid, the linear L² projections are taken instead, which miss as much on either side.
    """
    least_squares = are_curved and pieces.dimension > 2
    rule = simplex_rule(4, pieces.dimension) if least_squares else inner_lattice(1, pieces.dimension)
    projection = np.linalg.solve(rule.points * rule.weights @ rule.points.T, rule.points * rule.weights)
    points = None
    for level_set in level_sets:
        if points is None:
            points = pieces.points(mesh, rule)
        values = np.broadcast_to(level_set(points), points.shape)
        with np.errstate(invalid="ignore"):
            at_corners = projection @ values if least_squares else values
            size = np.abs(at_corners).max(axis=0)
            may_be_cut = np.isfinite(size) & (may_enter(level_set, mesh, pieces) if are_curved else True)
            cut = pieces.cut(np.where((np.abs(at_corners) > NEAR * size) & may_be_cut, at_corners, 0))
        if cut is not pieces:
            pieces = cut
            points = None
    return pieces
