"""The lines that loggers and cameras write around a table's rows: their settings, units and summaries."""

import re

from ocafem.formats.data.cells import MISSING, count_numbers, is_number, split
from ocafem.formats.data.header import names_coordinates
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.lengths import in_metres

MAX_REMARKS = 1000
"""At most so many lines at each end of a table are remarks."""
WORD = re.compile(r"[^\W\d]|[*=<\[]|--")
"""Matches the start of a cell that is text, rather than a number, a date or a spreadsheet's error."""
SETTING = re.compile(r"(?i)(ch|channel|gain|offset|unit|range|scale|resolution|interval|kanal)s?( ?(no|number))?[.:]?")
"""Matches the label of a line that holds a setting for each column."""
LENGTH_UNIT = re.compile(r"(?i)\W*length unit\W+(\w+)\W*")
"""Matches the line in which COMSOL states the unit of all coordinates."""


def line_of_names(lines: dict[int, str], separator: str, wanted: Wanted) -> int | None:
    """Return the number of the first line that clearly names x and y, or None."""
    top = [*lines][:MAX_REMARKS]
    rows = split((lines[number] for number in top), separator)
    for number, row in zip(top, rows, strict=True):
        if count_numbers(row) < 2 and names_coordinates(lines[number], separator, wanted):
            return number
    return None


def rows_between_remarks(lines: dict[int, str], separator: str, wanted: Wanted) -> list[int]:
    """Return the numbers of the lines that are rows. The header and the remarks stand before or after them."""
    header = line_of_names(lines, separator, wanted) or 0
    numbers = [number for number in lines if number > header] or [*lines]
    top, bottom = (
        list(split((lines[number] for number in part), separator))
        for part in (numbers[:MAX_REMARKS], numbers[: -MAX_REMARKS - 1 : -1])
    )
    numeric = set().union(*(_numeric_columns(row) for row in top + bottom if count_numbers(row) >= 3))

    def is_remark(row: list[str]) -> bool:
        columns = _numeric_columns(row)
        if not _starts_with_word(row):
            return not columns
        # Two numbers in their usual columns are a row that lacks something.
        is_unlike_a_row = len(columns) < 2 or (len(columns) == 2 and not columns <= numeric)
        return is_unlike_a_row or bool(SETTING.fullmatch(row[0].strip()))

    first = next((k for k, row in enumerate(top) if count_numbers(row) >= 2 and not is_remark(row)), len(numbers))
    last = len(numbers) - next((k for k, row in enumerate(bottom) if not is_remark(row)), 0)
    return numbers[first:last]


def skipped_numbers(lines: dict[int, str], rows: list[int], header: int, separator: str) -> list[str]:
    """Return a warning if some remarks may be meant as rows. `header` is the header's line, or 0."""
    skipped = [number for number in lines if not rows[0] <= number <= rows[-1] and number != header]
    doubtful = []
    for number, row in zip(skipped, split((lines[number] for number in skipped), separator), strict=True):
        if number < header:
            is_doubtful = count_numbers(row) >= 3 and not _starts_with_word(row)
        else:
            is_doubtful = count_numbers(row) >= (2 if number < rows[0] else 1)
        if is_doubtful:
            doubtful.append(number)
    if not doubtful:
        return []
    more = f", and so are {len(doubtful) - 1} more such lines" if len(doubtful) > 1 else ""
    return [f"line {doubtful[0]} ({lines[doubtful[0]].strip()[:60]}) is taken to be a remark, and is left out{more}"]


def units_in_remarks(above: dict[int, str], header: int, columns: list[int], separator: str) -> list[str]:
    """Return the unit of length that the lines above the rows give to each of some columns, or an empty one."""
    below_header = (line.lstrip("#% ") for number, line in above.items() if number > header)
    for row in split(below_header, separator):
        units = [row[k].strip(" ()[]") if k < len(row) else "" for k in columns]
        if any(map(in_metres, units)) and not count_numbers(units):
            # A first cell may be the line's own label.
            return ["" if SETTING.fullmatch(unit) else unit for unit in units]
    stated = (match[1] for line in above.values() if (match := LENGTH_UNIT.fullmatch(line)))
    return [next(stated, "")] * len(columns)


def _numeric_columns(row: list[str]) -> set[int]:
    return {k for k, cell in enumerate(row) if is_number(cell)}


def _starts_with_word(row: list[str]) -> bool:
    cell = row[0].strip() if row else ""
    return bool(WORD.match(cell)) and cell.lower() not in MISSING | {"inf"}
