"""Numbers with their error bars as text, with no more digits than the bars support."""

from collections.abc import Sequence
from decimal import Decimal
from math import ceil, floor, inf, isnan, log10

from numpy import format_float_positional, format_float_scientific

MAX_READING_DIGITS = 4
MIN_READING_DIGITS = 2
"""A range, a power or a misfit is shown with so many digits, as its bar allows."""


def with_bar(value: float, bar: float) -> str:
    """Return a value to the digits that its bar leaves. The bar is rounded up, and covers that rounding."""
    if not bar:
        return f"{value:g}"
    last_digit = floor(log10(bar))
    if bar < 2 * 10.0**last_digit:  # a bar that starts with 1 gets two digits
        last_digit -= 1
    first_digit = max(floor(log10(abs(value) or bar)), last_digit)
    exponent = 0 if -4 <= first_digit < 6 and last_digit <= 0 else first_digit
    shown = round(value, -last_digit) + 0
    shown_bar = ceil((bar + abs(shown - value)) / 10.0**last_digit) * 10.0**last_digit
    text = " ± ".join(f"{number / 10.0**exponent:.{exponent - last_digit}f}" for number in (shown, shown_bar))
    return f"({text})e{exponent:+03d}" if exponent else text


def percentage(share: float) -> str:
    """Return a relative error bar in percent, rounded up. It has no exponent, with which a percentage reads badly."""
    return f"{Decimal(rounded_up(100 * share)):f}%"


def output_text(value: float, bar: float) -> str:
    """Return an output with its bar, which is NaN if it has none."""
    if isnan(bar):
        return f"{value:.5g}"
    if bar == inf:
        return f"no finite value ({value:.2g} on this mesh)"
    return with_bar(value, bar)


def reading_texts(readings: Sequence[tuple[float, float]], resolution: float) -> list[str]:
    """Return some values to the same few digits, as one reads them off an instrument.

    Each comes with its bar, or with NaN. Digits that the bars do not support are dropped. A bar is written only if too
    few would be left. `resolution` is the size of what the digits are to resolve, such as a field's range.
    """
    if not 0 < resolution < inf:
        return [output_text(value, bar) for value, bar in readings]
    first_digit = floor(log10(resolution))
    digits = [first_digit + 1 - count for count in range(MAX_READING_DIGITS, MIN_READING_DIGITS - 1, -1)]
    small_bars = [bar for _, bar in readings if bar <= 10.0 ** digits[-1]]
    last_digit = next(digit for digit in digits if max(small_bars, default=0) <= 10.0**digit)
    return [output_text(value, bar) if bar > 10.0**last_digit else plain(value, last_digit) for value, bar in readings]


def plain(value: float, last_digit: int) -> str:
    """Return a rounded value without trailing zeros, and with an exponent only if it is very large or small."""
    shown = round(value, -last_digit) + 0
    form = format_float_positional if not shown or 1e-4 <= abs(shown) < 1e6 else format_float_scientific
    return form(shown, trim="-")


def rounded_up(value: float) -> str:
    """Return a value rounded up to two digits."""
    unit = 10.0 ** (floor(log10(value)) - 1) if value else 1
    return f"{ceil(value / unit) * unit:g}"
