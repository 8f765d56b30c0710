"""The semismooth Newton (primal-dual active set) iteration on one system. Every method uses it.

M. Hintermüller, K. Ito and K. Kunisch, The primal-dual active set strategy as a semismooth Newton method,
SIAM J. Optim. 13 (2002).
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.discrete.system import LARGE_LINEARISATION_ERROR, Jacobian, Linearisation, OptimalitySystem
from ocafem.solvers.linear.gmres import KrylovResult
from ocafem.solvers.linear.solver import LinearSolver
from ocafem.solvers.nonlinear.acceptance import ROUNDOFF, TINY, ResidualTest, field_norms
from ocafem.solvers.nonlinear.line_search import line_search
from ocafem.solvers.nonlinear.stopping import StoppingRule, Tolerance

NEWTON_MAXITER = 15
"""The budget of steps on one system. A step with nonlinear terms in the state counts as a half or a quarter."""
MAX_STAGNANT_STEPS = 2
"""After this many steps that change neither the active set nor the errors, another linear solver takes over."""
PASSED_KINK = 1e-4
"""A step with a larger `load_error` was not linear. Values that go from one bound to the other keep the active set."""
MIN_DAMPING = 1e-2
"""Steps that are damped to less than this fraction are rare on the way to a solution, and count as an extra step."""


class Step(NamedTuple):
    """One Newton step, and the iterate that it leads to."""

    x: Array
    load: Array
    """The control's load B u at x."""
    preconditioned: Array
    """The damped step, in the preconditioner's variables."""
    undamped: Array
    """The full step for (y, p)."""
    coupled: Array
    """N times the adjoint's full step."""
    load_error: float
    """The part of the control's load at x that the Newton matrix did not predict, relative to that load."""
    residual: float
    """The preconditioned residual's norm at x, as GMRES measured it. It is infinite if the active set has changed."""
    linearisation_error: float
    """The largest relative error of the nonlinear terms' linearisations over the step."""

    @property
    def is_far_from_solution(self) -> bool:
        return self.linearisation_error > LARGE_LINEARISATION_ERROR


@np.errstate(all="ignore")  # an iterate that is not finite ends the iteration
def iterate(
    system: OptimalitySystem, x: Array, linear: LinearSolver, tolerance: Tolerance, meets_adjoint_equation: bool = False
) -> Array | None:
    """Solve an optimality system by Newton's iteration.

    Args:
        system: The system, with its control law and its nonlinear terms.
        x: The initial guess (2, unknowns) for state and adjoint, with the values of the fixed unknowns.
        linear: The solver for the linear systems. It also counts the work.
        tolerance: The algebraic error that is allowed.
        meets_adjoint_equation: Whether x does so, as it does after any step. The line search needs that.

    Returns:
        The solution (2, unknowns), or None if the iteration does not converge from this guess.

    Raises:
        Breakdown: If no linear solver makes progress.
    """
    stopping = StoppingRule(x, tolerance)
    initial_norms = field_norms(x)
    load = system.load(x)
    test: ResidualTest | None = None
    jacobian: Jacobian | None = None
    last: Step | None = None
    last_error = np.inf
    is_far = not tolerance.of_update  # only a start from a related solution has a tolerance of that kind
    stagnant_steps = 0
    steps = 0.0
    while steps <= NEWTON_MAXITER:
        linearised, linearisations = system.linearised(x, convex=is_far)  # far away, take Gauss–Newton steps
        if linearisations and _has_diverged(linearised, x, load):
            return None

        # Accept the iterate if its errors are rounding, or if the true and the preconditioned residuals are small.
        if test is None or linearisations:
            test = ResidualTest(linearised, initial_norms)
        residual = linearised.residual(x, load)
        errors = test.errors(x, load, residual, jacobian)
        error_to_rounding = errors.ratio_to(allowed=(0, 0))
        error_to_tolerance = stopping.true_error_ratio(x, errors, linearised.beta)
        if error_to_rounding <= 1:
            return x
        if error_to_tolerance <= 1 and _gmres_has_converged(last, linear, stopping):
            return x
        if not np.isfinite(error_to_rounding):
            return None

        # A step that was linear and did not halve the error shows that the linear solver can do no better.
        jacobian = linearised.jacobian(x)
        if last is not None and error_to_rounding > last_error / 2 and _was_linear(last, jacobian):
            if test.with_rounding_of_control(errors, x, jacobian).are_noise:
                return x
            stagnant_steps += last.load_error < PASSED_KINK
            if stagnant_steps == MAX_STAGNANT_STEPS:
                linear.fall_back()
                stopping = StoppingRule(x, tolerance)
                stagnant_steps = 0

        preconditioner = linear.prepare(jacobian, rebuild=last is not None and is_far)
        preconditioned = preconditioner.left(residual * jacobian.scales)
        if error_to_tolerance <= 1 and norm(preconditioned) <= stopping.allowed_residual(x, preconditioner):
            return x
        krylov = linear.solve(
            preconditioned, stopping.linear_tolerance(x, preconditioner, preconditioned, error_to_tolerance)
        )

        if krylov is None:  # the next pass tries another preconditioner, whose variables differ
            last = None
            stopping = StoppingRule(x, tolerance)
            stagnant_steps = 0
        else:
            last = _damped_step(jacobian, linearisations, x, load, krylov, meets_adjoint_equation)
            if last.linearisation_error == np.inf:
                return None
            is_far = last.is_far_from_solution
            if is_far and norm(last.x - x) < MIN_DAMPING * norm(last.undamped):
                steps += 1
            stopping.record_step(last.preconditioned)
            x, load = last.x, last.load
            last_error = error_to_rounding
            meets_adjoint_equation = True
        steps += _counts_as(last, has_nonlinear_terms=bool(linearisations))
    return None


