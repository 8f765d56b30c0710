"""Read the outputs that a study declares, such as `{max: state, where: die}`, and `adapt.goals`."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ocafem.adaptivity.declared import quantities_of
from ocafem.errors import InputError, suggest
from ocafem.formulas.datum import ZERO, Datum
from ocafem.mesh import Points
from ocafem.methods import METHODS
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem import Problem
from ocafem.problem.outputs import FINAL_MISFIT, STANDARD_GOALS, STANDARD_OUTPUTS, Output
from ocafem.problem.place import axis_mask, facets_in
from ocafem.study.contact import check_off_contact, check_one_face
from ocafem.study.cuts import facets_touched, is_anywhere
from ocafem.study.parts import SENSOR_TOLERANCE, moved_into_domain
from ocafem.study.schema import StudySchema
from ocafem.study.values import Values

MAX_OUTPUTS = 100
"""Each declared output of the state takes a linear solve on every level."""
_STATISTICS = ("min", "max", "mean", "integral", "value")
_SUBJECTS = ("state", "control", "flux")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,59}")
_RESERVED_PREFIXES = ("eta_", "share_", "amplitude_", "parameter_", "requested_")


def is_own_function(given: Any) -> bool:
    """Return whether an entry of `outputs` names a user's code."""
    return callable(given) or any(str(key).lower() in ("file", "function") for key in given)


def check_output_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError("this names a column of the results; use up to 60 letters, digits and _, with a letter first")
    if name in _taken_names() or name.startswith(_RESERVED_PREFIXES) or name.endswith(UNCERTAINTY):
        raise InputError("the results have a number or a column of this name already; rename the output")


@cache
def _taken_names() -> set[str]:
    return {"level", "case", "run", *STANDARD_GOALS}.union(*map(quantities_of, METHODS.values()))


def with_outputs(problem: Problem, study: StudySchema, values: Values) -> tuple[Problem, dict[str, Any]]:
    """Return the problem with the study's outputs and goals, and the outputs as plain values."""
    findings = values.findings
    declared = {
        name: given for name, given in study.outputs.items() if given is not None and not is_own_function(given)
    }
    if len(declared) > MAX_OUTPUTS:
        findings.error("outputs", f"declares {len(declared)} outputs, and the limit is {MAX_OUTPUTS}")
        return problem, {}
    outputs, resolved = [], {}
    for name, given in declared.items():
        with findings.about(f"outputs.{name}"):
            check_output_name(name)
            output, resolved[name] = _read_output(name, given, problem, values)
            outputs.append(output)
    goals = replace(problem, outputs=tuple(outputs)).default_goals
    if study.adapt.goals is not None:
        with findings.about("adapt.goals"):
            further = *problem.parameter_outputs, *([FINAL_MISFIT] if problem.objective.final else [])
            goals = problem.spelt_out(_read_goals(study, [*declared, *(output.name for output in further)]))
    of_control = [output.name for output in (*STANDARD_OUTPUTS, *outputs) if output.of == "control"]
    if problem.control.parameters and (names := [name for name in of_control if name in (*goals, *resolved)]):
        key = f"outputs.{names[0]}" if names[0] in resolved else "adapt.goals"
        findings.error(key, "the control consists of parameters, and has no field; each is an output already")
    if "misfit_rms" in goals and problem.objective.where is ZERO and problem.objective.sensors is None:
        findings.error("adapt.goals", "there is no misfit without objective.target or sensors")
    if goals == ("control",) and not problem.control.weight:
        findings.error("adapt.goals", "the control does not count at weight 0, where it need not be unique; add a goal")
    return replace(problem, outputs=tuple(outputs), goals=goals), resolved


def _read_goals(study: StudySchema, declared: list[str]) -> tuple[str, ...]:
    """Return the goals in a fixed order, so that their order in the study does not change the run's name."""
    given = study.adapt.goals
    names = [str(name).strip() for name in (given if isinstance(given, list | tuple) else [given])]
    known = [*STANDARD_GOALS, *(output.name for output in STANDARD_OUTPUTS), *declared]
    if not names:
        raise InputError("must name at least one goal, such as [objective]")
    goals = set()
    for name in names:
        if name not in known and study.outputs.get(name) is not None:
            raise InputError(f"'{name}' is computed by your own function, which gives no error bar to adapt for")
        if name not in known and name.lower() not in known:
            raise InputError(f"'{name[:60]}' is no goal; {suggest(name, known)}")
        goals.add(name if name in known else name.lower())
    return tuple(name for name in known if name in goals)


