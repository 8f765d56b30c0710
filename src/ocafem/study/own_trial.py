"""Calling a user's functions once on the first mesh, so that their mistakes show before any job starts."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from ocafem.adaptivity.marking import mark
from ocafem.adaptivity.task import Task
from ocafem.discrete.problem import DiscreteProblem
from ocafem.errors import ConvergenceError
from ocafem.estimators.estimator import Estimate, Indicator
from ocafem.own.estimator import OwnEstimator
from ocafem.own.outputs import evaluate_output
from ocafem.solvers.result import Result
from ocafem.study.findings import Findings
from ocafem.study.setup import Setup

SOLVE_UP_TO = 20_000
"""A first level with more unknowns is not solved. The functions are tried on made-up fields instead."""


def try_own_parts(setup: Setup, findings: Findings) -> None:
    """Report the mistakes of a run's own estimator, marking rule and outputs."""
    task = setup.task
    discrete, result, is_solved = _trial(task)
    estimate = None
    if isinstance(task.parts.estimator, OwnEstimator):
        with findings.about("adapt.estimator"):
            estimate = task.parts.estimator(discrete, result, None)
    elif is_solved and setup.own.marking:
        with suppress(ConvergenceError):
            estimate = task.parts.estimator(discrete, result, None)

    if setup.own.marking:
        with findings.about("adapt.marking"):
            _try_marking(task, estimate, findings, is_real=is_solved and estimate is not None)
    for name, output in setup.own.outputs.items():
        with findings.about(f"outputs.{name}"):
            value = evaluate_output(output.function, task.problem, result.solution)
            if is_solved and not np.isfinite(value):
                findings.warn(f"outputs.{name}", f"is {value} on the first level")


def _try_marking(task: Task, estimate: Estimate | None, findings: Findings, is_real: bool) -> None:
    if estimate is None:
        made_up = Indicator(np.random.default_rng(0).uniform(0, 1, task.mesh.cell_count) ** 4)
        estimate = Estimate(indicators={task.adaptation.indicator: made_up})
    if not mark(estimate, task.mesh, task.adaptation).marked.size and is_real:
        findings.warn("adapt.marking", "marks no cell of the first mesh, so the run would end there")


def own_estimator_names(task: Task) -> list[str]:
    """Return the names of the numbers that an own estimator gives. Only calling it tells them."""
    if not isinstance(task.parts.estimator, OwnEstimator):
        return []
    discrete, result, _ = _trial(task)
    numbers = task.parts.estimator(discrete, result, None).numbers()
    return [name for name in numbers if name.startswith(("eta_", "share_"))]


@lru_cache(maxsize=4)
def _trial(task: Task) -> tuple[DiscreteProblem, Result, bool]:
    """Return the first level's problem, a result, and whether that is its true solution."""
    discrete = task.discretise(task.mesh)
    if discrete.space.size <= SOLVE_UP_TO:
        with suppress(ConvergenceError):  # that is no fault of the input, and the run reports it
            return discrete, task.parts.solver(discrete, None), True
    x = np.random.default_rng(0).uniform(1, 2, (2, discrete.space.size))
    return discrete, Result(solution=discrete.control.solution(x), x=x, final_control=discrete.control), False
