"""Errors on which two degrees can agree, so that their difference does not show them. Each is given by cell."""

import numpy as np

from ocafem.arrays import Array, root
from ocafem.fem.assembly import products
from ocafem.fem.elements import lagrange
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import NORMAL, ONE, STATE, ZERO, Datum, apply, clip, dot, evaluate, number, substitute, where
from ocafem.mesh import Points
from ocafem.mesh.outline import STRAIGHT
from ocafem.optimality.controls.laws import Box, shrink
from ocafem.optimality.discretisation import Term
from ocafem.optimality.equations.nonlinearity import nonlinear_parts
from ocafem.optimality.integration import Integration, data_of
from ocafem.optimality.results import Solution


def quadrature(fine: Integration, crude: Integration, solution: Solution) -> Array:
    """How much the Lagrangian's integrals depend on the rule, with the sign. To first order, so does J."""
    problem, y, p, u = fine.problem, solution.state.datum, solution.adjoint.datum, solution.control.datum
    tracking = where(problem.objective.where, 0.5 * (y - problem.objective.target) ** 2)
    transport = dot(problem.equation.velocity, gradient(y)) + problem.equation.reaction * y
    in_domain: dict[Term, Datum] = {
        "operator": -problem.equation.diffusion_form(gradient(y), gradient(p)) - transport * p,
        "source": problem.equation.source * p,
        "cost": problem.objective.domain_term * y + tracking * (problem.objective.in_domain),
    }
    # Both rules are exact for polynomials.
    varying = [
        term for term in in_domain if fine.mesh.curves or any(d.constant is None for d in data_of(problem, term))
    ]
    integrals = [(fine.cubature(term), crude.cubature(term), in_domain[term]) for term in varying]
    if problem.control.actuators:
        integrals.append((fine.on_control(), crude.on_control(), u * p))
    elif problem.control.is_nonsmooth or problem.control.desired.constant is None or problem.control.where is not ONE:
        cost = problem.control.weight / 2 * (u - problem.control.desired) ** 2 + problem.control.sparsity * apply(
            "abs", u
        )
        integrals.append((fine.on_control(), crude.on_control(), cost + u * p))
    for (first, d), (second, _) in zip(nonlinear_parts(fine), nonlinear_parts(crude), strict=True):
        integrals.append((first, second, -substitute(d, STATE, y) * p))
    for place, density in (
        (
            problem.boundary.neumann,
            (problem.boundary.flux - problem.boundary.transfer * y) * p + problem.objective.boundary_term * y,
        ),
        (problem.objective.where, tracking * (problem.objective.on_boundary)),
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
    if problem.control.is_dirichlet and not problem.control.actuators:
        return _dips(fine, solution) + 4 * _violation(fine, solution)
    if not problem.control.is_nonsmooth or not (swing := np.ptp(u.values)):
        return np.zeros(fine.mesh.cell_count)
    moving = apply("not", apply("==", u.datum, 0)) if problem.control.sparsity else ONE
    load, free = fine.on_control().integrals(u.datum, moving * (1 - problem.control.at_bound(solution.adjoint.datum)))
    squares = np.square(2 * (load - crude.on_control().integrals(u.datum)[0]))
    return squares / max(free.sum(), root(squares) / swing, 1e-300)


def _dips(fine: Integration, solution: Solution) -> Array:
    """‖u − clip(z)‖² of a Dirichlet control, with z = desired − B*p/α, in corners and where a bound holds.

    The adjoint's flux vanishes in a convex corner, so the control dips to its desired value there, over a length that
    falls with α. On a longer facet both degrees pass over that, and agree.
    """
    problem, mesh, y, p = fine.problem, fine.mesh, solution.state.datum, solution.adjoint.datum
    facets, element = fine.facets_in(problem.control.where), fine.space.facet_element
    in_corner = _on_ridges(fine)[fine.space.facet_dofs(facets)]
    squares = np.zeros(mesh.cell_count)
    if not (problem.control.is_bounded or in_corner.any()):
        return squares
    nodes = Points.on_facets(mesh, facets, element.nodes[:, :, None]).inside()
    misfit = where(problem.objective.where, y - problem.objective.target) if problem.objective.on_boundary else ZERO
    data = [
        solution.control.datum,
        problem.control.desired - misfit / problem.control.weight,
        problem.equation.diffusion_form(NORMAL, gradient(p)),
    ]
    u, z, flux, lower, upper = np.broadcast_arrays(*evaluate(data, nodes), *Box.at(problem, nodes)[1:])
    z = shrink(
        z + np.where(in_corner, 0, flux) / problem.control.weight, problem.control.sparsity / problem.control.weight
    )

    # Means over the intervals between the nodes, on which all is taken to be linear.
    one, next_ = np.nonzero(np.triu(np.abs(element.indices[:, None] - element.indices[:, :, None]).sum(axis=0) == 2))
    means = np.where(in_corner & (misfit is ZERO), (u - z.clip(lower, upper)) ** 2 / 3, 0)
    means, gap, close = means[next_] + means[one], (upper - lower)[next_], 1e-9 * np.abs(u).max()
    for at_bound, inwards in ((u <= lower + close, z - lower), (u >= upper - close, upper - z)):
        a, b = np.where(at_bound[next_] & at_bound[one], [inwards[one], inwards[next_]], 0)
        even = np.abs(a - b) <= 1e-6 * np.abs(a)
        span = np.where(even, np.inf, a - b)
        # ∫ clip(s, 0, gap)² ds over the span, in an order that forms no cube.
        first, second = (s.clip(0, gap) ** 2 * ((s - 2 / 3 * s.clip(0, gap)) / span) for s in (a, b))
        means = np.maximum(means, np.where(even, a.clip(0, gap) ** 2, first - second))
    np.add.at(squares, mesh.neighbours(facets), means.mean(axis=0) * nodes.size)
    return squares


def _on_ridges(fine: Integration) -> Array:
    """The mask of the nodes at which Dirichlet facets meet at a convex angle. The adjoint's gradient vanishes there."""
    mesh, space, facets = fine.mesh, fine.space, fine.facets_in(fine.problem.boundary.dirichlet)
    nodes, dofs = Points.on_facets(mesh, facets, space.facet_element.nodes[:, :, None]), space.facet_dofs(facets)
    normals = np.stack([np.broadcast_to(component, dofs.shape) for component in nodes.normal])
    mean = np.stack([np.bincount(dofs.ravel(), n.ravel()).take(dofs) for n in normals]) / np.bincount(
        dofs.ravel()
    ).take(dofs)
    inwards = nodes.coordinates.mean(axis=1, keepdims=True) - nodes.coordinates
    # The polynomials that stand for one smooth curve meet at small angles.
    slack = (0.02 if mesh.curves else STRAIGHT) * np.linalg.norm(inwards, axis=0)
    ridges = np.zeros(space.size, bool)
    ridges[dofs[((normals - mean) * inwards).sum(axis=0) > slack + mesh.rounding]] = True
    return ridges


def _violation(fine: Integration, solution: Solution) -> Array:
    """‖u − clip(u)‖² of a Dirichlet control, whose bounds are imposed only as the nodes see them."""
    problem, u = fine.problem, solution.control.datum
    if (not problem.control.is_dirichlet) or None not in (
        problem.control.lower.constant,
        problem.control.upper.constant,
    ):
        return np.zeros(fine.mesh.cell_count)
    return fine.on_control().squares(u - clip(u, problem.control.lower, problem.control.upper))[0]


def interfaces(fine: Integration, solution: Solution) -> Array:
    """Twice the error of a(y, p) where the diffusion has a jump or a thin layer inside a cell.

    The flux σ passes it unchanged, so the gradient is σ/κ, which no polynomial follows. Both degrees miss
    |σ_y| |σ_p| min_v ∫ κ (1/κ − v)², over the polynomials v of degree k − 1. For k = 1 that is the gap between the
    harmonic mean of κ and the arithmetic one.
    """
    problem, mesh, cubature, d = fine.problem, fine.mesh, fine.cubature("operator"), fine.mesh.dimension
    # A matrix counts by its worst direction, among the axes and the diagonals between them.
    axes = [
        tuple(map(number, (np.eye(d)[i] + np.eye(d)[j]) / (2**0.5 if i < j else 2)))
        for j in range(d)
        for i in range(j + 1)
    ]
    kappas = (
        {problem.equation.diffusion_form(v, v) for v in axes}
        if problem.equation.matrix
        else {problem.equation.diffusion}
    )
    missed = np.max([_missed(fine, kappa) for kappa in kappas], axis=0)
    if not missed.any():
        return missed
    fluxes = (
        component for w in (solution.state, solution.adjoint) for component in problem.equation.diffusive_flux(w.datum)
    )
    state, adjoint = np.linalg.norm((cubature.integrals(*fluxes) / mesh.volume).reshape(2, -1, missed.size), axis=1)
    return 2 * missed * state * adjoint


def _missed(fine: Integration, kappa: Datum) -> Array:
    mesh, cubature, missed = fine.mesh, fine.cubature("operator"), np.zeros(fine.mesh.cell_count)
    if kappa.constant is not None:
        return missed
    mean, inverse, volume = cubature.integrals(kappa, ONE / kappa, ONE)
    varying = np.flatnonzero(mean * inverse > (1 + 1e-12) * volume**2)
    if not varying.size:
        return missed
    element, position = lagrange(fine.space.degree - 1, mesh.dimension), np.full(mesh.cell_count, -1)
    position[varying] = np.arange(varying.size)
    mass, moments = (np.zeros((varying.size + 1, element.size, width)) for width in (element.size, 1))
    for points in cubature:  # the last entries take all other cells
        basis = points.tabulate(element.basis)[None]
        np.add.at(mass, points.pick(position), products(points, basis, kappa(points), basis))
        np.add.at(moments, points.pick(position), products(points, basis, 1.0, basis.sum(axis=1, keepdims=True)))
    captured = (moments[:-1] * np.linalg.solve(mass[:-1], moments[:-1])).sum(axis=(1, 2))
    missed[varying] = (inverse[varying] * (1 - 1e-13) - captured).clip(min=0)
    return missed
