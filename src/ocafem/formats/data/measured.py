"""Data from files: as a function of the coordinates, or as the readings of sensors."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.formats.data.channels import parse_channels
from ocafem.formats.data.interpolation import Interpolant, TwoValuesError, on_grid, on_points
from ocafem.formats.data.labels import Wanted
from ocafem.formats.data.lengths import conversion
from ocafem.formats.data.netcdf import read_netcdf, read_netcdf_channels
from ocafem.formats.data.plausibility import box_text, fault_codes, ignored_z, repeated_points
from ocafem.formats.data.point_field import read_point_field
from ocafem.formats.data.samples import Channels, Grid, Samples, Scattered, without_fault_words
from ocafem.formats.data.sensor_names import sensor_names
from ocafem.formats.data.series import Log, sorted_series
from ocafem.formats.data.table import parse_table
from ocafem.formats.data.times import Timing
from ocafem.formats.data.workbook import OTHER_WORKBOOK, read_sheet
from ocafem.formats.files import MAX_FILE_BYTES, check_file
from ocafem.formats.meshes.readers import FORMATS, WITH_FIELDS
from ocafem.formats.signatures import SUFFIXES, format_of
from ocafem.formats.text import read_text

MAX_TABLE_BYTES = 100 * 10**6
"""This is lower than for other files, because a table takes many times its size in memory while it is read."""
MAX_NAMED_SENSORS = 1000
"""More sensors are a map of values, and their names would only swell each dataset."""
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
ZIP_SIGNATURE, XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, eq=False)
class Measured:
    """The interpolant of a file's data. It takes coordinates of any shape, and is NaN where the data do not reach."""

    interpolant: Interpolant
    box: Array
    """(dimension, 2) the lowest and the highest coordinates of the data."""
    warnings: tuple[str, ...]
    coverage: str
    """Says where the file has values, to explain a point at which it has none."""
    is_converted: bool = False
    """Whether the file has another unit of length, from which its coordinates are converted."""

    @property
    def dimension(self) -> int:
        """The dimension of the data. Those without z are the same at every z."""
        return len(self.box)

    def __call__(self, *coordinates: Array) -> Array:
        arrays = np.broadcast_arrays(*coordinates)
        points = np.array(arrays[: self.dimension], float).reshape(self.dimension, -1)
        values = np.full(points.shape[1], np.nan)
        for block in blocks(values.size, 1):
            finite = np.isfinite(points[:, block]).all(axis=0)
            chosen = slice(None) if finite.all() else finite
            values[block][chosen] = self.interpolant(points[:, block][:, chosen])
        return values.reshape(arrays[0].shape)


class Readings(NamedTuple):
    """The sensors of a file."""

    sensors: Scattered
    warnings: tuple[str, ...]
    is_converted: bool
    """As in `Measured`."""
    log: Log | None = None
    """The readings in time, if there are any. The sensors' values are then their means."""
    names: tuple[str, ...] = ()
    """What the file calls the sensors, if it does."""


def read_measured(path: Path, *names: Any, dimension: int = 2, **named: Any) -> Measured:
    """Return the linear interpolant of a netCDF variable, a table's column or a mesh file's point field.

    Args:
        path: The file.
        names, named: The fields of `Wanted`, by position or by name.
        dimension: That of the domain.

    Raises:
        InputError: If the file cannot be used. The message names the file and the cause.
    """
    wanted = Wanted(*names, **named)
    with _reading(path):
        if format_of(path) in WITH_FIELDS:
            _refuse_keys_of_tables(wanted, "a mesh file")
            samples, interpolant = read_point_field(path, wanted, dimension)
            factors = np.ones(1)
        else:
            samples = _read_samples(path, wanted, dimension)
            factors = conversion(samples.units, wanted.convert_to, samples.warnings)
            interpolant = _converted_interpolant(samples, factors)
    data = samples.data
    coordinates = data.axes if isinstance(data, Grid) else data.points
    box = np.array([(axis.min(), axis.max()) for axis in coordinates]) * factors[:, None]
    coverage = f"{path.name} reaches {box_text(box)}"
    if missing := _missing_text(samples):
        coverage += f", but {missing}"
    return Measured(interpolant, box, _warnings(path, samples, dimension), coverage, bool((factors != 1).any()))


