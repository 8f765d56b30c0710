"""Errors on which two degrees can agree, so that their difference does not show them. Each is given by cell."""

import numpy as np

from ocafem.arrays import Array, root
from ocafem.fem.assembly import products
from ocafem.fem.elements import lagrange
from ocafem.fem.rules import simplex_rule
from ocafem.formulas.calculus import gradient, normal_derivative
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, apply, clip, dot, evaluate, substitute, where
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, shrink
from ocafem.optimality.discretisation import Term
from ocafem.optimality.equations.nonlinearity import nonlinear_parts
from ocafem.optimality.integration import Integration, data_of
from ocafem.optimality.regularity import corners_without_flux
from ocafem.optimality.results import Solution


def quadrature(fine: Integration, crude: Integration, solution: Solution) -> Array:
    """How much the Lagrangian's integrals depend on the rule, with the sign. To first order, so does J."""
    problem, y, p, u = fine.problem, solution.state.datum, solution.adjoint.datum, solution.control.datum
    tracking = where(problem.observed, 0.5 * (y - problem.target) ** 2)
    transport = dot(problem.velocity, gradient(y)) + problem.reaction * y
    in_domain: dict[Term, Datum] = {
        "operator": -problem.diffusion * dot(gradient(y), gradient(p)) - transport * p,
        "source": problem.source * p,
        "cost": problem.domain_term * y + tracking * (problem.observe == "domain"),
    }
    # Both rules are exact for polynomials.
    varying = [term for term in in_domain if any(datum.constant is None for datum in data_of(problem, term))]
    integrals = [(fine.cubature(term), crude.cubature(term), in_domain[term]) for term in varying]
    if problem.actuators:
        integrals.append((fine.on_control(), crude.on_control(), u * p))
    elif problem.kinked or problem.desired.constant is None or problem.controlled is not ONE:
        cost = problem.weight / 2 * (u - problem.desired) ** 2 + problem.sparsity * apply("abs", u)
        integrals.append((fine.on_control(), crude.on_control(), cost + u * p))
    for (first, d), (second, _) in zip(nonlinear_parts(fine), nonlinear_parts(crude), strict=True):
        integrals.append((first, second, -substitute(d, STATE, y) * p))
    for place, density in (
        (problem.neumann, (problem.flux - problem.transfer * y) * p + problem.boundary_term * y),
        (problem.observed, tracking * (problem.observe == "boundary")),
    ):
        if ZERO not in (place, density):
            integrals.append((fine.on_boundary(place), crude.on_boundary(place), density))
    errors = (first.integrals(density)[0] - second.integrals(density)[0] for first, second, density in integrals)
    return sum(errors, np.zeros(fine.mesh.cell_count))


def kinks(fine: Integration, crude: Integration, solution: Solution) -> Array:
    """The squared change of the control, where it is free, that makes up for twice the rules' errors at its kinks.

    Those errors have random signs, and may cancel in δu. In this sum of squares they cannot.
    """
    problem, u = fine.problem, solution.control
    if problem.kind == "dirichlet" and not problem.actuators:
        return _dips(fine, solution) + 4 * _violation(fine, solution)
    if not problem.kinked or not (swing := np.ptp(u.values)):
        return np.zeros(fine.mesh.cell_count)
    moving = apply("not", apply("==", u.datum, 0)) if problem.sparsity else ONE
    load, free = fine.on_control().integrals(u.datum, moving * (1 - problem.at_bound(solution.adjoint.datum)))
    squares = np.square(2 * (load - crude.on_control().integrals(u.datum)[0]))
    return squares / max(free.sum(), root(squares) / swing, 1e-300)


