"""Tables as loggers write them: one column for each sensor, and one row for each time."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocafem.errors import InputError
from ocafem.formats.data.cells import MISSING, is_number, parse_numbers, split
from ocafem.formats.data.header import names_in
from ocafem.formats.data.labels import Wanted, bare, choose, listed
from ocafem.formats.data.masks import invalid_rows
from ocafem.formats.data.remarks import MAX_REMARKS, SETTING
from ocafem.formats.data.samples import Channels, Samples, channel_samples, is_code, missing_codes
from ocafem.formats.data.table import CELL_ERROR, SEPARATORS, numbered_lines
from ocafem.formats.data.times import Timing, check_count, time_columns, time_names, timed_numbers

COMMENT = re.compile(r"\s*(#(?!\d+[;,\t])|%)")
"""Matches the start of a comment. A label such as #1 is none."""
TIME_LIKE = re.compile(r"\s*([-+.,]?\d|[A-Za-z]+ \d+,? \d{4})")
"""Matches the start of a number, a time of day or a date."""

Rows = dict[int, list[str]]
"""The cells of lines, by their line numbers."""


class _Header(NamedTuple):
    line: int
    names: list[str]
    separator: str


def parse_channels(
    text: str, channels: Channels, wanted: Wanted, timing: Timing | None, separator: str | None = None
) -> Samples:
    """Read the columns that `channels` names. Without times, the table must have a single row."""
    lines = numbered_lines(text)
    header = _header(lines, list(channels), separator or SEPARATORS)
    names = header.names
    columns = [_column(name, names) for name in channels]
    if len(set(columns)) < len(columns):
        raise InputError(f"two of the names in `at` mean the same column, among {listed(names)}; write them in full")
    others = [name for k, name in enumerate(names) if name and k not in columns]
    chosen = time_names(others, timing, "column") if timing else []

    warnings: list[str] = []
    below = {number: line for number, line in lines.items() if number > header.line}
    rows = _rows(below, header, columns, names.index(chosen[-1]) if chosen else None, warnings)
    numbers = list(rows)
    cells = list(rows.values())
    check_count(len(rows) * len(columns))
    why_missing = []
    for name in others:
        invalid = np.flatnonzero(invalid_rows(name, [row[names.index(name)] for row in cells], warnings)).tolist()
        for k in invalid:
            cells[k] = ["" if column in columns else cell for column, cell in enumerate(cells[k])]
        if invalid:
            why_missing.append(f"its column '{name}' marks line {numbers[invalid[0]]} as invalid")

    times = None
    if chosen:
        remarks = (line.lstrip("#% ") for number, line in islice(below.items(), MAX_REMARKS) if number < numbers[0])
        time = time_columns(names, chosen, list(split(remarks, header.separator)))
        times, values = timed_numbers(cells, numbers, columns, time, header.separator, warnings)
    else:
        values = parse_numbers([row[k] for row in cells for k in columns], numbers, header.separator)
    if np.isinf(values).any():
        line = numbers[np.isinf(values).any(axis=0).argmax()]
        raise InputError(f"line {line} has a value that is not finite; correct it, or write NaN")
    values[is_code(values, missing_codes(wanted.missing))] = np.nan

    samples = channel_samples(channels, values, times, timing)
    samples.warnings += warnings
    samples.why_missing += why_missing
    samples.lines = np.repeat(numbers, len(columns)).tolist()
    return samples


def _column(name: str, names: list[str]) -> int:
    found = choose(name, [name for name in dict.fromkeys(names) if name], "column")
    if names.count(found) > 1:
        raise InputError(f"two columns are called '{found}'; rename one")
    return names.index(found)


def _header(lines: dict[int, str], wanted: list[str], separators: str) -> _Header:
    """Return the line that names most of the sensors. Of several, it is the last before the rows."""
    meant = {name.strip().lower() for name in wanted}
    best = None
    most = 0
    for candidate in _candidates(lines, separators):
        spellings = {spelling for name in candidate.names for spelling in (name.lower(), bare(name))}
        count = len(meant & spellings)
        is_row = all(not name or TIME_LIKE.match(name) for name in candidate.names)
        if best and is_row and most == len(meant) and candidate.separator == best.separator:
            break
        is_later = best is not None and candidate.line > best.line
        if count > most or (count == most and is_later and not is_row):
            best = candidate
            most = count
    if best is None:
        first = next(iter(lines.values())).strip()[:80]
        raise InputError(f"no line names the columns {listed(wanted)}, which `at` lists; its first line is '{first}'")
    return best


def _candidates(lines: dict[int, str], separators: str) -> Iterator[_Header]:
    for number, line in islice(lines.items(), MAX_REMARKS):
        for separator in separators:
            if len(names := names_in(line.lstrip("#% "), separator)) > 1:
                yield _Header(number, names, separator)


def _rows(lines: dict[int, str], header: _Header, columns: list[int], time: int | None, warnings: list[str]) -> Rows:
    """Return the rows among the lines below the header, all with one cell for each name."""
    width = len(header.names)
    plain = {number: line for number, line in lines.items() if not COMMENT.match(line) or CELL_ERROR.match(line)}
    cells = dict(zip(plain, split(plain.values(), header.separator), strict=True))

    def has_readings(row: list[str]) -> bool:
        return any(is_number(row[k]) for k in columns if k < len(row))

    def is_row(row: list[str]) -> bool:
        if SETTING.fullmatch(row[0].strip()):
            return False
        if time is None:
            return has_readings(row)
        if time >= len(row) or row[time].strip().lower() in MISSING:
            return has_readings(row)
        return bool(TIME_LIKE.match(row[time]))

    first = next((number for number, row in cells.items() if is_row(row)), None)
    if first is None:
        raise InputError(f"it has no rows of readings below its header in line {header.line}, split like that line")
    last = next(number for number, row in reversed(cells.items()) if is_row(row))
    rows = {number: row for number, row in cells.items() if first <= number <= last}

    left_out = {number: line.lstrip("#% ") for number, line in lines.items() if number not in rows}
    skipped = zip(left_out, split(left_out.values(), header.separator), strict=True)
    if doubtful := [number for number, row in skipped if has_readings(row)]:
        more = f", and so are {len(doubtful) - 1} more such lines" if len(doubtful) > 1 else ""
        example = lines[doubtful[0]].strip()[:60]
        warnings.append(f"line {doubtful[0]} ({example}) is taken to be a remark, and is left out{more}")

    for number, row in rows.items():
        is_too_short = header.separator == " " and len(row) < width
        if is_too_short or any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {number} has {len(row)} cells, but the header in line {header.line} has {width} names; name "
                "every column, and separate the cells with semicolons if they hold spaces or decimal commas"
            )
        row += [""] * (width - len(row))
    return rows
