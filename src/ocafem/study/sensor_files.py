"""Read `objective.sensors: {file: ...}`, whose readings may vary in time."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formats.data.clock import SERIAL_REMEDY, is_serial_date
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.series import Log
from ocafem.formats.data.times import Timing, in_seconds
from ocafem.problem.objective import Series
from ocafem.study.values import Values, stamp

if TYPE_CHECKING:
    from ocafem.formats.data.measured import Readings

KEY = "objective.sensors"
KEYS_OF_TIMES = ("t", "time_unit")
KEYS_OF_POSITIONS = ("variable", "x", "y", "z", "extent", "convert_to")
"""These say how a file lists the positions of its values, and so have no meaning beside `at`."""
MAX_UNCOVERED_INTERVALS = 3
"""A series may start so many of its sampling intervals late, or end as early, without a warning."""
MAX_UNCOVERED_SHARE = 0.25
"""Nor may it leave out more than this share of the duration, however few its readings are."""

Positions = tuple[tuple[str, tuple[float, ...]], ...]
"""The key `at` in a form that can be hashed."""


class SensorFile(NamedTuple):
    table: Array
    """The rows are the coordinates, and then the readings or their means."""
    series: tuple[Series, ...]
    plain: dict[str, Any]


def read_sensor_file(given: Mapping[Any, Any], values: Values) -> SensorFile:
    """Read the sensors of a file, and pass on their names and the warnings about them."""
    keys = {str(key).lower(): value for key, value in given.items()}
    allowed = ("file", *Wanted._fields, "at", *KEYS_OF_TIMES)
    if others := keys.keys() - set(allowed):
        raise InputError(f"a file of sensors has the keys {', '.join(allowed)}, not {sorted(others)}")
    positions = _positions(keys, values)
    of_times = {key: str(keys[key]) for key in KEYS_OF_TIMES if keys.get(key) is not None}
    if of_times and values.duration is None:
        raise InputError(f"the key {next(iter(of_times))} is for readings in time, but the study has no section `time`")
    path, wanted, plain = values.file({key: value for key, value in keys.items() if key in ("file", *Wanted._fields)})
    timing = None if values.duration is None else Timing(of_times.get("t"))

    readings = _read_points(path, wanted, values.mesh.dimension, timing, positions, stamp(path))
    for warning in readings.warnings:
        values.findings.warn(KEY, warning)
    values.sensor_names = readings.names
    if readings.is_converted:
        plain["convert_to"] = wanted.convert_to
    if positions:
        plain["at"] = {name: list(position) for name, position in positions}
    if "t" in of_times:
        plain["t"] = of_times["t"]
    if readings.log is None:
        return SensorFile(np.vstack(readings.sensors), (), plain)

    log = readings.log
    unit = of_times.get("time_unit", values.time_unit)
    seconds = _seconds_per_unit(log, unit, path, values)
    if seconds != 1:
        plain["time_unit"] = unit
    series = tuple(Series(times / seconds, read) for times, read in zip(log.times, log.values, strict=True))
    stated = (unit if seconds != 1 else "s") if log.is_clock else log.unit
    _check_coverage(series, readings.sensors.points, stated or "", path, values)
    return SensorFile(np.vstack(readings.sensors), series, plain)


@lru_cache(maxsize=16)
def _read_points(
    path: Path, wanted: Wanted, dimension: int, timing: Timing | None, positions: Positions, _stamp: tuple[int, int]
) -> "Readings":
    from ocafem.formats.data.measured import read_points

    return read_points(path, wanted, dimension, timing, dict(positions))


def _positions(keys: dict[str, Any], values: Values) -> Positions:
    """Read the key `at`, which gives the position of each column."""
    given = keys.get("at")
    if given is None:
        return ()
    dimension = values.mesh.dimension
    example = f"[{', '.join('xyz'[:dimension])}]"
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"`at` maps the names of the file's columns to positions, as in {{TC1: {example}}}")
    if clash := [key for key in KEYS_OF_POSITIONS if keys.get(key) is not None]:
        raise InputError(f"`at` names the columns and gives their positions on the mesh; leave out the key {clash[0]}")
    positions = []
    for name, position in given.items():
        if not isinstance(position, list | tuple) or len(position) != dimension:
            raise InputError(f"the position of '{name}' in `at` must be {example}")
        try:
            positions.append((str(name), tuple(map(values.parameters.number, position))))
        except InputError as error:
            raise InputError(f"the position of '{name}' in `at`: {error.reason}", error.key) from None
    return tuple(positions)


def _seconds_per_unit(log: Log, unit: str | None, path: Path, values: Values) -> float:
    """Return what the log's times must be divided by. Only clock times are converted."""
    if not unit:
        return 1
    seconds = in_seconds(unit)
    if log.is_clock:
        if seconds is None:
            values.findings.warn(KEY, f"{path.name}: its times count in seconds, as '{unit}' is no known unit of time")
        return seconds or 1
    if seconds and in_seconds(log.unit) not in (None, seconds):
        values.findings.warn(
            KEY,
            f"{path.name}: its times are in '{log.unit}', and the study's in '{unit}'. They are used as they are; "
            "convert them in the file",
        )
    return 1


def _check_coverage(series: tuple[Series, ...], points: Array, unit: str, path: Path, values: Values) -> None:
    """Refuse a series that lies outside the problem's duration, and warn of those that cover only a part of it."""
    end = values.duration
    assert end is not None

    def span(index: int) -> str:
        times = series[index].times
        until = f"{times[-1]:.10g} {unit}".strip()
        return f"{path.name}: the sensor at {point_text(points[:, index])} reads from {times[0]:.10g} to {until}"

    partial = []
    for index, (times, _) in enumerate(series):
        if times[0] >= end or times[-1] <= 0:
            remedy = "let the times count from the study's start, in the unit of time.end"
            if is_serial_date(times[0]) and not unit:
                remedy += f"; {SERIAL_REMEDY}"
            raise InputError(f"{span(index)}, outside the study's time from 0 to {end:g}; {remedy}")
        gap = max(times[0], end - times[-1])
        if gap > MAX_UNCOVERED_SHARE * end or (gap > 0 and gap > MAX_UNCOVERED_INTERVALS * np.median(np.diff(times))):
            partial.append(index)
    if partial:
        more = f"; so do {len(partial) - 1} more sensors" if len(partial) > 1 else ""
        values.findings.warn(
            KEY, f"{span(partial[0])}, and counts only then, though the study runs from 0 to {end:g}{more}"
        )
