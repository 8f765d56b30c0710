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
from ocafem.discrete.solution import Iterate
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
class Systems:
    """The continuation path for one state of the outer iterations."""

    assembled: OptimalitySystem
    """The discrete problem's system, which gives the matrices and the data."""
    control: DiscreteControl
    penalty: Penalty | None = None
    first_penalty: float = 0

    def __call__(self, parameter: float) -> OptimalitySystem:
        """A larger continuation parameter first lowers the penalty to its first value, and then raises the weight."""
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
    systems: Systems
    """The control and the penalty as the outer iterations have left them."""
    penalty: PenaltyReport | None


def find_optimum(
    discrete: DiscreteProblem,
    guess: Iterate | None,
    solve: InnerSolver,
    plan: PenaltyPlan | None = None,
    solves_at: float | None = None,
) -> Optimum:
    """Solve a discrete problem.

    Args:
        discrete: The problem.
        guess: The solution of a related problem, in this one's space.
        solve: The solver of each optimality system.
        plan: The factors of the penalty, if the state has bounds.
        solves_at: If the guess belongs to a weight that is larger by some factor, that factor.

    Raises:
        ConvergenceError: If an iteration does not converge.
        InputError: If the problem turns out to have no solution.
    """
    assembled = discrete.system()
    control, x = discrete.starting_from(guess)
    systems = Systems(assembled, control)
    if plan:
        penalty = Penalty.of(discrete.integration, plan.start, assembled.fixed, control.trace)
        systems = replace(systems, penalty=penalty, first_penalty=penalty_path.first_factor(discrete))
    outcome = solve(systems, Start(x, True, solves_at)) if guess else _solve_cold(discrete, systems, x, solve)

    while True:
        systems, outcome = _converge_control(systems, outcome, solve)
        if systems.penalty is None or plan is None or plan.goal is None:
            return Optimum(outcome, systems, None)
        step = penalty_path.next_step(discrete, systems.penalty, plan.goal, outcome)
        if isinstance(step, PenaltyReport):
            return Optimum(outcome, systems, step)
        systems = replace(systems, penalty=step)
        outcome = solve(systems, Start(outcome.x, is_warm=True)).after(outcome)


def _converge_control(systems: Systems, outcome: Outcome, solve: InnerSolver) -> tuple[Systems, Outcome]:
    """Run the control's outer iteration. Most controls have none, and end it at once."""
    solves = 1
    while True:
        control, restart = systems.control.after_solve(outcome.x, solves)
        systems = replace(systems, control=control)
        if restart is None:
            return systems, outcome
        outcome = solve(systems, Start(restart, is_warm=True)).after(outcome)
        solves += 1


def _solve_cold(discrete: DiscreteProblem, systems: Systems, x: Array, solve: InnerSolver) -> Outcome:
    if discrete.problem.is_nonlinear:
        return _solve_nonlinear_cold(discrete, systems, solve)
    if systems.assembled.floating and (discrete.problem.control.is_nonsmooth or discrete.control.is_low_rank):
        x = with_balanced_sources(systems(1), x)
    return solve(systems, Start(x, is_warm=False))


def _solve_nonlinear_cold(discrete: DiscreteProblem, systems: Systems, solve: InnerSolver) -> Outcome:
    """Start from the baseline's state, and then from constants: a control may give the equation a solution it lacks."""
    system = systems(1)
    baseline = baseline_state(discrete, systems.assembled)
    guesses = [] if baseline is None else [baseline]
    guesses += [with_constant_state(discrete, state) for state in plausible_states(discrete, systems.assembled)]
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
    return solve(systems, Start(baseline, is_warm=False))
