"""Tables of x, y and a value, as programs and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.problem.labels import choose, find_axis

SEPARATORS = ";\t|, "
SAMPLE = 200
"""Lines at each end of a table from which its layout is told."""
MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-"}
TYPOGRAPHY = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | {"’": "'"})

CELL_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)[;,\t]")
"""A spreadsheet's #DIV/0! at the start of a row is no comment."""
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
"""The numbers that can be written with each decimal mark, with or without groups of thousands."""


def parse_table(text: str, variable: str | None) -> tuple[Array, Array]:
    """(2, n) points and their values, which are NaN where a cell is empty."""
    lines = text.translate(TYPOGRAPHY).split("\n") if not text.isascii() else text.split("\n")
    numbers = [n for n, line in enumerate(lines, 1) if line.strip(' \t;,|"')]
    lines = [lines[n - 1] for n in numbers]
    sample = lines[:SAMPLE] + lines[-SAMPLE:]
    separator = max(SEPARATORS, key=lambda s: sum(_numeric(row) >= 3 for row in _split(sample, s)))
    top = list(_split(lines[:SAMPLE], separator))
    first = next((k for k, row in enumerate(top) if _numeric(row) >= 2 and not _is_comment(lines[k])), None)
    if first is None or not any(_numeric(row) >= 3 for row in _split(sample, separator)):
        raise InputError("it has no rows of three numbers; give x, y and a value in each row")

    body = [k for k in range(first, len(lines)) if not _is_comment(lines[k])]
    rows = list(_split((lines[k] for k in body), separator))
    wanted, width = _columns(top[:first], numbers, rows[:SAMPLE] + rows[-SAMPLE:], variable)
    numbers = [numbers[k] for k in body]
    # Spreadsheets leave out or add empty cells at the end of a row.
    for k in np.flatnonzero(np.fromiter(map(len, rows), int) != width):
        if any(cell.strip() for cell in rows[k][width:]):
            raise InputError(
                f"line {numbers[k]} has {len(rows[k])} cells, not {width}; if the numbers have decimal "
                "commas, separate the cells with semicolons, and otherwise name all columns in a header"
            )
        rows[k] += [""] * (width - len(rows[k]))
    table = _numbers([row[column] for row in rows for column in wanted], numbers, separator)
    unusable = np.isinf(table[2]) | ~np.isfinite(table[:2]).all(axis=0)
    if unusable.any():
        raise InputError(f"line {numbers[unusable.argmax()]} lacks a coordinate or is not finite; correct or delete it")
    return table[:2], table[2]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A lone quotation mark would swallow the lines after it.
    lines = (line.replace('"', "") if line.count('"') % 2 else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_comment(line: str) -> bool:
    return line[0] in "#%" and not CELL_ERROR.match(line)


def _is_number(cell: str) -> bool:
    cell = cell.strip()
    return bool(NUMBER.fullmatch(cell)) and any(form.fullmatch(cell) for form in WRITTEN_WITH.values())


def _numeric(row: list[str]) -> int:
    return sum(map(_is_number, row))


def _columns(
    above: list[list[str]], numbers: list[int], rows: list[list[str]], variable: str | None
) -> tuple[list[int], int]:
    """The columns of x, y and the value, and the number of columns, from the rows above the numbers."""
    numeric = sorted({k for row in rows for k, cell in enumerate(row) if _is_number(cell)})
    headers = [[cell.strip().lstrip("#%").strip() for cell in row] for row in above]
    for row, names in zip(reversed(above), reversed(headers), strict=True):
        if row[0].strip() in ("#", "%") and len(names) > max(map(len, rows)):
            names = names[1:]  # "# x y value"
        x, y = find_axis("x", names), find_axis("y", names)
        if x and y and x != y:
            values = [name for k, name in enumerate(names) if k in numeric and name not in (x, y, "")]
            name = choose(variable, values, "column of values")
            if names.count(name) > 1:
                raise InputError(f"two columns are called '{name}'; rename one")
            width = max(k for k, name in enumerate(names) if name) + 1
            return [names.index(x), names.index(y), names.index(name)], width
    for line, row, names in zip(numbers, above, headers, strict=False):
        # A title has fewer cells than the table has columns, or more; a header has as many.
        if len(names) > numeric[-1] and sum(map(bool, names)) == len(numeric) and not _is_comment(row[0] + " "):
            raise InputError(
                f"the header in line {line} ({', '.join(names)}) does not tell which columns are the "
                "coordinates; call exactly one x and one y"
            )
    choose(variable, ["value"], "header, and so no column")
    return numeric[:3], numeric[2] + 1


def _numbers(cells: list[str], lines: list[int], separator: str) -> Array:
    """(3, rows) from the cells of x, y and the value, row by row."""
    if separator != ";":
        try:
            return np.array(cells, float).reshape(-1, 3).T
        except ValueError:
            pass
    # Coordinates repeat, so each spelling is judged once, in the order of its first use.
    spellings = {cell: cell.strip() for cell in cells}
    spellings = {cell: bare for cell, bare in spellings.items() if bare.lower() not in MISSING}

    def where(cell: str) -> str:
        return f"'{cell.strip()[:40]}' in line {lines[cells.index(cell) // 3]}"

    for cell, bare in spellings.items():
        if not _is_number(bare):
            raise InputError(f"{where(cell)} is not a finite number; correct it, or delete the line")
    against = {
        mark: next((cell for cell, bare in spellings.items() if not form.fullmatch(bare)), None)
        for mark, form in WRITTEN_WITH.items()
    }
    if against["."] and against[","]:
        raise InputError(
            f"{where(against['.'])} has a decimal comma, but {where(against[','])} a decimal point; use one throughout"
        )
    mark = "," if against["."] or (separator == ";" and not against[","]) else "."
    grouping = ".,".replace(mark, "")
    # Without a number that settles the mark, 1,234 and 1.234 can each be read in two ways.
    if not any(against.values()) and (doubt := next((cell for cell in spellings if grouping in cell), None)):
        raise InputError(
            f"{where(doubt)} may have a decimal mark or a thousands separator; save the table without "
            "thousands separators, and with decimal points and commas or decimal commas and semicolons"
        )
    plain = str.maketrans(mark, ".", grouping + "' ")
    values = {cell: float(bare.translate(plain)) for cell, bare in spellings.items()}
    return np.array([values.get(cell, np.nan) for cell in cells]).reshape(-1, 3).T
