"""Decoding a netCDF variable as the CF conventions say: packed values, and the rules for missing ones.

netCDF4's own decoding passes over an attribute of another type than the variable's, and does not tell which rule made a
value missing.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.data.netcdf_file import Variable
from ocafem.formats.data.samples import is_code, missing_codes

FLOAT_FILL = 9.969209968386869e36
"""netCDF's default for floating-point values that were never written."""
HUGE = 9.9e36
"""Other programs mark missing values with numbers from here up, such as 9.9e37 and 1e38."""
AS_READINGS = "to take such values as readings, add `missing: none` beside `file`"


class Decoded(NamedTuple):
    values: Array
    """They have the shape of the variable's `sizes`, and are NaN where missing."""
    why_missing: list[str]
    """The rules by which some are missing."""


def decode(variable: Variable, missing: str | None = None) -> Decoded:
    """Return a variable's values in double precision. `missing` is the study's key of that name."""
    stored = variable.stored()
    numbers = stored
    if stored.dtype.kind == "i" and variable.text("_Unsigned") == "true":
        numbers = stored.view(stored.dtype.str.replace("i", "u"))
    scale, offset = _packing(variable)
    values = numbers.astype(float) * scale + offset

    codes = missing_codes(missing)
    rules = {"": ~np.isfinite(values) | is_code(values, codes) | is_code(numbers, codes)}
    for key in ("_FillValue", "missing_value"):
        marks = _attribute(variable, key, stored.dtype, numbers.dtype)
        rules[f"they equal its {key}"] = np.isin(numbers, marks)
    takes_all_as_readings = missing is not None and not codes
    if not takes_all_as_readings:
        rules |= _default_fill(variable, stored)
        rules |= _valid_range(variable, numbers, stored.dtype)

    is_missing = np.zeros(stored.shape, bool)
    why_missing = []
    for reason, applies in rules.items():
        if reason and (applies & ~is_missing).any():
            why_missing.append(reason)
        is_missing |= applies
    return Decoded(np.where(is_missing, np.nan, values), why_missing)


def decode_coordinate(variable: Variable) -> Array:
    """Return a coordinate's values. An axis of a grid can have no missing ones, whatever its valid range says."""
    is_axis = variable.dimensions == (variable.name,)
    values = decode(variable, "none" if is_axis else None).values
    if variable.source.dtype.kind == "f" and variable.source.dtype.itemsize == 4 and _packing(variable) == (1, 0):
        # In single precision 0.7 is 0.699999988. Its decimal form is what was meant.
        values = values.astype(np.float32).astype(str).astype(float)
    return np.where(np.abs(values) == FLOAT_FILL, np.nan, values)


def _packing(variable: Variable) -> tuple[float, float]:
    scale = np.ravel(variable.attributes.get("scale_factor", 1))[0]
    offset = np.ravel(variable.attributes.get("add_offset", 0))[0]
    return float(scale), float(offset)


def _numbers_in(variable: Variable, key: str) -> Array:
    """Return the numbers in an attribute, which may be text or absent."""
    given = variable.attributes.get(key, [])
    if not isinstance(given, str):
        return np.ravel(given)
    try:
        return np.array(given.replace(",", " ").split(), float)
    except ValueError:
        return np.empty(0)


def _attribute(variable: Variable, key: str, stored: np.dtype, meant: np.dtype) -> Array:
    """Return an attribute's numbers, ready to be compared with the variable's.

    The variable has the type `stored` in the file. The type `meant` differs from that if it is marked as _Unsigned.
    """
    numbers = _numbers_in(variable, key)
    if stored.kind == "f":
        return numbers.astype(stored)
    if meant != stored:
        return numbers[np.isfinite(numbers)].astype(np.int64).astype(meant)
    return numbers


def _default_fill(variable: Variable, stored: Array) -> dict[str, Array]:
    """Return the rule for values that were never written, as {reason: mask}."""
    from netCDF4 import default_fillvals

    if stored.dtype.kind == "f":
        # The default outlasts a copy of the file that declares another fill value.
        size = np.abs(np.where(np.isfinite(stored), stored, 0).astype(float))
        is_fill = np.isclose(size, FLOAT_FILL, rtol=1e-6)
        is_huge = (size > HUGE) & ~is_fill
        # Data may really be that large. Marks are few, and far above all else.
        marks = np.unique(size[is_huge])
        if marks.size > 3 or marks.min(initial=np.inf) < 100 * size[size <= HUGE].max(initial=0):
            is_huge = np.zeros_like(is_huge)
        return {
            "they were never written": is_fill,
            f"they are far larger than all others, like a fault code; {AS_READINGS}": is_huge,
        }
    if stored.itemsize == 1 or "_FillValue" in variable.attributes:  # bytes have no default
        return {}
    fill = default_fillvals[stored.dtype.str[1:]]
    reason = f"{fill} may be a reading, or netCDF's default fill for a value that was never written; {AS_READINGS}"
    return {reason: stored == fill}


def _valid_range(variable: Variable, numbers: Array, stored: np.dtype) -> dict[str, Array]:
    """Return the rules of valid_range, valid_min and valid_max, as {reason: mask}."""
    scale, offset = _packing(variable)
    rules = {}
    for key in ("valid_range", "valid_min", "valid_max"):
        given = _numbers_in(variable, key)
        if given.size != (2 if key == "valid_range" else 1):
            continue
        outside = _beyond(key, _attribute(variable, key, stored, numbers.dtype), numbers)
        if (scale, offset) != (1, 0):
            # The limits of packed values should be packed too. Many files give them in the units of the result.
            limits = given if stored.kind == "f" else ((given - offset) / scale).round() * scale + offset
            outside_if_unpacked = _beyond(key, limits, numbers.astype(float) * scale + offset)
            has_other_type = stored.kind != "f" and given.dtype.kind == "f"
            if has_other_type or outside.mean() > 0.5 > outside_if_unpacked.mean():
                outside = outside_if_unpacked
        text = ", ".join(f"{limit:g}" for limit in given.tolist())
        rules[f"they lie beyond its {key} ({text}); {AS_READINGS}"] = outside
    return rules


def _beyond(key: str, limits: Array, values: Array) -> Array:
    """Return the mask of the values that violate the limits in the attribute `key`."""
    outside = np.zeros(values.shape, bool)
    if limits.size and key != "valid_max":
        outside |= values < limits.min()
    if limits.size and key != "valid_min":
        outside |= values > limits.max()
    return outside
