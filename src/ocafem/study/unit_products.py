"""Multiply a unit, which is the user's text, by a power of the unit of length.

Only powers of that one unit are combined, so W/m² times m² is W, and times mm² it is W·mm²/m². Text that can be read
in two ways, such as W/m K, is kept whole in brackets.
"""

import re
from collections import Counter

from ocafem.outputs.labels import DIMENSIONLESS

_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_RAISED = str.maketrans("-0123456789", _SUPERSCRIPTS)
_LOWERED = str.maketrans(_SUPERSCRIPTS + "−", "-0123456789-")
_TIMES = re.compile(r"\s*[·⋅×*]\s*")
_DIVISOR = re.compile(r"\(([^()]+)\)|([^\s()·⋅×*]+)")
"""What may follow a slash without doubt: a product in brackets, or a single factor."""
_NEGATIVE_POWER = re.compile(r"[^\W\d]\^?-\d")
_WATT_SECONDS = re.compile(r"^([µμmkMG]?)W·s(?=/|$)")
_SYMBOL = re.compile(r"(?:[^\W\d]|[°%$€£℃℉])+")

Powers = dict[str, float]
"""The exponent of each factor of a unit."""


def product(unit: str, length: str, length_power: float, unit_power: int = 1) -> str:
    """Return unit^unit_power · length^length_power. It is empty if either unit is."""
    if not unit or not length:
        return ""
    powers: Powers = {factor: unit_power * power for factor, power in _powers(unit, length).items()}
    powers[length] = powers.get(length, 0) + length_power
    return _text({factor: power for factor, power in powers.items() if power and factor not in DIMENSIONLESS})


def over_time(unit: str, time: str, time_power: float = 1) -> str:
    """Return unit · time^time_power, with joules for watt-seconds. It is empty if either unit is."""
    return _WATT_SECONDS.sub(r"\1J", product(unit, time, time_power))


def _powers(unit: str, length: str) -> Counter[str]:
    numerator, *divisors = (part.strip() for part in unit.replace("**", "^").split("/"))
    matches = [_DIVISOR.fullmatch(divisor) for divisor in divisors]
    if not numerator or "(" in numerator or not all(matches):
        return Counter([unit])
    signed = [(1, numerator), *((-1, match[1] or match[2]) for match in matches if match)]
    powers = Counter[str]()
    for sign, text in signed:
        for factor in _factors(text):
            base, power = _as_power_of(length, factor)
            powers[base] += sign * power
    return powers


def _factors(text: str) -> list[str]:
    """Split a product. A space multiplies only in the style of `W m-2`, and not in `W per m²` or `sq m`."""
    if _NEGATIVE_POWER.search(text.translate(_LOWERED)):
        text = "·".join(text.split())
    return [factor for factor in _TIMES.split(text) if factor]


def _as_power_of(length: str, factor: str) -> tuple[str, int]:
    """Return the unit of length and its exponent, or any other factor as it is with the exponent 1."""
    match = re.fullmatch(re.escape(length) + r"\^?(-?[1-9])", factor.translate(_LOWERED))
    return (length, int(match[1])) if match and _SYMBOL.fullmatch(length) else (factor, 1)


def _text(powers: Powers) -> str:
    if list(powers.values()) == [1]:
        return next(iter(powers))
    above = [_raised(factor, power) for factor, power in powers.items() if power > 0]
    below = [_raised(factor, -power) for factor, power in powers.items() if power < 0]
    numerator = "·".join(above) or "1"
    if not below:
        return numerator
    return f"{numerator}/{below[0]}" if len(below) == 1 else f"{numerator}/({'·'.join(below)})"


def _raised(factor: str, power: float) -> str:
    is_symbol = _SYMBOL.fullmatch(factor.translate(_LOWERED))
    is_one_word = not re.search(r"[\s/]", factor)
    base = factor if is_symbol or (is_one_word and power == 1) else f"({factor})"
    if power == 1:
        return base
    return base + f"{power:g}".translate(_RAISED) if power == int(power) else f"{base}^{power:g}"
