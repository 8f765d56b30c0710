"""A problem's own scales, as far as they follow from its units alone."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, apply, dot, evaluate
from ocafem.mesh import Mesh, Points
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.integration import Integration, Tilings
from ocafem.problem import Problem


def observed_measure(problem: Problem, mesh: Mesh) -> float:
    """About the squared misfit of a state that is off by 1."""
    field = mesh.extent ** (mesh.dimension - (problem.objective.on_boundary))
    if not (sensors := problem.objective.sensors):
        if problem.objective.where is not ZERO or not problem.state_bounds:
            return field
        return _price_of_state(problem.stated, mesh.first) or field
    return sensors.weight * sensors.values.size + field * (problem.objective.where is not ZERO)


@lru_cache(maxsize=8)
def _price_of_state(problem: Problem, mesh: Mesh) -> float:
    """What the cost charges for moving the state by 1. Without a misfit, only this tells its units."""
    unit = replace(problem, state_bounds=None)
    gain = actuator_responses(unit, mesh).max() if problem.control.actuators else response(unit, mesh)
    gain /= observed_measure(unit, mesh) ** 0.5
    spread = 1 if problem.control.actuators else _root_of_control_measure(problem, mesh)
    discrete = Integration(problem, Space(mesh, 1), Tilings(mesh), crude=True)
    terms = (
        (discrete.cubature("cost"), problem.objective.domain_term),
        (discrete.on_boundary(problem.boundary.neumann), problem.objective.boundary_term),
    )
    slope = problem.control.sparsity * spread / gain + sum(on.integrals(apply("abs", term)).sum() for on, term in terms)
    return problem.control.weight / gain**2 + (slope and slope / _demand(discrete))


def _root_of_control_measure(problem: Problem, mesh: Mesh) -> float:
    return mesh.extent ** ((mesh.dimension - (problem.control.on_boundary)) / 2)


def _demand(discrete: Integration) -> float:
    """About how far the state's bounds ask the control to move it; 1 if nothing tells."""
    problem = discrete.problem
    assert problem.state_bounds is not None
    (operator, source), given = (equation := Elliptic(discrete)).assemble(), equation.fixed_values[1]
    sizes = [np.abs(source).sum() / np.abs(operator.diagonal()).mean(), np.abs(given).max(initial=0)]
    for points in discrete.on_boundary(ONE) if problem.state_bounds.on_boundary else discrete.cubature("cost"):
        for bound in evaluate([problem.state_bounds.lower, problem.state_bounds.upper], points):
            sizes.append(np.max(np.abs(bound), initial=0, where=np.isfinite(bound)))
    return float(max(sizes)) or 1


@lru_cache(maxsize=8)
def response(problem: Problem, mesh: Mesh) -> float:
    """About the norm of the map from the control to the observed state."""
    length, centres = mesh.extent, Points.centres(mesh)
    speed = apply("sqrt", dot(problem.equation.velocity, problem.equation.velocity))
    kappa, b, c = (
        np.median(values)
        for values in evaluate([problem.equation.diffusion, speed, problem.equation.reaction], centres)
    )
    stiffness = 1.0 if problem.control.is_dirichlet else 10 * kappa / length**2 + b / length + abs(c)
    powers = {"distributed": 0, "neumann": -1, "dirichlet": 1}[problem.control.kind] - mesh.dimension
    return float((observed_measure(problem, mesh) * length**powers) ** 0.5 / stiffness)


@lru_cache(maxsize=8)
def actuator_responses(problem: Problem, mesh: Mesh) -> Array:
    """The same for each actuator's amplitude. The state feels the shape's integral."""
    cubature = Integration(problem, Space(mesh, 1), Tilings(mesh), crude=True).on_control()
    sizes = cubature.integrals(*(apply("abs", actuator.shape) for actuator in problem.control.actuators)).sum(axis=1)
    return response(problem, mesh) * sizes / _root_of_control_measure(problem, mesh)
