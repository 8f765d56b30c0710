"""Read a study's nonlinearities, actuators, sensors, and bounds on the state.

Each reader returns the part and its plain value, which gives the same part again in any folder.
"""

import re
from collections.abc import Callable, Mapping
from math import inf, isnan
from typing import Any

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formats.data.plausibility import sensors_in_another_unit
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.sag import facet_sag
from ocafem.problem import Problem
from ocafem.problem.control import Actuator
from ocafem.problem.objective import Sensors, Series
from ocafem.problem.state_bounds import StateBounds
from ocafem.study import schema
from ocafem.study.cuts import is_anywhere
from ocafem.study.requirements import required
from ocafem.study.sensor_files import read_sensor_file
from ocafem.study.values import Values

MAX_ACTUATORS = 200
MAX_SENSORS = 100_000
SENSOR_TOLERANCE = 1e-5
"""A sensor this far outside, relative to the domain's size, is on the boundary: six digits miss a slanted side."""
SURFACE_TOLERANCE = 0.01
"""A sensor up to this far outside is taken to sit on the surface, and is moved there with a warning."""


def read_nonlinearity(given: Any, key: str, values: Values) -> tuple[Datum, Any]:
    if callable(given) or (isinstance(given, Mapping) and any(map(callable, given.values()))):
        raise InputError("must be a formula in `state`, which gives its derivatives; a callable has none")
    if "state" in values.parameters:
        raise InputError("`state` means the state here, and is also a parameter; rename that")
    on_boundary = key.startswith("boundary")
    datum, plain = values.datum(given, key, on_boundary, default=0)
    if datum is not ZERO and STATE not in datum.nodes():
        other = "boundary.flux" if on_boundary else "equation.source"
        raise InputError(f"has no `state` in it; y is the coordinate. A term without the state belongs in {other}")
    return datum, plain


def read_actuators(control: schema.Control, problem: Problem, values: Values) -> tuple[tuple[Actuator, ...], Any]:
    given = control.actuators or {}
    if not 0 < len(given) <= MAX_ACTUATORS:
        raise InputError(f"must name 1 to {MAX_ACTUATORS} actuators, such as `west: {{shape: x < 0.25, lower: 0}}`")
    actuators = []
    resolved = {}
    for name in given:
        with values.findings.about(f"control.actuators.{name}"):
            actuator, plain = _read_actuator(name, given[name], control, problem, values)
            actuators.append(actuator)
            resolved[name] = plain
    return tuple(actuators), resolved


def _read_actuator(
    name: str, given: schema.Actuator, control: schema.Control, problem: Problem, values: Values
) -> tuple[Actuator, dict[str, Any]]:
    key = f"control.actuators.{name}"
    if not re.fullmatch(r"(?! )[\w -]{1,60}(?<! )", name):
        raise InputError("this names a column of the results; use up to 60 letters, digits, inner spaces, _ and -")
    lower = _amplitude_bound(given.lower, f"{key}.lower", control.lower, -inf, values)
    upper = _amplitude_bound(given.upper, f"{key}.upper", control.upper, inf, values)
    if lower > upper:
        raise InputError(f"its upper bound {upper:g} is below its lower bound {lower:g}")

    on_boundary = problem.control.on_boundary
    shape, plain_shape = values.shape(given.shape, f"{key}.shape", on_boundary)
    shape = required(where(problem.control.where, shape), f"{key}.shape")
    if not shape.varies_in_time and not is_anywhere(values.mesh, shape, on_boundary):  # else the steps must be known
        raise InputError("is zero wherever the control acts; see control.kind and control.where", f"{key}.shape")

    plain = {"shape": plain_shape}
    if lower > -inf:
        plain["lower"] = lower
    if upper < inf:
        plain["upper"] = upper
    return Actuator(name, shape, lower, upper), plain


def _amplitude_bound(own: Any, key: str, common: Any, absent: float, values: Values) -> float:
    """Return an actuator's own bound, or else the one that is common to all, or else the infinite `absent`."""
    given = own
    if own is None:
        given = common
        key = "control." + key.split(".")[-1]
    if given is None:
        return absent
    try:
        datum, _ = values.datum(given, key, on_boundary=True, default=absent)
    except InputError as error:
        raise InputError(error.reason, error.key or key) from None
    bound = datum.constant
    if bound is None or isnan(bound) or bound == -absent:
        raise InputError(f"bounds an amplitude, and so must be a number or {absent}", key)
    return bound


