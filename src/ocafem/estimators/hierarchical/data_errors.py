"""Errors of the objective that come from the data, and on which two degrees can agree. Each is given by cell."""

from collections.abc import Iterator

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.equations.absorption import nonlinear_parts
from ocafem.discrete.integration.base import Integration, Term
from ocafem.discrete.integration.subdividing import term_data
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.fem.bilinear import products
from ocafem.fem.cubature import Cubature
from ocafem.fem.elements import lagrange
from ocafem.formulas.calculus import gradient, jump
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, dot, number, substitute, where
from ocafem.problem.equation import Equation


def quadrature_errors(discrete: DiscreteProblem, coarse: Integration, solution: Solution) -> Array:
    """Return how much the Lagrangian changes under coarser rules. To first order, the objective changes as much."""
    errors = np.zeros(discrete.mesh.cell_count)
    fine = discrete.integration
    terms = [*lagrangian_terms(fine, coarse, solution)]
    if (of_control := discrete.control.lagrangian_density(solution)) is not ZERO:
        terms.append((fine.on_control(), coarse.on_control(), of_control))
    for fine_rule, coarse_rule, density in terms:
        errors = errors + (fine_rule.integrals(density)[0] - coarse_rule.integrals(density)[0])
    return errors


def lagrangian_terms(
    fine: Integration, coarse: Integration, solution: Solution
) -> Iterator[tuple[Cubature, Cubature, Datum]]:
    """Yield the two rules and the density of each term but the control's, unless both rules are exact for it."""
    problem, mesh = fine.problem, fine.mesh.in_space
    y, p = solution.state.datum, solution.adjoint.datum
    equation, boundary, objective = problem.equation.at_state(y), problem.boundary, problem.objective
    tracking = where(objective.where, 0.5 * (y - objective.target) ** 2)
    transport = dot(equation.velocity, gradient(y)) + equation.reaction * y
    in_domain: dict[Term, Datum] = {
        "operator": -equation.diffusion_form(gradient(y), gradient(p)) - transport * p,
        "source": equation.source * p,
        "cost": objective.domain_term * y + (tracking if objective.in_domain else ZERO),
    }
    for term, density in in_domain.items():
        data = *term_data(problem, term), *((equation.diffusion,) if term == "operator" else ())
        if not mesh.has_uniform_density or any(datum.constant is None for datum in data):
            yield fine.cubature(term), coarse.cubature(term), density

    for (fine_rule, d), (coarse_rule, _) in zip(nonlinear_parts(fine), nonlinear_parts(coarse), strict=True):
        yield fine_rule, coarse_rule, -substitute(d, STATE, y) * p

    on_boundary = [(boundary.neumann, (boundary.flux - boundary.transfer * y) * p + objective.boundary_term * y)]
    if objective.on_boundary:
        on_boundary.append((objective.where, tracking))
    if equation.contact:
        on_boundary.append((equation.contact.faces, -equation.contact.outflow(y) * jump(p) / 2))
    for place, density in on_boundary:
        if place is not ZERO and density is not ZERO:
            yield fine.on_boundary(place), coarse.on_boundary(place), density


def interface_errors(integration: Integration, solution: Solution) -> Array:
    """Return twice the error of a(y, p) where the diffusion has a jump or a thin layer inside a cell.

    The flux σ passes it unchanged, so the gradient is σ/κ, which no polynomial follows. Both degrees miss
    |σ_y| |σ_p| min_v ∫ κ (1/κ − v)², over the polynomials v of degree k − 1. For k = 1 that is the gap between the
    harmonic mean of κ and the arithmetic one.
    """
    equation, mesh = integration.problem.equation, integration.mesh
    kappas = _directional_diffusions(equation, mesh.dimension)
    missed = np.max([_best_approximation_errors(integration, kappa) for kappa in kappas], axis=0)
    if not missed.any():
        return missed
    equation = equation.at_state(solution.state.datum)
    fluxes = *equation.diffusive_flux(solution.state.datum), *equation.diffusive_flux(solution.adjoint.datum)
    mean_fluxes = integration.cubature("operator").means(*fluxes)
    state, adjoint = np.linalg.norm(mean_fluxes.reshape(2, -1, mesh.cell_count), axis=1)
    return 2 * missed * state * adjoint


def _directional_diffusions(equation: Equation, dimension: int) -> set[Datum]:
    """Return v·κv along the axes and the diagonals between them. A matrix counts by the worst of these."""
    if not equation.matrix:
        return {equation.diffusion}
    axes = np.eye(dimension)
    diagonals = [(axes[i] + axes[j]) / 2**0.5 for j in range(dimension) for i in range(j)]
    directions = [tuple(map(number, direction)) for direction in (*axes, *diagonals)]
    return {equation.diffusion_form(v, v) for v in directions}


def _best_approximation_errors(integration: Integration, kappa: Datum) -> Array:
    """Return min_v ∫ κ (1/κ − v)² on each cell, which is ∫ 1/κ less the part that the projection captures."""
    mesh, cubature = integration.mesh, integration.cubature("operator")
    errors = np.zeros(mesh.cell_count)
    if kappa.constant is not None:
        return errors
    integral, inverse_integral, volume = cubature.integrals(kappa, ONE / kappa, ONE)
    varying = np.flatnonzero(integral * inverse_integral > (1 + 1e-12) * volume**2)
    if not varying.size:
        return errors

    # The normal equations of each cell in which κ varies. One more entry at the end takes all other cells.
    element = lagrange(integration.space.degree - 1, mesh.dimension)
    position = np.full(mesh.cell_count, -1)
    position[varying] = np.arange(varying.size)
    mass = np.zeros((varying.size + 1, element.size, element.size))
    moments = np.zeros((varying.size + 1, element.size, 1))
    for points in cubature:
        basis = points.tabulate(element.basis)[None]
        np.add.at(mass, points.gather(position), products(points, basis, kappa(points), basis))
        np.add.at(moments, points.gather(position), products(points, basis, 1.0, basis.sum(axis=1, keepdims=True)))
    captured = (moments[:-1] * np.linalg.solve(mass[:-1], moments[:-1])).sum(axis=(1, 2))
    errors[varying] = (inverse_integral[varying] * (1 - 1e-13) - captured).clip(min=0)
    return errors
