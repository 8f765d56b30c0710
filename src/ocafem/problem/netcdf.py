"""Measured values in netCDF files, classic and netCDF-4."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.contents import parsing
from ocafem.problem.interpolation import Interpolant, on_grid, on_points
from ocafem.problem.labels import choose, find_axis

MAX_VALUES = 50_000_000
"""Of one variable. A compressed file's size does not bound it."""
UNWRITTEN = 9.9e36
"""netCDF fills floating-point values that were never written with a number just above this."""


@dataclass(frozen=True)
class Variable:
    data: Any
    """Not yet loaded."""
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]

    @property
    def sizes(self) -> dict[str, int]:
        """Without dimensions of length one, such as a single time."""
        return {name: n for name, n in zip(self.dimensions, self.data.shape, strict=True) if n != 1}

    def load(self, coordinate: bool = False) -> Array:
        """The values, unpacked as the CF conventions say, with NaN for missing ones."""
        if math.prod(self.data.shape) > MAX_VALUES:
            raise InputError(f"a variable has more than the limit of {MAX_VALUES:,} values; coarsen the grid")
        stored, given = np.asarray(self.data[...]).reshape(list(self.sizes.values())), self.attributes
        missing = np.zeros(stored.shape, bool)
        for key in {"_FillValue", "missing_value"} & given.keys():
            missing |= np.isin(stored, np.asarray(given[key]).astype(stored.dtype))
        if stored.dtype.kind == "i" and _text(given.get("_Unsigned")) == "true":
            stored = stored.view(stored.dtype.str.replace("i", "u"))
        # In single precision 0.7 is 0.699999988, short of a domain that ends there. Its decimal form is not.
        single = coordinate and stored.dtype.kind == "f" and stored.itemsize == 4
        values = (stored.astype(np.float32).astype(str) if single else stored).astype(float)
        values = np.where(missing | (np.abs(values) > UNWRITTEN), np.nan, values)
        return values * np.ravel(given.get("scale_factor", 1))[0] + np.ravel(given.get("add_offset", 0))[0]


def read_netcdf(path: Path, variable: str | None) -> Interpolant:
    with parsing("netCDF"), _variables(path) as variables:
        x, y = (_coordinate(axis, variables) for axis in "xy")
        plane = x.sizes | y.sizes
        names = [
            name
            for name, v in variables.items()
            if v is not x and v is not y and plane.keys() <= v.sizes.keys() and v.dimensions != (name,)
        ]
        name = choose(variable, names, "variable over x and y")
        chosen = variables[name]
        if extra := [dimension for dimension in chosen.sizes if dimension not in plane]:
            raise InputError(f"'{name}' also varies with '{extra[0]}'; save a single slice of it")
        values, xs, ys = chosen.load(), x.load(coordinate=True), y.load(coordinate=True)
        values = values.transpose([list(chosen.sizes).index(dimension) for dimension in plane])
        if xs.ndim == ys.ndim == 1 and values.ndim == 2:
            return on_grid(xs, ys, values)
        # Stations, a curvilinear grid, or a single line of a grid.
        if ys.ndim == 2 and list(y.sizes) != list(plane):
            ys = ys.T
        if xs.ndim < values.ndim:
            xs = xs[..., None]
        table = np.reshape(np.broadcast_arrays(xs, ys, values), (3, -1))
        table = table[:, np.isfinite(table[:2]).all(axis=0)]
        return on_points(table[:2], table[2])


@contextmanager
def _variables(path: Path) -> Iterator[dict[str, Variable]]:
    """The numeric variables of a file."""
    with path.open("rb") as file:
        signature = file.read(4)
    if signature == b"CDF\x05":
        raise InputError("the CDF-5 format is not read; convert it with: nccopy -k nc4")
    if signature.startswith(b"CDF"):
        from scipy.io import netcdf_file

        with netcdf_file(path, mmap=False) as old:
            found = {k: Variable(v.data, v.dimensions, v._attributes) for k, v in old.variables.items()}
        yield {name: v for name, v in found.items() if v.data.dtype.kind in "fiu"}
    else:
        import h5netcdf

        with h5netcdf.File(path, "r", phony_dims="sort") as new:
            numeric = {k: v for k, v in new.variables.items() if np.dtype(v.dtype).kind in "fiu"}
            yield {name: Variable(v, v.dimensions, dict(v.attrs)) for name, v in numeric.items()}


def _coordinate(axis: str, variables: dict[str, Variable]) -> Variable:
    marked = [name for name, v in variables.items() if _text(v.attributes.get("axis")) == axis]
    name = marked[0] if len(marked) == 1 and axis not in variables else find_axis(axis, variables)
    if name is None:
        # The order of the dimensions is no guide: both (x, y) and (y, x) are common.
        raise InputError(
            f"no variable is known to hold the {axis} coordinates (there are: {', '.join(variables)}); "
            f"name it {axis}, or give it the attribute axis = '{axis.upper()}'"
        )
    return variables[name]


def _text(attribute: object) -> str:
    return (attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)).lower()
