"""Read what belongs to a problem in time, and refuse what such a problem cannot have."""

from dataclasses import replace
from math import inf, nan
from typing import Any

import numpy as np

from ocafem.adaptivity.task import Task
from ocafem.errors import InputError
from ocafem.formulas.datum import TIME, Datum, number, substitute, where
from ocafem.mesh import Points
from ocafem.outputs.in_time import instant_of
from ocafem.problem import Problem
from ocafem.problem.objective import Final, Objective
from ocafem.problem.time import Time
from ocafem.study.cuts import is_anywhere
from ocafem.study.findings import Findings
from ocafem.study.own import OwnParts
from ocafem.study.requirements import required
from ocafem.study.schema import StudySchema
from ocafem.study.values import Parameters, Values

MAX_FIRST_UNKNOWNS = 10_000_000
"""The first level has no more unknowns in space and time together."""


def variables_of(study: StudySchema, findings: Findings) -> dict[str, Datum]:
    """Return the variables that the study's formulas have besides the coordinates."""
    if study.time is None:
        return {}
    if "t" in study.parameters:
        findings.error("parameters.t", "is the time in a study with the section `time`; rename this parameter")
    return {"t": TIME}


def read_duration(study: StudySchema, parameters: Parameters, findings: Findings) -> float | None:
    """Return `time.end`, or None for a steady study. A faulty one is 1, so that the other keys can be checked."""
    if study.time is None:
        return None
    with findings.about("time.end"):
        return parameters.positive(study.time.end)
    return 1.0


def with_time(problem: Problem, study: StudySchema, values: Values, resolved: dict[str, dict[str, Any]]) -> Problem:
    """Add the duration, the initial state and the final target to a problem, and their plain values to `resolved`."""
    findings, objective = values.findings, study.objective
    if objective.final is None and objective.final_weight is not None:
        findings.no_effect("objective.final_weight", "without objective.final")
    if study.time is None or values.duration is None:
        if objective.final is not None:
            findings.error("objective.final", "is a target at the end of a problem in time; add the section `time`")
        for key, given in (("equation.capacity", study.equation.capacity), ("control.steady", study.control.steady)):
            if given is not None:
                findings.no_effect(key, "without the section `time`")
        return problem

    def at_time(datum: Datum, time: float) -> Datum:
        return substitute(datum, TIME, number(time))

    time = Time(end=values.duration)
    resolved["time"] = {"end": time.end}
    with findings.about("time.initial"):
        initial, resolved["time"]["initial"] = values.datum(study.time.initial, "time.initial", False, default=0)
        time = replace(time, initial=required(at_time(initial, 0), "time.initial"))
    is_steady = resolved["control"]["steady"] = bool(study.control.steady or problem.control.parameters)
    problem = replace(problem, time=time).changed("control", is_steady=is_steady)
    if objective.final is None:
        return problem

    weight = 1.0
    with findings.about("objective.final_weight"):
        weight = values.parameters.positive(1 if objective.final_weight is None else objective.final_weight)
    with findings.about("objective.final"):
        observed, on_boundary = problem.objective.where, problem.objective.on_boundary
        target, plain = values.datum(objective.final, "objective.final", on_boundary, default=nan)
        resolved["objective"] |= {"final": plain, "final_weight": weight}
        at_end = Objective(
            target=required(at_time(where(observed, target), time.end), "objective.final"),
            where=at_time(observed, (1 - 1e-13) * time.end),
            on_boundary=on_boundary,
        )
        if not is_anywhere(values.mesh, at_end.where, on_boundary):
            raise InputError("is compared on objective.where, which is empty at the end")
        problem = problem.changed("objective", final=Final(at_end, weight))
    return problem