def _dips(fine: Integration, solution: Solution) -> Array:
    """‖u − clip(z)‖² of a Dirichlet control, with z = desired − B*p/α, in corners and where a bound holds.

    The adjoint's flux vanishes in a convex corner, so the control dips to its desired value there, over a length that
    falls with α. On a longer facet both degrees pass over that, and agree.
    """
    problem, mesh, y, p = fine.problem, fine.mesh, solution.state.datum, solution.adjoint.datum
    facets, t = fine.facets_in(problem.controlled), np.linspace(0, 1, fine.space.degree + 1)[:, None]
    corners = np.isin(mesh.facets[:, facets], corners_without_flux(problem, mesh.first))
    squares = np.zeros(mesh.cell_count)
    if not (problem.bounded or corners.any()):
        return squares
    nodes = Points.on_edges(mesh, facets, t, t).inside()
    misfit = where(problem.observed, y - problem.target) if problem.observe == "boundary" else ZERO
    data = [solution.control.datum, problem.desired - misfit / problem.weight, problem.diffusion * normal_derivative(p)]
    u, z, flux, lower, upper = np.broadcast_arrays(*evaluate(data, nodes), *Box.at(problem, nodes)[1:])
    in_corner = np.zeros(u.shape, bool)
    in_corner[[0, -1]] = corners
    z = shrink(z + np.where(in_corner, 0, flux) / problem.weight, problem.sparsity / problem.weight)

    # Means over the intervals between the nodes, on which all is taken to be linear.
    means = np.where(in_corner & (misfit is ZERO), (u - z.clip(lower, upper)) ** 2 / 3, 0)
    means, gap, close = means[1:] + means[:-1], (upper - lower)[1:], 1e-9 * np.abs(u).max()
    for at_bound, inwards in ((u <= lower + close, z - lower), (u >= upper - close, upper - z)):
        a, b = np.where(at_bound[1:] & at_bound[:-1], [inwards[:-1], inwards[1:]], 0)
        first, second = (s.clip(0, gap) ** 2 * (s - 2 / 3 * s.clip(0, gap)) for s in (a, b))  # ∫ clip(s, 0, gap)² ds
        even = np.abs(a - b) <= 1e-6 * np.abs(a)
        means = np.maximum(means, np.where(even, a.clip(0, gap) ** 2, (first - second) / np.where(even, 1, a - b)))
    np.add.at(squares, mesh.neighbours(facets), means.mean(axis=0) * nodes.size)
    return squares


def _violation(fine: Integration, solution: Solution) -> Array:
    """‖u − clip(u)‖² of a Dirichlet control, whose bounds are imposed only as the nodes see them."""
    problem, u = fine.problem, solution.control.datum
    if problem.kind != "dirichlet" or None not in (problem.lower.constant, problem.upper.constant):
        return np.zeros(fine.mesh.cell_count)
    return fine.on_control().squares(u - clip(u, problem.lower, problem.upper))[0]


def interfaces(fine: Integration, solution: Solution) -> Array:
    """Twice the error of a(y, p) where the diffusion has a jump or a thin layer inside a cell.

    The flux σ passes it unchanged, so the gradient is σ/κ, which no polynomial follows. Both degrees miss
    |σ_y| |σ_p| min_v ∫ κ (1/κ − v)², over the polynomials v of degree k − 1. For k = 1 that is the gap between the
    harmonic mean of κ and the arithmetic one.
    """
    kappa, mesh, cubature = fine.problem.diffusion, fine.mesh, fine.cubature("operator")
    missed = np.zeros(mesh.cell_count)
    if kappa.constant is not None:
        return missed
    mean, inverse = cubature.integrals(kappa, ONE / kappa)
    varying = np.flatnonzero(mean * inverse > (1 + 1e-12) * mesh.volume**2)
    if not varying.size:
        return missed
    element, position = lagrange(fine.space.degree - 1), np.full(mesh.cell_count, -1)
    position[varying] = np.arange(varying.size)
    mass = np.zeros((varying.size + 1, element.size, element.size))  # the last one takes all other cells
    for points in cubature:
        basis = points.tabulate(element.basis)[None]
        np.add.at(mass, points.pick(position), products(points, basis, kappa(points), basis))
    rule = simplex_rule(element.degree + 1)
    moments = np.outer(mesh.volume[varying], element.basis(rule.points) @ rule.weights)
    captured = (moments * np.linalg.solve(mass[:-1], moments[:, :, None])[:, :, 0]).sum(axis=1)
    missed[varying] = (inverse[varying] * (1 - 1e-13) - captured).clip(min=0)
    fluxes = (kappa * slope for w in (solution.state, solution.adjoint) for slope in gradient(w.datum))
    state, adjoint = np.linalg.norm((cubature.integrals(*fluxes) / mesh.volume).reshape(2, -1, missed.size), axis=1)
    return 2 * missed * state * adjoint
