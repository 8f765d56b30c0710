"""The optimality system on one mesh, in NGSolve: one factorisation of the state's matrix, and CG in the control."""

from collections.abc import Callable
from functools import partial

import ngsolve as ng
import numpy as np
from ngsolve_operators import Array, Equation, Map, Points, as_map
from ngsolve_problems import Problem
from scipy.linalg import eigh

Fields = list[Array]
"""A control, and what depends linearly on it."""

FINER_IN_CELLS, ORDER_ON_EDGES = 3, 30
"""Rules for a control with bounds, whose kinks they must resolve. Points are cheaper than the levels that they save."""


def conjugate_gradients(
    fields: Fields, residual: Array, respond: Callable[[Array], tuple[Fields, Array]], riesz: Map, tolerance: float
) -> None:
    """Corrects the fields in place. `respond` gives a direction's fields, and the Hessian's product with it.

    Summing the directions' states and adjoints saves solving for them again.
    """
    direction, before = np.zeros_like(residual), 1.0
    for _ in range(200):
        gradient = riesz(residual)
        if (squared := gradient @ residual) <= tolerance**2:
            return
        direction, before = gradient + squared / before * direction, squared
        changes, product = respond(direction)
        step = squared / (direction @ product)
        residual = residual - step * product
        for field, change in zip(fields, changes, strict=True):
            field += step * change
    raise RuntimeError("CG did not converge")


def pointwise_control(problem: Problem, state: ng.GridFunction, adjoint: ng.GridFunction, accuracy: float) -> float:
    """Semismooth Newton for a control that lives at the quadrature points. Updates both fields, and returns J."""
    space, alpha, (lower, upper) = state.space, problem.weight, problem.bounds
    equation = Equation(problem, space)
    if problem.kind == "neumann":
        points = Points(space, ORDER_ON_EDGES, problem.controlled, on_boundary=True)
    elif problem.bounded or problem.controlled != problem.observed:
        points = Points(space, space.globalorder + problem.bounded * FINER_IN_CELLS, problem.controlled)
    else:
        points = equation.points
    weights, norm = points.weights, points.norm

    def chain(u: Array, source: Array | float = 0, wanted: Array | float = 0) -> Fields:
        """The control, its state and adjoint, and −p/α at the points."""
        y = equation.state(points.load(u) + source)
        p = equation.adjoint(equation.observe(y) - wanted)
        return [u, y, p, points.values(p) / -alpha]

    def respond(u: Array) -> tuple[Fields, Array]:
        return (changes := chain(u)), weights * (u - changes[3])

    unclipped = points.values(adjoint.vec.FV().NumPy()) / -alpha
    u, y, p, _ = fields = chain(unclipped.clip(lower, upper), equation.source, equation.wanted)
    least, damping = np.inf, 1.0
    for _ in range(50):
        gap, tolerance = norm(fields[3].clip(lower, upper) - u), accuracy * norm(u)
        if gap <= tolerance:
            break
        if least < np.inf:  # the first step keeps the active set of the level before
            damping = min(1, 2 * damping) if gap < least else damping / 2  # or else the active sets can cycle
            unclipped += damping * (fields[3] - unclipped)
        least = min(least, gap)
        free = (lower <= unclipped) & (unclipped <= upper)
        if (shift := np.where(free, 0, unclipped.clip(lower, upper) - u)).any():
            for field, change in zip(fields, chain(shift), strict=True):
                field += change
        # While the active set still moves, or the control's size is not known, a rough solve will do.
        tolerance = max(0.9 * tolerance, 0.03 * gap * problem.bounded, 1e-4 * gap * (not tolerance))
        conjugate_gradients(
            fields, weights * (fields[3] - u), respond, partial(np.multiply, free * points.reciprocal), tolerance
        )
    else:
        raise RuntimeError("Newton's method did not converge")
    state.vec.FV().NumPy()[:], adjoint.vec.FV().NumPy()[:] = y, p
    return (equation.misfit(state) + alpha * norm(u) ** 2) / 2


def trace_control(problem: Problem, state: ng.GridFunction, adjoint: ng.GridFunction, accuracy: float) -> float:
    """The same for a Dirichlet control without bounds: the state's trace on a straight side."""
    space, alpha = state.space, problem.weight
    equation, size = Equation(problem, space), space.ndof
    on_side = space.GetDofs(space.mesh.Boundaries(problem.controlled))
    side, where = ng.Compress(space, on_side), np.flatnonzero(np.fromiter(on_side, bool, size))
    w, v = side.TnT()
    mass, laplace = (
        ng.BilinearForm(integrand * ng.ds(problem.controlled)).Assemble().mat.ToDense().NumPy()
        for integrand in (w * v, ng.grad(w).Trace() * ng.grad(v).Trace())
    )
    # A wave of frequency ω decays like exp(−ωx), so the Hessian's symbol is 1/2ω + α. That makes CG's steps few.
    squares, modes = eigh(laplace, mass)
    preconditioner = modes / (1 / np.sqrt(4 * np.abs(squares) + 9) + alpha) @ modes.T
    harmonic = ng.IdentityMatrix(size) - equation.inverse @ equation.form.mat
    lift, flux = as_map(equation.extend @ harmonic, size), as_map(harmonic.T @ equation.condense, size)

    def respond(u: Array, particular: Array | float = 0, wanted: Array | float = 0) -> tuple[Fields, Array]:
        spread = np.zeros(size)
        spread[where] = u
        y = lift(spread) + particular
        return [u, y], flux(equation.observe(y) - wanted)[where] + alpha * mass @ u

    (u, y), gradient = respond(state.vec.FV().NumPy()[where], equation.state(equation.source), equation.wanted)
    # In the Hessian's norm, which CG measures, an error is at least √α times its size in L².
    size_of_u = np.sqrt((guess := u - preconditioner @ gradient) @ mass @ guess)
    conjugate_gradients([u, y], -gradient, respond, preconditioner.dot, 10 * accuracy * np.sqrt(alpha) * size_of_u)
    state.vec.FV().NumPy()[:] = y
    adjoint.vec.FV().NumPy()[:] = equation.adjoint(equation.observe(y) - equation.wanted)
    return (equation.misfit(state) + alpha * u @ mass @ u) / 2
