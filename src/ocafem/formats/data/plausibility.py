"""Warnings about data that can be read, but are probably not what the user means."""

import re
from collections.abc import Callable

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.formats.data.labels import bare, is_z
from ocafem.formats.data.samples import Samples

_NINES = [*(10.0**digits - 1 for digits in range(2, 11)), 99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 99999.9]
_OTHER_CODES = [888.8, 8888, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 1e20, 1e30, 1e35, 1e36, 9.9e37, 9.91e37]
FAULT_CODES = np.array([*_NINES, *_OTHER_CODES, np.finfo(np.float32).max, np.finfo(float).max])
"""With either sign, these are what instruments and loggers write for a failed reading."""
NEGATIVE_FAULT_CODES = np.array([-127, -273.15])
"""A disconnected 1-Wire thermometer, and a reading of 0 K."""
OUTLIER_DISTANCE = 100
"""Any other value is suspect if it lies this many times the range of the others away from them."""

TIME = re.compile(
    r"(?i)(^|[\W_])(t|ts|time(stamp|step)?|date(time)?|zeit|datum|step|elapsed|frame|scan|cycle|seconds?|minutes?"
    r"|hours?|days?)($|[\W_])"
)
"""Matches the names of columns that hold a time."""
UNIT_RATIOS = {1e6: "m and µm", 1000: "m and mm", 100: "m and cm", 25.4: "inches and mm", 10: "cm and mm"}


def fault_codes(values: Array, locate: Callable[[int], str]) -> list[str]:
    """Return a warning for each value that looks like an instrument's fault code.

    `values` is one-dimensional, and `locate` says where in the file the value with an index is.
    """
    distinct = np.unique(values[np.isfinite(values)])
    is_known = _is_near(distinct, np.r_[FAULT_CODES, -FAULT_CODES, NEGATIVE_FAULT_CODES])
    readings = distinct[~is_known]
    suspects = [code for code in distinct[is_known].tolist() if _is_apart(code, readings)]
    suspects += _outliers(readings)

    warnings = []
    for suspect in suspects[:10]:
        first, *others = np.flatnonzero(values == suspect).tolist()
        more = f" and in {len(others)} more places" if others else ""
        warnings.append(
            f"the value {suspect:g} {locate(first)}{more} looks like a fault code, and is used as a reading; "
            f"to leave it out, add `missing: {repr(suspect).removesuffix('.0')}` beside `file`"
        )
    return warnings


def _is_near(values: Array, codes: Array) -> Array:
    """Return the mask of those of some sorted values that equal a code, up to rounding to six digits."""
    is_near = np.zeros(values.size, bool)
    for code in codes.tolist():
        margin = 2e-6 * abs(code)
        is_near[np.searchsorted(values, code - margin) : np.searchsorted(values, code + margin, "right")] = True
    return is_near


def _is_apart(code: float, readings: Array) -> bool:
    """Tell whether a code lies clearly outside some sorted readings. Within their range, 999 is a reading too."""
    if not readings.size:
        return code < 0 or code >= 9999
    low, high = readings[[0, -1]].tolist()
    distance = max(low - code, code - high)
    spread = high - low
    return distance > max(spread if code > 0 else spread / 4, abs(code) / 10)


def _outliers(readings: Array) -> list[float]:
    """Return the lowest and the highest of some sorted, distinct readings, if they lie very far from the others."""
    if readings.size < 4:
        return []
    lowest, low, high, highest = readings[[0, 1, -2, -1]].tolist()
    # Among few readings, two in the middle may be close by chance, so the other extreme counts as well.
    is_few = readings.size < 6
    outliers = []
    if low - lowest > OUTLIER_DISTANCE * ((highest if is_few else high) - low):
        outliers.append(lowest)
    if highest - high > OUTLIER_DISTANCE * (high - (lowest if is_few else low)):
        outliers.append(highest)
    return outliers


