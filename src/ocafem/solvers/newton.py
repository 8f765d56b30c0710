"""The semismooth Newton (primal-dual active set) iteration at one weight. Every method uses it."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.solvers.acceptance import ROUNDOFF, Acceptance
from ocafem.solvers.line_search import line_search
from ocafem.solvers.linear import LinearSolver
from ocafem.solvers.stopping import Stopping
from ocafem.solvers.system import Jacobian, OptimalitySystem

PATIENCE = 15
"""Steps at one weight before giving up on it."""
STALLS = 2
"""Steps that leave the active set and the errors as they were, before another linear solver takes over."""


class Step(NamedTuple):
    x: Array
    load: Array
    """The control's, at x."""
    preconditioned: Array
    """The step in the preconditioner's variables."""
    remainder: float
    """The preconditioned residual at x, if the linear solve has measured it: the active set has stayed."""
    change: Array
    response: Array
    """N times the adjoint's change."""


def iterate(
    system: OptimalitySystem, x: Array, weight: float, linear: LinearSolver, fully: bool, feasible: bool = False
) -> Array | None:
    """The solution at a weight, or None if the active sets do not settle. Raises Breakdown.

    `feasible` says that x meets the adjoint equation, as it does after any whole step.
    """
    acceptance, stopping, load = (
        Acceptance(system, x),
        Stopping(x, fully, system.tolerance),
        system.law.load(x[1] / weight),
    )
    last: Step | None = None
    jacobian: Jacobian | None = None
    beta, before, stalls = system.beta(weight), np.inf, 0
    for _ in range(PATIENCE + 1):
        residual = system.residual(x, load)
        errors = acceptance.errors(x, load, residual, beta, jacobian)
        excess, above_rounding = stopping.excess(x, errors, beta), errors.excess()
        if above_rounding <= 1:
            return x
        if excess <= 1 and last and linear.current and last.remainder <= stopping.allowed(x, linear.current):
            return x

        jacobian = Jacobian(system, system.law.derivative(x[1] / weight), weight)
        stalled = last is not None and above_rounding > before / 2 and _same_active_set(jacobian, last)
        if stalled and errors.are_noise:
            return x
        if (stalls := stalls + stalled) == STALLS:
            linear.fall_back()
            stopping, stalls = Stopping(x, fully, system.tolerance), 0

        preconditioner = linear.prepare(jacobian)
        error = preconditioner.left(residual * jacobian.scales)
        if excess <= 1 and norm(error) <= stopping.allowed(x, preconditioner):
            return x
        last = _step(jacobian, x, load, linear, error, stopping.goal(x, preconditioner, error, excess), feasible)
        if last is None:
            stopping, stalls = Stopping(x, fully, system.tolerance), 0
        else:
            x, load, before, feasible = last.x, last.load, above_rounding, True
            stopping.travelled = stopping.travelled + last.preconditioned
    return None


def _step(
    jacobian: Jacobian, x: Array, load: Array, linear: LinearSolver, error: Array, goal: float, feasible: bool
) -> Step | None:
    if (krylov := linear.solve(error, goal)) is None:
        return None
    change, weight = krylov.solution / jacobian.scales, jacobian.weight
    if feasible:
        length, moved = line_search(jacobian, x, change, load)
    else:
        length, moved = 1, jacobian.system.law.load((x[1] + change[1]) / weight)
    response = jacobian.couple(change[1])
    stayed = length == 1 and norm(moved - load + response / weight) <= ROUNDOFF * norm(moved)
    remainder = krylov.residual if stayed else np.inf
    return Step(x + length * change, moved, length * krylov.preconditioned, remainder, change, response)


def _same_active_set(jacobian: Jacobian, last: Step) -> bool:
    return bool(norm(jacobian.couple(last.change[1]) - last.response) <= 1e-8 * norm(last.response))
