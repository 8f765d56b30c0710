"""Steps that the parsers of several formats share."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.validate import MAX_CELLS, check_count

MAX_ROWS_AT_ONCE = 4096


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Keep a parser of the format `kind` quiet, and turn whatever it raises into an InputError."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"it is not valid {kind} ({str(error)[:200] or 'no cause given'}); export it again") from None


def check_declared_count(cells: int) -> None:
    """Refuse a mesh by the size in its header, before it is parsed. That size includes facets, hence the allowance."""
    if cells > 1.2 * MAX_CELLS:
        check_count(cells)


def index_of(numbers: Array, wanted: Array) -> Array:
    """Return the index of each wanted number among the numbers, or −1. The numbers may be large and far apart."""
    if not numbers.size:
        return np.full(wanted.shape, -1)
    order = np.argsort(numbers, kind="stable")
    found = order.take(np.searchsorted(numbers[order], wanted), mode="clip")
    return np.where(numbers[found] == wanted, found, -1)


def as_rows(values: Array, rows: int, width: int) -> Array:
    """Reshape values to (rows, width), or say that the file is damaged. With `rows` −1, any number will do."""
    if rows < 0:
        fits, wanted = values.size % width == 0, f"rows of {width}"
    else:
        fits, wanted = values.size == rows * width, f"{rows} rows of {width}"
    if not fits:
        raise InputError(f"it is incomplete or damaged: {values.size} numbers stand for {wanted}; export it again")
    return values.reshape(rows, width)


def equal_rows(stream: Array, layout: Callable[[Array], tuple[Any, list[int]]]) -> Iterator[Array]:
    """Cut a stream of rows of varying length into tables of rows of one length.

    `layout` takes the stream from the start of a row. It returns that row's length, and the columns that determine it.
    """
    while stream.size:
        length, deciding = layout(stream)
        width = int(length)
        count = min(max(stream.size // width, 1), MAX_ROWS_AT_ONCE)
        rows = as_rows(stream[: count * width], -1, width)
        differs = (rows[:, deciding] != rows[0, deciding]).any(axis=1)
        if differs.any():
            rows = rows[: differs.argmax()]
        yield rows
        stream = stream[rows.size :]


def distinct_columns(table: Array) -> tuple[Array, Array]:
    """Return the columns that repeat no earlier one, and for every column the index of its equal among those."""
    order = np.lexsort(table)
    is_new = np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)]
    original = np.empty_like(order)
    original[order] = order[is_new][np.cumsum(is_new) - 1]
    is_original = original == np.arange(order.size)
    return np.flatnonzero(is_original), (np.cumsum(is_original) - 1)[original]
