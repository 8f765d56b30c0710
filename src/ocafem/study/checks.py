"""Faults that show only on the mesh. Most take no solve to find."""

from collections.abc import Container
from dataclasses import replace
from math import inf

import numpy as np

from ocafem.adaptivity.task import Task
from ocafem.discrete.floating import SINGULAR
from ocafem.discrete.regularity import diffusion_jumps, points_beyond_h1
from ocafem.errors import InputError
from ocafem.fem.cubature import Cubature
from ocafem.formulas.datum import ONE, evaluate, number
from ocafem.mesh import Mesh, Points
from ocafem.mesh.slices import Slices
from ocafem.methods import supporting
from ocafem.own.estimator import OwnEstimator
from ocafem.problem import Problem
from ocafem.problem.features import Feature, features_used
from ocafem.problem.place import cells_in
from ocafem.solvers.result import Result
from ocafem.solvers.solver import check_solvable
from ocafem.study.cuts import is_anywhere
from ocafem.study.exact_checks import check_exact, points_on
from ocafem.study.feasibility import check_parts, solve_on_trial
from ocafem.study.findings import Findings
from ocafem.study.problem import DATA, with_data
from ocafem.study.setup import Setup

FAR_FROM_ONE = 10
"""The papers' estimators assume a domain whose size is within this factor of 1."""
ESTIMATE_ON_TRIAL_BELOW = 50_000
"""On a first mesh with more cells, trying the estimator would make the check slow."""
_HARMLESS_VALUES = {"lower": -inf, "upper": inf}
"""These stand in for a faulty bound. Any other faulty datum is replaced by 1."""


def check_run(setup: Setup, dimensions: Container[str], findings: Findings) -> None:
    """Make the quick checks, which every run gets. The `dimensions` are those of the study's dataset."""
    task = setup.task
    size = task.space(task.mesh).size
    if size > setup.stop.dofs:
        findings.error("stop.dofs", f"is {setup.stop.dofs:g}, but the first mesh has {size} unknowns; raise it")
    for name in setup.output_names:
        if name in dimensions:
            findings.error(f"outputs.{name}", "the study sweeps over a dimension of this name; rename the output")
    has_errors = task.problem.exact or setup.wanted_reference
    if setup.own.replaces_estimator and has_errors and task.options.error_norm is None:
        findings.warn(
            "adapt.estimator" if setup.own.estimator else "method.object",
            "the effectivity divides your η by the error in the method's default norm, which may not be the norm that "
            "you estimate; set method.error_norm to `objective` or `energy`",
        )


def check_problem(task: Task, findings: Findings, trial: bool = True) -> None:
    """Check a problem on its first mesh. With `trial`, one that may have no solution is also solved there."""
    errors_before = len(findings.errors)
    problem = _check_data(task, findings)
    with findings.about("equation"):
        _check_observed(problem, task, findings)
    has_faulty_data = problem is not task.problem  # the fault may have been reported when the problem was read
    if has_faulty_data or len(findings.errors) > errors_before:
        return
    with findings.about("state"):
        check_parts(problem, task.mesh)
        if trial:
            solve_on_trial(replace(task, problem=replace(problem, exact=None)))
    if len(findings.errors) > errors_before:
        return
    _warn_of_estimator(task, findings)
    if problem.exact:
        with findings.about("exact"):
            check_exact(problem, problem.exact, task.mesh, findings)


def _warn_of_estimator(task: Task, findings: Findings) -> None:
    """Warn where a paper's estimator is used beyond the setting that it was made for."""
    problem = task.problem
    if task.gives_bars or isinstance(task.parts.estimator, OwnEstimator):
        return
    if task.discretise(task.mesh).energy_weight is not ONE:
        x, y = points_beyond_h1(problem, task.mesh)[:, 0].round(9) + 0
        findings.warn(
            "control.where" if problem.control.is_dirichlet else "boundary.value",
            f"the state jumps or is unbounded at ({x:.6g}, {y:.6g}), and has infinite energy there; near such points, "
            "η and the energy error are weighted by the distance",
        )
    could_have_bars = supporting(Feature.ERROR_BARS, *features_used(problem, task.mesh))
    if could_have_bars and (reason := _outside_the_papers(problem, task.mesh)):
        remedy = "set stop.accuracy to get error bars"
        findings.warn("method", f"with {reason}, {task.method.name}'s η may mislead; {remedy}")