def read_points(
    path: Path, wanted: Wanted, dimension: int, timing: Timing | None = None, channels: Channels | None = None
) -> Readings:
    """Return the sensors in a table or a netCDF file. Those without a value are left out.

    With `timing`, the file may hold time series. With `channels`, it has a column or a variable for each sensor.
    """
    with _reading(path):
        if format_of(path) in WITH_FIELDS:
            raise InputError("a mesh file lists no sensors; give a table of their places and values, or a netCDF file")
        samples = _read_samples(path, wanted, dimension, timing, channels)
        points, values = samples.data.scattered() if isinstance(samples.data, Grid) else samples.data
        if len(points) < dimension:
            raise InputError("it has no z, and a sensor in a solid needs x, y and z; add it, or name it with the key z")
        log = None
        rows = np.arange(values.size)
        if samples.times is not None:
            rows, log = sorted_series(samples)
            points = points[:, rows]
            values = np.array([series.mean() for series in log.values])
        elif timing and timing.name:
            raise InputError(f"its values do not vary with a column or variable '{timing.name}'; see the key t")
    if missing := _missing_text(samples, ", and are left out"):
        samples.warnings.append(missing)
    if log is None and isinstance(samples.data, Scattered) and (repeats := repeated_points(samples, points)):
        if timing:
            consequence = "Each row counts as a sensor with a constant reading; name a column of times with the key t"
        else:
            consequence = "Each row counts as a sensor of one steady state; to fit one time, keep only its rows"
        samples.warnings.append(f"{repeats}. {consequence}")
    has_value = ~np.isnan(values)
    factors = conversion(samples.units, wanted.convert_to, samples.warnings)
    sensors = Scattered(factors[:, None] * points[:, has_value], values[has_value])
    names = sensor_names(samples, rows[has_value]) if has_value.sum() <= MAX_NAMED_SENSORS else []
    return Readings(sensors, _warnings(path, samples, dimension), bool((factors != 1).any()), log, tuple(names))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Check the file, and put its name in front of any error of the block."""
    check_file(path, MAX_FILE_BYTES)
    try:
        yield
    except csv.Error as error:
        raise InputError(f"{path}: cannot be read as a table ({error}); save it as CSV") from None
    except InputError as error:
        is_named = error.reason.startswith(str(path))
        raise InputError(error.reason if is_named else f"{path}: {error.reason}") from None


def _read_samples(
    path: Path, wanted: Wanted, dimension: int, timing: Timing | None = None, channels: Channels | None = None
) -> Samples:
    if wanted.z and dimension == 2:
        raise InputError("this domain is a plane, with x and y; leave out the key z")
    with path.open("rb") as file:
        signature = file.read(4)
    suffix = path.suffix.lower()
    # A table may look like a mesh by chance, and an Exodus file is netCDF too.
    if (name := format_of(path) or "") in FORMATS.keys() - {"Exodus"} and suffix in SUFFIXES.get(name, ".msh").split():
        raise InputError(f"no values are read from a mesh in the format {name}; save them as VTU, or as a table")
    if signature in NETCDF_SIGNATURES or suffix in (".nc", ".nc4"):
        _refuse_keys_of_tables(wanted, "a netCDF file")
        if channels:
            return read_netcdf_channels(path, channels, wanted, timing)
        return read_netcdf(path, wanted, dimension, timing)
    text, separator = _table_text(path, signature, wanted, least=1 if channels else 3)
    text, codes = without_fault_words(text, wanted.missing)
    wanted = wanted._replace(missing=codes)
    if channels:
        return parse_channels(text, channels, wanted, timing, separator)
    return parse_table(text, wanted, dimension, separator, timing)


def _table_text(path: Path, signature: bytes, wanted: Wanted, least: int) -> tuple[str, str | None]:
    """Return the text of a table with rows of at least so many numbers, and its separator if that is known."""
    if signature == ZIP_SIGNATURE:
        text = read_sheet(path, wanted.sheet, least)
        return text, "\t" if "\t" in text else None
    if signature == XLS_SIGNATURE:
        raise InputError(OTHER_WORKBOOK)
    if wanted.sheet:
        raise InputError("it is no workbook; leave out the key sheet")
    return read_text(path, MAX_TABLE_BYTES), None


def _refuse_keys_of_tables(wanted: Wanted, kind: str) -> None:
    if wanted.extent or wanted.sheet:
        raise InputError(f"{kind} has its own coordinates and no sheets; leave out the keys extent and sheet")


def _converted_interpolant(samples: Samples, factors: Array) -> Interpolant:
    """Return the interpolant of the samples, with their coordinates multiplied by one factor for each axis."""
    if (factors == 1).all():
        return _interpolate(samples)
    # The data stay in the unit of x, in which their digits tell how they are rounded.
    data, ratios = samples.data, factors / factors[0]
    if isinstance(data, Grid):
        data = data._replace(axes=[ratio * axis for ratio, axis in zip(ratios, data.axes, strict=True)])
    else:
        data = data._replace(points=ratios[:, None] * data.points)
    interpolant = _interpolate(replace(samples, data=data))
    return lambda points: interpolant(points / factors[0])


def _interpolate(samples: Samples) -> Interpolant:
    """Return the interpolant. If it fills in missing values, add a warning to the samples."""
    if isinstance(samples.data, Grid):
        return on_grid(*samples.data)
    points, values = samples.data
    try:
        interpolant = on_points(points, values)
    except TwoValuesError as error:
        if samples.other_columns and (repeats := repeated_points(samples, points)):
            raise InputError(f"{repeats}; so {error.reason}") from None
        raise
    if np.isfinite(interpolant(points[:, np.isnan(values)])).any():
        samples.warnings.append(_missing_text(samples, ", and are interpolated from the others"))
    return interpolant


def _missing_text(samples: Samples, consequence: str = "") -> str:
    """Say how many points have no value, and why. The text is empty if all have one."""
    is_missing = np.isnan(samples.data.values).ravel()
    if not is_missing.any():
        return ""
    first = samples.locate(int(is_missing.argmax()))
    text = f"{is_missing.sum()} of {is_missing.size} have no value{consequence} (the first is {first})"
    return f"{text}: {'. And '.join(samples.why_missing)}" if samples.why_missing else text


def _warnings(path: Path, samples: Samples, dimension: int) -> tuple[str, ...]:
    warnings = samples.warnings + fault_codes(samples.data.values.ravel(), samples.locate)
    if dimension == 2:
        warnings += ignored_z(samples)
    return tuple(f"{path.name}: {warning}" for warning in warnings)
