"""What an engineer reads first: the ranges of state and control, their means, and where a bound holds."""

from collections.abc import Mapping

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature, edge_points
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.formulas.datum import ONE, ZERO, Datum, where
from ocafem.mesh import Points
from ocafem.optimality.cost import Cost
from ocafem.optimality.overshoot import overshoot
from ocafem.optimality.results import Solution

CANDIDATES = 6
"""Triangles with the most extreme nodal values, which are searched between their nodes."""
PARTS = 24


def readings(cost: Cost, solution: Solution, numbers: Mapping[str, float]) -> dict[str, float]:
    problem, discrete, control = cost.problem, cost.discrete, solution.control
    at_bound = ZERO
    if problem.bounded and problem.kind in ("distributed", "neumann"):
        at_bound = problem.at_bound(solution.adjoint.datum)
    if isinstance(control, Field) and control.law is None and control.space.degree < 2:
        cubature = along_kinks(Cubature.exact_to(1, discrete.mesh), control)
    else:
        cubature = discrete.on_control()
    densities = (where(problem.controlled, datum) for datum in (ONE, control.datum, at_bound))
    size, integral, active = cubature.integrals(*densities).sum(axis=1)
    if isinstance(control, BoundaryField) and at_bound is ZERO:
        active = discrete.mesh.edge_length[control.edges] @ np.abs(solution.active)
    least, most = extremes(control, problem.controlled)
    if control.law is not None and problem.controlled is not ONE:  # a small place may hold no node
        for points in cubature:
            values = control.at(points)[np.broadcast_to(points.weights, points.shape) > 0]
            least, most = values.min(initial=least), values.max(initial=most)
    return {
        **dict(zip(("state_min", "state_max"), extremes(solution.state), strict=True)),
        "control_min": least,
        "control_max": most,
        "control_norm": numbers["control_cost"] if problem.desired is ZERO else cost.control_norm(control),
        "control_integral": integral,
        "misfit_rms": numbers["misfit"] / cost.observed_size**0.5,
        "active_fraction": active / size,
        "control_overshoot": overshoot(problem, control),
    }


def extremes(field: Field | BoundaryField, place: Datum = ONE) -> tuple[float, float]:
    if isinstance(field, BoundaryField):
        points = edge_points(field.mesh, field.edges, Rule(t := np.linspace(0, 1, PARTS + 1), t))
        values: Array = field.at(points.inside(1e-12))
        return values.min(), values.max()
    space, values = field.space, field.values if field.bounds is None else field.values.clip(*field.bounds)
    cells = np.arange(space.mesh.triangle_count) if field.support is None else np.flatnonzero(field.support)
    if space.degree < 2 and field.law is None:
        values = values if field.support is None else values.take(space.dofs[:, cells])
        return values.min(), values.max()
    if not cells.size:
        return np.inf, -np.inf
    local, count = (
        values.take(space.dofs if field.support is None else space.dofs[:, cells]),
        min(CANDIDATES, cells.size),
    )
    best = [np.argpartition(peaks, count - 1)[:count] for peaks in (local.min(axis=0), -local.max(axis=0))]
    points = Points(space.mesh, cells[np.concatenate(best)], lattice_rule(PARTS).points[:, :, None]).inside(1e-12)
    values = field.at(points)[np.broadcast_to(place(points), points.shape) != 0]
    return values.min(initial=np.inf), values.max(initial=-np.inf)
