"""Refuse the problems that have no solution, although each of their keys is sound."""

from contextlib import suppress

import numpy as np

from ocafem.adaptivity.loop import next_level
from ocafem.adaptivity.task import Task
from ocafem.arrays import point_text
from ocafem.discrete.in_time.integration import IntegrationInTime, vary_in_time
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.discrete.state_constraints import points_under_bounds
from ocafem.errors import ConvergenceError, InputError
from ocafem.fem.rules import lattice_rule
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, Datum, Positions, evaluate, unchecked
from ocafem.mesh import Mesh, Points
from ocafem.mesh.slices import Slices
from ocafem.problem import Exact, Problem
from ocafem.problem.objective import Sensors
from ocafem.problem.place import facets_in
from ocafem.problem.state_bounds import StateBounds

MAX_TRIAL_DOFS = 5000
"""A first level is solved on trial if it has at most so many unknowns."""
ON_BOUNDARY_TOLERANCE = 1e-9
"""A sensor lies on the boundary within this distance, relative to the domain's size."""
READING_TOLERANCE = 1e-5
"""A sensor's value may differ from the exact state by this much, relative to the size of both."""
ORDER_TOLERANCE = 1e-7
"""A bound may be violated by this much, relative to the size of the values."""


def check_parts(problem: Problem, mesh: Mesh) -> None:
    """Raise InputError if the sensors or the bounds on the state contradict the rest of the problem."""
    control = problem.control
    sensors = problem.objective.sensors
    exact = problem.exact
    if sensors and control.is_dirichlet and not control.actuators:
        _check_sensors_off_control(sensors, control.where, mesh)
    if sensors and exact and (exact.state + exact.adjoint).positional:
        _check_exact_sensors(sensors, exact, mesh)
    if problem.state_bounds:
        _check_has_cost(problem)
        _check_state_bounds(problem, problem.state_bounds, mesh)


def _check_sensors_off_control(sensors: Sensors, controlled: Datum, mesh: Mesh) -> None:
    coordinates = sensors.coordinates
    nearest = Points.nearest_on_boundary(mesh, coordinates, facets_in(mesh, controlled))
    distance = np.linalg.norm(nearest.coordinates[:, 0] - coordinates, axis=0)
    on_control = np.flatnonzero(distance < ON_BOUNDARY_TOLERANCE * mesh.extent)
    if on_control.size:
        first = on_control[0]
        raise InputError(
            f"sensor {first + 1} at {point_text(coordinates[:, first])} lies on the Dirichlet control, which could "
            "match it by an ever narrower spike at no cost; move it inside",
            "objective.sensors",
        )


def _check_has_cost(problem: Problem) -> None:
    control = problem.control
    objective = problem.objective
    has_integral = any(term is not ZERO for term in (objective.where, objective.domain_term, objective.boundary_term))
    if not (control.weight or control.sparsity or objective.sensors or objective.final or has_integral):
        raise InputError(
            "is 0, and there is no target, so nothing is left to minimise. Any positive weight gives the least control "
            "that keeps the state's bounds",
            "control.weight",
        )


def _check_state_bounds(problem: Problem, bounds: StateBounds, mesh: Mesh) -> None:
    """Check at sample points that the bounds are ordered, and that they admit the exact and the prescribed state."""
    integration = SubdividingIntegration(problem, Space(mesh, 2), coarse=True)
    dimension = mesh.dimension - 1 if bounds.on_boundary else mesh.dimension
    if problem.time:
        for points in points_under_bounds(integration, lattice_rule(4, dimension)):
            _check_within(points, bounds, "time.initial", problem.time.initial)
        if vary_in_time(bounds, problem.boundary.value):
            integration = IntegrationInTime(integration, Slices.spread_over(mesh, problem.time.end))
    for points in points_under_bounds(integration, lattice_rule(4, dimension)):
        _check_order(points, "state.upper", "state.lower", bounds.lower, "this bound", bounds.upper)
        if problem.exact:
            _check_within(points, bounds, "exact.state", problem.exact.state)
    prescribed = integration.points_on(problem.prescribed)
    if prescribed.shape[1]:
        _check_within(prescribed.inside(), bounds, "boundary.value", problem.boundary.value)


def _check_exact_sensors(sensors: Sensors, exact: Exact, mesh: Mesh) -> None:
    """Refuse a residual at a sensor where the exact adjoint is finite.

    A residual is a point source of the adjoint, which no derived target makes up for.
    """
    points = Positions(sensors.coordinates)
    state = np.broadcast_to(unchecked(exact.state)(points), sensors.values.shape)
    adjoint = np.broadcast_to(unchecked(exact.adjoint)(points), sensors.values.shape)
    size = np.abs(np.r_[sensors.values, np.ravel(exact.state(Points.centres(mesh)))]).max()
    has_residual = np.abs(state - sensors.values) > READING_TOLERANCE * size
    faulty = np.flatnonzero(has_residual & np.isfinite(adjoint))
    if faulty.size:
        first = faulty[0]
        raise InputError(
            f"sensor {first + 1} has the value {sensors.values[first]:.6g}, where exact.state is "
            f"{state[first]:.6g}, so the adjoint is unbounded there, and exact.adjoint is not. Make the two values "
            "agree, or use `reference`",
            "objective.sensors",
        )


def _check_within(points: Points, bounds: StateBounds, name: str, state: Datum) -> None:
    _check_order(points, "state.lower", "this bound", bounds.lower, name, state)
    _check_order(points, "state.upper", name, state, "this bound", bounds.upper)


def _check_order(points: Points, key: str, low_name: str, low: Datum, high_name: str, high: Datum) -> None:
    """Raise InputError under a key, with the worst of the points, unless low ≤ high at all of them."""
    lows, highs, *coordinates = np.broadcast_arrays(*evaluate([low, high], points), *points.coordinates)
    size = max(np.abs(values[np.isfinite(values)]).max(initial=0) for values in (lows, highs))
    excess = lows - highs
    worst = excess.argmax()
    if excess.flat[worst] > ORDER_TOLERANCE * size:
        position = point_text((x.flat[worst].round(9) for x in coordinates), 4)
        raise InputError(
            f"no control can keep it: at {position}, {low_name} is {lows.flat[worst]:.6g}, "
            f"which is {excess.flat[worst]:.3g} above {high_name}. Change one, or state.where",
            key,
        )


def solve_on_trial(task: Task) -> None:
    """Solve a small first level, so that its InputError is raised before the run starts.

    Only solving shows whether a control can keep the state's bounds, or whether a nonlinear equation has a solution.
    """
    if task.problem.state_bounds or task.problem.is_nonlinear:
        with suppress(ConvergenceError):  # that is no fault of the input, and the run reports it
            if task.problem.is_nonlinear or not _lower_degree_keeps_bounds(task):
                next_level(task, None, MAX_TRIAL_DOFS)


def _lower_degree_keeps_bounds(task: Task) -> bool:
    """Return whether the first level's second degree is lower, and keeps the state's bounds. It costs far less."""
    if task.space(task.mesh).size > MAX_TRIAL_DOFS:
        return False
    discrete = task.discretise(task.mesh)
    lower = discrete.companion
    if lower is None or lower.space.degree > discrete.space.degree:
        return False
    result = task.parts.solver(lower, None)
    return result.contact is not None and not result.contact.is_exceeded(result.solution.state.values)
