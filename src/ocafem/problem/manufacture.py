"""The data under which a given state and adjoint are the optimal ones."""

import numpy as np

from ocafem.formulas.calculus import (
    derivative,
    divergence,
    gradient,
    second_normal_derivative,
    state_derivative,
)
from ocafem.formulas.datum import NORMAL, STATE, ZERO, Datum, apply, dot, evaluate, substitute, where
from ocafem.mesh import Mesh, Points
from ocafem.problem.problem import Problem

DERIVED = ("source", "value", "flux", "moment", "target", "domain_term", "boundary_term")


def derive(name: str, problem: Problem, mesh: Mesh) -> Datum:
    """One of the `DERIVED` data. The target allows for the linear terms that the problem already has."""
    assert problem.exact is not None
    y, p, u = problem.exact.state, problem.exact.adjoint, problem.optimal_control(problem.exact)
    plate, in_domain = problem.equation.is_plate, problem.objective.in_domain
    match name:
        case "source":
            return strong_form(problem, y, mesh) - problem.control.as_source(u)
        case "value" if not plate:
            return y
        case "flux" if not plate and problem.boundary.neumann.constant != 0:
            return conormal(problem, y) - problem.control.as_flux(u)
        case "moment" if plate:
            return second_normal_derivative(y) - problem.control.as_moment(u)
        case "target" if in_domain:
            return y + problem.objective.domain_term - strong_form(problem, p, mesh, adjoint=True)
        case "target":
            return y + where(
                problem.boundary.neumann, problem.objective.boundary_term - conormal(problem, p, adjoint=True)
            )
        case "domain_term" if not in_domain or problem.objective.where.constant != 1:
            return where(problem.objective.where if in_domain else ZERO, 0, strong_form(problem, p, mesh, adjoint=True))
        case "boundary_term" if not plate and problem.boundary.neumann.constant != 0:
            return where(ZERO if in_domain else problem.objective.where, 0, conormal(problem, p, adjoint=True))
    return ZERO


def strong_form(problem: Problem, w: Datum, mesh: Mesh, adjoint: bool = False) -> Datum:
    """Δ²w, or −div(κ∇w) + b·∇w + c w + d(w), whose adjoint has −div(b w) in the middle."""
    if problem.equation.is_plate:
        return divergence(gradient(divergence(gradient(w))))
    b, diffusion = problem.equation.velocity, problem.equation.diffusion
    transport = -dot(b, gradient(w)) - divergence(b) * w if adjoint else dot(b, gradient(w))
    if problem.equation.matrix:
        spreading = divergence(problem.equation.diffusive_flux(w))
    else:
        spreading = diffusion * _laplacian(w, mesh) + dot(gradient(diffusion), gradient(w))
    linear = -spreading + transport + problem.equation.reaction * w
    return linear + _nonlinear(problem, problem.equation.nonlinearity, w, adjoint)


def conormal(problem: Problem, w: Datum, adjoint: bool = False) -> Datum:
    """κ ∂n w + transfer · w + d(w), to which the adjoint adds (b·n) w."""
    outflow = dot(problem.equation.velocity, NORMAL) if adjoint else ZERO
    linear = problem.equation.diffusion_form(NORMAL, gradient(w)) + (problem.boundary.transfer + outflow) * w
    return linear + _nonlinear(problem, problem.boundary.nonlinearity, w, adjoint)


def _nonlinear(problem: Problem, d: Datum, w: Datum, adjoint: bool) -> Datum:
    """d(w); for the adjoint, d′(exact state) w."""
    if adjoint and problem.exact:
        return substitute(state_derivative(d), STATE, problem.exact.state) * w
    return substitute(d, STATE, w)


def _laplacian(w: Datum, mesh: Mesh) -> Datum:
    """Δw. For a harmonic w, such as a corner's singular function, ∞ − ∞ at the corner is read as 0."""
    terms = [derivative(slope, axis) for axis, slope in enumerate(gradient(w))]
    total, at = sum(terms, ZERO), np.array([0.23, 0.31, 0.46, 0.37])[: mesh.dimension + 1, None, None]
    xx, yy, zz = evaluate(terms, Points(mesh, slice(None), at / at.sum()))
    harmonic = np.all(np.abs(xx + yy + zz) <= 1e-9 * max(np.max(np.abs(xx)), np.max(np.abs(zz))))
    return where(apply("finite", total), total) if harmonic else total
