"""By how much, and where, a state violates its bounds, also between the points at which they are imposed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.state_constraints import points_under_bounds
from ocafem.errors import InputError
from ocafem.fem.field import Field
from ocafem.fem.rules import lattice_rule
from ocafem.mesh import Points
from ocafem.outputs.jumps import cells_beside_jumps
from ocafem.solvers.nonlinear.interior_point import Contact

CANDIDATE_PIECES = 200
"""The search for the largest violation goes on in this many pieces."""
SEARCH_ROUNDS = 4
SEARCH_CONTRACTION = 0.3
"""Each round contracts a piece's points by this factor, towards the best of them."""


class Violation(NamedTuple):
    """The violation of the state's bounds. Each array has one value for each cell."""

    on_cells: Array
    """The largest violation."""
    objective: Array
    """The multiplier times the sum of that and of the two degrees' difference."""


class _Maxima(NamedTuple):
    """The largest violations of one state."""

    on_cells: Array
    is_above: bool
    """Whether the largest of all is of the upper bound."""
    position: Array


def violation_of(discrete: DiscreteProblem, contact: Contact, state: Field, other: Field) -> Violation:
    """Measure a state's violation, given the other degree's state. Raises InputError if no control keeps the bounds."""
    constraints, trace = contact.constraints, discrete.control.trace
    maxima = _search(discrete.integration, state)
    if contact.is_exceeded(state.values):
        _refuse_if_confirmed(discrete.integration, maxima, state, other)

    difference = state.values - discrete.space.transfer(other.values, other.space)
    if trace:
        difference[trace.dofs] = trace.from_nodal @ difference[trace.dofs]
    from_degrees = constraints.spread_over_cells(contact.multipliers * np.abs(constraints.matrix @ difference))
    from_violation = constraints.spread_over_cells(contact.multipliers) * maxima.on_cells
    return Violation(maxima.on_cells, from_degrees + from_violation)


def largest_violations(integration: Integration, state: Field) -> Array:
    """Return a state's largest violation on each cell."""
    return _search(integration, state).on_cells


def _refuse_if_confirmed(integration: Integration, maxima: _Maxima, state: Field, other: Field) -> None:
    """Raise InputError if both degrees agree on a violation that the penalty has not removed."""
    largest = maxima.on_cells.max()
    if largest > 10 * abs(largest - _search(integration, other).on_cells.max()):
        raise InputError(
            f"no admissible control keeps this bound: under the one that comes nearest, the state is "
            f"{largest:.3g} {'above' if maxima.is_above else 'below'} it at {point_text(maxima.position, 4)}. "
            "Widen it or the control's bounds, or narrow state.where",
            "state.upper" if maxima.is_above else "state.lower",
        )


def _search(integration: Integration, state: Field) -> _Maxima:
    """Sample the violation on a lattice, and then ever closer around the best samples."""
    bounds, mesh = integration.problem.state_bounds, integration.mesh
    assert bounds is not None
    excess = bounds.excess(state.datum)
    is_reliable = ~cells_beside_jumps(integration, state)
    on_cells = np.zeros(mesh.cell_count)
    largest, worst_points, worst_index = -np.inf, Points.centres(mesh), (0, 0)
    lattice = lattice_rule(2 * state.space.degree, mesh.dimension - bounds.on_boundary)
    for points in points_under_bounds(integration, lattice):
        for _ in range(SEARCH_ROUNDS):
            values = np.where(points.gather(is_reliable), excess(points), -np.inf) + np.zeros(points.shape)
            best, peaks = values.argmax(axis=0), values.max(axis=0)
            np.maximum.at(on_cells, points.numbers, peaks)
            if peaks.max() > largest:
                largest = peaks.max()
                worst_points = points
                worst_index = best[peaks.argmax()], peaks.argmax()
            chosen = peaks >= np.sort(peaks)[-CANDIDATE_PIECES:][0]
            points = _contracted(points.select(np.flatnonzero(chosen)), best[chosen])
    over_upper = np.broadcast_to((state.datum - bounds.upper)(worst_points), worst_points.shape)[worst_index]
    return _Maxima(on_cells, over_upper >= largest, worst_points.coordinates[:, worst_index[0], worst_index[1]])


def _contracted(points: Points, best: Array) -> Points:
    """Return each piece's points moved towards the one with the number `best`."""
    barycentric = np.broadcast_to(points.barycentric, (len(points.barycentric), *points.shape))
    centre = np.take_along_axis(barycentric, best[None, None], axis=1)
    return replace(points, barycentric=centre + SEARCH_CONTRACTION * (barycentric - centre), on_facet=None)
