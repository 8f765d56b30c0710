"""Tables of coordinates and a value, as programs and spreadsheets save them."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.cells import MISSING, count_numbers, is_number, parse_numbers, split
from ocafem.formats.data.header import Header, Layout, find_header
from ocafem.formats.data.labels import Wanted, choose, coordinate_names, is_clock
from ocafem.formats.data.lengths import unit_in
from ocafem.formats.data.masks import invalid_rows, is_mask_name
from ocafem.formats.data.matrix import ASK_FOR_EXTENT, parse_matrix
from ocafem.formats.data.remarks import (
    MAX_REMARKS,
    line_of_names,
    rows_between_remarks,
    skipped_numbers,
    units_in_remarks,
)
from ocafem.formats.data.samples import Samples, Scattered, is_code, missing_codes
from ocafem.formats.data.sensor_names import WORD
from ocafem.formats.data.times import Timing, is_time, time_columns, time_names, timed_numbers

SEPARATORS = ";\t|, "
SAMPLE = 200
"""The layout of a table is told from this many lines at each end."""
TO_ASCII = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
MAX_LINES_OF_CELL = 4
"""A quotation mark that is not closed within so many lines is taken to be a stray one."""
OPEN_CELL = re.compile(r'(^|[;,|\t])"([^";,|\t][^"]*)?$')
"""Matches a quoted cell that goes on beyond the end of its line."""
CLOSED_CELL = re.compile(r'([^"]*[^";,|\t])?"($|[;,|\t])')
"""Matches the rest of such a cell."""
CELL_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A|NV|#+)[;,\t]")
"""Matches a spreadsheet's error, such as #DIV/0!, at the start of a row. It is no comment."""
NUMBERED_LABEL = re.compile(r"#\d+\w*|# \d+")
"""Matches a row's label such as #1."""
SUMMARY = re.compile(r"(?i)(grand )?(total|sum|summe|gesamt|mean|average|avg|mittelwert|median|std(dev)?)[.:]?")
"""Matches the label of a row that sums up the others."""


class _Rows(NamedTuple):
    cells: list[list[str]]
    lines: list[int]
    """The line number of each row."""


def parse_table(
    text: str, wanted: Wanted, dimension: int, separator: str | None = None, timing: Timing | None = None
) -> Samples:
    """Read the points and values of a table.

    Args:
        text: The file's content, with lines that end in LF.
        wanted: The columns that the study names.
        dimension: That of the domain. In a solid, the points have two or three coordinates.
        separator: What stands between the cells, if that is known.
        timing: If it is given, a column of times is read too.

    Returns:
        Scattered points, or the grid of a matrix. A value is NaN if its cell is empty, or a mask or `wanted.missing`
        rules it out.
    """
    lines = numbered_lines(text)
    separator = separator or _separator(list(lines.values()), least=2 if wanted.extent else 3)
    comments = _comments(lines, separator)
    plain = {number: line for number, line in lines.items() if number not in comments}
    named = {number: line.lstrip("#% ") for number, line in islice(lines.items(), MAX_REMARKS)}
    if (header := line_of_names(named, separator, wanted)) is None:
        if matrix := parse_matrix(plain, separator, wanted):
            return matrix
    elif wanted.extent:
        raise InputError(f"line {header} names its coordinates, so it is no matrix; leave out `extent`")
    return _parse_points(plain, comments, separator, wanted, dimension, timing)


