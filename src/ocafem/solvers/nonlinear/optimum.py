"""From an initial guess to the discrete optimum: the first solve, and the outer iteration that repeats it.

The outer iteration is the control's own, such as the proximal point method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.equations.state_diffusion import NotPositive
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.scales import price_of_moving_state
from ocafem.discrete.solution import Iterate, Solution
from ocafem.discrete.state_constraints import StateConstraints
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import ConvergenceError, InputError
from ocafem.solvers.linear.solver import LinearSolver, Preconditioning
from ocafem.solvers.nonlinear import interior_point, newton
from ocafem.solvers.nonlinear.baseline import baseline_state, plausible_states, with_constant_state
from ocafem.solvers.nonlinear.continuation import Outcome, Path, Start
from ocafem.solvers.nonlinear.initial_guess import nonlinearity_key, with_balanced_sources
from ocafem.solvers.nonlinear.interior_point import Contact
from ocafem.solvers.nonlinear.interior_start import Hint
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
    """The family of optimality systems for one state of the outer iteration. It is a `Path`."""

    assembled: OptimalitySystem
    """The discrete problem's system, which gives the matrices and the data."""
    control: DiscreteControl

    def __call__(self, parameter: float) -> OptimalitySystem:
        """Return the system whose weight is larger by the continuation parameter. At 1, that is the system to solve."""
        law = self.control.law.at_larger_weight(parameter)
        return replace(self.assembled, law=law, weight=self.control.weight * parameter)


class Optimum(NamedTuple):
    outcome: Outcome
    """The last solve, with the work of all counted in."""
    path: ContinuationPath
    """The control as the outer iteration has left it."""
    contact: Contact | None = None

    @property
    def control(self) -> DiscreteControl:
        return self.path.control

    def solution(self) -> Solution:
        return self.control.solution(self.outcome.x)


def find_optimum(
    discrete: DiscreteProblem,
    guess: Iterate | None,
    solve: InnerSolver,
    hint: Hint | None = None,
    guess_parameter: float | None = None,
) -> Optimum:
    """Solve a discrete problem.

    Args:
        discrete: The problem.
        guess: The solution of a related problem, in this one's space.
        solve: The solver of each optimality system.
        hint: What is known of the multiplier of the state's bounds, if the guess was found under them.
        guess_parameter: The continuation parameter at which the guess is the solution, if that is known.

    Raises:
        ConvergenceError: If an iteration does not converge.
        InputError: If the problem turns out to have no solution.
    """
    assembled = discrete.system()
    control, x = discrete.starting_from(guess)
    path = ContinuationPath(assembled, control)
    constraints = None
    if discrete.problem.state_bounds:
        constraints = StateConstraints.of(discrete.integration, assembled.fixed, control.trace)

    start = Start(x, is_warm=guess is not None, guess_parameter=guess_parameter)
    outcome, contact = _solve_once(discrete, path, constraints, start, hint, solve)
    solves = 1
    while True:  # most controls have no outer iteration, and end it at once
        control, restart = path.control.after_solve(outcome.x, solves)
        path = replace(path, control=control)
        if restart is None:
            return Optimum(outcome, path, contact)
        hint = contact.hint._replace(error=contact.gap) if contact else None
        latest, contact = _solve_once(discrete, path, constraints, Start(restart, is_warm=True), hint, solve)
        outcome = latest.after(outcome)
        solves += 1


def _solve_once(
    discrete: DiscreteProblem,
    path: ContinuationPath,
    constraints: StateConstraints | None,
    start: Start,
    hint: Hint | None,
    solve: InnerSolver,
) -> tuple[Outcome, Contact | None]:
    """Solve one optimality system. Bounds on the state that did not matter before are first left out."""

    def without_bounds() -> Outcome:
        return solve(path, start) if start.is_warm else _solve_cold(discrete, path, start.x, solve)

    if constraints is None:
        return without_bounds(), None
    price = price_of_moving_state(discrete.problem, discrete.mesh.first)
    if hint and hint.mass:
        return interior_point.solve(path(1), constraints, price, start.x, hint, solve.preconditioning)
    unbounded = without_bounds()
    if (constraints.excess(unbounded.x[0]) <= 0).all():
        return unbounded, Contact.none(constraints, price, unbounded.x)
    outcome, contact = interior_point.solve(path(1), constraints, price, unbounded.x, None, solve.preconditioning)
    return outcome.after(unbounded), contact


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
    loss_of_diffusion = None
    for guess in guesses:
        linear = LinearSolver(solve.preconditioning, quiet=True)
        try:
            solution = newton.iterate(system, guess, linear, FULL_ACCURACY)
        except ConvergenceError:
            continue
        except NotPositive as error:
            loss_of_diffusion = loss_of_diffusion or error
            continue
        if solution is not None:
            return Outcome.of(solution, system, linear)
    if baseline is None and loss_of_diffusion:
        raise loss_of_diffusion
    if baseline is None:
        raise InputError(
            "the state equation seems to have no solution: Newton's iteration finds none without control, and none "
            "with it. A term that falls as the state rises can run away, and a bounded one may not balance the "
            "sources. Check its sign: it is added to the left side, so a loss of heat is positive",
            nonlinearity_key(discrete.problem),
        )
    return solve(path, Start(baseline, is_warm=False))
