"""The least and greatest values of state and control, also between the nodes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.discrete.integration.base import Integration
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import lattice_rule
from ocafem.formulas.datum import ONE, ZERO, Datum
from ocafem.mesh import Points

CANDIDATE_CELLS = 6
"""The cells with the most extreme nodal values are searched between their nodes: this many for each extreme."""
LATTICE_PARTS = 24
"""That search divides each edge into this many parts."""
LAYERS_BESIDE_JUMP = 3
"""Polynomials overshoot in this many layers of cells around a jump of the boundary values."""


class Range(NamedTuple):
    least: float = np.inf
    greatest: float = -np.inf

    def widened(self, datum: Datum, batches: Iterable[Points]) -> "Range":
        """Return the range that also holds a datum's values at some points."""
        least, greatest = self
        for points in batches:
            is_used = np.broadcast_to(points.fractions, points.shape) > 0
            values = np.broadcast_to(datum(points), points.shape)[is_used]
            least, greatest = values.min(initial=least), values.max(initial=greatest)
        return Range(least, greatest)


def cells_beside_jumps(integration: Integration, state: Field) -> Array:
    """Return the mask of the cells beside a jump of the boundary values, where polynomials overshoot at any size."""
    problem, mesh = integration.problem, integration.mesh
    control, value = problem.control, problem.boundary.value
    near = np.zeros(mesh.cell_count, bool)
    may_jump = problem.prescribed is not ZERO and (value.constant is None or control.is_dirichlet)
    if state.space.degree < 2 or problem.equation.is_plate or not may_jump:
        return near
    given = integration.points_on(problem.prescribed)
    vertices = np.zeros(mesh.vertex_count, bool)
    if given.facets is not None and given.facets.size:
        misses_value = np.abs((state.datum - value)(given)).max(axis=0) > 0.02 * np.ptp(state.values)
        vertices[mesh.facets[:, given.facets[misses_value]]] = True
        if control.is_dirichlet:  # the control has no reason to meet the given value where the two parts join
            controlled = integration.facets_in(control.where)
            vertices[np.intersect1d(mesh.facets[:, given.facets], mesh.facets[:, controlled])] = True
    for _ in range(LAYERS_BESIDE_JUMP):
        near[:] = vertices.take(mesh.cells).any(axis=0)
        vertices[mesh.cells[:, near]] = True
    return np.zeros_like(near) if near.all() else near


def state_range(integration: Integration, state: Field, beside_jumps: Array) -> Range:
    """Return the state's range. The boundary values stand for it in the mask of the cells `beside_jumps`."""
    found = _field_range(state, ~beside_jumps)
    if beside_jumps.any():
        given = integration.points_on(integration.problem.prescribed)
        if given.shape[1]:
            return found.widened(integration.problem.boundary.value, [given])
    return found


def control_range(integration: Integration, u: Field | BoundaryField, beside_jumps: Array, cubature: Cubature) -> Range:
    """Return the control's range on its place. The cubature is that of its integral."""
    control = integration.problem.control
    cells = ~beside_jumps if control.is_dirichlet else np.ones_like(beside_jumps)
    found = _boundary_range(u, cells) if isinstance(u, BoundaryField) else _field_range(u, cells, control.where)
    data = control.where, control.desired, control.lower, control.upper, *(a.shape for a in control.actuators)
    if u.law is not None and any(datum.constant is None for datum in data):
        return found.widened(u.datum, cubature)  # a small place or a narrow peak may hold no node
    return found


def _field_range(field: Field, within: Array, place: Datum = ONE) -> Range:
    """Return a field's range in a place. One without a support is searched in the mask of cells `within`."""
    space = field.space
    values = field.values if field.bounds is None else field.values.clip(*field.bounds)
    if space.degree < 2 and field.law is None:
        values = values if field.support is None else values.take(space.dofs[:, field.support])
        return Range(values.min(), values.max())
    cells = np.flatnonzero(within if field.support is None else field.support)
    if not cells.size:
        return Range()
    candidates = cells[_most_extreme(values.take(columns(space.dofs, cells)))]
    lattice = lattice_rule(LATTICE_PARTS, space.mesh.dimension)
    points = Points(space.mesh, candidates, lattice.points[:, :, None]).inside(1e-12)
    return Range().widened(field.datum, [points.where(place(points))])


def _boundary_range(field: BoundaryField, within: Array) -> Range:
    """Return the range on the facets that belong to a mask of cells, or on all facets if none does."""
    mesh = field.mesh
    facets = field.facets[within[mesh.neighbours(field.facets)]]
    if not facets.size:
        facets = field.facets
    if mesh.dimension > 2:
        facets = facets[_most_extreme(columns(field.values, np.searchsorted(field.facets, facets)))]
    values = field.at(facet_points(mesh, facets, lattice_rule(LATTICE_PARTS, mesh.dimension - 1)).inside(1e-12))
    return Range(values.min(), values.max())


def _most_extreme(nodal: Array) -> Array:
    """Return the numbers of the columns of (nodes, cells) that hold the least values, and the greatest."""
    count = min(CANDIDATE_CELLS, nodal.shape[1])
    least = np.argpartition(nodal.min(axis=0), count - 1)[:count]
    greatest = np.argpartition(-nodal.max(axis=0), count - 1)[:count]
    return np.concatenate([least, greatest])
