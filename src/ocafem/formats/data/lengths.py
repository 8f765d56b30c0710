"""The unit of length of a data file's coordinates, and its conversion to that of the study."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ocafem.arrays import Array

_METRE = "met(er|re)s?"
IN_METRES = {
    f"km|kilo{_METRE}": Fraction(1000),
    f"m|{_METRE}": Fraction(1),
    f"dm|deci{_METRE}": Fraction(1, 10),
    f"cm|centi{_METRE}": Fraction(1, 100),
    f"mm|milli{_METRE}": Fraction(1, 1000),
    f"[µμu]m|microns?|micro{_METRE}": Fraction(1, 10**6),
    f"nm|nano{_METRE}": Fraction(1, 10**9),
    "in|inch(es)?": Fraction(254, 10**4),
    "ft|foot|feet": Fraction(3048, 10**4),
}
"""The length of each unit, by the pattern of its names in lower case."""


def in_metres(unit: str) -> Fraction | None:
    """Return the length of a unit, or None if the text is no known unit of length."""
    text = unit.strip(" .()[]").lower()
    return next((length for names, length in IN_METRES.items() if re.fullmatch(names, text)), None)


def unit_in(name: str) -> str:
    """Return the unit in a name such as `x [mm]`, `x/mm` or `x_mm`. It is empty if there is none."""
    for enclosed in re.findall(r"[(\[]\s*(?:in +)?([^()\[\]]*?)\s*[)\]]", name):
        if enclosed.lower() not in ("x", "y", "z", "0", "1", "2"):  # as in Position[X]
            return enclosed
    last = re.fullmatch(r"(?i)(?:.*[\W_]|[xyz])([^\W_]+)", name.strip())
    return last[1] if last and in_metres(last[1]) else ""


def conversion(units: Sequence[str], target: str | None, warnings: list[str]) -> Array:
    """Return for each coordinate the factor from its unit to the target. A doubt is added to `warnings`."""
    factors = np.ones(len(units))
    for axis, unit in enumerate(units):
        if not target or not unit or unit == target:
            continue
        length, target_length = in_metres(unit), in_metres(target)
        if length and target_length:
            factors[axis] = length / target_length
        else:
            warnings.append(
                f"{'xyz'[axis]} is in '{unit}', which cannot be converted to '{target}'; it is used as it is"
            )
    if (factors != 1).any() and not all(units):
        warnings.append(f"{'xyz'[units.index('')]} has no unit, and so is not converted like the other coordinates")
    return factors