def check_coverage(problem: Problem, study: StudySchema, own: OwnParts, findings: Findings) -> None:
    """Refuse what is not covered in a problem in time, each with its reason."""
    if problem.time is None:
        return
    control = problem.control
    if problem.equation.is_plate:
        findings.error("time", "a plate is steady; time is for second-order equations")
    elif not control.is_load:
        findings.error(
            "control.kind",
            "in time, the control must be `distributed` or `neumann`. For a given state on the boundary, a Neumann "
            "control with a large boundary.transfer comes near to it",
        )
    for key, given in (("exact", study.exact), ("reference", study.reference)):
        if given is not None:
            findings.error(key, "errors are not measured in a problem in time; its error bars estimate them")
    if own.replaces_estimator:
        key = "adapt.estimator" if own.estimator else "method.object"
        findings.error(key, "a problem in time needs the built-in estimator, which also divides its steps")

    if control.is_steady:
        for name in ("where", "lower", "upper", "desired"):
            if getattr(control, name).varies_in_time and not control.actuators:
                findings.error(
                    f"control.{name}", "depends on t, but control.steady keeps the control from following it"
                )
    elif not control.weight:
        for actuator in control.actuators:
            if actuator.lower == -inf or actuator.upper == inf:
                findings.error(
                    "control.weight",
                    f"is 0, so the amplitude of '{actuator.name}' needs two finite bounds: free of cost and of limits, "
                    "it would act by ever shorter pulses. Bound it, give a positive weight, or set control.steady",
                )


def check_first_level(task: Task) -> None:
    """Raise InputError if the first level would have too many steps or unknowns, or a place would always be empty.

    The level is not built for this.
    """
    in_space, grid = task.parts.space(task.mesh).size, task.first_grid
    if in_space * grid.size > MAX_FIRST_UNKNOWNS:
        raise InputError(
            f"the first level would have {in_space:,} unknowns at each of {grid.size:,} times, and the limit is "
            f"{MAX_FIRST_UNKNOWNS:,} in all. Give a coarser mesh, a lower method.degree, or a shorter time"
        )
    _check_places(task)
    _check_times_of_bounds(task)
    _check_places_of_outputs(task)


def _check_places(task: Task) -> None:
    """Refuse a control, an observed place or an actuator that depends on time, and that no node in time would see."""
    control, objective = task.problem.control, task.problem.objective
    places = [
        ("control.where", control.where, control.on_boundary, "is empty"),
        ("objective.where", objective.where, objective.on_boundary, "is empty"),
        *(
            (
                f"control.actuators.{each.name}.shape",
                each.shape,
                control.on_boundary,
                "is zero wherever the control acts",
            )
            for each in control.actuators
        ),
    ]
    for key, place, on_boundary, fault in places:
        if place.varies_in_time and not is_anywhere(task.mesh, place, on_boundary, task.first_grid.nodes):
            raise InputError(f"{fault} at all times up to time.end; a single instant does not count", key)


def _check_times_of_bounds(task: Task) -> None:
    """Refuse bounds on the state that no node in time would see. The end counts as a node."""
    bounds, grid = task.problem.state_bounds, task.first_grid
    if bounds is None:
        return
    for key, datum in zip(("lower", "upper", "where"), bounds.data, strict=True):
        for node in datum.nodes():
            is_instant = node.operation == "==" and node.varies_in_time and node.is_uniform
            if is_instant and not substitute(node, TIME, number(grid.end)).constant:
                raise InputError(
                    "holds at a single time before the end; give a short period, such as `t > 59 and t < 60`",
                    f"state.{key}",
                )
    times = np.r_[grid.nodes, grid.end]
    if bounds.place.varies_in_time and not is_anywhere(task.mesh, bounds.place, bounds.on_boundary, times):
        raise InputError("is empty at all times", "state.where")


def _check_places_of_outputs(task: Task) -> None:
    """Refuse an output whose place depends on time, and is empty whenever it is read."""
    grid = task.first_grid
    for output in task.problem.outputs:
        place = output.place * task.problem.control.where if output.of == "control" else output.place
        if place.varies_in_time:
            instants = grid.nodes if output.time is None else instant_of(grid, output.time)
            on_boundary = task.problem.control.on_boundary if output.of == "control" else output.on_boundary
            if output.statistic == "value":
                if not np.any(place(Points.nearest(task.mesh, np.c_[[*output.at]]).at_times(instants))):
                    reason = f"the control does not act at its point at its time {output.time:g}; see control.where"
                    raise InputError(reason, f"outputs.{output.name}")
            elif not is_anywhere(task.mesh, place, on_boundary, instants):
                when = "at all times" if output.time is None else f"at its time {output.time:g}"
                raise InputError(f"its place is empty {when}", f"outputs.{output.name}")
