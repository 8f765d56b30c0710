"""Data from files, as functions of the coordinates."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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


@dataclass(frozen=True)
class Measured:
    """Takes coordinates of any shape, and is NaN where the data do not reach."""

    interpolant: Interpolant
    dimension: int
    """Of the data. Those without z are the same at every z."""

    def __call__(self, *coordinates: Array) -> Array:
        arrays = np.broadcast_arrays(*coordinates)
        points = np.array(arrays[: self.dimension], float).reshape(self.dimension, -1)
        values = np.full(points.shape[1], np.nan)
        for block in blocks(values.size, 1):
            finite = np.isfinite(points[:, block]).all(axis=0)
            chosen = slice(None) if finite.all() else finite
            values[block][chosen] = self.interpolant(points[:, block][:, chosen])
        return values.reshape(arrays[0].shape)


def read_measured(path: Path, *names: str | None, dimension: int = 2, **named: str | None) -> Measured:
    """The linear interpolant of a netCDF variable, a table's column or a mesh file's point field.

    The names are those of `Wanted`, and the dimension is the domain's.
    """
    wanted = Wanted(*names, **named)
    with _reading(path):
        if path.suffix.lower() in FORMATS:
            return _point_field(path, wanted, dimension)
        if isinstance(samples := _samples(path, wanted, dimension), Grid):
            return Measured(on_grid(*samples), len(samples.axes))
        return Measured(on_points(*samples), len(samples.points))


def read_points(path: Path, wanted: Wanted, dimension: int) -> Scattered:
    """The rows of a table or the values of a netCDF variable, as they are. Missing values are NaN."""
    with _reading(path):
        if path.suffix.lower() in FORMATS:
            raise InputError("a mesh file lists no sensors; give a table of their places and values, or a netCDF file")
        samples = _samples(path, wanted, dimension)
        samples = samples.scattered() if isinstance(samples, Grid) else samples
        if len(samples.points) < dimension:
            raise InputError("it has no z, and a sensor in a solid needs x, y and z; add it, or name it with the key z")
        return samples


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


def _samples(path: Path, wanted: Wanted, dimension: int) -> Grid | Scattered:
    if wanted.z and dimension == 2:
        raise InputError("this domain is a plane, with x and y; leave out the key z")
    with path.open("rb") as file:
        signature, suffix = file.read(4), path.suffix.lower()
    if signature in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF") or suffix in (".nc", ".nc4"):
        return read_netcdf(path, wanted, dimension)
    if suffix in (".xlsx", ".xls", ".ods"):
        raise InputError("workbooks are not read; save the sheet as CSV")
    return Scattered(*parse_table(read_text(path, MAX_TABLE_BYTES), wanted, dimension))


def _point_field(path: Path, wanted: Wanted, dimension: int) -> Measured:
    if wanted.x or wanted.y or wanted.z:
        raise InputError("a mesh file's coordinates are those of its nodes; leave out the keys x, y and z")
    mesh, nodes, contents = read_point_fields(path)
    if mesh.dimension > dimension:
        raise InputError("it holds tetrahedra, and this domain is a plane; save a slice of it in the x-y plane")
    fields = {name: values for name, values in contents.fields.items() if not name.startswith(("gmsh:", "medit:"))}
    if wanted.variable in contents.cell_fields - fields.keys():
        raise InputError(f"'{wanted.variable}' has values in the cells; save it as a continuous field at the nodes")
    scalars = [name for name, values in fields.items() if values.size == len(values)]
    name = choose(wanted.variable, scalars if wanted.variable is None and scalars else fields, "point field")
    if name not in scalars:
        raise InputError(f"'{name}' has several components or time steps; save one as a field of its own")
    # Where ParaView's probes find nothing, they write zeros.
    valid = np.ravel(fields.get("vtkValidPointMask", 1))
    return Measured(on_mesh(mesh, np.where(valid, fields[name].ravel().astype(float), np.nan)[nodes]), mesh.dimension)
