"""Errors of a Dirichlet control on which two degrees can agree, as squared norms on the cells, and its jumps."""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import KnownValues
from ocafem.discrete.controls.laws import Box, shrink
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.solution import Solution
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import NORMAL, ZERO, clip, dot, evaluate, where
from ocafem.mesh import Points
from ocafem.mesh.outline import STRAIGHT

LEAST_JUMP = 1e-4
"""A datum jumps at a vertex if its limits there differ by this fraction of its range."""


def bound_violation(integration: Integration, solution: Solution) -> Array:
    """Return ‖u − clip(u)‖². Bounds that vary are imposed only as the nodes see them."""
    control, u = integration.problem.control, solution.control.datum
    if control.lower.constant is not None and control.upper.constant is not None:
        return np.zeros(integration.mesh.cell_count)
    return integration.on_control().squares(u - clip(u, control.lower, control.upper))[0]


def jumps(integration: Integration) -> Array:
    """Return the vertices at which the optimal control jumps, in general.

    It is clip(desired + κ ∂p/∂n / α). So it jumps with each of those data, as where two materials meet the boundary.
    Nor has it a reason to meet the values of a given Dirichlet part.
    """
    problem, mesh = integration.problem, integration.mesh
    control = problem.control
    facets = integration.facets_in(control.where)
    corners = mesh.facets[:, facets]
    ends = Points.on_facets(mesh, facets, np.eye(mesh.dimension)[:, :, None]).inside()
    is_jump = np.zeros(mesh.vertex_count, bool)
    is_jump[np.intersect1d(corners, mesh.facets[:, integration.facets_in(problem.prescribed)])] = True
    for values in problem.equation.diffusion(ends), *Box.at(control, ends):
        values = np.broadcast_to(values, corners.shape)
        from_one_side = np.zeros(mesh.vertex_count)
        from_one_side[corners] = values
        spread = max(np.ptp(values), 1e-8 * np.abs(values).max())
        is_jump[corners[np.abs(values - from_one_side[corners]) > LEAST_JUMP * spread]] = True
    return np.flatnonzero(is_jump)


def dips(integration: Integration, solution: Solution) -> Array:
    """Return ‖u − clip(z)‖² with z = desired − B*p/α, in convex corners and where a bound holds.

    The adjoint's flux vanishes in a convex corner, so the control dips to its desired value there, over a length that
    falls with α. On a longer facet both degrees pass over that dip, and agree. They also agree where both stay at a
    bound that z has left. There z − u is the cost's slope over α, and the control would move by that slope over the
    cost's whole curvature, which at a small weight is far less.
    """
    problem, mesh, element = integration.problem, integration.mesh, integration.space.facet_element
    control, objective = problem.control, problem.objective
    facets = integration.facets_in(control.where)
    in_corner = _on_convex_corners(integration)[integration.space.facet_dofs(facets)]
    squares = np.zeros(mesh.cell_count)
    if not (control.is_bounded or in_corner.any()):
        return squares

    # The optimality condition at the nodes of each facet.
    nodes = Points.on_facets(mesh, facets, element.nodes[:, :, None]).inside()
    misfit = where(objective.where, solution.state.datum - objective.target) if objective.on_boundary else ZERO
    adjoint_flux = problem.equation.at_state(solution.state.datum).diffusion_form(
        NORMAL, gradient(solution.adjoint.datum)
    )
    values = evaluate([solution.control.datum, control.desired - misfit / control.weight, adjoint_flux], nodes)
    box = Box.at(control, nodes)
    u, z, flux, lower, upper = np.broadcast_arrays(*values, box.lower, box.upper)
    z = shrink(z + np.where(in_corner, 0, flux) / control.weight, control.sparsity / control.weight)

    # Mean squares over the intervals between neighbouring nodes, on which all functions are taken to be linear.
    are_neighbours = np.abs(element.indices[:, None] - element.indices[:, :, None]).sum(axis=0) == 2
    start, end = np.nonzero(np.triu(are_neighbours))
    from_corner = np.where(in_corner & (misfit is ZERO), (u - z.clip(lower, upper)) ** 2 / 3, 0)
    means = from_corner[end] + from_corner[start]
    gap = (upper - lower)[end]
    slack = 1e-9 * np.abs(u).max()
    response = control.weight / (control.weight + _curvature_of_misfit(integration, nodes))
    for at_bound, inwards in ((u <= lower + slack, z - lower), (u >= upper - slack, upper - z)):
        move = response * inwards
        at_start, at_end = np.where(at_bound[end] & at_bound[start], [move[start], move[end]], 0)
        means = np.maximum(means, _mean_square_of_clipped(at_start, at_end, gap))
    np.add.at(squares, mesh.neighbours(facets), means.mean(axis=0) * np.mean(np.atleast_2d(nodes.density), axis=0))
    return squares