def _counts_as(step: Step | None, has_nonlinear_terms: bool) -> float:
    """Return how much a step counts towards NEWTON_MAXITER. Nonlinear terms need more steps, most when far away."""
    if step is not None and step.is_far_from_solution:
        return 1 / 4
    if has_nonlinear_terms:
        return 1 / 2
    return 1


def _damped_step(
    jacobian: Jacobian,
    linearisations: list[Linearisation],
    x: Array,
    load: Array,
    krylov: KrylovResult,
    meets_adjoint_equation: bool,
) -> Step:
    """Shorten the solution of the linear system by the line search, and then to where the linearisations hold."""
    system = jacobian.system
    step = krylov.solution / jacobian.scales
    if meets_adjoint_equation:
        length, new_load = line_search(jacobian, x, step, load)
    else:
        length, new_load = 1, system.load(x + step)

    linearisation_error = 0.0
    # A step of the state that is mere rounding beside the adjoint's says nothing about the linearisations.
    if linearisations and norm(krylov.solution[0]) > 1e-11 * norm(krylov.solution[1]):
        for term in linearisations:
            trusted = term.trusted(length * step[0])
            linearisation_error = max(linearisation_error, trusted.error)
            if trusted.fraction != 1:
                length *= trusted.fraction
                new_load = system.load(x + length * step)

    coupled = jacobian.couple(step[1])
    load_error = float(norm(new_load - load + length * coupled / system.weight) / (norm(new_load) + TINY))
    is_exactly_linear = length == 1 and not linearisation_error and load_error <= ROUNDOFF
    return Step(
        x=x + length * step,
        load=new_load,
        preconditioned=length * krylov.preconditioned,
        undamped=step,
        coupled=coupled,
        load_error=load_error,
        residual=krylov.residual if is_exactly_linear else np.inf,
        linearisation_error=linearisation_error,
    )


def _gmres_has_converged(step: Step | None, linear: LinearSolver, stopping: StoppingRule) -> bool:
    """Return whether the last linear solve has already shown the preconditioned residual to be small enough."""
    if step is None or linear.preconditioner is None:
        return False
    return step.residual <= stopping.allowed_residual(step.x, linear.preconditioner)


def _was_linear(step: Step, jacobian_after: Jacobian) -> bool:
    """Return whether a step has left the active set and the linearisations as they were."""
    if step.linearisation_error >= 1e-5:
        return False
    return bool(norm(jacobian_after.couple(step.undamped[1]) - step.coupled) <= 1e-8 * norm(step.coupled))


def _has_diverged(system: OptimalitySystem, x: Array, load: Array) -> bool:
    """Return whether a state with no Dirichlet part is so large that rounding hides the balance of its sources."""
    if system.fixed.size:
        return False
    size = np.abs(x[0])
    absorption = system.operator @ np.ones(load.size)
    balance = np.abs(system.source).sum() + np.abs(load).sum() + np.abs(absorption) @ size
    return bool(balance < ROUNDOFF * system.row_sums @ size)
