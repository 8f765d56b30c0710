"""Measured values as a file lists them, before they are interpolated."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formats.data.times import Times, Timing

Channels = Mapping[str, tuple[float, ...]]
"""The positions of sensors, by the names of the columns or variables that hold their readings."""
MISSING_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,\[\]][^,\[\]]*)""")
"""Matches an item of the key `missing`, whose list has been turned into text."""


class Scattered(NamedTuple):
    points: Array
    """(dimension, n) coordinates."""
    values: Array
    """(n,) values, NaN where one is missing."""


class Grid(NamedTuple):
    axes: Sequence[Array]
    """The coordinates along each axis."""
    values: Array
    """The values, with one dimension for each axis. They are NaN where one is missing."""

    def scattered(self) -> Scattered:
        points = np.reshape(np.meshgrid(*self.axes, indexing="ij"), (len(self.axes), -1))
        return Scattered(points, self.values.ravel())


@dataclass
class Samples:
    """The values of a table or a netCDF variable, and what messages need to know about them."""

    data: Grid | Scattered
    warnings: list[str] = field(default_factory=list)
    why_missing: list[str] = field(default_factory=list)
    """The rules by which numbers in the file count as missing, each with the way to switch it off."""
    lines: Sequence[int] | None = None
    """For a table, the line of each value."""
    other_columns: Mapping[str, Sequence[object] | Array] = field(default_factory=dict)
    """For scattered points, what else the file says about each."""
    units: Sequence[str] = ()
    """The unit of each coordinate, as the file writes it. It is empty where the file gives none."""
    times: Times | None = None
    """For scattered points, the time of each value, if that is asked for and the file has it."""
    row_names: Sequence[str] = ()
    """For scattered points, the name of each value's row or channel, if that stands in no column with a heading."""

    def locate(self, index: int) -> str:
        """Say where the value with an index into the flattened values is found."""
        if self.lines is not None:
            return f"in line {self.lines[index]}"
        if isinstance(self.data, Scattered):
            return f"at {point_text(self.data.points[:, index])}"
        position = np.unravel_index(index, self.data.values.shape)
        return f"at {point_text(axis[k] for axis, k in zip(self.data.axes, position, strict=True))}"


def channel_samples(channels: Channels, values: Array, times: Times | None, timing: Timing | None) -> Samples:
    """Place the (channels, rows) readings of a logger. `times` has the time of each row, if the file gives that."""
    count = values.shape[1]
    if count > 1 and timing is None:
        raise InputError(
            f"it has {count} readings of each sensor, but the study is steady; keep one row, or add the section `time`"
        )
    if count > 1 and times is None:
        raise InputError(
            f"it has {count} readings of each sensor, and does not tell their times; name them with the key t"
        )
    points = np.tile(np.transpose(list(channels.values())), count)
    if times is not None:
        times = times._replace(values=np.repeat(times.values, len(channels)))
    data = Scattered(points, values.T.ravel())
    return Samples(data, units=[""] * len(points), times=times, row_names=[*channels] * count)


def missing_codes(missing: str | None) -> list[float]:
    """Return the numbers in a study's key `missing`, which is a number, a list of them, or `none`."""
    items = re.findall(r"[^\s,'\[\]()]+", (missing or "").lower())
    try:
        return [] if items == ["none"] else [float(item) for item in items]
    except ValueError:
        raise InputError(
            f"`missing` is a number, a list of numbers, or none, since the file has no text; not '{str(missing)[:60]}'"
        ) from None


def without_fault_words(text: str, missing: str | None) -> tuple[str, str | None]:
    """Write NaN in those cells of a table that hold a word of the key `missing`, such as a logger's `OPEN`.

    Returns the table's text, and the key's numbers alone.
    """
    numbers, words = [], []
    for single_quoted, double_quoted, plain in MISSING_ITEM.findall(missing or ""):
        if item := (single_quoted or double_quoted or plain).strip():
            try:
                numbers += missing_codes(item)
            except InputError:
                words.append(item)
    if not words:
        return text, missing
    word = "|".join(map(re.escape, words))
    between_marks = re.compile(rf'(?i)(^|[;,|\t]) *"?(?:{word})"? *(?=$|[;,|\t])')
    between_spaces = re.compile(rf'(?i)(^|\s)"?(?:{word})"?(?=$|\s)')
    lines = (
        (between_marks if re.search(r"[;|\t]|(?<!\d),|,(?!\d)", line) else between_spaces).sub(r"\1NaN", line)
        for line in text.split("\n")
    )
    return "\n".join(lines), str(numbers)


def is_code(values: Array, codes: list[float]) -> Array:
    """Return the mask of the values that equal one of the codes, in double or in single precision."""
    with np.errstate(over="ignore"):
        in_single_precision = np.array(codes, np.float32)
    return np.isin(values, codes) | np.isin(values, in_single_precision)
