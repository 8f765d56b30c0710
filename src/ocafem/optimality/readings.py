"""What an engineer reads first: the ranges of state and control, their means, and where a bound holds."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import lattice_rule
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, where
from ocafem.mesh import Points
from ocafem.optimality.cost import Cost
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.overshoot import overshoot
from ocafem.optimality.results import Solution

CANDIDATES = 6
"""Cells with the most extreme nodal values, which are searched between their nodes."""
PARTS = 24


def readings(cost: Cost, solution: Solution, numbers: Mapping[str, float]) -> dict[str, float]:
    problem, discrete, control = cost.problem, cost.discrete, solution.control
    at_bound = ZERO
    if problem.control.is_bounded and problem.control.is_load:
        at_bound = problem.control.at_bound(solution.adjoint.datum)
    if isinstance(control, Field) and control.law is None and control.space.degree < 2:
        cubature = along_kinks(Cubature.exact_to(1, discrete.mesh), control)
    else:
        cubature = discrete.on_control()
    is_zero = apply("==", control.datum, 0) if problem.control.sparsity else ZERO
    densities = (where(problem.control.where, datum) for datum in (ONE, control.datum, at_bound, is_zero))
    size, integral, active, zero = cubature.integrals(*densities).sum(axis=1)
    if isinstance(control, BoundaryField) and at_bound is ZERO:
        labels = replace(control, values=np.abs(solution.active) + np.zeros(control.values.shape), law=None)
        active = cubature.integrals(labels.datum).sum()
    if problem.control.actuators:
        at_limit = [
            a in (own.lower, own.upper) for a, own in zip(solution.amplitudes, problem.control.actuators, strict=True)
        ]
        size, active, zero = len(at_limit), sum(at_limit), np.sum(solution.amplitudes == 0)
    fractions = {"active_fraction": active / size} | (
        {"zero_fraction": zero / size} if problem.control.sparsity else {}
    )
    sound = ~beside_jumps(discrete, solution.state)
    state_range = extremes(solution.state, sound)
    if not sound.all() and (given := discrete.points_on(problem.prescribed)).shape[1]:
        state_range = _widened(state_range, problem.boundary.value, [given])
    control_range = extremes(control, sound | (not problem.control.is_dirichlet), problem.control.where)
    data = (
        problem.control.where,
        problem.control.desired,
        problem.control.lower,
        problem.control.upper,
        *(a.shape for a in problem.control.actuators),
    )
    if control.law is not None and any(datum.constant is None for datum in data):
        control_range = _widened(control_range, control.datum, cubature)  # a small place or peak may hold no node
    return {
        **dict(
            zip(("state_min", "state_max", "control_min", "control_max"), (*state_range, *control_range), strict=True)
        ),
        "control_norm": numbers["control_cost"]
        if problem.stated.control.desired is ZERO
        else cost.control_norm(solution),
        "control_integral": integral,
        **fractions,
        "control_overshoot": overshoot(problem, control),
    }


def beside_jumps(discrete: Discretisation, state: Field) -> Array:
    """The mask of cells beside a jump of the boundary values, where polynomials overshoot at any size."""
    problem, mesh = discrete.problem, discrete.mesh
    near = np.zeros(mesh.cell_count, bool)
    if (
        state.space.degree < 2
        or problem.equation.is_plate
        or problem.prescribed is ZERO
        or (problem.boundary.value.constant is not None and (not problem.control.is_dirichlet))
    ):
        return near
    given, vertices = discrete.points_on(problem.prescribed), np.zeros(mesh.vertex_count, bool)
    if given.facets is not None and given.facets.size:
        astray = np.abs((state.datum - problem.boundary.value)(given)).max(axis=0) > 0.02 * np.ptp(state.values)
        vertices[mesh.facets[:, given.facets[astray]]] = True
        if problem.control.is_dirichlet:  # the control has no reason to meet the given value
            vertices[
                np.intersect1d(mesh.facets[:, given.facets], mesh.facets[:, discrete.facets_in(problem.control.where)])
            ] = True
    for _ in range(3):
        near[:] = vertices.take(mesh.cells).any(axis=0)
        vertices[mesh.cells[:, near]] = True
    return near & ~near.all()


def _widened(limits: tuple[float, float], datum: Datum, batches: Iterable[Points]) -> tuple[float, float]:
    least, most = limits
    for points in batches:
        values, weights = (np.broadcast_to(array, points.shape) for array in (datum(points), points.fractions))
        least, most = values[weights > 0].min(initial=least), values[weights > 0].max(initial=most)
    return least, most


def extremes(field: Field | BoundaryField, within: Array, place: Datum = ONE) -> tuple[float, float]:
    """On a mask of cells, and in a place."""
    if isinstance(field, BoundaryField):
        facets = field.facets[within[field.mesh.neighbours(field.facets)]]
        facets, d = facets if facets.size else field.facets, field.mesh.dimension - 1
        if d > 1:
            facets = facets[_candidates(columns(field.values, np.searchsorted(field.facets, facets)))]
        points = facet_points(field.mesh, facets, lattice_rule(PARTS, d))
        values: Array = field.at(points.inside(1e-12))
        return values.min(), values.max()
    space, values = field.space, field.values if field.bounds is None else field.values.clip(*field.bounds)
    if space.degree < 2 and field.law is None:
        values = values if field.support is None else values.take(space.dofs[:, field.support])
        return values.min(), values.max()
    if not (cells := np.flatnonzero(within if field.support is None else field.support)).size:
        return np.inf, -np.inf
    best, rule = _candidates(values.take(columns(space.dofs, cells))), lattice_rule(PARTS, space.mesh.dimension)
    points = Points(space.mesh, cells[best], rule.points[:, :, None]).inside(1e-12)
    return _widened((np.inf, -np.inf), field.datum, [points.where(place(points))])


def _candidates(local: Array) -> Array:
    count = min(CANDIDATES, local.shape[1])
    return np.concatenate(
        [np.argpartition(peaks, count - 1)[:count] for peaks in (local.min(axis=0), -local.max(axis=0))]
    )