def _curvature_of_misfit(integration: Integration, nodes: Points) -> Array:
    """Return for each facet the least ‖δy‖²_observed/‖δu‖² of a change δu that its nodes can see.

    The shortest such wave has the number ξ = πk/h. It decays into the domain like exp(−μs), with κμ² ∓ bμ = κξ² + c,
    so that μ ≤ ξ + |b|/κ + √(c/κ). If the state is observed there, the ratio is 1/(2μ).
    """
    problem, mesh = integration.problem, integration.mesh
    equation, objective = problem.equation, problem.objective
    normal = NORMAL[: mesh.dimension]
    data = [objective.where, equation.diffusion_form(normal, normal), equation.reaction]
    observed, kappa, reaction, speed_squared = evaluate([*data, dot(equation.velocity, equation.velocity)], nodes)
    ratio = np.broadcast_to(observed != 0, nodes.shape).astype(float)
    if not objective.on_boundary:
        wave_number = np.pi * integration.space.degree / nodes.size ** (1 / (mesh.dimension - 1))
        ratio /= 2 * (wave_number + np.sqrt(speed_squared) / kappa + np.sqrt(np.abs(reaction) / kappa))
    return ratio.min(axis=0)


def values_in_corners(integration: Integration) -> KnownValues | None:
    """Return the optimal control in convex corners, where the adjoint's flux vanishes and leaves the desired one."""
    problem, space = integration.problem, integration.space
    control = problem.control
    facets = integration.facets_in(control.where)
    in_corner = _on_convex_corners(integration)[space.facet_dofs(facets)]
    if problem.objective.on_boundary or not in_corner.any():
        return None
    nodes = Points.on_facets(integration.mesh, facets, space.facet_element.nodes[:, :, None]).inside().where(in_corner)
    return KnownValues(nodes, control.project(ZERO))


def _mean_square_of_clipped(a: Array, b: Array, gap: Array) -> Array:
    """Return the mean of clip(s, 0, gap)² as s runs linearly from a to b."""
    is_level = np.abs(a - b) <= 1e-6 * np.abs(a)
    span = np.where(is_level, np.inf, a - b)

    def primitive_over_span(s: Array) -> Array:  # in this order, no cube is formed that could overflow
        return s.clip(0, gap) ** 2 * ((s - 2 / 3 * s.clip(0, gap)) / span)

    return np.where(is_level, a.clip(0, gap) ** 2, primitive_over_span(a) - primitive_over_span(b))


def _on_convex_corners(integration: Integration) -> Array:
    """Return the mask of the nodes at which Dirichlet facets meet at a convex angle. There ∇p vanishes."""
    mesh, space = integration.mesh, integration.space
    facets = integration.facets_in(integration.problem.boundary.dirichlet)
    nodes = Points.on_facets(mesh, facets, space.facet_element.nodes[:, :, None])
    dofs = space.facet_dofs(facets)
    normals = np.stack([np.broadcast_to(component, dofs.shape) for component in nodes.normal])
    sums = np.stack([np.bincount(dofs.ravel(), component.ravel()).take(dofs) for component in normals])
    mean_normals = sums / np.bincount(dofs.ravel()).take(dofs)

    # At a convex corner, a facet's own normal leans from the mean one towards the facet's centre.
    to_centre = nodes.coordinates.mean(axis=1, keepdims=True) - nodes.coordinates
    least_angle = (
        0.02 if mesh.curves else STRAIGHT
    )  # the polynomials that stand for a smooth curve meet at small angles
    slack = least_angle * np.linalg.norm(to_centre, axis=0) + mesh.rounding
    corners = np.zeros(space.size, bool)
    corners[dofs[((normals - mean_normals) * to_centre).sum(axis=0) > slack]] = True
    return corners
