"""Faults that show only on the mesh. Most take no solve to find."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ocafem.adaptivity.task import Task
from ocafem.arrays import point_text
from ocafem.discrete.floating import SINGULAR
from ocafem.discrete.regularity import diffusion_jumps, points_beyond_h1
from ocafem.errors import InputError
from ocafem.fem.cubature import Cubature, data_facet_points
from ocafem.formulas import Datum
from ocafem.formulas.calculus import gradient, second_normal_derivative
from ocafem.formulas.datum import NORMAL, ONE, ZERO, apply, evaluate, number, where
from ocafem.mesh import Mesh, Points
from ocafem.methods import supporting
from ocafem.problem import Problem
from ocafem.problem.features import Feature, features_used
from ocafem.problem.manufacture import conormal, strong_form
from ocafem.problem.place import cells_in, facets_in
from ocafem.solvers.result import Result
from ocafem.solvers.solver import check_solvable
from ocafem.study.cuts import samples
from ocafem.study.feasibility import check_parts, solve_on_trial
from ocafem.study.findings import Findings
from ocafem.study.problem import DATA, with_data
from ocafem.study.setup import Setup

AGREEMENT = 1e-5
"""How well an exact solution must meet its equations, relative to their terms."""
FAR = 10
"""The factor by which a length is far from 1."""
ESTIMATE_ON_TRIAL_BELOW = 50_000
"""On a first mesh with more cells, trying the estimator would make the check slow."""
_NO_VERTICES = np.empty(0, np.intp)


def check_size(setup: Setup, findings: Findings) -> None:
    size = setup.task.space(setup.task.mesh).size
    if size > setup.stop.dofs:
        findings.error("stop.dofs", f"is {setup.stop.dofs:g}, but the first mesh has {size} unknowns; raise it")
    if (reference := setup.reference()) and reference.task.space(setup.task.mesh).size > reference.stop.dofs:
        findings.error("reference.dofs", "is below the size of the first mesh; raise it")


def check_problem(task: Task, findings: Findings, trial: bool = True) -> None:
    faults = len(findings.errors)
    problem = _check_data(task, findings)
    with findings.about("equation"):
        _check_observed(problem, task.mesh, findings)
    if len(findings.errors) == faults:
        with findings.about("state"):
            check_parts(problem, task.mesh)
            if trial:
                solve_on_trial(replace(task, problem=replace(problem, exact=None)))
    if len(findings.errors) == faults and task.discretise(task.mesh).energy_weight is not ONE:
        findings.warn(
            "control.where" if problem.control.is_dirichlet else "boundary.value",
            "the state jumps or is unbounded at ({:.6g}, {:.6g}), and has infinite energy there; near such points, "
            "η and the energy error are weighted by the distance".format(
                *points_beyond_h1(problem, task.mesh)[:, 0].round(9) + 0
            ),
        )
    if len(findings.errors) == faults and (reason := _outside_the_papers(problem, task)):
        findings.warn(
            "method", f"with {reason}, {task.method.name}'s η may mislead; set stop.accuracy to get error bars"
        )
    if problem.exact and len(findings.errors) == faults:
        with findings.about("exact"):
            _check_exact(problem, task.mesh, findings)


def _outside_the_papers(problem: Problem, task: Task) -> str:
    """What their estimators were not made for; empty if nothing is."""
    if task.method.gives_bars or not supporting(Feature.ERROR_BARS, *features_used(problem, task.mesh)):
        return ""
    if diffusion_jumps(problem, task.mesh):
        return "a diffusion that jumps"
    if not 1 / FAR < task.mesh.extent < FAR:
        return f"a domain of size {task.mesh.extent:.3g}"
    kappa = np.median(problem.equation.diffusion(Points.centres(task.mesh)))
    return "" if problem.equation.is_convective or FAR**-2 < kappa < FAR**2 else f"a diffusion of {kappa:.3g}"


def _check_data(task: Task, findings: Findings) -> Problem:
    """Evaluate all data where the method will. A faulty one is replaced, to find the next."""
    problem = task.problem
    for _ in range(len(DATA)):
        try:
            _evaluate_data(replace(task, problem=problem))
            _sample_between_nodes(problem, task.mesh)
            break
        except InputError as error:
            findings.error(error.key, error.reason)
            name = error.key.split(".")[-1]
            if name not in DATA or error.key != f"{DATA[name].section}.{name}" or SINGULAR in error.reason:
                break
            problem = with_data(problem, {name: number({"lower": -np.inf, "upper": np.inf}.get(name, 1))})
            problem = problem.changed("equation", matrix=()) if name == "diffusion" else problem
    return problem


def _evaluate_data(task: Task) -> None:
    """Assemble the first level, and estimate the error of a zero solution. Faulty data raise InputError."""
    discrete = task.discretise(task.mesh)
    check_solvable(discrete)
    if task.mesh.cell_count < ESTIMATE_ON_TRIAL_BELOW and not task.parts.estimator.solves_again:
        zero = np.zeros((2, discrete.space.size))
        result = Result(solution=discrete.control.solution(zero), x=zero, final_control=discrete.control)
        task.parts.estimator(discrete, result, None)


def _sample_between_nodes(problem: Problem, mesh: Mesh) -> None:
    """Finer meshes will have nodes there."""
    coefficients, control = (
        [problem.equation.diffusion, problem.equation.reaction, *problem.equation.velocity],
        [problem.control.gap, problem.control.desired],
    )
    if problem.objective.in_domain:
        coefficients.append(problem.objective.target)
    cubature = Cubature.for_data(mesh, _NO_VERTICES, degree=2, resolution=16)
    on_control = (
        cubature.only(np.array(cells_in(mesh, problem.control.where)))
        if (not problem.control.on_boundary)
        else [_on(mesh, problem.control.where)]
    )
    for data, batches in ((coefficients, cubature), (control, on_control)):
        if any(datum.constant is None for datum in data):
            for points in batches:
                evaluate(data, points)


def _on(mesh: Mesh, place: Datum) -> Points:
    return data_facet_points(mesh, facets_in(mesh, place), _NO_VERTICES).inside(1e-13)


def _check_observed(problem: Problem, mesh: Mesh, findings: Findings) -> None:
    movable = problem.boundary.neumann + problem.control.dirichlet_place
    if problem.objective.on_boundary and not samples(mesh, problem.objective.where * movable, True)[1].any():
        findings.error(
            "objective.observe", "the state is given on all of the observed boundary; set boundary.dirichlet"
        )


def _check_exact(problem: Problem, mesh: Mesh, findings: Findings) -> None:
    assert problem.exact is not None
    at = np.array([[0.2, 0.7], [0.3, 0.2], [0.5, 0.1], [0.4, 0.3]])[: mesh.dimension + 1, :, None]
    inside = Points(mesh, slice(None), at / at.sum(axis=0))

    def contradicts(points: Points, left: Datum, right: Datum, scale: Datum) -> str:
        a, b, *position = np.broadcast_arrays(*evaluate([left, right], points), *points.coordinates)
        size = max(np.abs(values).max(initial=0) for values in (a, b, np.asarray(scale(inside))))
        if not a.size or np.abs(a - b).max() <= AGREEMENT * size:
            return ""
        a, b, *position = (values.flat[np.abs(a - b).argmax()] for values in (a, b, *position))
        return f"at {point_text(position, 4)} the two sides are {a:.6g} and {b:.6g}"

    for key, words, place, *sides in _boundary_conditions(problem, mesh):
        if detail := contradicts(_on(mesh, place), *sides):
            findings.error(key, f"contradicts {words}: {detail}. Correct it, or leave given data out to derive them")
    y, p, u = problem.exact.state, problem.exact.adjoint, problem.optimal_control(problem.exact)
    misfit = where(problem.objective.where, y - problem.objective.target) if problem.objective.in_domain else ZERO
    try:
        for key, name, w, right in (
            ("exact.state", "state", y, problem.equation.source + problem.control.as_source(u)),
            ("exact.adjoint", "adjoint", p, misfit + problem.objective.domain_term),
        ):
            left = strong_form(problem, w, mesh, adjoint=name == "adjoint")
            if detail := contradicts(
                inside, left, right, apply("hypot", apply("hypot", y, p), problem.equation.source)
            ):
                findings.warn(key, f"does not solve the {name} equation with the given data: {detail}")
    except InputError:  # callables have no second derivatives
        pass


def _boundary_conditions(problem: Problem, mesh: Mesh) -> Iterator[tuple[str, str, Datum, Datum, Datum, Datum]]:
    """Key, description, place, left side, right side, and a function in the domain that gives the scale."""
    assert problem.exact is not None
    y, p, u = problem.exact.state, problem.exact.adjoint, problem.optimal_control(problem.exact)
    controlled = problem.control.dirichlet_place
    yield "exact.state", "the Dirichlet value", problem.boundary.dirichlet - controlled, y, problem.boundary.value, y
    yield "exact.adjoint", "adjoint = 0 on the Dirichlet part", problem.boundary.dirichlet, p, ZERO, p
    if problem.equation.is_plate:
        moment = problem.boundary.moment + problem.control.as_moment(u)
        yield "exact.state", "the moment", ONE, second_normal_derivative(y), moment, y / mesh.extent**2
        yield ("exact.adjoint", "the adjoint's zero moment", ONE, second_normal_derivative(p), ZERO, p / mesh.extent**2)
        return
    misfit = where(problem.objective.where, y - problem.objective.target) if problem.objective.on_boundary else ZERO
    flux, scale = problem.boundary.flux + problem.control.as_flux(u), problem.equation.diffusion / mesh.extent
    yield "exact.state", "the flux", problem.boundary.neumann, conormal(problem, y), flux, scale * y
    term = problem.objective.boundary_term + misfit
    yield "exact.adjoint", "the adjoint's flux", problem.boundary.neumann, conormal(problem, p, True), term, scale * p
    if problem.control.is_dirichlet and problem.control.weight:
        optimal = problem.control.project(misfit - problem.equation.diffusion_form(NORMAL, gradient(p)))
        yield ("exact.state", "control = clip(desired + diffusion·∂n adjoint/weight)", controlled, y, optimal, y)
