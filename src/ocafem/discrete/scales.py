"""A problem's own scales, as far as they follow from its units alone. They make the solver's thresholds unitless."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, apply, dot, evaluate, unchecked
from ocafem.mesh import Mesh, Points
from ocafem.mesh.slices import Slices
from ocafem.problem import Problem


def observed_measure(problem: Problem, mesh: Mesh) -> float:
    """Return about the squared misfit of a state that is off by 1 everywhere."""
    objective = problem.objective
    measure = problem.duration * mesh.typical_measure(objective.on_boundary)
    total = measure if objective.where is not ZERO else 0
    if sensors := objective.sensors:
        total += problem.duration * sensors.weight * sensors.values.size
    if final := objective.final:
        total += final.weight * mesh.typical_measure(final.objective.on_boundary)
    if total or not problem.state_bounds:
        return total or measure
    return _price_of_state(problem.stated, mesh.first) or measure


@lru_cache(maxsize=8)
def control_gain(problem: Problem, mesh: Mesh) -> float:
    """Return about the norm of the map from a control in L² to the observed state, on a first mesh."""
    equation, control, length = problem.equation, problem.control, mesh.extent
    speed = apply("sqrt", dot(equation.velocity, equation.velocity))
    coefficients = evaluate([equation.diffusion, speed, equation.reaction], Points.centres(mesh))
    kappa, b, c = (np.median(values) for values in coefficients)
    if control.is_dirichlet:
        stiffness, power = 1.0, 1
    else:
        stiffness = 10 * kappa / length**2 + b / length + abs(c)  # about the operator's least eigenvalue
        if problem.time:
            stiffness = _stiffness_in_time(problem, mesh, stiffness, c)
        power = -1 if control.on_boundary else 0
    volume = problem.duration * mesh.typical_measure()
    return float((observed_measure(problem, mesh) * length**power / volume) ** 0.5 / stiffness)


def _stiffness_in_time(problem: Problem, mesh: Mesh, steady: float, reaction: float) -> float:
    """Return about the least singular value of a parabolic operator, given that of its elliptic part if it is held.

    The derivative has π/(2 · duration). A body that nothing holds may owe all its stiffness to that.
    """
    boundary = problem.boundary
    if boundary.dirichlet is ZERO:
        transfer = np.mean(np.abs(unchecked(boundary.transfer)(Points.midpoints(mesh, mesh.boundary_facets))))
        steady = min(steady, abs(reaction) + 2 * mesh.dimension * np.nan_to_num(transfer) / mesh.extent)
    return float(steady + np.pi / 2 * np.median(problem.equation.capacity(Points.centres(mesh))) / problem.duration)


@lru_cache(maxsize=8)
def actuator_gains(problem: Problem, mesh: Mesh) -> Array:
    """Return the same norm for each actuator's amplitude. The state feels the integral of the actuator's shape."""
    shapes = (apply("abs", actuator.shape) for actuator in problem.control.actuators)
    if not any(actuator.shape.varies_in_time for actuator in problem.control.actuators):
        integration = _rough_integration(problem, mesh)
    else:
        integration = _rough_integration(problem, Slices.spread_over(mesh, problem.duration))
    integrals = integration.on_control().integrals(*shapes).sum(axis=1)
    return control_gain(problem, mesh) * integrals / _root_of_control_measure(problem, mesh)


def largest_gain(problem: Problem, mesh: Mesh) -> float:
    """Return the gain of the control, or of the strongest actuator."""
    return actuator_gains(problem, mesh).max() if problem.control.actuators else control_gain(problem, mesh)


def price_of_moving_state(problem: Problem, mesh: Mesh) -> float:
    """Return about the cost's second derivative by a smooth change of the state: that of the misfit and the control."""
    return observed_measure(problem, mesh) * (1 + problem.control.weight / largest_gain(problem, mesh) ** 2)


def _rough_integration(problem: Problem, mesh: Mesh) -> SubdividingIntegration:
    return SubdividingIntegration(problem, Space(mesh, 1), coarse=True)


def _root_of_control_measure(problem: Problem, mesh: Mesh) -> float:
    return mesh.typical_measure(problem.control.on_boundary) ** 0.5


@lru_cache(maxsize=8)
def _price_of_state(problem: Problem, mesh: Mesh) -> float:
    """Return what the cost charges for moving the state by 1. Without a misfit, only this tells the cost's units."""
    control, objective = problem.control, problem.objective
    unconstrained = replace(problem, state_bounds=None)
    gain = largest_gain(unconstrained, mesh) / observed_measure(unconstrained, mesh) ** 0.5
    integration = _rough_integration(problem, mesh)

    # The sparsity and the linear terms charge in proportion to the state's change, and not to its square.
    l1_per_l2 = problem.duration**0.5 * (1 if control.actuators else _root_of_control_measure(problem, mesh))
    in_domain = integration.cubature("cost").integrals(apply("abs", objective.domain_term)).sum()
    neumann = integration.on_boundary(problem.boundary.neumann)
    on_boundary = neumann.integrals(apply("abs", objective.boundary_term)).sum()
    slope = control.sparsity * l1_per_l2 / gain + problem.duration * (in_domain + on_boundary)

    price = control.weight / gain**2
    return price + slope / _demanded_change(integration) if slope else price


def _demanded_change(integration: SubdividingIntegration) -> float:
    """Return about how far the state's bounds ask the control to move the state, or 1 if nothing tells."""
    bounds = integration.problem.state_bounds
    assert bounds is not None
    equation = Elliptic(integration)
    linear_part, source = equation.assemble()
    operator = equation.with_typical_diffusion(linear_part)
    sizes = [np.abs(source).sum() / np.abs(operator.diagonal()).mean(), np.abs(equation.fixed_values[1]).max(initial=0)]
    for points in integration.on_boundary(ONE) if bounds.on_boundary else integration.cubature("cost"):
        for bound in evaluate([bounds.lower, bounds.upper], points):
            sizes.append(np.max(np.abs(bound), initial=0, where=np.isfinite(bound)))
    return float(max(sizes)) or 1
