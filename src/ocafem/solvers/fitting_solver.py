"""The step "solve" of a level whose control consists of parameters.

A few numbers can be iterated on directly. Each step solves the state equation, and then its linearisation once for each
parameter. The adjoint is needed only at the end, for the error bars.
"""

from dataclasses import dataclass, replace

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.parameters import with_values
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Iterate, Solution
from ocafem.errors import ConvergenceError, InputError
from ocafem.problem.magnitudes import check_magnitudes
from ocafem.solvers.fit.evaluation import Evaluation
from ocafem.solvers.fit.response import FitResponse
from ocafem.solvers.fit.statistics import statistics_of
from ocafem.solvers.fit.trust_region import Fitted, minimise
from ocafem.solvers.result import Result
from ocafem.solvers.solver import Solver


@dataclass(frozen=True, kw_only=True)
class FittingSolver(Solver):
    def __call__(self, discrete: DiscreteProblem, previous: Previous | None) -> Result:
        guess, companion_solution = self._initial_guess(discrete, previous)
        fitted = _fit(discrete, guess)
        evaluation, values = fitted.evaluation, fitted.values
        discrete, solution = _solution_of(fitted)
        y, p = solution.state.values, solution.adjoint.values
        check_magnitudes(y, p, solution.control.values)

        control = evaluation.control
        at_lower, at_upper = values == control.lower, values == control.upper
        statistics = statistics_of(evaluation.fit, discrete.cost, at_lower, at_upper)
        cost = discrete.cost_of(solution)
        return Result(
            solution=replace(solution, sensors=discrete.cost.sensor_table(solution.state)),
            x=np.stack([y, p]),
            final_control=discrete.control,
            cost=cost,
            control_norm=float(np.linalg.norm(values / control.units)),
            objective_uncontrolled=previous.carryover.objective_uncontrolled if previous else _at_start(evaluation),
            rounding=np.finfo(float).eps * (np.abs(p * y) @ evaluation.linearised.row_sums + cost.size),
            newton_steps=fitted.steps,
            response=FitResponse(evaluation, is_held=at_lower | at_upper),
            companion_solution=companion_solution,
            statistics=statistics,
            last_step=fitted.last_step,
        )

    def solve_companion(self, companion: DiscreteProblem, result: Result | None) -> Solution:
        return _solution_of(_fit(companion, companion.iterate_from(result.solution) if result else None))[1]


def _starts(discrete: DiscreteProblem) -> Array:
    return np.array([parameter.start for parameter in discrete.problem.control.parameters], float)


def _fit(discrete: DiscreteProblem, guess: Iterate | None) -> Fitted:
    if guess:
        return minimise(Evaluation(discrete, guess.amplitudes, guess.x[0]), is_warm=True)
    try:
        first = Evaluation(discrete, _starts(discrete), None)
    except ConvergenceError as error:
        raise InputError(f"at their starts, {error}; start from other values", "control.parameters") from None
    return minimise(first, is_warm=False)


def _solution_of(fitted: Fitted) -> tuple[DiscreteProblem, Solution]:
    """Return the problem at the fitted values, and its solution."""
    evaluation, system = fitted.evaluation, fitted.evaluation.system
    y = evaluation.state + fitted.last_step @ evaluation.fit.sensitivities
    p = evaluation.inverse.solve(system.observation @ y - system.target, transposed=True)
    discrete = with_values(evaluation.discrete, fitted.values)
    return discrete, discrete.completed(discrete.control.solution(np.stack([y, p])))


def _at_start(fitted: Evaluation) -> float:
    """Return the objective at the parameters' starts, or NaN if the equation has no solution there on this mesh."""
    try:
        start = Evaluation(fitted.discrete, _starts(fitted.discrete), None, fitted.system)
    except (InputError, ConvergenceError):
        return np.nan
    return start.discrete.cost_of(start.control.solution(np.stack([start.state, 0 * start.state]))).objective
