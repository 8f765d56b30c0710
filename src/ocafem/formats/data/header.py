"""Finding the names of a table's columns in the lines above its numbers."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted, bare, find_axes, guess_axis, listed

ENCLOSED = r""""[^"]*"|\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]"""
"""Matches text in quotes or brackets, within which nothing separates names."""
BETWEEN_WORDS = r"(?<![@/\s])\s+(?![\s(\[@/]|[^\s\"=]+=)"
"""Matches spaces between names. A unit, or COMSOL's `@ t=1, p=2`, belongs to the name before it."""
COMMENT_MARK = re.compile(r"\s*(?:[#%!]+|//)")
INTRODUCTION = re.compile(r"(?i)^ *(columns?|variables|fields|format|header|data) *[:=]")
PROSE = re.compile(r": |=.| \d+[.,]\d")
"""Matches text such as `Model: plate` or `x step 0.1`, which is a remark rather than a name."""
MAX_LINE_LENGTH = 100_000
ONE_NAME_EACH = "give each column one name, in quotes if it has spaces"


class Layout(NamedTuple):
    """What the rows of a table look like."""

    separator: str
    width: int
    """The number of columns, without empty cells at the end."""
    numeric: list[int]
    """The columns that hold numbers."""
    has_row_names: bool
    """Whether the first column may be one that R and pandas leave without a name."""


class Header(NamedTuple):
    line: int
    names: list[str]


class _Line(NamedTuple):
    """A line that may be the header."""

    number: int
    is_comment: bool
    splits: list[list[str]]
    """The names for each possible separator, beginning with that of the rows."""


def find_header(lines: dict[int, str], layout: Layout, wanted: Wanted, warnings: list[str]) -> Header | None:
    """Return the header among some lines, given by their numbers; or None if all are titles and comments.

    The lowest line whose names clearly hold x and y is the header. Failing that, the names of x and y are guessed.
    """
    candidates = [_parsed(number, line, layout) for number, line in reversed(lines.items())]
    for line in candidates:
        if header := _as_header(line, layout, wanted, guess=False):
            return header

    for line in candidates:
        header = _as_header(line, layout, wanted, guess=True)
        if header and _is_plausible(header.names, layout, wanted):
            return header

    # This header lacks x or y. The caller lists its names and asks for the coordinates.
    for line in reversed(candidates):
        if header := _as_header_without_coordinates(line, layout, wanted):
            return header

    for line in candidates:
        if names := _miscounted_names(line, layout, wanted):
            header = Header(line.number, names)
            if not _matches_from_the_left(names, layout, wanted):
                raise InputError(f"{_miscount(header, layout)}; {ONE_NAME_EACH}")
            warnings.append(f"{_miscount(header, layout)}, so they are matched from the left; {ONE_NAME_EACH}")
            return header
    return None


def names_in(line: str, separator: str) -> list[str]:
    """Return the names in a line that is split as the rows are."""
    return next(_splits(line[:MAX_LINE_LENGTH].strip(" "), separator))


def names_coordinates(line: str, separator: str, wanted: Wanted) -> bool:
    """Tell whether a line, split as the rows are, clearly holds the names of x, y and something else."""
    names = names_in(line, separator)
    return len(names) > 2 and bool(_coordinate_columns(names, wanted, guess=False))


def _parsed(number: int, line: str, layout: Layout) -> _Line:
    mark = COMMENT_MARK.match(line)
    start = mark.end() if mark else 0
    text = INTRODUCTION.sub("", line[start:MAX_LINE_LENGTH]).strip(" ")
    splits = list(_splits(text, layout.separator))
    if mark and splits[0][:1] == [""] and len(splits[0]) > layout.width:
        del splits[0][0]  # the comment mark has a cell of its own
    return _Line(number, bool(mark), splits)


def _splits(text: str, separator: str) -> Iterator[list[str]]:
    """Split a line in all plausible ways, first as the rows are. A header typed by hand may have any separator."""
    own = BETWEEN_WORDS if separator == " " else re.escape(separator)
    for pattern in (own, r",(?! )", ",", ";", r"\|", r" *\t *", r"\s{2,}", BETWEEN_WORDS):
        cuts = [match.span(1) for match in re.finditer(f"{ENCLOSED}|({pattern})", text) if match[1]]
        starts = [0] + [end for _, end in cuts]
        ends = [start for start, _ in cuts] + [len(text)]
        names = [text[start:end].strip(' \t",;') for start, end in zip(starts, ends, strict=True)]
        while names and not names[-1]:
            names.pop()
        yield names


def _with_row_names(names: list[str], layout: Layout) -> list[str]:
    """Add an empty name for a first column of row names, if the header lacks one."""
    if layout.has_row_names and len(names) == layout.width - 1:
        return ["", *names]
    return names


