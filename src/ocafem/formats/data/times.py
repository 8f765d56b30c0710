"""The times of a file's readings: which column holds them, their unit, and their numbers."""

import re
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.cells import MISSING, is_number, parse_numbers
from ocafem.formats.data.clock import parse_stamps
from ocafem.formats.data.labels import bare, choose, listed

MAX_READINGS = 2_000_000
IN_SECONDS = {
    "ns|nanoseconds?": 1e-9,
    "[µμu]s|microseconds?": 1e-6,
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?": 1.0,
    "mins?|minutes?": 60.0,
    "h|hrs?|hours?": 3600.0,
    "d|days?": 86_400.0,
    "weeks?": 604_800.0,
    "a|yrs?|years?": 31_557_600.0,
}
"""The duration of each unit, by the pattern of its names in lower case."""
TIME_NAME = re.compile(
    "(?:(?:elapsed|unix|rel(?:ative)?|date(?:and)?|run|test|local)?time(?:stamp)?|elapsed|date|(?:uhr)?zeit|datum)"
    f"(?:utc|(?:in)?(?:{'|'.join(IN_SECONDS)}))?|seconds|minutes|hours|days"
)
"""Matches names such as Time and elapsed_s, once their punctuation is removed."""
DATE_NAMES = ("date", "datum")


class Timing(NamedTuple):
    """The request to read a file's times, which a problem in time makes."""

    name: str | None = None
    """The column or variable that the study's key `t` names."""


class Times(NamedTuple):
    """The time of each value of a file."""

    values: Array
    kind: Literal["number", "date", "time of day"]
    """Dates and times of day are in seconds, from an arbitrary origin."""
    unit: str = ""
    """The unit of numbers, as the file writes it."""


def in_seconds(unit: str) -> float | None:
    """Return the duration of a unit, or None if the text is no known unit of time."""
    text = unit.strip(" .()[]").lower()
    return next((seconds for names, seconds in IN_SECONDS.items() if re.fullmatch(names, text)), None)


def time_unit_in(name: str) -> str:
    """Return the known unit in a name such as `t [min]`, `time_s` or `Hours`. It is empty if there is none."""
    words = re.findall(r"[^\W_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name))
    return words[-1] if words and in_seconds(words[-1]) else ""


def time_names(names: Collection[str], timing: Timing, noun: str) -> list[str]:
    """Return the name that holds the times, after that of their dates if those stand apart. There may be none."""
    dates = [name for name in names if bare(name) in DATE_NAMES]
    if timing.name:
        found = [choose(timing.name, names, noun)]
    else:
        found = [name for name in names if is_time(name) and name not in dates] or dates
    if len(found) > 1:
        raise InputError(f"the time may be any of {listed(found)}; name it beside `file`, with the key t")
    if found and len(dates) == 1 and dates != found:
        return dates + found
    return found


def is_time(name: str) -> bool:
    """Tell whether a name stands for a time. A capital T is a temperature, unless it has a unit of time."""
    if name == "t" or (re.fullmatch(r"(?i)t[\W_]+(in )?[^\W_]+\W*", name) and _has_time_unit(name)):
        return True
    return bool(TIME_NAME.fullmatch(re.sub(r"[\W_]", "", bare(name))))


def _has_time_unit(name: str) -> bool:
    """In T_s and T_a, the letter is more likely an index of a temperature than a unit."""
    unit = time_unit_in(name)
    is_indexed_temperature = name.startswith("T_") and len(unit) == 1
    return bool(unit) and not is_indexed_temperature


def check_count(readings: int) -> None:
    if readings > MAX_READINGS:
        raise InputError(f"it has {readings:,} readings, above the limit of {MAX_READINGS:,}; keep fewer times")


class TimeColumns(NamedTuple):
    """Where a table has its times."""

    columns: list[int]
    """That of the times, after that of the dates if those stand apart."""
    name: str
    unit: str


def time_columns(names: list[str], chosen: list[str], below: Sequence[list[str]]) -> TimeColumns:
    """Locate the names from `time_names` in a header. `below` has the lines between it and the rows, as cells."""
    for name in chosen:
        if names.count(name) > 1:
            raise InputError(f"two columns are called '{name}'; rename one")
    columns = [names.index(name) for name in chosen]
    stated = (row[columns[-1]].strip(" ()[]") for row in below if len(row) > columns[-1])
    unit = time_unit_in(chosen[-1]) or next(filter(in_seconds, stated), "")
    return TimeColumns(columns, chosen[-1], unit)


def timed_numbers(
    rows: list[list[str]], lines: list[int], columns: list[int], time: TimeColumns, separator: str, warnings: list[str]
) -> tuple[Times, Array]:
    """Return the times of a table's rows, and the (columns, rows) numbers in some other columns."""
    cells = [row[time.columns[-1]] for row in rows]
    for cell, line in zip(cells, lines, strict=True):
        if cell.strip().lower() in MISSING:
            raise InputError(f"line {line} has no time; add it, or delete the line")

    if is_number(cells[0]):
        # The times share the decimal mark of the other numbers.
        table = parse_numbers([row[k] for row in rows for k in (time.columns[-1], *columns)], lines, separator)
        if not np.isfinite(table[0]).all():
            raise InputError(f"the time in line {lines[np.isfinite(table[0]).argmin()]} is not finite; correct it")
        return Times(table[0], "number", time.unit), table[1:]

    has_own_date = re.search(r"\d[T, _]+\d+:", cells[0])
    if len(time.columns) > 1 and not has_own_date:
        # A spreadsheet gives a date the time of its midnight.
        dates = (row[time.columns[0]].strip().removesuffix(" 00:00:00") for row in rows)
        cells = [f"{date} {cell}" for date, cell in zip(dates, cells, strict=True)]
    stamps = parse_stamps(cells, lines, time.name, warnings)
    times = Times(stamps.seconds, "time of day" if stamps.repeats_daily else "date")
    return times, parse_numbers([row[k] for row in rows for k in columns], lines, separator)
