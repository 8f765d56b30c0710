"""Bounds on the state, by the penalty (γ/2) mean (y − clip(y))² of Moreau and Yosida.

M. Hintermüller and K. Kunisch, Feasible and noninterior path-following in constrained minimization with low multiplier
regularity, SIAM J. Control Optim. 45 (2006). The rule has points on the borders of its pieces: a state is mostly
extreme on the boundary, or on the border of the bounds' place.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import form
from ocafem.fem.cut import labels_of
from ocafem.fem.rules import Rule, closed_rule, lattice_rule
from ocafem.formulas.datum import evaluate
from ocafem.formulas.features import features_of
from ocafem.mesh import Points
from ocafem.optimality.integration import Integration
from ocafem.solvers.newton import FAR
from ocafem.solvers.system import Tangent


def points_under_bounds(discrete: Integration, rule: Rule) -> list[Points]:
    """A rule on pieces that follow the bounds and their place, moved just inside them."""
    bounds, mesh = discrete.problem.state_bounds, discrete.mesh
    assert bounds is not None
    pieces = discrete.pieces(features_of(*bounds.data), bounds.on_boundary)
    rule = Rule(rule.points * (1 - 1e-9) + 1e-9 / len(rule.points), rule.weights)
    if bounds.on_boundary:
        batches = [pieces.points(mesh, rule)]
    else:
        whole = Points(mesh, pieces.within[pieces.share == 1], rule.points[:, :, None], fractions=rule.weights[:, None])
        batches = [whole, pieces.select(pieces.share < 1).points(mesh, rule)]
    batches = [points.inside(0) for points in batches if points.shape[1]]
    return [points for points in (points.where(bounds.place(points)) for points in batches) if points.shape[1]]


@dataclass(frozen=True)
class Penalty:
    factor: float
    """γ."""
    sampling: sparse.csr_array
    """From the state's unknowns to its values at the points."""
    weights: Array
    lower: Array
    upper: Array
    cells: Array
    """The cell of each point."""

    @classmethod
    def on(cls, discrete: Integration, factor: float, fixed: Array, to_nodal: sparse.csr_array | None) -> Penalty:
        bounds, space = discrete.problem.state_bounds, discrete.space
        assert bounds is not None
        matrices, tables, d = [], [], space.mesh.dimension - bounds.on_boundary
        # In 3D the points are the nodes. The penalty's matrix is then diagonal, which multigrid needs.
        rule = closed_rule(space.degree + 2, d) if space.mesh.dimension == 2 else lattice_rule(space.degree, d)
        for points in points_under_bounds(discrete, rule):
            columns = points.weights, *evaluate([bounds.lower, bounds.upper], points), points.numbers
            tables.append([np.broadcast_to(values, points.shape).T.ravel() for values in columns])
            matrices.append(space.values_at(points))
        sampling, (weights, lower, upper, cells) = sparse.vstack(matrices, format="csr"), np.hstack(tables)
        movable = np.ones(space.size)
        movable[fixed] = 0
        kept = np.flatnonzero((weights > 0) & (np.abs(sampling @ movable) > 1e-6))  # no penalty moves a given value
        sampling = sampling if to_nodal is None else sampling @ to_nodal
        return cls(
            factor, sampling[kept], weights[kept] / weights.sum(), lower[kept], upper[kept], cells[kept].astype(int)
        )

    def violation(self, y: Array) -> Array:
        """y − clip(y) at the points."""
        values = self.sampling @ y
        return values - values.clip(self.lower, self.upper)

    def multiplier(self, y: Array) -> Array:
        """Its mass at each point."""
        return self.factor * self.weights * self.violation(y)

    def at(self, x: Array, convex: bool) -> Tangent:
        violation = self.violation(x[0])
        trusted, beyond = partial(self._trusted, x[0], violation != 0), partial(self._beyond, x[0])
        if not (active := np.flatnonzero(violation)).size:
            return Tangent(None, None, trusted, beyond)
        rows, weights = self.sampling[active], self.factor * self.weights[active]
        bound = np.where(violation[active] > 0, self.upper[active], self.lower[active])
        return Tangent(None, (form(rows, weights, rows), (weights * bound) @ rows), trusted, beyond)

    def _beyond(self, y: Array, step: Array) -> Callable[[float], float]:
        start, rate = self.sampling @ y, self.sampling @ step
        moving = np.flatnonzero(
            labels_of(start, self.lower, self.upper) != labels_of(start + rate, self.lower, self.upper)
        )
        start, rate, lower, upper, weights = (a[moving] for a in (start, rate, self.lower, self.upper, self.weights))
        before = start - start.clip(lower, upper)

        def missed(length: float) -> float:
            values = start + length * rate
            return (
                self.factor
                * (weights * rate)
                @ (values - values.clip(lower, upper) - before - length * rate * (before != 0))
            )

        return missed

    def _trusted(self, y: Array, active: Array, step: Array) -> tuple[float, float]:
        return 1, FAR if ((self.violation(y + step) != 0) != active).any() else 0
