"""Tables that are a matrix of values: bare, as thermal cameras save them, or with coordinates along their edges."""

import re
from collections import Counter
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.cells import MISSING, count_numbers, is_number, parse_numbers, split
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.lengths import in_metres, unit_in
from ocafem.formats.data.remarks import MAX_REMARKS, skipped_numbers
from ocafem.formats.data.samples import Grid, Samples, is_code, missing_codes

MIN_COLUMNS = 5
"""A table with fewer columns that starts with 0 lists points. In a wider one, the 0 may be the corner of a grid."""
CORNER = re.compile(r"(?i)[xy]\b.*[\\/] *[xy]\b.*")
"""Matches a corner cell that names both axes, such as y\\x."""
ASK_FOR_EXTENT = "say what it covers, with `extent: [x0, x1, y0, y1]` beside `file`; its first row then lies at y0"


class _Block(NamedTuple):
    """The rows of a matrix, all of one length."""

    cells: list[list[str]]
    lines: list[int]


def parse_matrix(lines: dict[int, str], separator: str, wanted: Wanted) -> Samples | None:
    """Read the lines of a table without a header as a matrix.

    Return None if `wanted` has no extent, and the first row and column hold no coordinates either.
    """
    if wanted.extent:
        return _with_extent(lines, separator, wanted)
    head = dict(islice(lines.items(), MAX_REMARKS))
    rows = split(head.values(), separator)
    if not any(CORNER.fullmatch(row[0].strip()) and count_numbers(row) >= 2 for row in rows if row):
        top = _block(head, separator, is_strict=False)
        if not (top and _has_coordinates(top, separator)):
            return None
    block = _whole_block(lines, separator)
    return _with_coordinates(block, separator, wanted, _doubts(lines, block, separator))


def _whole_block(lines: dict[int, str], separator: str) -> _Block:
    if (block := _block(lines, separator, is_strict=True)) is None:
        raise InputError("it has no matrix of at least two rows and two columns")
    return block


def _block(lines: dict[int, str], separator: str, is_strict: bool) -> _Block | None:
    """Return the rows between the remarks, or None if there are fewer than two.

    A line among them that does not fit is an error. Unless `is_strict`, it gives None.
    """
    rows = dict(zip(lines, split(lines.values(), separator), strict=True))
    widths = {number: _width(row) for number, row in rows.items()}
    counts = Counter(width for width in widths.values() if width > 1)
    if not counts:
        return None
    width = max(counts, key=lambda width: width * counts[width])
    # A row may end in missing values, and a spreadsheet pads its remarks with empty cells too.
    filled = {number: widths[number] or count_numbers(row) for number, row in rows.items()}
    full = [number for number, row in rows.items() if width / 2 < filled[number] <= width <= len(row)]
    before = max((number for number in rows if number < full[0]), default=None)
    if before and widths[before] == count_numbers(rows[before]) == width - 1 > 2 and len(rows[before]) < width:
        rows[before] = ["", *rows[before]]  # the first row leaves out its corner
        full[0] = before
    numbers = [number for number in rows if full[0] <= number <= full[-1]]
    for number in numbers:
        if not widths[number] or widths[number] > width or len(rows[number]) < width:
            if not is_strict:
                return None
            raise InputError(
                f"line {number} ({lines[number].strip()[:40]}) is no row of {width} numbers like the others; "
                "save one matrix or frame, and write NaN for a missing value"
            )
    cells = [rows[number][:width] for number in numbers]
    # A camera may name its frame in a first column that is otherwise empty.
    while cells[0] and not any(row[0].strip() for row in cells[1:]):
        cells = [row[1:] for row in cells]
    return _Block(cells, numbers) if len(cells) > 1 and len(cells[0]) > 1 else None


def _width(row: list[str]) -> int:
    """Return the number of cells up to the last that is filled, or 0 if any but the first is text."""
    if not all(cell.strip().lower() in MISSING or is_number(cell) for cell in row[1:]):
        return 0
    return max((k + 1 for k, cell in enumerate(row) if cell.strip()), default=0)


def _numbers(cells: list[list[str]], lines: list[int], separator: str) -> Array:
    """Return (rows, columns) numbers. A corner that is text becomes NaN."""
    flat = [cell for row in cells for cell in row]
    if not is_number(flat[0]):
        flat[0] = "nan"
    return parse_numbers(flat, lines, separator).T


def _axes_named_in(corner: str) -> list[str]:
    return re.findall(r"(?<![^\W_])[xy](?![^\W_])", corner.lower())


def _has_coordinates(block: _Block, separator: str) -> bool:
    """Tell whether the first row and the first column rise or fall, and meet in a corner that is no value."""
    corner = block.cells[0][0].strip()
    if min(len(block.cells), len(block.cells[0])) < 3:
        return False
    if is_number(corner):
        if len(block.cells[0]) < MIN_COLUMNS or corner.strip("0.,eE+"):
            return False
    elif not (corner.lower() in MISSING or _axes_named_in(corner) or in_metres(corner)):
        return False
    edges = block.cells[0][1:], [row[0] for row in block.cells[1:]]
    if not all(is_number(cell) for edge in edges for cell in edge):
        return False
    values = _numbers(*block, separator)
    return all(abs(np.sign(np.diff(axis)).sum()) == axis.size - 1 for axis in (values[0, 1:], values[1:, 0]))


