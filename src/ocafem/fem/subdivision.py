"""Subdividing cells for quadrature, so that the pieces follow the jumps, kinks and peaks of data on any mesh."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.fem.pieces import Pieces
from ocafem.fem.roughness import NEAR as NEAR
from ocafem.fem.roughness import RoughnessTest, inner_lattice, may_enter
from ocafem.fem.rules import simplex_rule
from ocafem.formulas.datum import Datum, evaluate
from ocafem.formulas.features import Features
from ocafem.mesh import Mesh

MAX_DEPTH = 16
"""A piece is halved at most this often."""
BISECTIONS = {1: 1, 2: 2, 3: 1}
"""By their dimension, how often pieces are bisected between two tests. Halving a tetrahedron would often overshoot."""
CURVED_BUDGET = {1: 15_000, 2: 15_000, 3: 1500}
"""By their dimension, the number of pieces that may be added along curved level sets, besides one per four cells."""
STEEP_BUDGET = 20_000
"""The same for steep functions. Their error falls faster with the pieces' size, but shows only once they are small."""
MAX_HALVED = {1: 15_000, 2: 15_000, 3: 5000}
"""With more inexact pieces than this, and one per four cells, the fine subdivision only bisects them once."""
MAX_UNDERRESOLUTION = 8
"""The difference of the two subdivisions shows a rule's error on a layer that is up to this many times too thin."""


class Subdivision(NamedTuple):
    """Two subdivisions of the same cells or facets.

    The fine one is divided further wherever integrals are still inexact. So the difference between the integrals on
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
    pieces = _cut_along_planes(mesh, whole, features.straight)
    if not (features.jumps or features.kinks or features.steep or features.opaque):
        return Subdivision(pieces, pieces)

    test = RoughnessTest(mesh, features)
    curved_budget = CURVED_BUDGET[whole.dimension] + whole.within.size // 4
    budgets = np.array([curved_budget, STEEP_BUDGET + whole.within.size // 4])
    added = np.zeros(2, int)
    smooth, inexact, abandoned = [], [], []
    bisections = BISECTIONS[whole.dimension]
    rounds = MAX_DEPTH * whole.dimension // bisections
    for done in range(rounds + 1):
        verdict = test.judge(pieces, depth=done * bisections / whole.dimension)
        reasons = np.stack([verdict.is_too_curved, verdict.is_too_steep])
        added += reasons.sum(axis=1) * (2**bisections - 1)
        must_halve = np.logical_or.reduce(reasons[(added <= budgets) & (done < rounds)])
        is_inexact = verdict.is_inexact | reasons.any(axis=0)
        abandoned.append(pieces.select(verdict.is_too_steep & ~must_halve))
        if done == 0 and not (must_halve | is_inexact).any():
            return Subdivision(pieces, pieces)
        smooth.append(pieces.select(~must_halve & ~is_inexact))
        inexact.append(pieces.select(~must_halve & is_inexact))
        if not must_halve.any():
            break
        pieces = pieces.select(must_halve).bisected(mesh, bisections)

    def completed(part: Pieces) -> Pieces:
        """Cut the inexact pieces along the curved level sets, and add the smooth ones."""
        cut = _cut_along_curves(mesh, part, features.kinks + features.jumps)
        return Pieces.joined([*smooth, cut])

    coarse = Pieces.joined(inexact)
    can_halve = coarse.within.size < MAX_HALVED[whole.dimension] + whole.within.size // 4
    fine = coarse.bisected(mesh, whole.dimension if can_halve else 1)
    unresolved = test.with_hidden_layers(Pieces.joined(abandoned), MAX_UNDERRESOLUTION)
    return Subdivision(completed(coarse), completed(fine), unresolved)


def _cut_along_planes(mesh: Mesh, pieces: Pieces, level_sets: tuple[Datum, ...]) -> Pieces:
    """Cut pieces along level sets, each of which is linear once those before it have been followed."""
    points = None
    for level_set in level_sets:
        if points is None:
            points = pieces.points(mesh, inner_lattice(1, pieces.dimension))
        cut = pieces.cut(_snapped(np.broadcast_to(level_set(points), points.shape)))
        if cut is not pieces:
            pieces = cut
            points = None
    return pieces


def _cut_along_curves(mesh: Mesh, pieces: Pieces, level_sets: tuple[Datum, ...]) -> Pieces:
    """Cut pieces along the zeros of the level sets' linear interpolants.

    In a solid, their linear L² projections are taken instead, which miss as much on either side.
    """
    if not level_sets:
        return pieces
    d = pieces.dimension
    rule = simplex_rule(4, d) if d > 2 else inner_lattice(1, d)
    projection = np.linalg.solve(rule.points * rule.weights @ rule.points.T, rule.points * rule.weights)
    linear = np.empty((len(level_sets), d + 1, pieces.within.size))
    for block in blocks(pieces.within.size, rule.weights.size):
        part = pieces.select(block)
        points = part.points(mesh, rule)
        for number, samples in enumerate(evaluate([*level_sets], points)):
            values = np.broadcast_to(samples, points.shape)
            with np.errstate(invalid="ignore"):
                at_corners = _snapped(projection @ values if d > 2 else values)
            linear[number, :, block] = at_corners * may_enter(level_sets[number], mesh, part)

    # Cutting interpolates all coordinates of the corners, so the functions that are still to come ride along as such.
    pieces = pieces._replace(corners=np.concatenate([pieces.corners, linear[::-1]]))
    for _ in level_sets:
        pieces = pieces._replace(corners=pieces.corners[:-1]).cut(_snapped(pieces.corners[-1]))
    return pieces


@np.errstate(invalid="ignore")
def _snapped(at_corners: Array) -> Array:
    """Return a linear function's (corners, pieces) values, with zeros for those that are negligible or undefined."""
    size = np.abs(at_corners).max(axis=0)
    return np.where((np.abs(at_corners) > NEAR * size) & np.isfinite(size), at_corners, 0)