def numbered_lines(text: str) -> dict[int, str]:
    """Return the lines that have a filled cell, by their numbers and with plain signs and spaces.

    A row with a line break inside a quoted cell becomes one line, which has the number of its last.
    """
    if not text.isascii():
        text = text.translate(TO_ASCII)
    if '"' in text:
        text = _with_cells_joined(text)
    lines = {number: line for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')}
    if not lines:
        raise InputError("it is empty")
    return lines


def _with_cells_joined(text: str) -> str:
    """Move the line breaks of quoted cells in front of their rows, so that all other lines keep their numbers."""
    lines = text.split("\n")
    for start, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        following = range(start + 1, min(start + MAX_LINES_OF_CELL, len(lines)))
        end = next((k for k in following if '"' in lines[k]), None)
        if end and OPEN_CELL.search(lines[start]) and CLOSED_CELL.match(lines[end]):
            lines[start : end + 1] = [""] * (end - start) + [" ".join(lines[start : end + 1])]
    return "\n".join(lines)


def _parse_points(
    plain: dict[int, str],
    comments: dict[int, str],
    separator: str,
    wanted: Wanted,
    dimension: int,
    timing: Timing | None,
) -> Samples:
    """Read a table with a row for each point, from its comments and its other lines."""
    lines = plain | comments
    if not (numbers := rows_between_remarks(plain, separator, wanted)):
        raise _no_rows([*(plain or comments).values()][-1])
    rows = _Rows(list(split((lines[number] for number in numbers), separator)), numbers)
    layout = _layout(rows, lines[rows.lines[0]], separator)

    warnings: list[str] = []
    above = {number: lines[number] for number in range(1, rows.lines[0]) if number in lines}
    of_times: list[str] = []
    if header := find_header(above, layout, wanted, warnings):
        names = header.names
        columns, of_times = _named_columns(header, layout, wanted, dimension, timing, warnings)
    else:
        columns = _unnamed_columns(layout, wanted, dimension, rows.lines[0])
        names = [""] * (columns[-1] + 1)
    header_line = header.line if header else 0
    stated = units_in_remarks(above, header_line, columns[:-1], separator)
    units = [unit_in(names[k]) or unit for k, unit in zip(columns[:-1], stated, strict=True)]
    warnings += skipped_numbers(plain, rows.lines, header_line, separator)
    warnings += _commented_rows(comments, columns, separator)
    warnings += _pad(rows, len(names), layout, columns)

    warnings += _summary_rows(rows)

    others = {name: [row[k] for row in rows.cells] for k, name in enumerate(names) if name and k not in columns}
    why_missing = []
    for name, cells in others.items():
        invalid = np.flatnonzero(invalid_rows(name, cells, warnings)).tolist()
        for k in invalid:
            rows.cells[k][columns[-1]] = "nan"
        if invalid:
            why_missing.append(
                f"its column '{name}' marks line {rows.lines[invalid[0]]} as invalid; to use all rows, rename it"
            )

    times = None
    if of_times:
        below_header = (line.lstrip("#% ") for number, line in above.items() if number > header_line)
        time = time_columns(names, of_times, list(split(below_header, separator)))
        times, table = timed_numbers(rows.cells, rows.lines, columns, time, separator, warnings)
    else:
        table = parse_numbers([row[column] for row in rows.cells for column in columns], rows.lines, separator)
    points, values = _points_and_values(table, rows.lines)
    values[is_code(values, missing_codes(wanted.missing))] = np.nan
    row_names = [row[0] for row in rows.cells] if not names[0] and WORD.match(rows.cells[0][0].strip()) else []
    return Samples(Scattered(points, values), warnings, why_missing, rows.lines, others, units, times, row_names)


def _separator(lines: list[str], least: int) -> str:
    """Return the separator that gives the most rows of at least so many numbers."""
    sample = lines[:SAMPLE] + lines[-SAMPLE:]
    counts = {mark: sum(count_numbers(row) >= least for row in split(sample, mark)) for mark in SEPARATORS}
    if not any(counts.values()):
        raise _no_rows(lines[-1])
    return max(SEPARATORS, key=counts.__getitem__)


def _no_rows(last_line: str = "") -> InputError:
    example = f", and its last line is '{last_line.strip()[:60]}'" if last_line else ""
    return InputError(
        f"it has no rows of three numbers{example}; give x, y and a value in each row, and units only in the header"
    )


def _comments(lines: dict[int, str], separator: str) -> dict[int, str]:
    """Return the comments by their line numbers."""
    comments = {n: line for n, line in lines.items() if line.lstrip()[:1] in ("#", "%") and not CELL_ERROR.match(line)}
    for number in _labelled_rows(lines, comments, separator):
        del comments[number]
    return comments


def _labelled_rows(lines: dict[int, str], comments: dict[int, str], separator: str) -> list[int]:
    """Return the lines that look like comments, but are rows with a label such as #1.

    Where the other rows start with a number, `#20,10,31.5` is a row that has been commented out.
    """
    labelled = [
        number
        for number, row in zip(comments, split(comments.values(), separator), strict=True)
        if NUMBERED_LABEL.fullmatch(row[0].strip()) and count_numbers(row) >= 3
    ]
    if not labelled:
        return []
    plain = [line for number, line in lines.items() if number not in comments]
    rows = [row for row in split(plain[:SAMPLE], separator) if count_numbers(row) >= 3]
    has_labels = any(_is_label(row[0]) for row in rows)
    return labelled if has_labels or not rows else []


def _is_label(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in MISSING


def _commented_rows(comments: dict[int, str], columns: list[int], separator: str) -> list[str]:
    """Return a warning if some comments would be complete rows without their comment mark."""
    texts = (line.lstrip().lstrip("#%") for line in comments.values())
    numbers = [
        number
        for number, row in zip(comments, split(texts, separator), strict=True)
        if len(row) > max(columns) and all(is_number(row[k]) for k in columns)
    ]
    if not numbers:
        return []
    more = f", and so are {len(numbers) - 1} more such lines" if len(numbers) > 1 else ""
    example = comments[numbers[0]].strip()[:60]
    return [
        f"line {numbers[0]} ({example}) looks like a row, but is left out as a comment{more}; "
        "to use it, remove the # or % or put its label in quotes"
    ]


def _summary_rows(rows: _Rows) -> list[str]:
    """Return a warning for each of the last rows that is labelled as a total or a mean."""
    return [
        f"line {line} is labelled '{row[0].strip()}', and is used as a point like any other; delete it if it is none"
        for row, line in zip(rows.cells[-5:], rows.lines[-5:], strict=True)
        if SUMMARY.fullmatch(row[0].strip())
    ]


def _layout(rows: _Rows, first_line: str, separator: str) -> Layout:
    sample = rows.cells[:SAMPLE] + rows.cells[-SAMPLE:]
    numeric = sorted({k for row in sample for k, cell in enumerate(row) if is_number(cell)})
    if len(numeric) > 3 and numeric[0] == 0 and 2 * sum(_is_label(row[0]) for row in sample) > len(sample):
        del numeric[0]  # a few labels may be numbers
    width = max(k + 1 for row in sample for k, cell in enumerate(row) if cell.strip())
    return Layout(separator, width, numeric, _has_row_names(rows.cells, first_line, separator))


def _has_row_names(rows: list[list[str]], first_line: str, separator: str) -> bool:
    """Tell whether the first cells all differ, and are words, quoted or consecutive numbers.

    The test is strict, so that a stray cell in a row does not shift the header's names.
    """
    labels = [row[0].strip() for row in rows]
    if len(set(labels)) < len(labels) or len(set(map(len, rows))) > 1:
        return False
    if not any(map(is_number, labels[:SAMPLE])) or first_line.lstrip().startswith('"'):
        return True
    may_have_decimal_commas = separator == "," and all(row[-1].isdigit() and "." not in "".join(row) for row in rows)
    if may_have_decimal_commas or labels[0] not in ("0", "1"):
        return False
    return labels == [str(int(labels[0]) + k) for k in range(len(rows))]


def _named_columns(
    header: Header, layout: Layout, wanted: Wanted, dimension: int, timing: Timing | None, warnings: list[str]
) -> tuple[list[int], list[str]]:
    """Return the columns of the coordinates and then of the value, and the names that hold the times."""
    names = header.names
    try:
        coordinates = coordinate_names([name for name in names if name], wanted, "column", dimension, warnings)
    except InputError as error:
        raise InputError(f"the header in line {header.line}: {error.reason}") from None
    candidates = [name for k, name in enumerate(names) if k in layout.numeric and name and name not in coordinates]
    of_times = []
    if timing:
        # A `t` is a temperature if the study says so, or if there is no other column of values.
        has_values = any(not is_time(name) and name != timing.name for name in candidates)
        value = wanted.variable or (None if has_values or timing.name == "t" else "t")
        of_times = time_names([name for name in names if name and name not in (*coordinates, value)], timing, "column")
        candidates = [name for name in candidates if name not in of_times]
    if wanted.variable is None:
        candidates = [name for name in candidates if not is_mask_name(name)] or candidates
        candidates = [name for name in candidates if not is_clock(name, candidates)] or candidates
    chosen = [*coordinates, choose(wanted.variable, candidates, "column of values")]
    for name in chosen:
        if names.count(name) > 1:
            raise InputError(f"two columns are called '{name}'; rename one")
    return [names.index(name) for name in chosen], of_times


def _unnamed_columns(layout: Layout, wanted: Wanted, dimension: int, line: int) -> list[int]:
    """Without a header, the numbers are the coordinates and then the value. `line` is that of the first row."""
    variable = None if wanted.variable == "value" else wanted.variable
    if name := wanted.x or wanted.y or wanted.z or variable:
        raise InputError(f"it has no header, and so no column '{name}'; add a line with one name for each column")
    if len(layout.numeric) < 3:
        raise _no_rows()
    if len(layout.numeric) > dimension + 1:
        raise InputError(
            f"line {line} has {layout.width} cells, and there is no header. If it is a matrix, {ASK_FOR_EXTENT}. "
            "If the numbers have decimal commas, separate the cells with semicolons. Otherwise, name the columns"
        )
    return layout.numeric[: dimension + 1]


def _pad(rows: _Rows, width: int, layout: Layout, columns: list[int]) -> list[str]:
    """Give every row at least `width` cells, since spreadsheets leave out empty cells at the end of a row.

    Returns a warning if it is not clear which cell a short row lacks.
    """
    # If the last numbers are all needed, then a short row lacks a needed one in any case, and has no value.
    short_rows_are_ambiguous = layout.separator == " " and layout.numeric[-len(columns) :] != columns
    ambiguous = []
    for k in np.flatnonzero(np.fromiter(map(len, rows.cells), int) != width).tolist():
        row = rows.cells[k]
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"line {rows.lines[k]} has {len(row)} cells, not {width}; if the numbers have decimal "
                "commas, separate the cells with semicolons, and otherwise name all columns in a header"
            )
        if short_rows_are_ambiguous and len(row) <= layout.numeric[-1]:
            ambiguous.append(rows.lines[k])
        row += [""] * (width - len(row))
    if not ambiguous:
        return []
    return [
        f"line {ambiguous[0]} lacks a cell, and spaces do not show which, so it is taken to be the last; "
        "write NaN in its place"
    ]


def _points_and_values(table: Array, lines: list[int]) -> tuple[Array, Array]:
    """Split the (columns, rows) numbers into the (dimension, rows) points and their values."""
    points, values = table[:-1], table[-1]
    unusable = np.isinf(values) | ~np.isfinite(points).all(axis=0)
    if unusable.any():
        line = lines[unusable.argmax()]
        raise InputError(f"line {line} lacks a coordinate or is not finite; correct or delete it")
    return points, values
