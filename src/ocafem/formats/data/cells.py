"""The cells of a table: splitting lines into them, and reading numbers in any local spelling."""

import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError

MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-"}
"""What programs write for a missing value, in lower case."""
NUMBER_LIKE = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
"""For each decimal mark, the numbers that can be written with it, with or without thousands separators."""


def split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split each line into its cells."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A lone quotation mark would swallow the lines after it.
    lines = (line.replace('"', "") if line.count('"') % 2 else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_number(cell: str) -> bool:
    cell = cell.strip()
    return bool(NUMBER_LIKE.fullmatch(cell)) and any(form.fullmatch(cell) for form in WRITTEN_WITH.values())


def count_numbers(row: list[str]) -> int:
    return sum(map(is_number, row))


def parse_numbers(cells: list[str], lines: list[int], separator: str) -> Array:
    """Return the (columns, rows) numbers in some cells, with NaN for missing ones.

    The cells are listed row by row, and `lines` has the line number of each row. They all share one decimal mark.
    """
    width = len(cells) // len(lines)
    if separator != ";":
        try:
            return np.array(cells, float).reshape(-1, width).T
        except ValueError:
            pass
    # Coordinates repeat, so each spelling is judged once, in the order of its first use.
    spellings = {cell: cell.strip() for cell in cells}
    spellings = {cell: text for cell, text in spellings.items() if text.lower() not in MISSING}

    def quoted(cell: str) -> str:
        return f"'{cell.strip()[:40]}' in line {lines[cells.index(cell) // width]}"

    def first_not_written_with(mark: str) -> str | None:
        return next((cell for cell, text in spellings.items() if not WRITTEN_WITH[mark].fullmatch(text)), None)

    for cell, text in spellings.items():
        if not is_number(text):
            raise InputError(
                f"{quoted(cell)} is not a finite number; correct it, or if it stands for a value that was not "
                "measured, list it under `missing` beside `file`"
            )
    needs_comma = first_not_written_with(".")
    needs_point = first_not_written_with(",")
    if needs_comma and needs_point:
        raise InputError(
            f"{quoted(needs_comma)} has a decimal comma, but {quoted(needs_point)} a decimal point; use one throughout"
        )
    if needs_comma or (separator == ";" and not needs_point):
        decimal_mark, thousands = ",", "."
    else:
        decimal_mark, thousands = ".", ","
    # Without a number that settles the decimal mark, 1,234 and 1.234 can each be read in two ways.
    ambiguous = next((cell for cell in spellings if thousands in cell), None)
    if ambiguous and not needs_comma and not needs_point:
        raise InputError(
            f"{quoted(ambiguous)} may have a decimal mark or a thousands separator; save the table without "
            "thousands separators, and with decimal points and commas or decimal commas and semicolons"
        )
    to_python = str.maketrans(decimal_mark, ".", thousands + "' ")
    values = {cell: float(text.translate(to_python)) for cell, text in spellings.items()}
    return np.array([values.get(cell, np.nan) for cell in cells]).reshape(-1, width).T
