"""Data from files, as functions of x and y."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.formats.data.interpolation import Grid, Interpolant, Scattered, on_grid, on_mesh, on_points
from ocafem.formats.data.labels import Wanted, choose
from ocafem.formats.data.netcdf import read_netcdf
from ocafem.formats.data.table import parse_table
from ocafem.formats.files import MAX_FILE_BYTES, check_file
from ocafem.formats.meshes.read import read_point_fields
from ocafem.formats.meshes.readers import FORMATS
from ocafem.formats.text import read_text

MAX_TABLE_BYTES = 100 * 10**6
"""Lower than for other files, because a table takes many times its size in memory while it is read."""


def read_measured(
    path: Path, variable: str | None, x: str | None = None, y: str | None = None
) -> Callable[[Array, Array], Array]:
    """The linear interpolant of a netCDF variable, a table's column or a mesh file's point field.

    `x` and `y` name the coordinates. It takes arrays of any shape, and is NaN where the data do not reach.
    """
    with _reading(path):
        if path.suffix.lower() in FORMATS:
            return partial(_evaluate, _point_field(path, Wanted(variable, x, y)))
        samples = _samples(path, Wanted(variable, x, y))
        return partial(_evaluate, on_grid(*samples) if isinstance(samples, Grid) else on_points(*samples))


def read_points(path: Path, wanted: Wanted) -> Scattered:
    """The rows of a table or the values of a netCDF variable, as they are. Missing values are NaN."""
    with _reading(path):
        if path.suffix.lower() in FORMATS:
            raise InputError("a mesh file lists no sensors; give a table of x, y and the value, or a netCDF file")
        samples = _samples(path, wanted)
        return samples.scattered() if isinstance(samples, Grid) else samples


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    check_file(path, MAX_FILE_BYTES)
    try:
        yield
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}); save it as CSV") from None
    except InputError as error:
        named = error.reason.startswith(str(path))
        raise InputError(error.reason if named else f"{path}: {error.reason}") from None


def _samples(path: Path, wanted: Wanted) -> Grid | Scattered:
    with path.open("rb") as file:
        signature, suffix = file.read(4), path.suffix.lower()
    if signature in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF") or suffix in (".nc", ".nc4"):
        return read_netcdf(path, wanted)
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("workbooks are not read; save the sheet as CSV")
    return Scattered(*parse_table(read_text(path, MAX_TABLE_BYTES), wanted))


def _point_field(path: Path, wanted: Wanted) -> Interpolant:
    if wanted.x or wanted.y:
        raise InputError("a mesh file's coordinates are those of its nodes; leave out the keys x and y")
    mesh, nodes, contents = read_point_fields(path)
    fields = {name: values for name, values in contents.fields.items() if not name.startswith(("gmsh:", "medit:"))}
    if wanted.variable in contents.cell_fields - fields.keys():
        raise InputError(f"'{wanted.variable}' has values in the cells; save it as a continuous field at the nodes")
    scalars = [name for name, values in fields.items() if values.size == len(values)]
    name = choose(wanted.variable, scalars if wanted.variable is None and scalars else fields, "point field")
    if name not in scalars:
        raise InputError(f"'{name}' has several components or time steps; save one as a field of its own")
    # Where ParaView's probes find nothing, they write zeros.
    valid = np.ravel(fields.get("vtkValidPointMask", 1))
    return on_mesh(replace(mesh, curves=None), np.where(valid, fields[name].ravel().astype(float), np.nan)[nodes])


def _evaluate(interpolant: Interpolant, x: Array, y: Array) -> Array:
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    shape, x, y = x.shape, x.ravel(), y.ravel()
    values = np.full(x.size, np.nan)
    for block in blocks(x.size, 1):
        finite = np.isfinite(x[block]) & np.isfinite(y[block])
        chosen = slice(None) if finite.all() else finite
        values[block][chosen] = interpolant(x[block][chosen], y[block][chosen])
    return values.reshape(shape)