def _with_coordinates(block: _Block, separator: str, wanted: Wanted, warnings: list[str]) -> Samples:
    corner = block.cells[0][0].strip()
    values = _numbers(*block, separator)
    along_row, along_column, values = values[0, 1:], values[1:, 0], values[1:, 1:]
    if np.isnan(np.r_[along_row, along_column]).any():
        raise InputError("its first row or column lacks a coordinate; correct it")
    named = _axes_named_in(corner)
    is_transposed = named[:1] == ["x"]
    if len(set(named)) < 2:
        if _counts_cells(along_row) and _counts_cells(along_column):
            raise InputError(
                f"its first row and column only count the cells. If it is a matrix, {ASK_FOR_EXTENT}. "
                "If they are coordinates, write y\\x in the corner. Otherwise, name the columns"
            )
        in_row, in_column = "yx" if is_transposed else "xy"
        warnings.append(
            f"its first row is taken to be {in_row}, and its first column {in_column}; "
            "to say which is which, write y\\x or x\\y in the corner, with the column's name first"
        )
    units = [unit_in(part) for part in re.split(r"[\\/](?=\s*[xyXY]\b)", corner)]
    common = corner if in_metres(corner) else next(filter(None, units), "")
    column_unit, row_unit = units[0] or common, units[-1] or common
    if is_transposed:
        return _samples(Grid([along_column, along_row], values), wanted, warnings, [column_unit, row_unit])
    return _samples(Grid([along_row, along_column], values.T), wanted, warnings, [row_unit, column_unit])


def _with_extent(lines: dict[int, str], separator: str, wanted: Wanted) -> Samples:
    assert wanted.extent is not None
    block = _whole_block(lines, separator)
    warnings = _doubts(lines, block, separator)
    values = _numbers(*block, separator)
    corner = block.cells[0][0].strip()
    if not is_number(corner) and _has_coordinates(block, separator):
        if _counts_cells(values[0, 1:]) and _counts_cells(values[1:, 0]):
            values = values[1:, 1:]
        elif corner.lower() in MISSING:
            warnings.append(
                "its first row and column are taken to be values; if they are coordinates, leave out `extent`"
            )
        else:
            raise InputError("it has coordinates in its first row and column; leave out `extent`")
    elif not is_number(corner) and corner.lower() not in MISSING:
        raise InputError(f"'{corner[:40]}' in line {block.lines[0]} is not a number; correct it, or delete the line")
    else:
        values = _without_counters(values, warnings)
    x0, x1, y0, y1 = wanted.extent
    axes = [np.linspace(x0, x1, values.shape[1]), np.linspace(y0, y1, values.shape[0])]
    return _samples(Grid(axes, values.T), wanted, warnings, ["", ""])


def _counts_cells(numbers: Array) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _without_counters(values: Array, warnings: list[str]) -> Array:
    """Leave out a first row or column that counts 0, 1, 2, … or 1, 2, 3, …, among values that are not all whole."""
    if min(values.shape) < 3 or not (values % 1 > 0).any():
        return values
    has_row, has_column = _counts_cells(values[0]), _counts_cells(values[:, 0])
    if _counts_cells(values[0, 1:]) and _counts_cells(values[1:, 0]):
        has_row = has_column = True
    for name, is_counter in (("row", has_row), ("column", has_column)):
        if is_counter:
            warnings.append(f"its first {name} only counts the cells, and is left out")
    return values[int(has_row) :, int(has_column) :]


def _doubts(lines: dict[int, str], block: _Block, separator: str) -> list[str]:
    """Return warnings about lines that are left out, and would shift the others if they were rows."""
    width = len(block.cells[0])
    numeric = {
        number: line
        for (number, line), row in zip(lines.items(), split(lines.values(), separator), strict=True)
        if not block.lines[0] <= number <= block.lines[-1]
        and (count_numbers(row[:1]) or count_numbers(row) > width / 2)
    }
    warnings = skipped_numbers(numeric, block.lines, 0, separator)
    steps = np.diff(block.lines)
    if steps.max() > steps.min():
        warnings.append(
            f"line {block.lines[steps.argmax()] + 1} holds no row, and the rows around it are taken to be neighbours; "
            "if it separates two frames, keep one"
        )
    return warnings


def _samples(grid: Grid, wanted: Wanted, warnings: list[str], units: list[str]) -> Samples:
    if wanted.variable or wanted.x or wanted.y or wanted.z:
        raise InputError("it is a matrix, whose columns have no names; leave out the keys variable, x, y and z")
    if np.isinf(grid.values).any():
        raise InputError("some of its values are not finite; write NaN for a missing one")
    values = np.where(is_code(grid.values, missing_codes(wanted.missing)), np.nan, grid.values)
    return Samples(Grid(grid.axes, values), warnings, units=units)