def _read_output(name: str, given: Mapping[Any, Any], problem: Problem, values: Values) -> tuple[Output, Any]:
    keys = {str(key).lower(): value for key, value in given.items() if value is not None}
    for key in keys:
        if key not in (*_STATISTICS, "where", "at", "time"):
            raise InputError(f"unknown key '{key[:60]}'; {suggest(key, [*_STATISTICS, 'where', 'at', 'time', 'file'])}")
    statistics: list[Any] = [key for key in keys if key in _STATISTICS]
    if len(statistics) != 1:
        raise InputError(
            f"needs exactly one of {', '.join(_STATISTICS)}, as in {{max: state}}; or `file` and `function`"
        )
    statistic = statistics[0]
    subject: Any = str(keys[statistic]).strip().lower()
    if subject not in _SUBJECTS:
        raise InputError(f"'{subject[:60]}' cannot be read; {suggest(subject, _SUBJECTS)}")
    if subject == "flux" and statistic not in ("integral", "mean"):
        raise InputError("the flux has an `integral` or a `mean` over a part of the boundary, and no other statistic")
    if subject == "flux" and problem.equation.is_plate:
        raise InputError("a plate has no flux")

    output = Output(name, statistic, subject, time=_read_time(keys.get("time"), statistic, problem, values))
    plain = {statistic: subject} | ({} if output.time is None else {"time": output.time})
    if statistic == "value":
        if "where" in keys:
            raise InputError("a value has a point, `at`, and no `where`")
        at = _read_point(output, keys.get("at"), problem, values)
        return output._replace(at=at), plain | {"at": [*at]}
    if "at" in keys:
        raise InputError(f"`at` belongs to a `value`; give `{statistic}` a place with `where`")
    if "where" not in keys:
        return output._replace(on_boundary=subject == "flux"), plain
    place, on_boundary = _read_place(output, keys["where"], problem, values)
    return output._replace(place=place, on_boundary=on_boundary), plain | {"where": keys["where"]}


def _read_time(given: Any, statistic: str, problem: Problem, values: Values) -> float | None:
    """Return the instant of an output, or None if it is over all times. A value is taken at the end by default."""
    if problem.time is None:
        if given is not None:
            raise InputError("has a `time`, but the study is steady; add the section `time`")
        return None
    if given is None:
        return problem.time.end if statistic == "value" else None
    time = problem.time.end if str(given).strip().lower() == "end" else values.parameters.number(given)
    if not 0 <= time <= (1 + 1e-12) * problem.time.end:
        raise InputError(f"its time {time:g} is not between 0 and time.end, which is {problem.time.end:g}")
    return min(time, problem.time.end)


def _read_place(output: Output, given: Any, problem: Problem, values: Values) -> tuple[Datum, bool]:
    """Return an output's place, and whether it lies on the boundary."""
    if isinstance(given, bool) or not (isinstance(given, int | str | list | tuple) or callable(given)):
        raise InputError(f"`where` must be a name, a list of names, or a condition, not {repr(given)[:60]}")
    on_boundary = {"flux": True, "control": problem.control.on_boundary}.get(output.of)
    if on_boundary is None:
        on_boundary = values.names_boundary(given)
    place = values.place(given, f"outputs.{output.name}", on_boundary)
    if place is ZERO:
        hint = "" if on_boundary or output.of != "state" else ". For a part of the boundary, give its name"
        raise InputError(f"its place is empty{hint}")
    if on_boundary and (values.mesh.contacts or values.mesh.axisymmetric):
        facets = facets_touched(values.mesh, place, values.times_for(place))
        if output.of == "flux" and values.mesh.contacts:
            check_one_face(values.mesh, facets)
        if facets.size and axis_mask(values.mesh)[facets].all() and output.statistic in ("mean", "integral"):
            raise InputError("its place lies on the axis, which has no area; take a `min`, a `max` or a `value` there")
    controlled = place * problem.control.where
    if output.of == "control" and not (controlled.varies_in_time or is_anywhere(values.mesh, controlled, on_boundary)):
        raise InputError("the control does not act anywhere in its place; see control.where")
    return place, on_boundary


def _read_point(output: Output, given: Any, problem: Problem, values: Values) -> tuple[float, ...]:
    mesh, control = values.mesh, problem.control
    if not isinstance(given, list | tuple) or len(given) != mesh.dimension:
        raise InputError(f"needs its point, as `at: [{', '.join('xyz'[: mesh.dimension])}]`")
    point = np.array([[values.parameters.number(entry)] for entry in given])
    moved = moved_into_domain(mesh, point, lambda _: "its point")
    check_off_contact(mesh, moved, lambda _: "its point")
    if output.of == "state":
        return tuple(point[:, 0].tolist())
    if control.on_boundary:
        nearest = Points.nearest_on_boundary(mesh, moved, facets_in(mesh, control.where))
        is_controlled = np.abs(nearest.coordinates[:, 0] - moved).max() <= SENSOR_TOLERANCE * mesh.extent
    else:
        # In time, the first level's check knows the instant at which the value is read.
        is_controlled = control.where.varies_in_time or bool(np.any(control.where(Points.nearest(mesh, moved))))
    if not is_controlled:
        raise InputError("the control does not act at its point; see control.kind and control.where")
    return tuple(point[:, 0].tolist())
