"""The step "solve" of a level: from a discrete problem and the previous level to a `Result`.

The calls go down in this order:

    Solver                  the initial guess, and afterwards the cost
    optimum.find_optimum    the outer iterations: the control's own, and the choice between the next two
    interior_point.solve    one optimality system with bounds on the state
    continuation.solve      one without, by way of easier ones if need be
    newton.iterate          the semismooth Newton iteration
    LinearSolver            preconditioned GMRES for each step
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf, nan
from typing import Any

import numpy as np

from ocafem.discrete.cost import CostValue
from ocafem.discrete.equations.state_diffusion import StateDiffusion
from ocafem.discrete.floating import check_compatibility
from ocafem.discrete.previous import Carryover, Previous
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.factors import Factors
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO
from ocafem.problem.magnitudes import check_magnitudes
from ocafem.solvers.fit.amplitudes import statistics_of_amplitudes
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.linear.solver import Preconditioning
from ocafem.solvers.nonlinear import continuation
from ocafem.solvers.nonlinear.baseline import baseline_state, plausible_states
from ocafem.solvers.nonlinear.interior_start import Hint
from ocafem.solvers.nonlinear.optimum import InnerSolver, Iteration, Optimum, find_optimum
from ocafem.solvers.nonlinear.response import LinearResponse
from ocafem.solvers.nonlinear.stopping import Tolerance
from ocafem.solvers.result import Result

NONLINEAR_BASELINE_UP_TO = 10_000
"""The `baseline_up_to` of a nonlinear equation, whose baseline takes a whole Newton iteration."""
ALGEBRAIC_SHARE = 0.05
"""The algebraic error should be at most this fraction of the error from the mesh."""
COMPANION_TOLERANCE = Tolerance(1e-2, of_update=True, from_cold_start=2e-6)
"""A companion needs few digits, because it only serves as an initial guess, and for its distance from the solution."""


@dataclass(frozen=True, kw_only=True)
class Solver:
    """The settings with which a method solves its discrete problems."""

    preconditioning: Callable[[Any], Preconditioning]
    """One of the rules in `linear/choice.py`."""
    iteration: Iteration = continuation.solve
    tolerances: Mapping[int, float] = field(default_factory=dict)
    """By dimension, the most algebraic error, relative to the update. Without them, the tolerance follows the size."""
    corrects_objective: bool = False
    """Whether the objective is the Lagrangian's value, in which the algebraic error is only of second order."""
    baseline_up_to: float = 20_000
    """A level with more unknowns repeats the previous one's `objective_uncontrolled`, which saves a solve."""

    def __call__(self, discrete: DiscreteProblem, previous: Previous | None) -> Result:
        """Find the discrete optimum, and evaluate its cost.

        Args:
            discrete: The problem on this level's mesh.
            previous: The previous level, whose solution is the initial guess. Without one, the guess is zero, or the
                solution at a lower degree if the problem has such a companion.

        Raises:
            ConvergenceError: If the iteration does not converge, or the solution is too large or too small to square.
            InputError: If the problem turns out to have no solution.
        """
        guess, companion_solution = self._initial_guess(discrete, previous)
        carryover = previous.carryover if previous else None
        hint = Hint(carryover.multiplier_mass, carryover.eta**2) if carryover else None
        inner = self._inner(discrete, self._tolerance(discrete.space, previous.growth if previous else 1))
        optimum = find_optimum(discrete, guess, inner, hint, _weight_reduction(discrete, carryover))
        outcome, control = optimum.outcome, optimum.control

        solution = _solution_of(discrete, optimum)
        check_magnitudes(solution.state.values, solution.adjoint.values, solution.control.values)
        if discrete.problem.equation.diffusion_law:
            StateDiffusion(discrete.integration).check(solution.state.values)
        cost = discrete.integrated_like(control).cost_of(solution)
        rounding = 0.0
        if self.corrects_objective:
            cost, rounding = _corrected(discrete, optimum, solution, cost)
        has_desired_control = discrete.problem.stated.control.desired is not ZERO
        needs_response = discrete.problem.with_duals or discrete.problem.unregularised
        statistics = None
        if discrete.problem.has_noisy_amplitudes:
            statistics = statistics_of_amplitudes(discrete, outcome, solution)
        return Result(
            solution=solution,
            x=outcome.x,
            final_control=control,
            cost=cost,
            control_norm=control.squared_distance(solution, ZERO) ** 0.5 if has_desired_control else cost.control_cost,
            objective_uncontrolled=self._objective_uncontrolled(discrete, optimum, carryover),
            rounding=rounding,
            algebraic_tolerance=inner.tolerance.value,
            newton_steps=outcome.newton_steps,
            linear_iterations=outcome.linear_iterations,
            response=LinearResponse(outcome, control) if needs_response else None,
            contact=optimum.contact,
            companion_solution=companion_solution,
            multigrid=outcome.state_solver if isinstance(outcome.state_solver, Multigrid) else None,
            statistics=statistics,
        )

    def solve_companion(self, companion: DiscreteProblem, result: Result | None) -> Solution:
        """Return the solution of a problem at another degree, starting from a result of the level's own."""
        guess = companion.iterate_from(result.solution) if result else None
        hint = result.contact.hint if result and result.contact else None
        inner = self._inner(companion, COMPANION_TOLERANCE)
        return companion.completed(find_optimum(companion, guess, inner, hint).solution())

    def _initial_guess(
        self, discrete: DiscreteProblem, previous: Previous | None
    ) -> tuple[Iterate | None, Solution | None]:
        """Return the guess, if there is one, and the companion's solution if that was solved to make it."""
        if previous:
            return previous.iterate, None
        if not _starts_from_companion(discrete):
            return None, None
        assert discrete.companion is not None
        solution = self.solve_companion(discrete.companion, None)
        return solution.iterate_in(discrete.space), solution

    def _tolerance(self, space: Space, growth: float) -> Tolerance:
        """Return the tolerance of a solve that starts from a level which had fewer unknowns by the factor `growth`."""
        if not self.tolerances:
            return Tolerance.for_update(space.size)
        # The update is about the previous error, and a smooth solution's error falls like h^(k + 1).
        gain = growth ** ((space.degree + 1) / space.mesh.dimension)
        return Tolerance(min(self.tolerances[space.mesh.dimension], ALGEBRAIC_SHARE / gain), of_update=True)

    def _inner(self, discrete: DiscreteProblem, tolerance: Tolerance) -> InnerSolver:
        return InnerSolver(self.iteration, self.preconditioning(discrete), tolerance)

    def _objective_uncontrolled(
        self, discrete: DiscreteProblem, optimum: Optimum, carryover: Carryover | None
    ) -> float:
        limit = min(self.baseline_up_to, NONLINEAR_BASELINE_UP_TO if discrete.problem.is_nonlinear else inf)
        if carryover and discrete.space.size > limit:
            return carryover.objective_uncontrolled
        discrete = replace(discrete, control=optimum.control)
        solver = optimum.outcome.state_solver
        x = baseline_state(discrete, optimum.path.assembled, solver if isinstance(solver, Factors) else None)
        return nan if x is None else discrete.cost_of(discrete.control.baseline().solution(x)).objective


