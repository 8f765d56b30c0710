"""Sorting a file's readings in time into one series for each position."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formats.data.clock import DAY
from ocafem.formats.data.samples import Samples, Scattered
from ocafem.formats.data.times import check_count


class Log(NamedTuple):
    """The readings of sensors in time."""

    times: list[Array]
    """For each sensor, two or more ascending times."""
    values: list[Array]
    unit: str
    """The unit of the times, as the file writes it. It is empty if the file gives none."""
    is_clock: bool
    """Whether the file has dates or times of day, which now count in seconds from the earliest row."""


def sorted_series(samples: Samples) -> tuple[Array, Log]:
    """Return a row of each distinct position that has readings, in the file's order, and the positions' series."""
    assert samples.times is not None and isinstance(samples.data, Scattered)
    points, values = samples.data
    check_count(values.size)
    if np.isnan(values).all():
        raise InputError("all its values are missing")
    times = samples.times.values
    rows_of_sensors = _rows_by_position(points)
    if samples.times.kind == "time of day":
        times = _past_midnight(times, rows_of_sensors, samples)
    is_clock = samples.times.kind != "number"
    if is_clock:
        times = (times - times.min()).round(9)

    kept = []
    for rows in rows_of_sensors:
        with_value = rows[~np.isnan(values[rows])]
        if with_value.size:
            kept.append(_ascending(with_value, times, samples))
        else:
            samples.warnings.append(f"the sensor at {point_text(points[:, rows[0]])} has no readings, and is left out")
    _refuse_single_times(kept, samples)
    log = Log([times[rows] for rows in kept], [values[rows] for rows in kept], samples.times.unit, is_clock)
    return np.array([rows[0] for rows in kept]), log


def _rows_by_position(points: Array) -> list[Array]:
    """Return the indices of the values at each distinct point, all in the file's order."""
    order = np.lexsort(points)
    is_new = (np.diff(points[:, order], axis=1) != 0).any(axis=0)
    return sorted(np.split(order, np.flatnonzero(is_new) + 1), key=lambda rows: rows[0])


def _past_midnight(times: Array, rows_of_sensors: list[Array], samples: Samples) -> Array:
    """Add a day wherever a sensor's time of day falls back by more than half a day."""
    continued = times.copy()
    for rows in rows_of_sensors:
        falls_back = np.diff(times[rows], prepend=times[rows[0]]) < -DAY / 2
        continued[rows] += DAY * np.cumsum(falls_back)
    if (continued == times).all():
        if times.max() - times.min() > DAY / 2 and np.diff(np.unique(times)).max() > DAY / 2:
            raise InputError("its times of day have a gap of over 12 hours, and may pass midnight; add the dates")
        return times
    is_in_order = all((np.diff(continued[rows]) >= 0).all() for rows in rows_of_sensors)
    starts = continued[[rows[0] for rows in rows_of_sensors]]
    where = samples.locate(int((continued != times).argmax()))
    if not is_in_order or np.ptp(starts) > DAY / 2:
        raise InputError(f"the time of day falls back {where}, and the rows do not tell their days; add the dates")
    samples.warnings.append(f"the time of day falls back {where}, which is taken to be on the next day")
    return continued


def _ascending(rows: Array, times: Array, samples: Samples) -> Array:
    """Sort one sensor's rows by time, and drop those that only repeat another."""
    assert isinstance(samples.data, Scattered)
    points, values = samples.data
    rows = rows[np.argsort(times[rows], kind="stable")]
    is_repeated = np.diff(times[rows]) == 0
    differs = is_repeated & (np.diff(values[rows]) != 0)
    if differs.any():
        one, other = rows[differs.argmax() :][:2].tolist()
        lines = f", in lines {samples.lines[one]} and {samples.lines[other]}" if samples.lines is not None else ""
        raise InputError(
            f"the sensor at {point_text(points[:, one])} reads both {values[one]:.10g} and {values[other]:.10g} at the "
            f"time {times[one]:g}{lines}; keep one reading for each place and time"
        )
    return rows[np.r_[True, ~is_repeated]]


def _refuse_single_times(rows_of_sensors: list[Array], samples: Samples) -> None:
    assert isinstance(samples.data, Scattered)
    single = [int(rows[0]) for rows in rows_of_sensors if rows.size == 1]
    if len(single) == len(rows_of_sensors):
        raise InputError(
            "each sensor has a reading at one time only, and a series needs two or more; "
            "for readings that hold at all times, remove the times from the file"
        )
    if single:
        line = f", in line {samples.lines[single[0]]}" if samples.lines is not None else ""
        raise InputError(
            f"the sensor at {point_text(samples.data.points[:, single[0]])} has a reading at one time only{line}, and "
            "a series needs two or more; delete it, or give all rows of a sensor the same coordinates"
        )
