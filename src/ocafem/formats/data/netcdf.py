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


def read_netcdf(path: Path, wanted: Wanted, dimension: int) -> Grid | Scattered:
    with parsing("netCDF"):
        data = path.read_bytes()
        if data.startswith(b"CDF") and not _is_whole(data):
            raise InputError("it is cut short: its header lists more than it holds; export or copy it again")
        with _open(data) as file:
            numeric = {name: v for name, v in file.variables.items() if np.dtype(v.dtype).kind in "fiu"}
            if not numeric:
                raise InputError("it has no numeric variables outside groups; save the data without a group")
            return _samples(numeric, wanted, dimension)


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


def _samples(variables: Mapping[str, Any], wanted: Wanted, dimension: int) -> Grid | Scattered:
    # The order of the dimensions is no guide: both (x, y) and (y, x) are common.
    marked = {axis: getattr(wanted, axis) or _marked(axis, variables) for axis in "xyz"[:dimension]}
    if not wanted.z and marked.get("z") == wanted.variable:
        marked["z"] = None
    position = [variables[name] for name in axes(variables, wanted._replace(**marked), "variable", dimension)]
    plane = _sizes(position[0]) | _sizes(position[1])
    names = [
        name
        for name, v in variables.items()
        if all(v is not axis for axis in position) and plane.keys() <= _sizes(v).keys() and v.dimensions != (name,)
    ]
    name = choose(wanted.variable, names, "variable over x and y")
    chosen = variables[name]
    if not {*position[-1].dimensions} <= {*chosen.dimensions}:  # a map, in a file that also has solid fields
        position = position[:2]
    space = {key: size for axis in position for key, size in _sizes(axis).items()}
    if extra := [key for key in _sizes(chosen) if key not in space]:
        hint = ", or name its third coordinate with the key z" * (len(position) < dimension)
        raise InputError(f"'{name}' also varies with '{extra[0]}'; save a single slice of it{hint}")

    def spread(variable: Any) -> Array:
        """With the dimensions of `space`."""
        own, loaded = [*_sizes(variable)], _load(variable, coordinate=variable is not chosen)
        ordered = loaded.transpose([own.index(key) for key in space if key in own])
        return ordered.reshape([size if key in own else 1 for key, size in space.items()])

    values, *coordinates = map(spread, (chosen, *position))
    if np.isnan(values).all():
        raise InputError(f"all values of '{name}' are missing, never written or outside its valid range")
    if values.ndim == len(position) and all(len(_sizes(axis)) == 1 for axis in position):
        return Grid([axis.ravel() for axis in coordinates], values)
    # Stations, a curvilinear grid, or a single line or layer of a grid.
    table = np.reshape(np.broadcast_arrays(*coordinates, values), (len(position) + 1, -1))
    table = table[:, np.isfinite(table[:-1]).all(axis=0)]
    return Scattered(table[:-1], table[-1])


def _marked(axis: str, variables: Mapping[str, Any]) -> str | None:
    """The variable that is called `axis`, or that the CF conventions mark as it. A depth is not z."""
    marks = {("axis", axis), ("standard_name", f"projection_{axis}_coordinate")}
    found = (k for k, v in variables.items() if any(str(getattr(v, key, "")).lower() == text for key, text in marks))
    upwards = (name for name in found if str(getattr(variables[name], "positive", "")).lower() != "down")
    return axis if axis in variables else only(upwards if axis == "z" else found)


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