def repeated_points(samples: Samples, points: Array) -> str | None:
    """If several values share one of the (dimension, n) points, say so, and name the column that tells them apart."""
    distinct, first, point_of = np.unique(points, axis=1, return_index=True, return_inverse=True)
    count = distinct.shape[1]
    if count == points.shape[1]:
        return None
    fact = f"its {points.shape[1]} rows are at only {count} different points"
    columns = {name: np.asarray(cells) for name, cells in samples.other_columns.items()}
    varying = [name for name, cells in columns.items() if (cells != cells[first][point_of.ravel()]).any()]
    if times := [name for name in varying if TIME.search(re.sub(r"([a-z])([A-Z])", r"\1_\2", name))]:
        name = next((name for name in times if bare(name) != "t"), times[0])
        return f"{fact}: it is a time series, with {np.unique(columns[name]).size} times in the column '{name}'"
    if varying:
        name = min(varying, key=lambda name: np.unique(columns[name]).size)
        return f"{fact}, and differ in the column '{name}', as in a time series"
    return f"{fact}, as in a time series"


def ignored_z(samples: Samples) -> list[str]:
    """Return a warning for each unused column that seems to be a third coordinate, and varies."""
    return [
        f"'{name}' varies, and is ignored because the domain is a plane; keep the points of one plane"
        for name, cells in samples.other_columns.items()
        if is_z(name) and _varies(np.asarray(cells))
    ]


def _varies(cells: Array) -> bool:
    distinct = np.unique(cells)
    try:
        return bool(np.ptp(distinct.astype(float)) > 0)
    except ValueError:
        return distinct.size > 1


def sensors_in_another_unit(sensors: Array, vertices: Array) -> str | None:
    """Return a warning if the sensors would fit the mesh far better in another unit of length.

    Both arrays are (dimension, n) coordinates.
    """
    reach, mesh_reach = np.abs(sensors).max(), np.abs(vertices).max()
    for ratio, units in UNIT_RATIOS.items():
        if ratio < 100 and sensors.shape[1] < 3:  # one or two sensors fit a small ratio by chance
            continue
        if ratio * reach > mesh_reach / 10 and _is_within_box(ratio * sensors, vertices):
            return _other_unit(sensors, vertices, units, f"multiply them by {ratio:g}")
        if reach > 2 * mesh_reach and reach / ratio > mesh_reach / 10 and _is_within_box(sensors / ratio, vertices):
            return _other_unit(sensors, vertices, units, f"divide them by {ratio:g}")
    return None


def data_in_another_unit(data: Array, vertices: Array) -> str | None:
    """Return a warning if the data would just cover the mesh in another unit of length.

    Both arrays are (dimension, n) coordinates, of which only the bounding boxes matter.
    """
    vertices = vertices[: len(data)]

    def just_cover(scaled: Array) -> bool:
        is_alike = np.ptp(scaled, axis=1).max() < 2 * np.ptp(vertices, axis=1).max()
        return is_alike and _is_within_box(vertices, scaled)

    for ratio, units in UNIT_RATIOS.items():
        if just_cover(data / ratio):
            return _other_unit(data, vertices, units, f"divide them by {ratio:g}")
        if just_cover(data * ratio):
            return _other_unit(data, vertices, units, f"multiply them by {ratio:g}")
    return None


def box_text(points: Array) -> str:
    """Describe the bounding box of (dimension, n) points."""
    return f"from {point_text(points.min(axis=1))} to {point_text(points.max(axis=1))}"


def _other_unit(points: Array, vertices: Array, units: str, remedy: str) -> str:
    return (
        f"the points reach {box_text(points)}, and the domain {box_text(vertices)}; "
        f"if their coordinates are in another unit than the mesh's, as with {units}, {remedy}. "
        "A header such as `x [m]` together with `units.length` does that"
    )


def _is_within_box(points: Array, others: Array) -> bool:
    """Tell whether some points lie in the bounding box of others, up to 1% of its size."""
    margin = np.ptp(others, axis=1).max() / 100
    low, high = others.min(axis=1) - margin, others.max(axis=1) + margin
    return bool((points.min(axis=1) >= low).all() and (points.max(axis=1) <= high).all())
