"""The names of a table's columns, from the lines above its numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted, bare, find_axes, listed

GROUP = r""""[^"]*"|\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"""
"""Quotes and brackets, within which nothing separates."""
MARK = re.compile(r"\s*(?:[#%!]+|//)")
LABEL = re.compile(r"(?i)^ *(columns?|variables|fields|format|header|data) *[:=]")
MAX_LENGTH = 100_000


class Body(NamedTuple):
    """What the rows of a table look like."""

    separator: str
    width: int
    """Without empty cells at the end."""
    numeric: list[int]
    has_row_names: bool
    """Whether the first column may be one that R and pandas leave without a name."""


def find_header(lines: dict[int, str], body: Body, wanted: Wanted) -> tuple[int, list[str]] | None:
    """Of some lines by their numbers, the header, with a name for each column. None if all are titles and remarks."""
    unknown, misfit = None, None
    for number, line in reversed(lines.items()):
        mark = MARK.match(line)
        text = LABEL.sub("", line[mark.end() if mark else 0 : MAX_LENGTH]).strip(" ")
        readings = [*_readings(text, body.separator)]
        if mark and (own := readings[0])[:1] == [""] and len(own) > body.width:
            del own[0]  # the mark has a cell of its own
        for names in readings:
            names = [""] * (body.has_row_names and len(names) == body.width - 1) + names
            if len(names) == body.width and _coordinates(names, wanted):
                return number, names
            # A title has fewer names than the table has columns, or more; a header has as many.
            if len(names) == body.width and sum(map(bool, names)) >= len(body.numeric):
                suspect = {"x", "y"} & {*map(bare, names)} or wanted.variable in names
                if suspect or (not mark and names[-len(readings[0]) :] == readings[0]):
                    unknown = number, names
        for names in readings:
            columns = _coordinates(names, wanted)
            # Rows may lack their last cells, unless the extra names may be parts of others.
            may_be_parts = body.separator == " " or (body.separator == "," and len(readings[1]) not in (1, len(names)))
            if columns and names is readings[0] and not may_be_parts:
                return number, names
            if columns == [0, 1] and body.numeric == [0, 1, 2] and len(names) > body.width == 3:
                return number, names[:3]
            # A sentence such as "T over x and y" is a title.
            if columns and (columns[1] - columns[0] < 2 or (not columns[0] and names[1] != "and")):
                misfit = misfit or (number, names)
    if misfit and not unknown:
        number, names = misfit
        raise InputError(
            f"the header in line {number} has {len(names)} names ({listed(names)}) for {body.width} columns; "
            "give each column one name, in quotes if it has spaces"
        )
    return unknown


def _coordinates(names: list[str], wanted: Wanted) -> list[int]:
    """The columns of x and y, if these names have both."""
    columns = []
    for given, found, axis in zip(wanted[1:3], find_axes(names) or (None, None), "xy", strict=True):
        meant = (given or found or axis).strip().lower()
        columns += [k for k, name in enumerate(names) if meant in (name.lower(), bare(name))][:1]
    return columns if len(columns) == 2 else []


def _readings(text: str, separator: str) -> Iterator[list[str]]:
    """The ways to split a line, first as the rows are. A header that is typed by hand may have any separator."""
    for pattern in (re.escape(separator), r",(?! )", ",", ";", r"\|", r" *\t *", r"\s{2,}", r"\ "):
        if pattern == r"\ ":
            # A unit or COMSOL's `@ t=1, p=2` belongs to the name before it.
            pattern = r"(?<![@/\s])\s+(?![\s(\[@/]|[^\s\"=]+=)"
        cuts = [match.span(1) for match in re.finditer(f"{GROUP}|({pattern})", text) if match[1]]
        ends = [0, *(end for cut in cuts for end in cut), len(text)]
        names = [text[start:end].strip(' \t",;') for start, end in zip(ends[::2], ends[1::2], strict=True)]
        while names and not names[-1]:
            names.pop()
        yield names
