"""Measured values in netCDF files. The library netCDF4 reads and decodes them."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.interpolation import Grid, Scattered
from ocafem.formats.data.labels import Wanted, axes, choose, only
from ocafem.formats.meshes.contents import parsing

MAX_VALUES = 50_000_000
"""Of one variable. A compressed file's size does not bound it."""
UNWRITTEN = 9.9e36
"""netCDF's default for floating-point values lies just above this, and outlasts a copy that declares another."""
LIMITS = ("valid_range", "valid_min", "valid_max")


def read_netcdf(path: Path, wanted: Wanted) -> Grid | Scattered:
    with parsing("netCDF"):
        data = path.read_bytes()
        if data.startswith(b"CDF") and not _is_whole(data):
            raise InputError("it is cut short: its header lists more than it holds; export or copy it again")
        with _open(data) as file:
            numeric = {name: v for name, v in file.variables.items() if np.dtype(v.dtype).kind in "fiu"}
            if not numeric:
                raise InputError("it has no numeric variables outside groups; save the data without a group")
            return _samples(numeric, wanted)


def _open(data: bytes, padding: bytes = b"\0") -> Any:
    """From memory, so that no lock is taken. The library reads ahead, past the end of a classic file."""
    from netCDF4 import Dataset

    return Dataset("data", memory=data + padding * 2**20 if data.startswith(b"CDF") else data)


def _is_whole(data: bytes) -> bool:
    """The library does not check a classic file's length. If it is short, its last values depend on the padding."""
    ends = []
    for padding in (b"\0", b"\1"):
        with _open(data, padding) as file:
            file.set_auto_maskandscale(False)
            file.set_auto_chartostring(False)
            try:
                ends.append([v[(-1,) * v.ndim].tobytes() for v in file.variables.values() if v.size])
            except (OSError, RuntimeError):  # beyond the padding too
                return False
    return ends[0] == ends[1]


def _samples(variables: Mapping[str, Any], wanted: Wanted) -> Grid | Scattered:
    # The order of the dimensions is no guide: both (x, y) and (y, x) are common.
    given = wanted._replace(x=wanted.x or _marked("x", variables), y=wanted.y or _marked("y", variables))
    x, y = (variables[name] for name in axes(variables, given, "variable"))
    plane = _sizes(x) | _sizes(y)
    names = [
        name
        for name, v in variables.items()
        if v is not x and v is not y and plane.keys() <= _sizes(v).keys() and v.dimensions != (name,)
    ]
    name = choose(wanted.variable, names, "variable over x and y")
    chosen = variables[name]
    if extra := [dimension for dimension in _sizes(chosen) if dimension not in plane]:
        raise InputError(f"'{name}' also varies with '{extra[0]}'; save a single slice of it")
    values, xs, ys = _load(chosen), _load(x, coordinate=True), _load(y, coordinate=True)
    values = values.transpose([list(_sizes(chosen)).index(dimension) for dimension in plane])
    if np.isnan(values).all():
        raise InputError(f"all values of '{name}' are missing, never written or outside its valid range")
    if xs.ndim == ys.ndim == 1 and values.ndim == 2:
        return Grid(xs, ys, values)
    # Stations, a curvilinear grid, or a single line of a grid.
    if ys.ndim == 2 and list(_sizes(y)) != list(plane):
        ys = ys.T
    if xs.ndim < values.ndim:
        xs = xs[..., None]
    table = np.reshape(np.broadcast_arrays(xs, ys, values), (3, -1))
    table = table[:, np.isfinite(table[:2]).all(axis=0)]
    return Scattered(table[:2], table[2])


def _marked(axis: str, variables: Mapping[str, Any]) -> str | None:
    """The variable that is called `axis`, or that the CF conventions mark as it."""
    marks = {("axis", axis), ("standard_name", f"projection_{axis}_coordinate")}
    found = (k for k, v in variables.items() if any(str(getattr(v, key, "")).lower() == text for key, text in marks))
    return axis if axis in variables else only(found)


def _sizes(variable: Any) -> dict[str, int]:
    """Without dimensions of length one, such as a single time."""
    return {name: n for name, n in zip(variable.dimensions, variable.shape, strict=True) if n != 1}


def _load(variable: Any, coordinate: bool = False) -> Array:
    """The values, decoded as the CF conventions say, with NaN for missing ones.

    The library passes over marks of another type than the variable's, so it decodes a copy whose marks are mended.
    """
    from netCDF4 import Dataset

    if (count := math.prod(variable.shape)) > MAX_VALUES:
        raise InputError(f"a variable has more than the limit of {MAX_VALUES:,} values; coarsen the grid")
    variable.set_auto_maskandscale(False)
    marks, dtype = _marks(variable), np.dtype(variable.dtype).newbyteorder("=")
    with Dataset("copy", "w", format="NETCDF4", diskless=True) as scratch:
        # Bytes have no default for values that were never written.
        fill = marks.pop("_FillValue", None if dtype.itemsize > 1 else False)
        copy = scratch.createVariable("v", dtype, scratch.createDimension("n", count), fill_value=fill)
        copy[:] = np.ravel(variable[...])
        copy.setncatts(marks)
        decoded = copy[:]
    # In single precision 0.7 is 0.699999988. Its decimal form is what was meant.
    values = (decoded.data.astype(str) if coordinate and decoded.dtype == np.float32 else decoded.data).astype(float)
    missing = np.ma.getmaskarray(decoded) | (np.abs(values) > UNWRITTEN)
    return np.where(missing, np.nan, values).reshape([*_sizes(variable).values()])


def _marks(variable: Any) -> dict[str, Any]:
    given, dtype = vars(variable), np.dtype(variable.dtype).newbyteorder("=")
    marks = {key: float(np.ravel(given[key])[0]) for key in given.keys() & {"scale_factor", "add_offset"}}
    scale, offset, packed = marks.get("scale_factor", 1), marks.get("add_offset", 0), bool(marks)
    mended: dict[str, Any] = {"_Unsigned": str(given.get("_Unsigned")).lower()}
    for key in given.keys() & {"_FillValue", "missing_value", *LIMITS}:
        value = np.ravel(
            np.array(given[key].replace(",", " ").split(), float) if isinstance(given[key], str) else given[key]
        )
        if dtype.kind != "f" and value.dtype.kind == "f":
            if packed and key in LIMITS:  # then they are in the unpacked values' units
                value = np.sort((value - offset) / scale).round()
                key = key if scale > 0 else {"valid_min": "valid_max", "valid_max": "valid_min"}.get(key, key)
            value = value[~np.isnan(value)]
        if dtype.kind != "f" and mended["_Unsigned"] != "true":
            fits = value.clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
            value = fits if key in LIMITS else value[value == fits]
        if value.size:
            mended[key] = value.astype(dtype)
    return marks | mended
