"""Measured values in netCDF files: finding the coordinates and the wanted variable."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.data.labels import Wanted, choose, coordinate_names, only
from ocafem.formats.data.lengths import unit_in
from ocafem.formats.data.netcdf_file import Variable, open_with_h5netcdf, open_with_netcdf4
from ocafem.formats.data.netcdf_values import decode, decode_coordinate
from ocafem.formats.data.samples import Channels, Grid, Samples, Scattered, channel_samples
from ocafem.formats.data.times import Times, Timing, check_count, in_seconds, time_names, time_unit_in
from ocafem.formats.parsing import parsing


def read_netcdf(path: Path, wanted: Wanted, dimension: int, timing: Timing | None = None) -> Samples:
    """Read one variable of a netCDF file, on a grid or at scattered points.

    `dimension` is that of the domain. In a solid, the points have two or three coordinates. With `timing`, the
    variable may also vary in time.
    """
    return _opened(path, partial(_samples, wanted=wanted, dimension=dimension, timing=timing))


def read_netcdf_channels(path: Path, channels: Channels, wanted: Wanted, timing: Timing | None) -> Samples:
    """Read a netCDF file that has one variable for each sensor."""
    return _opened(path, partial(_channels, channels=channels, wanted=wanted, timing=timing))


def _opened(path: Path, read: Callable[[Mapping[str, Variable]], Samples]) -> Samples:
    content = path.read_bytes()
    try:
        with parsing("netCDF"), open_with_netcdf4(content) as variables:
            return read(variables)
    except InputError:
        # If the second library fails too, the first one's message is the better one.
        with suppress(InputError), parsing("netCDF"), open_with_h5netcdf(content) as variables:
            return read(variables)
        raise


def _samples(variables: Mapping[str, Variable], wanted: Wanted, dimension: int, timing: Timing | None) -> Samples:
    warnings: list[str] = []
    coordinates = _coordinates(variables, wanted, dimension, warnings)
    time = _time_variable(variables, coordinates, wanted, timing)
    chosen = _chosen({name: other for name, other in variables.items() if other is not time}, coordinates, wanted)
    if time and not set(time.dimensions) <= set(chosen.dimensions):  # a constant, in a file that also has series
        time = None
    if not set(coordinates[-1].dimensions) <= set(chosen.dimensions):  # a map, in a file that also has solid fields
        coordinates = coordinates[:2]
    space = {name: size for coordinate in coordinates for name, size in coordinate.sizes.items()}
    if time:
        space |= time.sizes
    if extra := [name for name in chosen.sizes if name not in space]:
        hint = ", or name its third coordinate with the key z" if len(coordinates) < dimension else ""
        if timing and time is None:
            hint += ", or name the variable of its times with the key t"
        raise InputError(f"'{chosen.name}' also varies with '{extra[0]}'; save a single slice of it{hint}")

    values, why_missing = decode(chosen, wanted.missing)
    if np.isnan(values).all():
        raise InputError(f"all values of '{chosen.name}' are missing: {'. And '.join(why_missing) or 'they are NaN'}")
    values = _aligned(values, chosen, space)
    axes = [_aligned(decode_coordinate(coordinate), coordinate, space) for coordinate in coordinates]
    units = [coordinate.text("units") or unit_in(coordinate.name) for coordinate in coordinates]
    if time is None and values.ndim == len(axes) and all(len(coordinate.sizes) == 1 for coordinate in coordinates):
        return Samples(Grid([axis.ravel() for axis in axes], values), warnings, why_missing, units=units)

    # These are stations, a curvilinear grid, or a single line or layer of a grid.
    times = None
    if time:
        check_count(values.size)
        times = _times(time)
        times = times._replace(values=np.broadcast_to(_aligned(times.values, time, space), values.shape).ravel())
    table = np.reshape(np.broadcast_arrays(*axes, values), (len(axes) + 1, -1))
    points, values = table[:-1], table[-1]
    is_placed = np.isfinite(points).all(axis=0)
    if times:
        is_placed &= np.isfinite(times.values)
        times = times._replace(values=times.values[is_placed])
    if unplaced := np.count_nonzero(~is_placed & np.isfinite(values)):
        warnings.append(f"{unplaced} values of '{chosen.name}' lack a coordinate, and are left out")
    others = {
        name: variable.stored()[is_placed]
        for name, variable in variables.items()
        if len(space) == 1 and variable.sizes == space and variable not in (*coordinates, chosen)
    }
    placed = Scattered(points[:, is_placed], values[is_placed])
    return Samples(placed, warnings, why_missing, other_columns=others, units=units, times=times)


def _channels(variables: Mapping[str, Variable], channels: Channels, wanted: Wanted, timing: Timing | None) -> Samples:
    chosen = [variables[choose(name, variables, "variable")] for name in channels]
    time = _time_variable(variables, chosen, wanted, timing)
    sizes = (time or chosen[0]).sizes
    for variable in chosen:
        if variable.sizes != sizes or len(sizes) > 1:
            raise InputError(f"'{variable.name}' is no series over the same times as the others, which `at` needs")
    decoded = [decode(variable, wanted.missing) for variable in chosen]
    times = None
    if time:
        times = _times(time)
        if not np.isfinite(times.values).all():
            raise InputError(f"some times in '{time.name}' are missing; remove those records")
    samples = channel_samples(channels, np.array([each.values.ravel() for each in decoded]), times, timing)
    samples.why_missing += dict.fromkeys(reason for each in decoded for reason in each.why_missing)
    return samples


def _time_variable(
    variables: Mapping[str, Variable], taken: list[Variable], wanted: Wanted, timing: Timing | None
) -> Variable | None:
    """Return the variable of the times, if they are asked for. It is none of those that are `taken`."""
    if timing is None:
        return None
    names = [name for name, variable in variables.items() if variable not in taken and name != wanted.variable]
    if names == ["t"] and variables["t"].dimensions != ("t",):  # a temperature, as there are no other values
        return None
    marked = only(name for name in names if variables[name].text("axis") == "t")
    found = time_names(names, Timing(timing.name or marked), "variable")
    return variables[found[-1]] if found else None


def _times(variable: Variable) -> Times:
    """Decode times. With a unit such as `hours since 2025-03-01`, they are dates."""
    values = decode_coordinate(variable)
    unit, since, _ = variable.text("units").partition(" since ")
    if not since:
        return Times(values, "number", unit or time_unit_in(variable.name))
    if (seconds := in_seconds(unit)) is None:
        raise InputError(
            f"'{variable.name}' counts in '{unit}', which is no fixed duration; save it in days or seconds"
        )
    return Times(seconds * (values - np.nanmin(values)), "date")


def _coordinates(
    variables: Mapping[str, Variable], wanted: Wanted, dimension: int, warnings: list[str]
) -> list[Variable]:
    """Return the variables x, y and perhaps z. The order of the dimensions is no guide: (y, x) is common too."""
    x = wanted.x or _marked_as("x", variables)
    y = wanted.y or _marked_as("y", variables)
    z = wanted.z
    if z is None and dimension == 3 and _marked_as("z", variables) != wanted.variable:
        z = _marked_as("z", variables)
    names = coordinate_names(variables, wanted._replace(x=x, y=y, z=z), "variable", dimension, warnings)
    return [variables[name] for name in names]


def _marked_as(axis: str, variables: Mapping[str, Variable]) -> str | None:
    """Return the variable that is called `axis`, or that the CF conventions mark as it. A depth is not z."""
    if axis in variables:
        return axis
    return only(
        name
        for name, variable in variables.items()
        if (variable.text("axis") == axis or variable.text("standard_name") == f"projection_{axis}_coordinate")
        and not (axis == "z" and variable.text("positive") == "down")
    )


def _chosen(variables: Mapping[str, Variable], coordinates: list[Variable], wanted: Wanted) -> Variable:
    """Return the wanted variable, among those that vary with x and y and are no coordinates."""
    plane = coordinates[0].sizes | coordinates[1].sizes
    names = [
        name
        for name, variable in variables.items()
        if variable not in coordinates and plane.keys() <= variable.sizes.keys() and variable.dimensions != (name,)
    ]
    return variables[choose(wanted.variable, names, "variable over x and y")]


def _aligned(values: Array, variable: Variable, space: dict[str, int]) -> Array:
    """Give a variable's values the dimensions of `space` in their order, with length one for those that it lacks."""
    own = list(variable.sizes)
    ordered = values.transpose([own.index(name) for name in space if name in own])
    return ordered.reshape([size if name in own else 1 for name, size in space.items()])
