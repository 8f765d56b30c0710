"""Whether a study's exact solution meets the equations and boundary conditions with the data that are given."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocafem.arrays import point_text
from ocafem.errors import InputError
from ocafem.fem.cubature import data_facet_points
from ocafem.formulas.calculus import gradient, second_normal_derivative
from ocafem.formulas.datum import NORMAL, ONE, ZERO, Datum, apply, evaluate, where
from ocafem.mesh import Mesh, Points
from ocafem.problem import Exact, Problem
from ocafem.problem.manufacture import conormal, strong_form
from ocafem.problem.place import facets_in
from ocafem.study.findings import Findings

AGREEMENT = 1e-5
"""How well an exact solution must meet its equations, relative to their terms."""


class _Identity(NamedTuple):
    """An equation that the exact solution should meet."""

    key: str
    description: str
    place: Datum
    left: Datum
    right: Datum
    scale: Datum
    """A function in the domain whose size counts among the terms, for two sides that both vanish."""


def points_on(mesh: Mesh, place: Datum) -> Points:
    """Return sample points on a part of the boundary."""
    return data_facet_points(mesh, facets_in(mesh, place), np.empty(0, np.intp)).inside(1e-13)


def check_exact(problem: Problem, exact: Exact, mesh: Mesh, findings: Findings) -> None:
    """A contradiction on the boundary is an error, and one in the domain a warning."""
    samples = np.array([[0.2, 0.7], [0.3, 0.2], [0.5, 0.1], [0.4, 0.3]])[: mesh.dimension + 1, :, None]
    inside = Points(mesh, slice(None), samples / samples.sum(axis=0))
    for identity in _boundary_conditions(problem, exact, mesh):
        if detail := _contradiction(identity, points_on(mesh, identity.place), inside):
            remedy = "Correct it, or leave given data out to derive them"
            findings.error(identity.key, f"contradicts {identity.description}: {detail}. {remedy}")
    try:
        for identity in _equations(problem, exact, mesh):
            if detail := _contradiction(identity, inside, inside):
                findings.warn(identity.key, f"does not solve {identity.description} with the given data: {detail}")
    except InputError:  # callables have no second derivatives
        pass


def _contradiction(identity: _Identity, points: Points, inside: Points) -> str:
    """Say where the two sides differ most, or return an empty string if they agree."""
    left, right, *position = np.broadcast_arrays(
        *evaluate([identity.left, identity.right], points), *points.coordinates
    )
    size = max(np.abs(values).max(initial=0) for values in (left, right, np.asarray(identity.scale(inside))))
    difference = np.abs(left - right)
    if not difference.size or difference.max() <= AGREEMENT * size:
        return ""
    worst = difference.argmax()
    at = point_text([coordinate.flat[worst] for coordinate in position], 4)
    return f"at {at} the two sides are {left.flat[worst]:.6g} and {right.flat[worst]:.6g}"


def _equations(problem: Problem, exact: Exact, mesh: Mesh) -> Iterator[_Identity]:
    objective, source = problem.objective, problem.equation.source
    y, p, u = exact.state, exact.adjoint, problem.optimal_control(exact)
    scale = apply("hypot", apply("hypot", y, p), source)
    right = source + problem.control.as_source(u)
    yield _Identity("exact.state", "the state equation", ONE, strong_form(problem, y, mesh), right, scale)
    misfit = where(objective.where, y - objective.target) if objective.in_domain else ZERO
    left = strong_form(problem, p, mesh, adjoint=True)
    yield _Identity("exact.adjoint", "the adjoint equation", ONE, left, misfit + objective.domain_term, scale)


def _boundary_conditions(problem: Problem, exact: Exact, mesh: Mesh) -> Iterator[_Identity]:
    boundary, control, objective = problem.boundary, problem.control, problem.objective
    y, p, u = exact.state, exact.adjoint, problem.optimal_control(exact)
    yield _Identity("exact.state", "the Dirichlet value", problem.prescribed, y, boundary.value, y)
    yield _Identity("exact.adjoint", "adjoint = 0 on the Dirichlet part", boundary.dirichlet, p, ZERO, p)
    if problem.equation.is_plate:
        area = mesh.extent**2
        moment = boundary.moment + control.as_moment(u)
        yield _Identity("exact.state", "the moment", ONE, second_normal_derivative(y), moment, y / area)
        yield _Identity("exact.adjoint", "the adjoint's zero moment", ONE, second_normal_derivative(p), ZERO, p / area)
        return
    equation = problem.equation.at_state(y)
    conductance = equation.diffusion / mesh.extent
    flux = boundary.flux + control.as_flux(u)
    yield _Identity("exact.state", "the flux", boundary.neumann, conormal(problem, y), flux, conductance * y)
    misfit = where(objective.where, y - objective.target) if objective.on_boundary else ZERO
    left, right = conormal(problem, p, adjoint=True), objective.boundary_term + misfit
    yield _Identity("exact.adjoint", "the adjoint's flux", boundary.neumann, left, right, conductance * p)
    if contact := problem.equation.contact:
        for key, w in (("exact.state", y), ("exact.adjoint", p)):
            inflow = equation.diffusion_form(NORMAL, gradient(w))
            yield _Identity(key, "the contact's flux", contact.faces, inflow, -contact.outflow(w), conductance * w)
    if control.is_dirichlet and control.weight:
        optimal = control.project(misfit - equation.diffusion_form(NORMAL, gradient(p)))
        condition = "control = clip(desired + diffusion·∂n adjoint/weight)"
        yield _Identity("exact.state", condition, control.where, y, optimal, y)
