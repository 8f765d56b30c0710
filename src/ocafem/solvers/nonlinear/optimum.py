"""From an initial guess to the discrete optimum: the first solve, and the outer iterations that repeat it.

The outer iterations are the control's own, such as the proximal point method, and the path of the penalty on the
state's bounds.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.penalty import Penalty
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Iterate, Solution
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import ConvergenceError, InputError
from ocafem.solvers.linear.solver import LinearSolver, Preconditioning
from ocafem.solvers.nonlinear import newton, penalty_path
from ocafem.solvers.nonlinear.baseline import baseline_state, plausible_states, with_constant_state
from ocafem.solvers.nonlinear.continuation import Outcome, Path, Start
from ocafem.solvers.nonlinear.initial_guess import nonlinearity_key, with_balanced_sources
from ocafem.solvers.nonlinear.penalty_path import PenaltyPlan, PenaltyReport
from ocafem.solvers.nonlinear.stopping import FULL_ACCURACY, Tolerance

Iteration = Callable[[Path, Start, Preconditioning, Tolerance], Outcome]
"""Solves one optimality system, as `continuation.solve` does."""


class InnerSolver(NamedTuple):
    """How each single optimality system of a level is solved."""

    iteration: Iteration
    preconditioning: Preconditioning
    tolerance: Tolerance

    def __call__(self, path: Path, start: Start) -> Outcome:
        return self.iteration(path, start, self.preconditioning, self.tolerance)


@dataclass(frozen=True)
class ContinuationPath:
    """The family of optimality systems for one state of the outer iterations. It is a `Path`."""

    assembled: OptimalitySystem
    """The discrete problem's system, which gives the matrices and the data."""
    control: DiscreteControl
    penalty: Penalty | None = None
    first_penalty: float = 0

    def __call__(self, parameter: float) -> OptimalitySystem:
        """Return the system at a continuation parameter. At 1, that is the system to solve.

        A larger parameter first lowers the penalty to its first value, and then raises the weight.
        """
        terms = self.assembled.terms
        penalty_reduction = 1.0
        if self.penalty:
            penalty_reduction = min(parameter, max(self.penalty.factor / self.first_penalty, 1))
            terms = [*terms, replace(self.penalty, factor=self.penalty.factor / penalty_reduction)]
        weight_increase = parameter / penalty_reduction
        law = self.control.law.at_larger_weight(weight_increase)
        return replace(self.assembled, law=law, weight=self.control.weight * weight_increase, terms=terms)


class Optimum(NamedTuple):
    outcome: Outcome
    """The last solve, with the work of all counted in."""
    path: ContinuationPath
    """The control and the penalty as the outer iterations have left them."""
    penalty: PenaltyReport | None

    @property
    def control(self) -> DiscreteControl:
        return self.path.control

    def solution(self) -> Solution:
        return self.control.solution(self.outcome.x)


def find_optimum(
    discrete: DiscreteProblem,
    guess: Iterate | None,
    solve: InnerSolver,
    plan: PenaltyPlan | None = None,
    guess_parameter: float | None = None,
) -> Optimum:
    """Solve a discrete problem.

    Args:
        discrete: The problem.
        guess: The solution of a related problem, in this one's space.
        solve: The solver of each optimality system.
        plan: The factors of the penalty, if the state has bounds.
        guess_parameter: The continuation parameter at which the guess is the solution, if that is known.

    Raises:
        ConvergenceError: If an iteration does not converge.
        InputError: If the problem turns out to have no solution.
    """
    assembled = discrete.system()
    control, x = discrete.starting_from(guess)
    path = ContinuationPath(assembled, control)
    if plan:
        penalty = Penalty.of(discrete.integration, plan.start, assembled.fixed, control.trace)
        path = replace(path, penalty=penalty, first_penalty=penalty_path.first_factor(discrete))
    if guess:
        outcome = solve(path, Start(x, is_warm=True, guess_parameter=guess_parameter))
    else:
        outcome = _solve_cold(discrete, path, x, solve)

    while True:
        path, outcome = _converge_control(path, outcome, solve)
        if path.penalty is None or plan is None or plan.goal is None:
            return Optimum(outcome, path, None)
        step = penalty_path.next_step(discrete, path.penalty, plan.goal, outcome)
        if isinstance(step, PenaltyReport):
            return Optimum(outcome, path, step)
        path = replace(path, penalty=step)
        outcome = solve(path, Start(outcome.x, is_warm=True)).after(outcome)


def _converge_control(path: ContinuationPath, outcome: Outcome, solve: InnerSolver) -> tuple[ContinuationPath, Outcome]:
    """Run the control's outer iteration. Most controls have none, and end it at once."""
    solves = 1
    while True:
        control, restart = path.control.after_solve(outcome.x, solves)
        path = replace(path, control=control)
        if restart is None:
            return path, outcome
        outcome = solve(path, Start(restart, is_warm=True)).after(outcome)
        solves += 1


def _solve_cold(discrete: DiscreteProblem, path: ContinuationPath, x: Array, solve: InnerSolver) -> Outcome:
    if discrete.problem.is_nonlinear:
        return _solve_nonlinear_cold(discrete, path, solve)
    if path.assembled.floating and (discrete.problem.control.is_nonsmooth or discrete.control.is_low_rank):
        x = with_balanced_sources(path(1), x)
    return solve(path, Start(x, is_warm=False))


def _solve_nonlinear_cold(discrete: DiscreteProblem, path: ContinuationPath, solve: InnerSolver) -> Outcome:
    """Start from the baseline's state, and then from constants: a control may give the equation a solution it lacks."""
    system = path(1)
    baseline = baseline_state(discrete, path.assembled)
    guesses = [] if baseline is None else [baseline]
    guesses += [with_constant_state(discrete, state) for state in plausible_states(discrete, path.assembled)]
    for guess in guesses:
        linear = LinearSolver(solve.preconditioning, quiet=True)
        with suppress(ConvergenceError):
            solution = newton.iterate(system, guess, linear, FULL_ACCURACY)
            if solution is not None:
                return Outcome.of(solution, system, linear)
    if baseline is None:
        raise InputError(
            "the state equation seems to have no solution: Newton's iteration finds none without control, and none "
            "with it. A term that falls as the state rises can run away, and a bounded one may not balance the "
            "sources. Check its sign: it is added to the left side, so a loss of heat is positive",
            nonlinearity_key(discrete.problem),
        )
    return solve(path, Start(baseline, is_warm=False))
