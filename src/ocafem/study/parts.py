"""From a study's keys to actuators, sensors, bounds on the state, and nonlinearities.

Each reader gives the thing, and the value that gives it again in any folder.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from math import inf, isnan
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.plausibility import sensors_in_another_unit
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, where
from ocafem.mesh import Mesh, Points
from ocafem.problem import Problem
from ocafem.problem.control import Actuator
from ocafem.problem.objective import Sensors
from ocafem.problem.state_bounds import StateBounds
from ocafem.study import schema
from ocafem.study.cuts import samples
from ocafem.study.requirements import required
from ocafem.study.values import Values, stamp

MAX_ACTUATORS, MAX_SENSORS = 200, 100_000
REACH = 1e-5
"""Of the domain's size. A sensor this close outside is on the boundary: six digits do not hit a slanted side."""


def read_nonlinearity(given: Any, key: str, values: Values) -> tuple[Datum, Any]:
    if callable(given) or (isinstance(given, Mapping) and any(map(callable, given.values()))):
        raise InputError("must be a formula in `state`, which gives its derivatives; a callable has none")
    if "state" in values.parameters:
        raise InputError("`state` means the state here, and is also a parameter; rename that")
    datum, plain = values.datum(given, key, key.startswith("boundary"), 0)
    if datum is not ZERO and STATE not in datum.nodes():
        other = "boundary.flux" if key.startswith("boundary") else "equation.source"
        raise InputError(f"has no `state` in it; y is the coordinate. A term without the state belongs in {other}")
    return datum, plain


def read_actuators(control: schema.Control, problem: Problem, values: Values) -> tuple[tuple[Actuator, ...], Any]:
    given, on_boundary = control.actuators or {}, problem.control.on_boundary
    if not 0 < len(given) <= MAX_ACTUATORS:
        raise InputError(f"must name 1 to {MAX_ACTUATORS} actuators, such as `west: {{shape: x < 0.25, lower: 0}}`")
    actuators, resolved = [], {}
    for name, own in given.items():
        with values.findings.about(key := f"control.actuators.{name}"):
            if not re.fullmatch(r"(?! )[\w -]{1,60}(?<! )", name):
                raise InputError(
                    "this names a column of the results; use up to 60 letters, digits, inner spaces, _ and -"
                )
            lower, upper = (
                _amplitude_bound(getattr(own, side), f"{key}.{side}", getattr(control, side), absent, values)
                for side, absent in (("lower", -inf), ("upper", inf))
            )
            if lower > upper:
                raise InputError(f"its upper bound {upper:g} is below its lower bound {lower:g}")
            shape, plain = values.shape(own.shape, f"{key}.shape", on_boundary)
            shape = required(where(problem.control.where, shape), f"{key}.shape")
            if not samples(values.mesh, shape, on_boundary)[1].any():
                raise InputError(
                    "is zero wherever the control acts; see control.kind and control.where", f"{key}.shape"
                )
            actuators.append(Actuator(name, shape, lower, upper))
            resolved[name] = {"shape": plain} | {k: b for k, b in (("lower", lower), ("upper", upper)) if abs(b) < inf}
    return tuple(actuators), resolved


def _amplitude_bound(own: Any, key: str, common: Any, absent: float, values: Values) -> float:
    given, key = (common, "control." + key.split(".")[-1]) if own is None else (own, key)
    try:
        bound = absent if given is None else values.datum(given, key, True, absent)[0].constant
    except InputError as error:
        raise InputError(error.reason, error.key or key) from None
    if bound is None or isnan(bound) or bound == -absent:
        raise InputError(f"bounds an amplitude, and so must be a number or {absent}", key)
    return bound


def read_sensors(given: Any, weight: float, values: Values) -> tuple[Sensors, Any]:
    plain: Any
    d = values.mesh.dimension
    if isinstance(given, Mapping):
        path, wanted, plain = values.file({str(key).lower(): value for key, value in given.items()})
        table, warnings = _read_points(path, wanted, d, stamp(path))
        for warning in warnings:
            values.findings.warn("objective.sensors", warning)
    else:
        if not all(isinstance(row, list | tuple) and len(row) == d + 1 for row in given):
            raise InputError(
                f"must be rows of {'three' if d == 2 else 'four'} numbers: [[{', '.join('xyz'[:d])}, value], ...]"
            )
        plain = [[values.parameters.number(entry) for entry in row] for row in given[: MAX_SENSORS + 1]]
        table = np.reshape(plain, (-1, d + 1)).T
    if not 0 < table.shape[1] <= MAX_SENSORS:
        raise InputError(f"must list 1 to {MAX_SENSORS:,} sensors; a dense map of values is an objective.target")
    if doubt := sensors_in_another_unit(table[:d], values.mesh.straight):
        values.findings.warn("objective.sensors", doubt)
    return Sensors(_in_domain(values.mesh, table[:d]), table[d], weight), plain


@lru_cache(maxsize=16)
def _read_points(path: Path, wanted: Wanted, dimension: int, _stamp: tuple[int, int]) -> tuple[Array, tuple[str, ...]]:
    from ocafem.formats.data.measured import read_points

    sensors, warnings = read_points(path, wanted, dimension)
    return np.vstack(sensors), warnings


def _in_domain(mesh: Mesh, coordinates: Array) -> Array:
    if not (outside := np.flatnonzero(np.isnan(Points.at(mesh, coordinates).barycentric[0, 0]))).size:
        return coordinates
    nearest = Points.nearest_on_boundary(mesh, coordinates[:, outside]).coordinates[:, 0]
    distance = np.linalg.norm(nearest - coordinates[:, outside], axis=0)
    if (far := np.flatnonzero(distance > REACH * mesh.extent)).size:
        own, near = point_text(coordinates[:, outside[far[0]]]), point_text(nearest[:, far[0]])
        raise InputError(
            f"sensor {outside[far[0]] + 1} at {own} is outside the domain, {distance[far[0]]:.3g} from "
            f"{near} on its boundary" + f"; so are {far.size - 1} more" * (far.size > 1)
        )
    coordinates = coordinates.copy()
    coordinates[:, outside] = nearest
    return coordinates


def read_state_bounds(state: schema.State, values: Values) -> tuple[StateBounds | None, dict[str, Any]]:
    resolved, bounds, place = dict[str, Any](), [], ONE
    on_boundary = state.where is not None and values.names_boundary(state.where)
    with values.findings.about("state.where"):
        if state.where is not None:
            place, resolved["where"] = values.place(state.where, "state.where", on_boundary), state.where
            if place is ZERO:
                raise InputError("is empty: no cell lies in it. For a part of the boundary, give its name")
    for side, absent in (("lower", -inf), ("upper", inf)):
        with values.findings.about(key := f"state.{side}"):
            given = getattr(state, side)
            bound, plain = values.datum(absent if given is None else given, key, on_boundary, absent)
            bounds.append(required(where(place, bound, absent), key))
            resolved |= {} if given is None else {side: plain}
    if len(bounds) < 2 or [bound.constant for bound in bounds] == [-inf, inf]:
        if len(bounds) == 2 and state.where is not None and len(resolved) == 1:
            values.findings.no_effect("state.where", "without state.lower or state.upper")
        return None, {}
    return StateBounds(bounds[0], bounds[1], place, on_boundary), resolved
