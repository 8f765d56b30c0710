"""Manufactured solutions: derive the data for which a given state and adjoint are the optimal ones."""

import numpy as np

from ocafem.formulas.calculus import (
    derivative,
    divergence,
    gradient,
    second_normal_derivative,
    state_derivative,
)
from ocafem.formulas.datum import NORMAL, STATE, ZERO, Datum, Vector, X, apply, dot, evaluate, substitute, where
from ocafem.mesh import Mesh, Points
from ocafem.problem.equation import Equation
from ocafem.problem.problem import Problem

DERIVED = ("source", "value", "flux", "moment", "target", "domain_term", "boundary_term")
_GENERIC_POINT = np.array([0.23, 0.31, 0.46, 0.37])
"""The barycentric coordinates, up to their sum, of a point that lies on none of a cell's lines of symmetry."""
HARMONIC_TOLERANCE = 1e-9
"""A function is harmonic if its Laplacian is this small, relative to its second derivatives."""


def derive(name: str, problem: Problem, mesh: Mesh) -> Datum:
    """Return one of the `DERIVED` data, by inserting the exact solution into the optimality system.

    The state equation gives the source and the boundary data. The adjoint equation gives the target where the state is
    observed, allowing for the linear terms that the problem already has, and gives the linear terms elsewhere.
    """
    assert problem.exact is not None
    control = problem.control
    objective = problem.objective
    y = problem.exact.state
    p = problem.exact.adjoint
    u = problem.optimal_control(problem.exact)
    is_plate = problem.equation.is_plate
    has_neumann_part = not is_plate and problem.boundary.neumann.constant != 0
    observed_domain = objective.where if objective.in_domain else ZERO
    observed_boundary = ZERO if objective.in_domain else objective.where
    match name:
        case "source":
            return strong_form(problem, y, mesh) - control.as_source(u)
        case "value" if not is_plate:
            return y
        case "flux" if has_neumann_part:
            return conormal(problem, y) - control.as_flux(u)
        case "moment" if is_plate:
            return second_normal_derivative(y) - control.as_moment(u)
        case "target" if objective.in_domain:
            return y + objective.domain_term - strong_form(problem, p, mesh, adjoint=True)
        case "target":
            return y + where(problem.boundary.neumann, objective.boundary_term - conormal(problem, p, adjoint=True))
        case "domain_term" if observed_domain.constant != 1:
            return where(observed_domain, 0, strong_form(problem, p, mesh, adjoint=True))
        case "boundary_term" if has_neumann_part:
            return where(observed_boundary, 0, conormal(problem, p, adjoint=True))
    return ZERO


def strong_form(problem: Problem, w: Datum, mesh: Mesh, adjoint: bool = False) -> Datum:
    """Return −div(κ∇w) + b·∇w + c w + d(w), or Δ²w for a plate. The adjoint has −div(b w) in place of b·∇w.

    A κ that depends on the state is taken at the exact one, y. The adjoint then also has the term κ′(y)∇y·∇w.
    """
    equation = _at_exact_state(problem)
    if equation.is_plate:
        return divergence(gradient(divergence(gradient(w))))
    b = equation.velocity
    convection = -dot(b, gradient(w)) - _divergence(b, mesh) * w if adjoint else dot(b, gradient(w))
    if equation.matrix or mesh.axisymmetric:
        diffusion = _divergence(equation.diffusive_flux(w), mesh)
    else:
        diffusion = equation.diffusion * _laplacian(w, mesh) + dot(gradient(equation.diffusion), gradient(w))
    linear = -diffusion + convection + equation.reaction * w
    if adjoint and problem.exact:
        linear += dot(problem.equation.drift(problem.exact.state), gradient(w))
    return linear + _nonlinear(problem, equation.nonlinearity, w, adjoint)


def _at_exact_state(problem: Problem) -> Equation:
    return problem.equation.at_state(problem.exact.state) if problem.exact else problem.equation


def _divergence(vector: Vector, mesh: Mesh) -> Datum:
    """Return the divergence in the body. A body of revolution adds v_x/x, whose limit on the axis is ∂v_x/∂x."""
    if not (mesh.axisymmetric and vector):
        return divergence(vector)
    return divergence(vector) + where(X, vector[0] / X, derivative(vector[0], 0))


def conormal(problem: Problem, w: Datum, adjoint: bool = False) -> Datum:
    """Return κ ∂n w + transfer · w + d(w), to which the adjoint adds (b·n) w."""
    outflow = dot(problem.equation.velocity, NORMAL) if adjoint else ZERO
    linear = _at_exact_state(problem).diffusion_form(NORMAL, gradient(w)) + (problem.boundary.transfer + outflow) * w
    return linear + _nonlinear(problem, problem.boundary.nonlinearity, w, adjoint)


def _nonlinear(problem: Problem, d: Datum, w: Datum, adjoint: bool) -> Datum:
    """Return d(w) or, for the adjoint, its linearisation d′(y) w at the exact state y."""
    if adjoint and problem.exact:
        return substitute(state_derivative(d), STATE, problem.exact.state) * w
    return substitute(d, STATE, w)


def _laplacian(w: Datum, mesh: Mesh) -> Datum:
    """Return Δw. For a harmonic w, such as a corner's singular function, ∞ − ∞ at the corner is read as 0."""
    second_derivatives = [derivative(slope, axis) for axis, slope in enumerate(gradient(w))]
    laplacian = sum(second_derivatives, ZERO)
    weights = _GENERIC_POINT[: mesh.dimension + 1, None, None]
    xx, yy, zz = evaluate(second_derivatives, Points(mesh, slice(None), weights / weights.sum()))
    size = max(np.max(np.abs(xx)), np.max(np.abs(zz)))
    is_harmonic = np.all(np.abs(xx + yy + zz) <= HARMONIC_TOLERANCE * size)
    return where(apply("finite", laplacian), laplacian) if is_harmonic else laplacian
