"""Times of day and dates, as loggers and spreadsheets write them."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError

DAY = 86_400
STAMP = re.compile(
    r"(?i)(?:(?P<date>.*?\d|\d+ days?)(?:T|,? +|_))??"
    r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?"
)
"""Matches a time with an optional date before it, and an optional time zone after it."""
_NUMERIC_DATES = ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y")
_AMBIGUOUS_DATES = tuple(
    mark.join(order)
    for mark in "/-"
    for order in (("%d", "%m", "%Y"), ("%m", "%d", "%Y"), ("%d", "%m", "%y"), ("%m", "%d", "%y"), ("%y", "%m", "%d"))
)
_SPELT_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y")
DATE_FORMATS = (*_NUMERIC_DATES, *_AMBIGUOUS_DATES, *_SPELT_DATES)
ELAPSED_DAYS = re.compile(r"(?i)(\d+) days?")
"""Matches the days of a duration, as Python and pandas write them."""
REMEDY = "write times as numbers, as 14:30:05, or as 2025-03-01 14:30:05"
SERIAL_REMEDY = "if that is a spreadsheet's count of days, format the cells as dates, and save the file again"


class Stamps(NamedTuple):
    seconds: Array
    """They count from an arbitrary origin."""
    repeats_daily: bool
    """Whether these are times of day without a date, which start again at midnight."""


def is_serial_date(number: float) -> bool:
    """Tell whether a number would be a date between 1982 and 2064 in a spreadsheet."""
    return 30_000 < number < 60_000


def parse_stamps(cells: Sequence[str], lines: Sequence[int], name: str, warnings: list[str]) -> Stamps:
    """Read the times and dates in the column `name`. `lines` has the line number of each cell."""

    def quoted(cell: str) -> str:
        return f"'{cell.strip()[:40]}' in line {lines[cells.index(cell)]}"

    matches = {cell: STAMP.fullmatch(" ".join(cell.split())) for cell in dict.fromkeys(cells)}
    dates = {cell: (match["date"] or "") if match else cell.strip() for cell, match in matches.items()}
    has_dates = any(dates.values())
    is_duration = all(not date or ELAPSED_DAYS.fullmatch(date) for date in dates.values())
    for cell, match in matches.items():
        is_date = not match and any(_ordinal(dates[cell], form) for form in DATE_FORMATS)
        if not match and not is_date:
            raise InputError(f"{quoted(cell)} is no time; {REMEDY}")
    if not is_duration and (undated := next((cell for cell, date in dates.items() if not date), None)):
        raise InputError(f"{quoted(undated)} has no date, while other rows have one; add it")
    days = _days({date: cell for cell, date in dates.items()}, is_duration, quoted)

    in_minutes = not has_dates and _starts_with_minutes([match for match in matches.values() if match], name, warnings)
    seconds = {cell: DAY * days[dates[cell]] + _seconds(match, in_minutes) for cell, match in matches.items()}
    values = np.array([seconds[cell] for cell in cells], float)
    return Stamps(values, not has_dates and not in_minutes and values.max() < DAY)


def _starts_with_minutes(matches: list[re.Match[str]], name: str, warnings: list[str]) -> bool:
    """Tell whether times such as 12:30 are minutes and seconds, rather than hours and minutes."""
    if any(match["third"] or match["half"] for match in matches) or re.search(r"(?i)h:m", name):
        return False
    if any(match["fraction"] for match in matches) or re.search(r"(?i)(m|min):s", name):
        return True
    warnings.append(
        f"times such as {matches[0][0]} are taken to be hours and minutes; "
        "say which they are with [hh:mm] or [mm:ss] after the column's name"
    )
    return False


def _seconds(match: re.Match[str] | None, in_minutes: bool) -> float:
    """Return the seconds since the date's midnight. A date alone has no match."""
    if match is None:
        return 0
    first = int(match["first"])
    second = int(match["second"])
    fraction = float((match["fraction"] or "0").replace(",", "."))
    if in_minutes or (match["fraction"] and not match["third"]):
        return 60 * first + second + fraction
    if match["half"]:
        first = first % 12 + (12 if match["half"].lower() == "p" else 0)
    zone = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    if match["sign"] == "-":
        zone = -zone
    return 3600 * first + 60 * second + int(match["third"] or 0) + fraction - zone


def _days(cells: dict[str, str], is_duration: bool, quoted: Callable[[str], str]) -> dict[str, int]:
    """Return the days from the first date to each. `cells` maps each date to a cell that has it.

    The order of day and month may be unknown, as long as it makes no difference.
    """
    if is_duration:
        return {date: int(date.split()[0]) if date else 0 for date in cells}
    first, *others = cells
    forms = [form for form in DATE_FORMATS if _ordinal(first, form)]
    for date, cell in cells.items():
        if date.isdigit() and is_serial_date(int(date)):
            raise InputError(f"{quoted(cell)} has a number for its date; {SERIAL_REMEDY}")
        forms = [form for form in forms if _ordinal(date, form)]
        if not forms:
            raise InputError(f"{quoted(cell)} has no date, or one of another form than the rows before it; {REMEDY}")
    days = {first: 0}
    for date in others:
        meanings = {_ordinal(date, form) - _ordinal(first, form) for form in forms}
        if len(meanings) > 1:
            raise InputError(f"{quoted(cells[date])} does not tell the day from the month; write dates as 2025-03-01")
        days[date] = meanings.pop()
    return days


def _ordinal(date: str, form: str) -> int:
    """Return the number of a day in the calendar, or 0 if the date does not have that form."""
    if form == "%Y%m%d" and len(date) != 8:
        return 0
    try:
        return datetime.strptime(date, form).toordinal()
    except ValueError:
        return 0
