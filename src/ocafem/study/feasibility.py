"""Problems that have no solution, although each of their keys is sound."""

from contextlib import suppress

import numpy as np

from ocafem.adaptivity.loop import next_level
from ocafem.adaptivity.task import Task
from ocafem.arrays import point_text
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.discrete.penalty import points_under_bounds
from ocafem.errors import ConvergenceError, InputError
from ocafem.fem.rules import lattice_rule
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, Datum, Positions, evaluate, unchecked
from ocafem.mesh import Mesh, Points
from ocafem.problem import Exact, Problem
from ocafem.problem.objective import Sensors
from ocafem.problem.place import facets_in

TRIAL_UP_TO = 5000
"""Unknowns of a first level that is solved on trial."""


def check_parts(problem: Problem, mesh: Mesh) -> None:
    if problem.objective.sensors and problem.control.is_dirichlet and not problem.control.actuators:
        coordinates = problem.objective.sensors.coordinates
        nearest = Points.nearest_on_boundary(mesh, coordinates, facets_in(mesh, problem.control.where)).coordinates[
            :, 0
        ]
        if (on := np.flatnonzero(np.linalg.norm(nearest - coordinates, axis=0) < 1e-9 * mesh.extent)).size:
            raise InputError(
                f"sensor {on[0] + 1} at {point_text(coordinates[:, on[0]])} lies on the Dirichlet control, which could "
                "match it by an ever narrower spike at no cost; move it inside",
                "objective.sensors",
            )
    if problem.objective.sensors and problem.exact and (problem.exact.state + problem.exact.adjoint).positional:
        _check_exact_sensors(problem.objective.sensors, problem.exact, mesh)
    if not (bounds := problem.state_bounds):
        return
    prices = problem.objective.where, problem.objective.domain_term, problem.objective.boundary_term
    if not (problem.control.weight or problem.control.sparsity or problem.objective.sensors) and all(
        price is ZERO for price in prices
    ):
        raise InputError(
            "is 0, and there is no target, so nothing is left to minimise. Any positive weight gives the least control "
            "that keeps the state's bounds",
            "control.weight",
        )
    discrete = SubdividingIntegration(problem, Space(mesh, 2), coarse=True)
    for points in points_under_bounds(discrete, lattice_rule(4, mesh.dimension - bounds.on_boundary)):
        _keep_order(points, "state.upper", "state.lower", bounds.lower, "this bound", bounds.upper)
        if problem.exact:
            _keep_within(points, problem, "exact.state", problem.exact.state)
    if (given := discrete.points_on(problem.prescribed)).shape[1]:
        _keep_within(given.inside(), problem, "boundary.value", problem.boundary.value)


def _check_exact_sensors(sensors: Sensors, exact: Exact, mesh: Mesh) -> None:
    """A sensor's residual is a point source of the adjoint, which no derived target makes up for."""
    points, shape = Positions(sensors.coordinates), sensors.values.shape
    state, adjoint = (np.broadcast_to(unchecked(w)(points), shape) for w in (exact.state, exact.adjoint))
    size = np.abs(np.r_[sensors.values, np.ravel(exact.state(Points.centres(mesh)))]).max()
    if (off := np.flatnonzero((np.abs(state - sensors.values) > 1e-5 * size) & np.isfinite(adjoint))).size:
        raise InputError(
            f"sensor {off[0] + 1} has the value {sensors.values[off[0]]:.6g}, where exact.state is "
            f"{state[off[0]]:.6g}, so the adjoint is unbounded there, and exact.adjoint is not. Make the two values "
            "agree, or use `reference`",
            "objective.sensors",
        )


def _keep_within(points: Points, problem: Problem, name: str, state: Datum) -> None:
    assert problem.state_bounds is not None
    _keep_order(points, "state.lower", "this bound", problem.state_bounds.lower, name, state)
    _keep_order(points, "state.upper", name, state, "this bound", problem.state_bounds.upper)


def _keep_order(points: Points, key: str, first: str, low: Datum, second: str, high: Datum) -> None:
    a, b, *position = np.broadcast_arrays(*evaluate([low, high], points), *points.coordinates)
    size = max(np.abs(values[np.isfinite(values)]).max(initial=0) for values in (a, b))
    if (a - b).flat[worst := (a - b).argmax()] > 1e-7 * size:
        raise InputError(
            f"no control can keep it: at {point_text((x.flat[worst].round(9) for x in position), 4)}, {first} "
            f"is {a.flat[worst]:.6g}, which is {(a - b).flat[worst]:.3g} above {second}. Change one, or state.where",
            key,
        )


def solve_on_trial(task: Task) -> None:
    """Whether a control can keep the state's bounds, or a nonlinear equation has a solution, shows only so."""
    if task.problem.state_bounds or task.problem.is_nonlinear:
        with suppress(ConvergenceError):  # that is no fault of the input, and the run reports it
            next_level(task, None, TRIAL_UP_TO)
