"""Tables of coordinates and a value, as programs and spreadsheets save them."""

import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.header import Body, find_header
from ocafem.formats.data.labels import Wanted, axes, bare, choose

SEPARATORS = ";\t|, "
SAMPLE = 200
"""Lines at each end of a table from which its layout is told."""
MISSING = {"", "nan", "na", "n/a", "#n/a", "#nv", "null", "none", "-"}
TYPOGRAPHY = str.maketrans(dict.fromkeys("−–", "-") | dict.fromkeys("\xa0\u202f\u2009", " ") | {"’": "'"})
MASKS = {"vtkvalidpointmask": True, "valid": True, "isvalid": True, "validmask": True, "validpointmask": True}
MASKS |= {"invalid": False, "isinvalid": False, "masked": False, "ismasked": False}
"""The names of columns that mark rows, and whether a true mark means a valid row."""
UNTRUE = re.compile(r"(?i)[0.,]*(e[-+]?0+)?|f|false|falsch|no?|na|nan")

CELL_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)[;,\t]")
"""A spreadsheet's #DIV/0! at the start of a row is no comment."""
NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eE][-+]?\d+)?")
WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}
"""The numbers that can be written with each decimal mark, with or without groups of thousands."""


def parse_table(text: str, wanted: Wanted, dimension: int) -> tuple[Array, Array]:
    """(2 or 3, n) points and their values, which are NaN where a cell is empty or a mask rules the row out."""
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
    ends = rows[:SAMPLE] + rows[-SAMPLE:]
    numeric = sorted({k for row in ends for k, cell in enumerate(row) if _is_number(cell)})
    width = max(k + 1 for row in ends for k, cell in enumerate(row) if cell.strip())
    layout = Body(separator, width, numeric, _has_row_names(rows, lines[first], separator))
    header = find_header(dict(zip(numbers, lines[:first], strict=False)), layout, wanted)
    if header:
        names, columns = header[1], _columns(*header, numeric, wanted, dimension)
    elif name := wanted.x or wanted.y or wanted.z or (wanted.variable != "value" and wanted.variable):
        raise InputError(f"it has no header, and so no column '{name}'; add a line with one name for each column")
    else:
        columns = numeric[: dimension + 1]
        names = [""] * (columns[-1] + 1)

    numbers, width = [numbers[k] for k in body], len(names)
    # Spreadsheets leave out or add empty cells at the end of a row.
    for k in np.flatnonzero(np.fromiter(map(len, rows), int) != width).tolist():
        if any(cell.strip() for cell in rows[k][width:]):
            raise InputError(
                f"line {numbers[k]} has {len(rows[k])} cells, not {width}; if the numbers have decimal "
                "commas, separate the cells with semicolons, and otherwise name all columns in a header"
            )
        if separator == " " and len(rows[k]) <= numeric[-1] and numeric[-len(columns) :] != columns:
            raise InputError(f"line {numbers[k]} lacks a cell, and spaces do not show which; write NaN in its place")
        rows[k] += [""] * (width - len(rows[k]))
    for k in _masked(names, columns, rows):
        rows[k][columns[-1]] = "nan"
    table = _numbers([row[column] for row in rows for column in columns], numbers, separator)
    unusable = np.isinf(table[-1]) | ~np.isfinite(table[:-1]).all(axis=0)
    if unusable.any():
        raise InputError(f"line {numbers[unusable.argmax()]} lacks a coordinate or is not finite; correct or delete it")
    return table[:-1], table[-1]


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A lone quotation mark would swallow the lines after it.
    lines = (line.replace('"', "") if line.count('"') % 2 else line for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _is_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("#", "%") and not CELL_ERROR.match(line)


def _is_number(cell: str) -> bool:
    cell = cell.strip()
    return bool(NUMBER.fullmatch(cell)) and any(form.fullmatch(cell) for form in WRITTEN_WITH.values())


def _numeric(row: list[str]) -> int:
    return sum(map(_is_number, row))


def _has_row_names(rows: list[list[str]], line: str, separator: str) -> bool:
    """Whether the first cells all differ, and are words, quoted or counted. A stray cell must not shift the names."""
    firsts = [row[0].strip() for row in rows]
    if len({*firsts}) < len(firsts) or len({*map(len, rows)}) > 1:
        return False
    if not any(map(_is_number, firsts[:SAMPLE])) or line.lstrip().startswith('"'):
        return True
    decimals = separator == "," and all(row[-1].isdigit() and "." not in "".join(row) for row in rows)
    return not decimals and firsts[0] in ("0", "1") and firsts == [str(int(firsts[0]) + k) for k in range(len(rows))]


def _columns(line: int, names: list[str], numeric: list[int], wanted: Wanted, dimension: int) -> list[int]:
    """The columns of the coordinates and the value."""
    try:
        position = axes([*filter(None, names)], wanted, "column", dimension)
    except InputError as error:
        raise InputError(f"the header in line {line}: {error.reason}") from None
    values = [name for k, name in enumerate(names) if k in numeric and name not in (*position, "")]
    if wanted.variable is None:
        values = [name for name in values if _mask_name(name) not in MASKS] or values
    chosen = [*position, choose(wanted.variable, values, "column of values")]
    if twice := [name for name in chosen if names.count(name) > 1]:
        raise InputError(f"two columns are called '{twice[0]}'; rename one")
    return [*map(names.index, chosen)]


def _mask_name(name: str) -> str:
    return re.sub(r"[\W_]", "", bare(name))


def _masked(names: list[str], columns: list[int], rows: list[list[str]]) -> Iterator[int]:
    """The rows that are marked as invalid."""
    for column, name in enumerate(map(_mask_name, names)):
        if column not in columns and (name in MASKS or name == "mask"):
            marks = [bool(UNTRUE.fullmatch(row[column].strip())) for row in rows]
            if name in MASKS:
                yield from (k for k, untrue in enumerate(marks) if untrue == MASKS[name])
            elif any(marks) and not all(marks):
                raise InputError(
                    f"its column '{names[column]}' may mark the rows to use or those to leave out; "
                    "call it valid if 1 marks a good row, invalid if a bad one, or anything else to use all rows"
                )


def _numbers(cells: list[str], lines: list[int], separator: str) -> Array:
    """(columns, rows) from the cells of the coordinates and the value, row by row."""
    width = len(cells) // len(lines)
    if separator != ";":
        try:
            return np.array(cells, float).reshape(-1, width).T
        except ValueError:
            pass
    # Coordinates repeat, so each spelling is judged once, in the order of its first use.
    spellings = {cell: cell.strip() for cell in cells}
    spellings = {cell: text for cell, text in spellings.items() if text.lower() not in MISSING}

    def where(cell: str) -> str:
        return f"'{cell.strip()[:40]}' in line {lines[cells.index(cell) // width]}"

    for cell, text in spellings.items():
        if not _is_number(text):
            raise InputError(f"{where(cell)} is not a finite number; correct it, or delete the line")
    against = {
        mark: next((cell for cell, text in spellings.items() if not form.fullmatch(text)), None)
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
    values = {cell: float(text.translate(plain)) for cell, text in spellings.items()}
    return np.array([values.get(cell, np.nan) for cell in cells]).reshape(-1, width).T
