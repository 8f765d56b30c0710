"""The cells in which a discrete state says nothing about the true state's extremes."""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration
from ocafem.fem.field import Field
from ocafem.formulas.datum import ZERO

LAYERS_BESIDE_JUMP = 3
"""Polynomials overshoot in this many layers of cells around a jump of the boundary values."""


def cells_beside_jumps(integration: Integration, state: Field) -> Array:
    """Return the mask of the cells beside a jump of the boundary values, where polynomials overshoot at any size."""
    problem, mesh = integration.problem, integration.mesh
    control, value = problem.control, problem.boundary.value
    near = np.zeros(mesh.cell_count, bool)
    after_jumps = integration.overshooting_cells(state)
    may_jump = problem.prescribed is not ZERO and (value.constant is None or control.is_dirichlet)
    if state.space.degree < 2 or problem.equation.is_plate or not may_jump:
        return after_jumps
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
    return after_jumps if near.all() else near | after_jumps
