"""Array conventions: components come first, and the long axis (cells, facets, nodes) comes last."""

from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Selection: TypeAlias = slice | Array

BLOCK = 2**15
"""Values per temporary in blockwise work, so that a formula's temporaries stay in the processor's cache."""

# glibc returns freed arrays to the system, and faults their pages in again for the next temporary: a quarter
# of a run's time. It stops doing so for arrays up to the size of the largest that it has freed, at most 32 MB.
np.empty(32_000_000, np.uint8)


def blocks(count: int, width: int = 3) -> Iterator[slice]:
    """Slices that cover `count` items, each of which makes temporaries of `width` values."""
    step = max(BLOCK // width, 16)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def columns(array: Array, selection: Selection) -> Array:
    """`array[..., selection]`, several times faster than numpy's general indexing."""
    return array[..., selection] if isinstance(selection, slice) else array.take(selection, axis=-1)


def point_text(coordinates: Iterable[Any], digits: int = 6) -> str:
    return "(" + ", ".join(f"{value + 0.0:.{digits}g}" for value in coordinates) + ")"


def root(squares: Array) -> float:
    """The global value of local squared contributions."""
    return float(np.sqrt(squares.sum()))
