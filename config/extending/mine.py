"""An estimator, a marking rule, an output and a method of one's own. docs/extending.md explains them."""

import numpy as np

from ocafem.extend import (
    Method,
    average,
    cell_field,
    cell_integrals,
    cell_sizes,
    clip,
    dot,
    grad,
    jump,
    normal,
    vertex_field,
)


def recovery(problem, solution):
    """The estimator of Zienkiewicz and Zhu for state and adjoint, with the residual of the projection formula."""
    mesh, alpha = solution.mesh, problem.weight
    projected = clip(problem.desired - solution.adjoint / alpha, problem.lower, problem.upper)
    return {
        "state": gradient_error(problem, solution.state, mesh),
        "adjoint": gradient_error(problem, solution.adjoint, mesh) / alpha,
        "control": alpha * cell_integrals(problem.controlled * (solution.control - projected) ** 2, mesh),
    }


def gradient_error(problem, field, mesh):
    """On each cell, the squared distance of a linear field's gradient from its average around the vertices."""
    error = [slope - recovered(slope, mesh) for slope in grad(field)]
    return cell_integrals(problem.diffusion * dot(error, error), mesh)


def recovered(expression, mesh):
    def around_vertices(on_cells):
        return np.bincount(mesh.cells.ravel(), np.tile(on_cells, len(mesh.cells)))

    return vertex_field(around_vertices(cell_integrals(expression, mesh)) / around_vertices(mesh.volume), mesh)


def above_mean(squares, mesh, factor=1.0):
    """Mark the cells whose squared indicator reaches a multiple of the mean, and always the largest."""
    return squares >= min(factor * squares.mean(), squares.max())


def energy(problem, solution):
    """The Dirichlet energy of the state."""
    slope = grad(solution.state)
    return cell_integrals(problem.diffusion * dot(slope, slope), solution.mesh).sum() / 2


def gradient_jumps(problem, mesh, y, v, delta):
    """A penalty on the jumps of the normal derivative, in proportion to the flow through each facet."""
    n = normal(mesh)
    h = average(cell_field(cell_sizes(mesh), mesh))
    return delta * h**2 * abs(dot(problem.velocity, n)) * jump(dot(grad(y), n)) * jump(dot(grad(v), n))


stabilised = Method(estimator=recovery, facet_terms=gradient_jumps, options={"delta": 0.01})