def check_solvable(discrete: DiscreteProblem) -> None:
    """Assemble the system, and raise InputError for any fault of the data that shows without solving it."""
    system = discrete.system()
    check_compatibility(system, discrete.problem.equation)
    if discrete.problem.is_nonlinear:
        plausible_states(discrete, system)


def _starts_from_companion(discrete: DiscreteProblem) -> bool:
    """Return whether to solve a companion of lower degree first, which finds the active set more cheaply.

    With bounds on the state it must come second, since it takes the multiplier's size from the primary degree.
    """
    companion = discrete.companion
    return (
        companion is not None and companion.space.degree < discrete.space.degree and not discrete.problem.state_bounds
    )


def _weight_reduction(discrete: DiscreteProblem, carryover: Carryover | None) -> float | None:
    """Return the factor by which an artificial weight has fallen since the previous level, if it has.

    The previous solution belongs to that value of the continuation parameter.
    """
    if carryover is None or carryover.artificial_weight is None:
        return None
    factor = carryover.artificial_weight.value / discrete.control.weight
    return factor if factor > 1 else None


def _solution_of(discrete: DiscreteProblem, optimum: Optimum) -> Solution:
    solution = discrete.completed(optimum.solution())
    sets = dict(solution.sets)
    if optimum.contact:
        sets["state_active"] = optimum.contact.active_cells()
    return replace(solution, sets=sets, sensors=discrete.cost.sensor_table(solution.state))


def _corrected(
    discrete: DiscreteProblem, optimum: Optimum, solution: Solution, cost: CostValue
) -> tuple[CostValue, float]:
    """Return the cost with the Lagrangian's value as its objective, and an estimate of its rounding error.

    The Lagrangian adds the adjoint times the state equation's residual, and the same for the state's bounds.
    """
    system, x, p = optimum.outcome.system, optimum.outcome.x, solution.adjoint.values
    linearised = system.linearised(x * [[1], [0]])[0]  # a zero adjoint spares the second derivatives
    objective = cost.objective + p @ linearised.residual(x, system.load(x))[0]
    if optimum.contact:
        objective += optimum.contact.multipliers @ optimum.contact.excess
    if not discrete.problem.objective.has_linear_terms:  # all else is a norm, which no correction can make negative
        objective = max(objective, 0.0)
    rounding = np.finfo(float).eps * (np.abs(p * x[0]) @ linearised.row_sums + cost.size)
    return cost._replace(objective=objective), rounding
