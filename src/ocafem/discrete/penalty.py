"""Bounds on the state, imposed by the Moreau–Yosida penalty (γ/2) mean (y − clip(y))².

M. Hintermüller and K. Kunisch, Feasible and noninterior path-following in constrained minimization with low multiplier
regularity, SIAM J. Control Optim. 45 (2006). The quadrature rule has points on the borders of its pieces, because a
state is mostly extreme on the boundary, or on the border of the bounds' place.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.system import LARGE_LINEARISATION_ERROR, Linearisation, TrustedStep
from ocafem.fem.assembly import form
from ocafem.fem.cut import labels_of
from ocafem.fem.rules import Rule, closed_rule, lattice_rule
from ocafem.formulas.datum import evaluate
from ocafem.formulas.features import features_of
from ocafem.mesh import Points


def points_under_bounds(integration: Integration, rule: Rule) -> list[Points]:
    """Return a rule's points in the place of the state's bounds, on pieces that follow the bounds and that place."""
    bounds, mesh = integration.problem.state_bounds, integration.mesh
    assert bounds is not None
    pieces = integration.pieces(features_of(*bounds.data), bounds.on_boundary)
    # Points on a piece's border move just inside it, where they see a jump from the piece's own side.
    rule = Rule(rule.points * (1 - 1e-9) + 1e-9 / len(rule.points), rule.weights)
    if bounds.on_boundary:
        batches = [pieces.points(mesh, rule)]
    else:
        whole = Points(mesh, pieces.within[pieces.share == 1], rule.points[:, :, None], fractions=rule.weights[:, None])
        batches = [whole, pieces.select(pieces.share < 1).points(mesh, rule)]
    batches = [points.inside(0) for points in batches if points.shape[1]]
    batches = [points.where(bounds.place(points)) for points in batches]
    return [points for points in batches if points.shape[1]]


@dataclass(frozen=True)
class Penalty:
    """The penalty as a `StateTerm` of the optimality system. All its arrays have one entry for each point."""

    factor: float
    """γ."""
    sampling: sparse.csr_array
    """The matrix that takes the state's unknowns to its values at the points."""
    weights: Array
    lower: Array
    upper: Array
    cells: Array
    """The cell that holds each point."""

    @classmethod
    def of(cls, integration: Integration, factor: float, fixed: Array, trace: ImposedTrace | None) -> Penalty:
        """Set up the penalty. No point is kept at which the `fixed` unknowns alone give the state."""
        bounds, space = integration.problem.state_bounds, integration.space
        assert bounds is not None
        dimension = space.mesh.dimension - bounds.on_boundary
        if space.mesh.dimension == 2:
            rule = closed_rule(space.degree + 2, dimension)
        else:  # at the nodes the penalty's matrix is diagonal, which multigrid needs
            rule = lattice_rule(space.degree, dimension)
        matrices, tables = [], []
        for points in points_under_bounds(integration, rule):
            columns = points.weights, *evaluate([bounds.lower, bounds.upper], points), points.numbers
            tables.append([np.broadcast_to(values, points.shape).T.ravel() for values in columns])
            matrices.append(space.values_at(points))
        sampling = sparse.vstack(matrices, format="csr")
        weights, lower, upper, cells = np.hstack(tables)

        movable = np.ones(space.size)
        movable[fixed] = 0
        kept = np.flatnonzero((weights > 0) & (np.abs(sampling @ movable) > 1e-6))
        if trace and trace.to_nodal is not None:
            sampling = sampling @ trace.to_nodal
        mean_weights = weights[kept] / weights.sum()
        return cls(factor, sampling[kept], mean_weights, lower[kept], upper[kept], cells[kept].astype(int))

    def violation(self, y: Array) -> Array:
        """Return y − clip(y) at the points."""
        values = self.sampling @ y
        return values - values.clip(self.lower, self.upper)

    def multiplier(self, y: Array) -> Array:
        """Return the mass of the constraint's Lagrange multiplier at each point."""
        return self.factor * self.weights * self.violation(y)

    def linearise(self, x: Array, convex: bool) -> Linearisation:
        violation = self.violation(x[0])
        active = np.flatnonzero(violation)
        cost = None
        if active.size:
            rows = self.sampling[active]
            weights = self.factor * self.weights[active]
            bound = np.where(violation[active] > 0, self.upper[active], self.lower[active])
            cost = form(rows, weights, rows), (weights * bound) @ rows
        return Linearisation(
            None, cost, partial(self._trusted, x[0], violation != 0), partial(self._missed_slope, x[0])
        )

    def _trusted(self, y: Array, active: Array, step: Array) -> TrustedStep:
        """The line search allows for this term, so it shortens no step. It is exact while the active set stays."""
        has_changed = ((self.violation(y + step) != 0) != active).any()
        return TrustedStep(1, LARGE_LINEARISATION_ERROR if has_changed else 0)

    def _missed_slope(self, y: Array, step: Array) -> Callable[[float], float]:
        start = self.sampling @ y
        rate = self.sampling @ step
        # Only the points that enter or leave the active set along the step contribute.
        changing = np.flatnonzero(
            labels_of(start, self.lower, self.upper) != labels_of(start + rate, self.lower, self.upper)
        )
        start, rate = start[changing], rate[changing]
        lower, upper = self.lower[changing], self.upper[changing]
        weighted_rate = self.factor * (self.weights[changing] * rate)
        initial = start - start.clip(lower, upper)

        def missed(length: float) -> float:
            values = start + length * rate
            violation = values - values.clip(lower, upper)
            return weighted_rate @ (violation - initial - length * rate * (initial != 0))

        return missed