def read_sensors(given: Any, weight: float, values: Values) -> tuple[Sensors, Any]:
    """Read sensors from a file, or from rows of their coordinates and their value."""
    plain: Any
    series: tuple[Series, ...] = ()
    dimension = values.mesh.dimension
    if isinstance(given, Mapping):
        table, series, plain = read_sensor_file(given, values)
    else:
        if not all(isinstance(row, list | tuple) and len(row) == dimension + 1 for row in given):
            count = "three" if dimension == 2 else "four"
            raise InputError(f"must be rows of {count} numbers: [[{', '.join('xyz'[:dimension])}, value], ...]")
        plain = [[values.parameters.number(entry) for entry in row] for row in given[: MAX_SENSORS + 1]]
        table = np.reshape(plain, (-1, dimension + 1)).T

    coordinates, readings = table[:dimension], table[dimension]
    if not 0 < readings.size <= MAX_SENSORS:
        raise InputError(f"must list 1 to {MAX_SENSORS:,} sensors; a dense map of values is an objective.target")
    if doubt := sensors_in_another_unit(coordinates, values.mesh.straight):
        values.findings.warn("objective.sensors", doubt)
    moved = moved_into_domain(values.mesh, coordinates, lambda index: f"sensor {index + 1}", on_surface=True)
    if remark := _moving_warning(coordinates, moved, values.mesh):
        values.findings.warn("objective.sensors", remark)
    return Sensors(moved, readings, weight, series), plain


def _moving_warning(coordinates: Array, moved: Array, mesh: Mesh) -> str | None:
    """Say how far the sensors are moved, unless that is only by rounding."""
    distance = np.linalg.norm(moved - coordinates, axis=0)
    count = np.count_nonzero(distance > SENSOR_TOLERANCE * mesh.extent)
    if not count:
        return None
    furthest = distance.argmax()
    others = f"; {count - 1} more are moved by less" if count > 1 else ""
    return (
        f"sensor {furthest + 1} at {point_text(coordinates[:, furthest])} is {distance[furthest]:.3g} outside the "
        f"domain, and is moved to {point_text(moved[:, furthest])} on its boundary{others}"
    )


def moved_into_domain(mesh: Mesh, coordinates: Array, name_of: Callable[[int], str], on_surface: bool = False) -> Array:
    """Move the points that lie just outside the domain to its boundary, and refuse those that lie further out.

    With `on_surface`, they may lie on the true surface of a part, which the mesh's facets only approximate.
    """
    outside = np.flatnonzero(np.isnan(Points.at(mesh, coordinates).barycentric[0, 0]))
    if not outside.size:
        return coordinates
    projected = Points.nearest_on_boundary(mesh, coordinates[:, outside])
    assert projected.facets is not None
    nearest = projected.coordinates[:, 0]
    distance = np.linalg.norm(nearest - coordinates[:, outside], axis=0)
    allowed: Array | float = SENSOR_TOLERANCE * mesh.extent
    if on_surface:
        allowed = np.maximum(SURFACE_TOLERANCE * mesh.extent, facet_sag(mesh, projected.facets))
    far = np.flatnonzero(distance > allowed)
    if far.size:
        first = far[0]
        index = outside[first]
        reason = (
            f"{name_of(index)} at {point_text(coordinates[:, index])} is outside the domain, "
            f"{distance[first]:.3g} from {point_text(nearest[:, first])} on its boundary"
        )
        if far.size > 1:
            reason += f"; so are {far.size - 1} more"
        raise InputError(reason)
    coordinates = coordinates.copy()
    coordinates[:, outside] = nearest
    return coordinates


def read_state_bounds(state: schema.State, values: Values) -> tuple[StateBounds | None, dict[str, Any]]:
    """Read the section `state`. The bounds are None if one of them is faulty, or if both are infinite."""
    resolved: dict[str, Any] = {}
    place = ONE
    on_boundary = False
    if state.where is not None:
        on_boundary = values.names_boundary(state.where)
        with values.findings.about("state.where"):
            place = values.place(state.where, "state.where", on_boundary)
            resolved["where"] = state.where
            if place is ZERO:
                raise InputError("is empty: no cell lies in it. For a part of the boundary, give its name")

    def read_bound(side: str, absent: float) -> Datum | None:
        key = f"state.{side}"
        given = getattr(state, side)
        with values.findings.about(key):
            bound, plain = values.datum(absent if given is None else given, key, on_boundary, absent)
            bound = required(where(place, bound, absent), key)
            if given is not None:
                resolved[side] = plain
            return bound
        return None

    lower = read_bound("lower", -inf)
    upper = read_bound("upper", inf)
    if lower is None or upper is None:
        return None, {}
    if lower.constant == -inf and upper.constant == inf:
        if state.where is not None and len(resolved) == 1:
            values.findings.no_effect("state.where", "without state.lower or state.upper")
        return None, {}
    return StateBounds(lower, upper, place, on_boundary), resolved
