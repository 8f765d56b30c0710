"""The adaptive loop of all methods: solve, estimate, stop, mark, refine."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from ocafem.adaptivity import weight
from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import NO_FOCI, Adaptation, foci, mark
from ocafem.arrays import Array, root
from ocafem.errors import ConvergenceError
from ocafem.fem.space import Space
from ocafem.mesh import Mesh
from ocafem.mesh.refine import Refinement, red, refined
from ocafem.methods import METHODS
from ocafem.optimality.cold_start import NONLINEAR_ADVICE
from ocafem.optimality.method import Before, Method, Options
from ocafem.optimality.readings import readings
from ocafem.optimality.resolution import unresolved
from ocafem.optimality.results import BARS, INDICATORS, Indicator
from ocafem.problem import Exact, Problem
from ocafem.problem.magnitudes import check_magnitudes

log = logging.getLogger(__name__)

UNRESOLVED = 10 / 11
"""η says nothing of the error while the data's interpolation error is ten times larger, and so has this share."""


@dataclass(frozen=True)
class Stop:
    """Whichever comes first."""

    dofs: float
    """No larger level is solved."""
    tolerance: float = 0
    levels: float = float("inf")
    accuracy: float = 0

    @property
    def limits(self) -> dict[str, float]:
        """Those that are set."""
        return {name: value for name, value in vars(self).items() if 0 < value < float("inf")}

    def ends_at(self, index: int, numbers: Mapping[str, float]) -> bool:
        return index + 1 >= self.levels or self.is_met(index, numbers)

    def is_met(self, index: int, numbers: Mapping[str, float]) -> bool:
        # The first level's bars lack the change from a level before.
        if index and 0 < self.accuracy >= numbers["accuracy"]:
            return True
        return 0 < self.tolerance >= numbers["eta"] and numbers["unresolved_share"] <= UNRESOLVED


@dataclass(frozen=True)
class Task:
    """All that decides the levels of a run, whenever it stops."""

    problem: Problem
    mesh: Mesh
    method: str
    options: Options
    adaptation: Adaptation

    def space(self, mesh: Mesh) -> Space:
        return METHODS[self.method].space_on(mesh, self.options)

    def on(self, mesh: Mesh, previous: Level | None = None) -> Method:
        return METHODS[self.method].after(
            previous.numbers if previous else None, self.problem, self.options, self.space(mesh)
        )

    def weight_scale(self) -> float:
        """The weight at which the control starts to matter; NaN if even that cannot be computed."""
        return weight.scale(self.problem, self.mesh)


def adapt(task: Task, stop: Stop, level: Level | None = None) -> Iterator[Level]:
    """The levels of a run, from the first or after a given one. They do not depend on where it resumes."""
    while level is None or not stop.ends_at(level.index, level.numbers):
        if (level := next_level(task, level, stop.dofs)) is None:
            return
        yield level


def next_level(task: Task, previous: Level | None, most_dofs: float) -> Level | None:
    started, mesh, parent = perf_counter(), task.mesh, np.empty(0)
    if previous:
        if (refinement := refine(previous, task.adaptation)) is None:
            return None
        mesh, parent = refinement
    if task.space(mesh).size > most_dofs:
        return None
    method = task.on(mesh, previous)
    if previous:
        start = np.stack([field.prolong(method.space, parent) for field in (previous.state, previous.adjoint)])
        level = solve(task, method, previous.index + 1, Before(previous.numbers, start))
    else:
        level = solve(task, method, 0, None)
    level.numbers["seconds"] = perf_counter() - started
    return measure(method, level, task.problem.exact) if task.problem.exact else level


def solve(task: Task, method: Method, index: int, before: Before | None) -> Level:
    """Solve, estimate and mark on one mesh."""
    mesh, space = method.mesh, method.space
    try:
        solution, numbers = method.solve(
            before.x if before else None, not before or space.size <= method.uncontrolled_up_to
        )
        check_magnitudes(solution.state.values, solution.adjoint.values, solution.control.values)
        numbers |= readings(method.cost, solution, numbers)
        estimate = method.assess(solution, numbers, before)
    except ConvergenceError as error:
        plain = task.problem.control.weight and not (task.problem.control.actuators or task.problem.is_nonlinear)
        advice = (plain and weight.advice(task.problem.control.weight, task.weight_scale())) or method.control.advice
        advice = NONLINEAR_ADVICE if task.problem.is_nonlinear else advice
        raise ConvergenceError(f"{error}, at {method.space.size} unknowns. {advice}".strip()) from None
    if before:
        numbers.setdefault("objective_uncontrolled", before.numbers.get("objective_uncontrolled", np.nan))
    between_nodes = unresolved(method.space, method.interpolated)
    numbers["unresolved_data"] = missed = root(between_nodes)
    numbers["unresolved_share"] = missed and missed / (missed + estimate.in_objective_norm)
    sizes = {"dofs": space.size, "degree": space.degree, "vertices": mesh.vertex_count}
    sizes |= dict.fromkeys(("triangles", "cells")[mesh.dimension - 2 :], mesh.cell_count)
    no_bars = dict.fromkeys(BARS, np.nan)
    numbers = {name: np.asarray(n).item() for name, n in (sizes | no_bars | estimate.numbers | numbers).items()}
    if not np.isfinite(numbers["eta"] + numbers["objective"]):
        raise ConvergenceError("the solution is not finite; scale the data to moderate numbers")
    indicator = method.marking_indicator(task.adaptation.indicator, estimate)
    marked = mark(mesh, indicator, task.adaptation)
    peaks = foci(mesh, indicator.cells, task.adaptation.theta) if task.adaptation.marking == "graded" else NO_FOCI
    if estimate.exhausted:
        marked = marked[:0]
    if numbers["unresolved_share"] > UNRESOLVED:
        marked = np.concatenate([marked, mark(mesh, Indicator(between_nodes), task.adaptation)])
    indicators = {
        name: np.sqrt(estimate.indicators[name].per_cell(mesh)) for name in INDICATORS if name in estimate.indicators
    }
    return Level(index, task.method, mesh, solution, indicators, numbers, marked, peaks)


def refine(level: Level, adaptation: Adaptation) -> Refinement | None:
    """The next mesh, if there is one."""
    mesh = level.mesh
    if adaptation.marking == "uniform":
        return red(mesh)
    if not level.marked.size or too_fine(mesh, level.marked):
        reason = (
            f"the {mesh.cell_name} have reached the coordinates' precision"
            if level.marked.size
            else "no finer mesh would gain"
        )
        log.warning("stopping at level %d: %s", level.index, reason)
        return None
    fine, parent = refined(mesh, level.marked, level.foci)
    return Refinement(fine.longest_edge_first() if adaptation.refinement == "longest-edge" else fine, parent)


def too_fine(mesh: Mesh, marked: Array) -> bool:
    length, corners = (mesh.edge_length, mesh.edges) if mesh.dimension == 2 else (mesh.diameter, mesh.cells)
    shortest = marked[length.take(marked).argmin()]
    return bool(
        length[shortest] < 1e-13 * max(np.abs(mesh.straight[:, corners[:, shortest]]).max(), 1e-30 * mesh.extent)
    )


def measure(method: Method, level: Level, exact: Exact) -> Level:
    """The level with its errors among its numbers."""
    errors = method.errors(level.solution, exact, level.numbers)
    return replace(level, numbers=level.numbers | {name: float(value) for name, value in errors.items()})
