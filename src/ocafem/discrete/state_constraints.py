"""Bounds on the state, as linear inequalities A y ≤ b that hold at the nodes.

A cell that the border of the bounds' place or a jump of a bound cuts is divided into pieces, and gets the nodes of each
piece. So some points lie on that border, where the state is often extreme.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.integration.base import Integration
from ocafem.fem.assembly import scale_rows
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas.datum import evaluate
from ocafem.formulas.features import features_of
from ocafem.mesh import Points
from ocafem.problem.magnitudes import UNBOUNDED

NEGLIGIBLE_BASIS_VALUE = 1e-6
"""A basis function that is smaller than this at a point vanishes there, but for the point's move into its piece."""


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


class StateConstraints(NamedTuple):
    """The inequalities A y ≤ b. Each array has one entry for each of them."""

    matrix: sparse.csr_array
    """A. A row gives the state's value at a point, with a minus sign under a lower bound."""
    limits: Array
    """b."""
    signs: Array
    """−1 for a lower bound, and +1 for an upper one."""
    cells: sparse.csr_array
    """The matrix (cells, inequalities) that has a 1 for each cell that holds an inequality's point."""

    @classmethod
    def of(cls, integration: Integration, fixed: Array, trace: ImposedTrace | None) -> StateConstraints:
        """Set up the inequalities. There is none at a point at which the `fixed` unknowns alone give the state."""
        space = integration.space
        sampling, lower, upper, cells = _samples(integration)
        is_free = np.ones(space.size)
        is_free[fixed] = 0
        dependence = abs(sampling)
        is_movable = (dependence @ is_free > 0) & ~integration.unconstrained_cells[cells]
        is_needed = [dependence @ (1.0 - integration.constrained_nodes(sign)) == 0 for sign in (-1, 1)]

        # Each cell at a node has sampled it. The node gets one inequality for each side, with the tightest bound.
        is_node = np.diff(sampling.indptr) == 1
        point = np.where(is_node, sampling.indices[sampling.indptr[:-1]], space.size + np.arange(is_node.size))
        signed_bounds = np.stack([-lower, upper])
        side, sample = np.nonzero((signed_bounds < UNBOUNDED) & is_movable & is_needed)
        _, first, inequality = np.unique(2 * point[sample] + side, return_index=True, return_inverse=True)
        limits = np.full(first.size, np.inf)
        np.minimum.at(limits, inequality, signed_bounds[side, sample])

        signs = 2.0 * side[first] - 1
        matrix = scale_rows(sampling[sample[first]], signs)
        if trace and trace.to_nodal is not None:
            matrix = matrix @ trace.to_nodal
        holders = sparse.csr_array(
            (np.ones(sample.size, bool), (cells[sample], inequality)), (space.mesh.cell_count, first.size)
        )
        return cls(matrix, limits, signs, holders)

    def excess(self, y: Array) -> Array:
        """Return A y − b, which is negative where a bound holds."""
        return self.matrix @ y - self.limits

    def spread_over_cells(self, values: Array) -> Array:
        """Return the sum of some values on each cell. The cells that hold a point share its value equally."""
        return self.cells @ (values / self.cells.sum(axis=0))


def _samples(integration: Integration) -> tuple[sparse.csr_array, Array, Array, Array]:
    """Return the matrix that gives the state at the nodes of all pieces, and the two bounds and the cell at each."""
    bounds, space = integration.problem.state_bounds, integration.space
    assert bounds is not None
    matrices, tables = [], []
    nodes = lattice_rule(space.degree, space.mesh.dimension - bounds.on_boundary)
    for points in [*points_under_bounds(integration, nodes), *_further_points_on_faces(integration)]:
        columns = points.fractions, *evaluate([bounds.lower, bounds.upper], points), points.numbers
        fractions, *table = (np.broadcast_to(values, points.shape).T.ravel() for values in columns)
        inside = np.flatnonzero(fractions)
        matrices.append(_values_at(space, points)[inside])
        tables.append(np.stack(table)[:, inside])
    lower, upper, cells = np.hstack(tables)
    return sparse.vstack(matrices, format="csr"), lower, upper, cells.astype(np.intp)


def _values_at(space: Space, points: Points) -> sparse.csr_array:
    """Return the matrix that gives a field at some points. The row of a point that is a node has a single entry."""
    basis = points.tabulate(space.element.basis)
    basis = np.where(np.abs(basis - basis.round()) < NEGLIGIBLE_BASIS_VALUE, basis.round(), basis)
    if basis.shape[2] == 1 and (np.count_nonzero(basis, axis=0) == 1).all():  # this spares storing all the zeros
        nodes = points.gather(space.dofs)[basis[:, :, 0].argmax(axis=0)]
        return rows_matrix(np.ones((1, *nodes.shape)), nodes[None], space.size)
    matrix = space.sampling(points, basis)
    matrix.eliminate_zeros()
    return matrix


def _further_points_on_faces(integration: Integration) -> list[Points]:
    """Return three more points on each face of a solid's boundary, if the degree is 4.

    A state that touches its bound on an area has a positive multiplier there, which positive weights at the points must
    be able to integrate. But a quartic triangle's mid-edge nodes have negative weights. With the nodes alone, the state
    would dip at these, and bulge beyond its bound between the others.
    """
    bounds, mesh = integration.problem.state_bounds, integration.mesh
    assert bounds is not None
    if mesh.dimension < 3 or integration.space.degree < 4:
        return []
    points = Points.on_facets(mesh, mesh.boundary_facets, (1 + 3 * np.eye(3))[:, :, None] / 6).inside()
    points = points.where(bounds.place(points))
    return [points] if points.shape[1] else []
