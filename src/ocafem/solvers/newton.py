"""The semismooth Newton (primal-dual active set) iteration on one system. Every method uses it."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.solvers.acceptance import ROUNDOFF, Acceptance, sizes
from ocafem.solvers.line_search import line_search
from ocafem.solvers.linear import LinearSolver
from ocafem.solvers.stopping import Stopping
from ocafem.solvers.system import Jacobian, OptimalitySystem, Tangent

PATIENCE = 15
"""Steps on one system before giving up on it; twice as many with terms that are not linear in the state."""
STALLS = 2
"""Steps that leave the active set and the errors as they were, before another linear solver takes over."""
FAR = 0.1
"""While tangents err by more than this over a step, the solution is far off."""
ASTRAY = 1e-2
"""Steps that the tangents cut to less than this part are rare on the way to a solution, and use up more patience."""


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
    bend: float
    """The tangents' relative error over it."""


@np.errstate(over="ignore", invalid="ignore")  # an iterate that is not finite ends it
def iterate(
    whole: OptimalitySystem, x: Array, linear: LinearSolver, fully: bool, feasible: bool = False
) -> Array | None:
    """The solution, or None if the iteration does not settle. Raises Breakdown.

    `feasible` says that x meets the adjoint equation, as it does after any whole step.
    """
    stopping, load, start_sizes = Stopping(x, fully, whole.tolerance), whole.load(x), sizes(x)
    last: Step | None = None
    jacobian: Jacobian | None = None
    acceptance: Acceptance | None = None
    before, stalls, spent, far = np.inf, 0, 0.0, fully
    while spent <= PATIENCE:
        system, tangents = whole.linearised(x, convex=far)
        if tangents and _has_run_away(system, x, load):
            return None
        acceptance = acceptance if acceptance and not tangents else Acceptance(system, start_sizes)
        residual = system.residual(x, load)
        errors = acceptance.errors(x, load, residual, jacobian)
        excess, above_rounding = stopping.excess(x, errors, system.beta), errors.excess()
        if above_rounding <= 1:
            return x
        if excess <= 1 and last and linear.current and last.remainder <= stopping.allowed(x, linear.current):
            return x
        if not np.isfinite(above_rounding):
            return None

        jacobian = system.jacobian(x)
        stalled = last is not None and above_rounding > before / 2 and _was_linear(jacobian, last)
        if stalled and errors.are_noise:
            return x
        if (stalls := stalls + stalled) == STALLS:
            linear.fall_back()
            stopping, stalls = Stopping(x, fully, system.tolerance), 0

        preconditioner = linear.prepare(jacobian, anew=bool(last and far))
        error = preconditioner.left(residual * jacobian.scales)
        if excess <= 1 and norm(error) <= stopping.allowed(x, preconditioner):
            return x
        goal = stopping.goal(x, preconditioner, error, excess)
        if (last := _step(jacobian, tangents, x, load, linear, error, goal, feasible)) is None:
            stopping, stalls = Stopping(x, fully, system.tolerance), 0
        elif last.bend == np.inf:
            return None
        else:
            spent += last.bend > FAR and norm(last.x - x) < ASTRAY * norm(last.change)
            x, load, before, feasible, far = last.x, last.load, above_rounding, True, last.bend > FAR
            stopping.travelled = stopping.travelled + last.preconditioned
        spent += 1 / 4 if last and far else 1 / 2 if tangents else 1
    return None


def _step(
    jacobian: Jacobian,
    tangents: list[Tangent],
    x: Array,
    load: Array,
    linear: LinearSolver,
    error: Array,
    goal: float,
    feasible: bool,
) -> Step | None:
    if (krylov := linear.solve(error, goal)) is None:
        return None
    change = krylov.solution / jacobian.scales
    # A start from another space may just miss the state's bounds, and a whole step would then ignore them.
    if feasible or (x[1].any() and any(t.beyond for t in tangents)):
        length, moved = line_search(jacobian, x, change, load, [t.beyond(change[0]) for t in tangents if t.beyond])
    else:
        length, moved = 1, jacobian.system.load(x + change)
    bend = 0.0
    # A state's step that is mere rounding beside the adjoint's says nothing of the tangents.
    for tangent in tangents if norm(krylov.solution[0]) > 1e-11 * norm(krylov.solution[1]) else []:
        part, own = tangent.trusted(length * change[0])
        length, bend = length * part, max(bend, own)
        moved = moved if part == 1 else jacobian.system.load(x + length * change)
    response = jacobian.couple(change[1])
    stayed = length == 1 and not bend and norm(moved - load + response / jacobian.weight) <= ROUNDOFF * norm(moved)
    remainder = krylov.residual if stayed else np.inf
    return Step(x + length * change, moved, length * krylov.preconditioned, remainder, change, response, bend)


def _has_run_away(system: OptimalitySystem, x: Array, load: Array) -> bool:
    """Whether a state that no Dirichlet part holds is so large that rounding hides the balance of its sources."""
    size, absorption = np.abs(x[0]), system.operator @ np.ones(load.size)
    balance = np.abs(system.source).sum() + np.abs(load).sum() + np.abs(absorption) @ size
    return not system.fixed.size and balance < ROUNDOFF * system.row_sums @ size


def _was_linear(jacobian: Jacobian, last: Step) -> bool:
    """Whether the step has left the active set and the tangents as they were."""
    return bool(
        last.bend < 1e-5 and norm(jacobian.couple(last.change[1]) - last.response) <= 1e-8 * norm(last.response)
    )