def _coordinate_columns(names: list[str], wanted: Wanted, guess: bool) -> list[int]:
    """Return the columns of x and y, or an empty list unless the names have both."""
    columns = []
    for axis, given, found in zip("xy", (wanted.x, wanted.y), find_axes(names) or (None, None), strict=True):
        if guess and not found:
            found = guess_axis(axis, names)
        meant = (given or found or axis).strip().lower()
        matches = [k for k, name in enumerate(names) if meant in (name.lower(), bare(name))]
        if not matches:
            return []
        columns.append(matches[0])
    return columns if columns[0] != columns[1] else []


def _as_header(line: _Line, layout: Layout, wanted: Wanted, guess: bool) -> Header | None:
    """Return the line as a header, if its names hold x and y and can be matched to the columns."""
    for split in line.splits:
        names = _with_row_names(split, layout)
        if len(names) == layout.width and _coordinate_columns(names, wanted, guess):
            return Header(line.number, names)

    # Rows may lack their last cells, so there may be more names than columns.
    names = line.splits[0]
    if _coordinate_columns(names, wanted, guess) and not _may_split_names(line, layout):
        return Header(line.number, names)

    # In "x y Surface temperature", the third column can only be the value.
    if layout.width == 3 and layout.numeric == [0, 1, 2]:
        for names in line.splits:
            if len(names) > 3 and _coordinate_columns(names, wanted, guess) == [0, 1]:
                return Header(line.number, names[:3])
        if not guess and [bare(name) for name in line.splits[-1]] == ["x", "y"]:
            return Header(line.number, [*line.splits[-1], "value"])
    return None


def _may_split_names(line: _Line, layout: Layout) -> bool:
    """Tell whether the rows' separator may also occur within a name, as in `Heat flux` or `flux, total`."""
    if layout.separator == ",":
        at_all_commas, at_commas_without_space = line.splits[:2]
        return len(at_commas_without_space) not in (1, len(at_all_commas))
    return layout.separator == " "


def _is_plausible(names: list[str], layout: Layout, wanted: Wanted) -> bool:
    """Tell whether names among which x and y are only guessed make a header, and not a title."""
    coordinates = _coordinate_columns(names, wanted, guess=True)
    named = {k for k in layout.numeric if k < len(names) and names[k]}
    is_prose = any(PROSE.search(bare(names[k])) for k in {0, *coordinates})
    return bool(coordinates) and set(coordinates) < named and not is_prose


def _as_header_without_coordinates(line: _Line, layout: Layout, wanted: Wanted) -> Header | None:
    """A title has fewer words than the table has columns, or more. A header has as many."""
    for split in reversed(line.splits):
        names = _with_row_names(split, layout)
        if len(names) != layout.width or sum(map(bool, names)) < len(layout.numeric):
            continue
        has_known_name = {"x", "y"} & set(map(bare, names)) or wanted.variable in names
        if has_known_name or (not line.is_comment and split == line.splits[0]):
            return Header(line.number, names)
    return None


def _miscounted_names(line: _Line, layout: Layout, wanted: Wanted) -> list[str] | None:
    """Return the names of a line that is meant as a header, but has more or fewer names than there are columns."""
    for names in line.splits:
        if "=" not in names and (columns := _coordinate_columns(names, wanted, guess=False)):
            x, y = columns
            # A sentence such as "T over x and y" is a title.
            if y - x < 2 or (x == 0 and names[1] != "and"):
                return names
    names = line.splits[0]
    if not names or find_axes(names) or not _is_plausible(names, layout, wanted):
        return None
    # With guessed coordinates, a line that starts with any other word is more likely a title.
    is_title = 0 not in _coordinate_columns(names, wanted, guess=True) and len(bare(names[0])) > 2
    return names if not is_title and _matches_from_the_left(names, layout, wanted) else None


def _matches_from_the_left(names: list[str], layout: Layout, wanted: Wanted) -> bool:
    """Tell whether the surplus names of a header seem to follow all those that are needed."""
    if wanted.variable is None:
        value = layout.numeric if len(layout.numeric) == 3 else []
    else:
        meant = wanted.variable.strip().lower()
        value = [k for k, name in enumerate(names) if meant in (name.lower(), bare(name))]
    needed = {*_coordinate_columns(names, wanted, guess=True), *value}
    if len(names) < layout.width or not value or not needed <= set(layout.numeric):
        return False
    # Two words in a row may be one name, such as `Heat flux`. A symbol such as `u` or `T_2` is a whole name.
    is_word = [k not in needed and len(bare(name)) > 2 and bare(name).isalpha() for k, name in enumerate(names)]
    return not any(is_word[k] and (k + 1 not in needed or k + 1 in value) for k in range(max(needed)))


def _miscount(header: Header, layout: Layout) -> str:
    names = header.names
    return f"the header in line {header.line} has {len(names)} names ({listed(names)}) for {layout.width} columns"