def _outside_the_papers(problem: Problem, mesh: Mesh) -> str:
    """Say what the papers' estimators were not made for, or return an empty string."""
    if diffusion_jumps(problem, mesh):
        return "a diffusion that jumps"
    if not 1 / FAR_FROM_ONE < mesh.extent < FAR_FROM_ONE:
        return f"a domain of size {mesh.extent:.3g}"
    kappa = np.median(problem.equation.diffusion(Points.centres(mesh)))
    if problem.equation.is_convective or FAR_FROM_ONE**-2 < kappa < FAR_FROM_ONE**2:
        return ""
    return f"a diffusion of {kappa:.3g}"


def _check_data(task: Task, findings: Findings) -> Problem:
    """Evaluate all data where the method will. A faulty datum is reported and replaced, so that the next is found."""
    problem = task.problem
    for _ in DATA:
        try:
            _evaluate_data(replace(task, problem=problem))
            _sample_between_nodes(problem, task)
            break
        except InputError as error:
            findings.error(error.key, error.reason)
            name = error.key.split(".")[-1]
            is_about_datum = name in DATA and error.key == f"{DATA[name].section}.{name}"
            if not is_about_datum or SINGULAR in error.reason:
                break
            problem = with_data(problem, {name: number(_HARMLESS_VALUES.get(name, 1))})
            if name == "diffusion":
                problem = problem.changed("equation", matrix=(), diffusion_law=None)
    return problem


def _evaluate_data(task: Task) -> None:
    """Assemble the first level, and estimate the error of a zero solution. Faulty data raise InputError."""
    discrete = task.discretise(task.mesh)
    check_solvable(discrete)
    if task.mesh.cell_count < ESTIMATE_ON_TRIAL_BELOW and task.parts.estimator.accepts_zero:
        zero = np.zeros((2, discrete.space.size))
        result = Result(solution=discrete.control.solution(zero), x=zero, final_control=discrete.control)
        task.parts.estimator(discrete, result, None)


def _sample_between_nodes(problem: Problem, task: Task) -> None:
    """Evaluate the data between the first mesh's nodes, where finer meshes will have theirs.

    In time, that is done at the first and at the last node. No node lies at the start, where sin(t)/t has no value.
    """
    if not problem.time:
        return _sample_on(problem, task.mesh)
    for instant in task.first_grid.nodes[[0, -1], None]:
        _sample_on(problem, Slices.at(task.mesh, instant))
    _sample_at_start(problem, task.mesh)


def _sample_at_start(problem: Problem, mesh: Mesh) -> None:
    """Evaluate the data that the method reads at t = 0 itself, to find the problem's scales and its jumps."""
    equation = problem.equation
    try:
        evaluate([equation.diffusion, equation.reaction, equation.capacity, *equation.velocity], Points.centres(mesh))
        problem.boundary.value(points_on(mesh, problem.prescribed))
    except InputError as error:
        raise InputError(f"at t = 0, it {error.reason}", error.key) from None


def _sample_on(problem: Problem, mesh: Mesh) -> None:
    equation, control = problem.equation, problem.control
    coefficients = [equation.diffusion, equation.reaction, *equation.velocity]
    if problem.objective.in_domain:
        coefficients.append(problem.objective.target)
    in_domain = Cubature.for_data(mesh, np.empty(0, np.intp), degree=2, resolution=16)
    if control.on_boundary:
        on_control = Cubature(mesh, [], batches=[points_on(mesh, control.where)])
    else:
        on_control = in_domain.only(np.array(cells_in(mesh, control.where)))
    for data, cubature in ((coefficients, in_domain), ([control.gap, control.desired], on_control)):
        if any(datum.constant is None for datum in data):
            for points in cubature:
                evaluate(data, points)


def _check_observed(problem: Problem, task: Task, findings: Findings) -> None:
    movable = problem.boundary.neumann + problem.control.dirichlet_place
    times = task.first_grid.nodes if problem.time else ()
    if problem.objective.on_boundary and not is_anywhere(task.mesh, problem.objective.where * movable, True, times):
        reason = "the state is given on all of the observed boundary; set boundary.dirichlet"
        findings.error("objective.observe", reason)
