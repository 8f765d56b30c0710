"""The adaptive loop of all methods: solve, estimate, mark, refine."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter

import numpy as np

from ocafem import threads
from ocafem.adaptivity.advice import advice_after_failure
from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import Marks, mark, mark_also, mark_in_time
from ocafem.adaptivity.refinement import refine
from ocafem.adaptivity.stopping import MAX_UNRESOLVED_SHARE, Stop
from ocafem.adaptivity.task import Task
from ocafem.arrays import root_of_sum
from ocafem.discrete.in_time.first_grid import singular_times
from ocafem.discrete.interpolated_data import interpolation_errors
from ocafem.discrete.parameters import with_values
from ocafem.discrete.previous import Carryover, Previous
from ocafem.discrete.problem import DiscreteProblem
from ocafem.errors import ConvergenceError
from ocafem.estimators.estimator import Estimate, effectivity
from ocafem.mesh.slices import Slices
from ocafem.outputs.errors import error_in_energy_norms, error_in_objective_norms
from ocafem.outputs.fit import numbers_of_fit
from ocafem.outputs.optimum import numbers_of_solve, sizes
from ocafem.outputs.readings import numbers_of_bounds, output_values
from ocafem.problem import Exact
from ocafem.solvers.result import Result


def adapt(task: Task, stop: Stop, level: Level | None = None) -> Iterator[Level]:
    """Yield the levels of a run, from the first or after a given one. They do not depend on where it resumes."""
    history: list[dict[str, float]] = []
    while level is None or not stop.ends_at(level.progress):
        level = next_level(task, level, stop.max_dofs_after(history))
        if level is None:
            return
        history.append(level.numbers)
        yield level


def next_level(task: Task, before: Level | None, max_dofs: float) -> Level | None:
    """Return the level after a given one, or the first. It is None if there is no finer mesh within the size limit."""
    started = perf_counter()
    mesh, parent_cells = task.mesh, np.empty(0)
    if before:
        refinement = refine(before, task.adaptation)
        if refinement is None:
            return None
        mesh, parent_cells = refinement
    space = task.space(mesh, before)
    if space.size > max_dofs:
        return None

    with threads.for_level(space.size):
        discrete = task.discretise_in(space, before.carryover if before else None)
        previous = before.as_previous(space, parent_cells) if before else None
        level = solve_level(task, discrete, previous, index=before.index + 1 if before else 0)
    level = level.with_numbers({"seconds": perf_counter() - started})
    return measure_errors(task, level, task.problem.exact, discrete) if task.problem.exact else level


def solve_level(task: Task, discrete: DiscreteProblem, previous: Previous | None, index: int) -> Level:
    """Solve, estimate and mark on one mesh. Each step depends only on its arguments."""
    try:
        result = task.parts.solver(discrete, previous)
        discrete = with_values(discrete, result.solution.amplitudes)
        estimate = task.parts.estimator(discrete, result, previous)
    except ConvergenceError as error:
        advice = advice_after_failure(task, discrete)
        raise ConvergenceError(f"{error}, at {discrete.space.size} unknowns. {advice}".strip()) from None
    if not np.isfinite(estimate.eta + result.cost.objective):
        raise ConvergenceError("the objective or the error estimate is not finite; scale the data to moderate numbers")
    if isinstance(discrete.mesh, Slices):
        marks = mark_in_time(estimate, discrete.mesh, task.adaptation, singular_times(task.problem))
    else:
        marks = mark(estimate, discrete.mesh, task.adaptation)

    # Some papers' methods interpolate data, and their estimators do not see the error of that. While it is far larger
    # than the estimate, the cells are marked by it as well.
    data_errors = interpolation_errors(discrete.space, discrete.interpolated)
    unresolved = root_of_sum(data_errors)
    estimated = estimate.eta if estimate.in_objective_norm is None else estimate.in_objective_norm
    unresolved_share = unresolved / (unresolved + estimated) if unresolved else 0.0
    if unresolved_share > MAX_UNRESOLVED_SHARE:
        marks = mark_also(marks, data_errors, discrete.mesh, task.adaptation)

    level = _level_of(task, discrete, result, estimate, marks, index)
    return level.with_numbers({"unresolved_data": unresolved, "unresolved_share": unresolved_share})


def _level_of(
    task: Task, discrete: DiscreteProblem, result: Result, estimate: Estimate, marks: Marks, index: int
) -> Level:
    """Collect what is kept of the steps' results."""
    numbers = sizes(discrete) | estimate.numbers() | numbers_of_solve(discrete, result)
    numbers |= {name: trend.value for name, trend in estimate.outputs.items()} or output_values(discrete, result)
    numbers |= numbers_of_bounds(discrete, result.solution) | numbers_of_fit(discrete, result)
    solution = result.solution
    if result.statistics:
        solution = replace(solution, correlations=result.statistics.correlations)
    indicators = {
        name: np.sqrt(estimate.indicators[name].per_cell(discrete.mesh.in_space))
        for name in estimate.reported
        if name in estimate.indicators
    }
    carryover = Carryover(
        objective=result.cost.objective,
        objective_uncontrolled=result.objective_uncontrolled,
        eta=estimate.eta,
        eta_control=estimate.eta_control,
        accuracy=estimate.bars.accuracy,
        artificial_weight=estimate.artificial_weight,
        outputs=estimate.outputs,
        next_degree_ratio=estimate.next_degree_ratio,
        multiplier_mass=result.contact.hint.mass if result.contact else 0,
    )
    return Level(
        index=index,
        method=task.method.name,
        mesh=discrete.mesh.in_space,
        solution=solution,
        indicators=indicators,
        numbers=numbers,
        marked=marks.marked,
        foci=marks.foci,
        marked_times=marks.times,
        carryover=carryover,
        obstacle=estimate.obstacle,
    )


def measure_errors(task: Task, level: Level, exact: Exact, discrete: DiscreteProblem | None = None) -> Level:
    """Return the level with its errors among its numbers. Passing its discrete problem saves setting that up again."""
    discrete = discrete or task.discretise_in(level.state.space)
    errors = task.parts.errors.measure(discrete, level.solution, exact)
    if task.options.error_norm == "objective":
        errors["error"] = error_in_objective_norms(discrete, level.solution, exact, errors)
    elif task.options.error_norm == "energy":
        errors["error"] = error_in_energy_norms(discrete, errors, task.parts.errors.energy_norm)
    level = level.with_numbers(errors)
    effectivities = task.parts.estimator.effectivities(discrete, level.numbers)
    if task.options.error_norm:  # the study compares methods, so all take one definition
        effectivities["effectivity"] = effectivity(level.eta, level.error)
    return level.with_numbers(effectivities)
