"""Data from files, as functions of x and y."""

import csv
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.mesh.files import MAX_FILE_BYTES, check_file
from ocafem.mesh.formats import FORMATS
from ocafem.mesh.read import read_point_fields
from ocafem.problem.interpolation import Interpolant, on_mesh, on_points
from ocafem.problem.labels import choose
from ocafem.problem.netcdf import read_netcdf
from ocafem.problem.table import parse_table
from ocafem.problem.text import read_text

MAX_TABLE_BYTES = 100 * 10**6
"""Lower than for other files, because a table takes many times its size in memory while it is read."""


def read_measured(path: Path, variable: str | None) -> Callable[[Array, Array], Array]:
    """The linear interpolant of a netCDF variable, a table's column or a mesh file's point field.

    It takes x and y of any shape, and is NaN where the data do not reach.
    """
    check_file(path, MAX_FILE_BYTES)
    with path.open("rb") as file:
        signature = file.read(4)
    suffix = path.suffix.lower()
    try:
        if suffix in FORMATS:
            interpolant = _point_field(path, variable)
        elif signature in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF") or suffix in (".nc", ".nc4"):
            interpolant = read_netcdf(path, variable)
        elif suffix in (".xlsx", ".xls", ".ods"):
            raise InputError("workbooks are not read; save the sheet as CSV")
        else:
            interpolant = on_points(*parse_table(read_text(path, MAX_TABLE_BYTES), variable))
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}); save it as CSV") from None
    except InputError as error:
        named = error.reason.startswith(str(path))
        raise InputError(error.reason if named else f"{path}: {error.reason}") from None
    return partial(_evaluate, interpolant)


def _point_field(path: Path, variable: str | None) -> Interpolant:
    mesh, nodes, contents = read_point_fields(path)
    fields = {k: v for k, v in contents.fields.items() if not k.startswith(("gmsh:", "medit:"))}
    scalars = [name for name, values in fields.items() if values.size == len(values)]
    name = choose(variable, scalars if variable is None and scalars else fields, "point field")
    if name not in scalars:
        raise InputError(f"'{name}' has several components or time steps; save one as a field of its own")
    return on_mesh(mesh, fields[name].ravel().astype(float)[nodes])


def _evaluate(interpolant: Interpolant, x: Array, y: Array) -> Array:
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    shape, x, y = x.shape, x.ravel(), y.ravel()
    values = np.full(x.size, np.nan)
    for block in blocks(x.size, 1):
        finite = np.isfinite(x[block]) & np.isfinite(y[block])
        chosen = slice(None) if finite.all() else finite
        values[block][chosen] = interpolant(x[block][chosen], y[block][chosen])
    return values.reshape(shape)
