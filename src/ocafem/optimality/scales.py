"""A problem's own scales, as far as they follow from its units alone."""

from functools import lru_cache

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, apply, dot, evaluate
from ocafem.mesh import Mesh, Points
from ocafem.optimality.integration import Integration, Tilings
from ocafem.problem import Problem


def observed_measure(problem: Problem, mesh: Mesh) -> float:
    """About the squared misfit of a state that is off by 1."""
    field = mesh.extent ** (mesh.dimension - (problem.observe != "domain"))
    if not (sensors := problem.sensors):
        return field
    return sensors.weight * sensors.values.size + field * (problem.observed is not ZERO)


@lru_cache(maxsize=8)
def response(problem: Problem, mesh: Mesh) -> float:
    """About the norm of the map from the control to the observed state."""
    length, centres = mesh.extent, Points.centres(mesh)
    speed = apply("sqrt", dot(problem.velocity, problem.velocity))
    kappa, b, c = (np.median(values) for values in evaluate([problem.diffusion, speed, problem.reaction], centres))
    stiffness = 1.0 if problem.kind == "dirichlet" else 10 * kappa / length**2 + b / length + abs(c)
    powers = {"distributed": 0, "neumann": -1, "dirichlet": 1}[problem.kind] - mesh.dimension
    return float((observed_measure(problem, mesh) * length**powers) ** 0.5 / stiffness)


@lru_cache(maxsize=8)
def actuator_responses(problem: Problem, mesh: Mesh) -> Array:
    """The same for each actuator's amplitude. The state feels the shape's integral."""
    cubature = Integration(problem, Space(mesh, 1), Tilings(mesh), crude=True).on_control()
    sizes = cubature.integrals(*(apply("abs", actuator.shape) for actuator in problem.actuators)).sum(axis=1)
    return response(problem, mesh) * sizes / mesh.extent ** ((mesh.dimension - (problem.kind != "distributed")) / 2)
