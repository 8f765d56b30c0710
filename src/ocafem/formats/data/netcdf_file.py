"""Opening a netCDF file, with whichever library can read it."""

import io
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError

MAX_VALUES = 50_000_000
"""The largest variable. The size of a compressed file does not bound it."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A numeric variable of an open file."""

    name: str
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]
    source: Any
    """The library's own object."""

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension, without those of length one, such as a single time."""
        return {name: n for name, n in zip(self.dimensions, self.source.shape, strict=True) if n != 1}

    def text(self, attribute: str) -> str:
        """Return an attribute in lower case, or an empty string."""
        return str(self.attributes.get(attribute, "")).lower()

    def stored(self) -> Array:
        """Return the numbers as they are stored, with the shape of `sizes`."""
        if math.prod(self.source.shape) > MAX_VALUES:
            raise InputError(f"a variable has more than the limit of {MAX_VALUES:,} values; coarsen the grid")
        values = np.asarray(self.source[...]).reshape(list(self.sizes.values()))
        return values.astype(values.dtype.newbyteorder("="), copy=False)


@contextmanager
def open_with_netcdf4(content: bytes) -> Iterator[dict[str, Variable]]:
    """Give the numeric variables of a file in any of netCDF's formats."""
    if content.startswith(b"CDF") and not _is_whole(content):
        raise InputError("it is cut short: its header lists more than it holds; export or copy it again")
    with _dataset(content) as file:
        yield _numeric(file.variables, vars)


@contextmanager
def open_with_h5netcdf(content: bytes) -> Iterator[dict[str, Variable]]:
    """Give the numeric variables of a file in HDF5. This library knows h5py's own filters and types, such as LZF."""
    import h5netcdf

    with h5netcdf.File(io.BytesIO(content), "r", phony_dims="sort") as file:
        yield _numeric(file.variables, lambda variable: variable.attrs)


def _numeric(variables: Mapping[str, Any], attributes_of: Callable[[Any], Mapping[str, Any]]) -> dict[str, Variable]:
    numeric = {}
    for name, source in variables.items():
        if np.dtype(source.dtype).kind in "fiu":
            attributes = {key: _as_text(value) for key, value in attributes_of(source).items()}
            numeric[name] = Variable(name, tuple(source.dimensions), attributes, source)
    if not numeric:
        raise InputError("it has no numeric variables outside groups; save the data without a group")
    return numeric


def _as_text(attribute: Any) -> Any:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else attribute


def _dataset(content: bytes, padding: bytes = b"\0") -> Any:
    """Open a file from memory, so that no lock is taken."""
    from netCDF4 import Dataset

    if content.startswith(b"CDF"):  # the library reads ahead, past the end of a classic file
        content += padding * 2**20
    file = Dataset("data", memory=content)
    file.set_auto_maskandscale(False)
    file.set_auto_chartostring(False)
    return file


def _is_whole(content: bytes) -> bool:
    """Tell whether a classic file has its full length, which the library does not check.

    If it is too short, its last values depend on the padding.
    """
    last_values = []
    for padding in (b"\0", b"\1"):
        with _dataset(content, padding) as file:
            variables = [variable for variable in file.variables.values() if variable.size]
            try:
                last_values.append([variable[(-1,) * variable.ndim].tobytes() for variable in variables])
            except (OSError, RuntimeError):  # they lie beyond the padding too
                return False
    return last_values[0] == last_values[1]
