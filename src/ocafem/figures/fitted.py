"""Fitted numbers as text, with the mesh's error bar and the noise's deviation kept apart."""

from collections.abc import Mapping, Sequence
from math import floor, inf, isfinite, isnan, log10, nan
from typing import NamedTuple

from ocafem.figures.digits import plain, rounded_up
from ocafem.outputs.fit import DEVIATION, STATUS, fitted_in, short_name
from ocafem.outputs.labels import Labels, with_unit
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.solvers.fit.statistics import Status

MAX_DIGITS = 8
PLAIN_DIGITS = 5
"""A value that the data do not determine, or that has no uncertainty, has so many digits."""
HEADINGS = "fitted", "value", "deviation from noise", "error bar of discretisation", "status"
_STATUSES: dict[float, str] = {
    Status.DETERMINED: "determined",
    Status.AT_LOWER_BOUND: "at its lower bound",
    Status.AT_UPPER_BOUND: "at its upper bound",
    Status.NOT_FELT: "NOT determined: no reading feels it",
}


class Fitted(NamedTuple):
    """One row under the `HEADINGS`. An uncertainty that the number does not have is empty."""

    name: str
    value: str
    deviation: str
    bar: str
    status: str


def fitted_rows(numbers: Mapping[str, float], labels: Labels) -> list[Fitted]:
    """Return a row for each of a level's parameters, or for each amplitude that is fitted to noisy readings."""
    names = fitted_in(numbers)
    rows = []
    for name in names:
        unit = labels.unit_of(name)
        deviation = numbers.get(name + DEVIATION, nan)
        bar = nan if name.startswith(AMPLITUDE) else numbers.get(name + UNCERTAINTY, nan)
        is_determined = numbers[name + STATUS] == Status.DETERMINED
        row = Fitted(
            name=f"amplitude {short_name(name)}" if name.startswith(AMPLITUDE) else short_name(name),
            value=with_unit(_value_text(numbers[name], [deviation, bar] if is_determined else []), unit),
            deviation=_uncertainty_text(deviation, f"{deviation:.2g}"),
            bar=_uncertainty_text(bar, rounded_up(bar) if isfinite(bar) else ""),
            status=_status_text(name, names, numbers),
        )
        rows.append(row)
    return rows


def filled_columns(rows: Sequence[Fitted]) -> dict[str, str]:
    """Return the headings of the columns in which some row has an entry, by their fields."""
    headings = zip(Fitted._fields, HEADINGS, strict=True)
    return {field: heading for field, heading in headings if any(getattr(row, field) for row in rows)}


def fitted_lines(rows: Sequence[Fitted]) -> list[str]:
    """Return some rows as a table for the terminal."""
    columns = [[heading, *(getattr(row, field) for row in rows)] for field, heading in filled_columns(rows).items()]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in columns]
    return ["   ".join(cells).rstrip() for cells in zip(*padded, strict=True)]


def _value_text(value: float, uncertainties: Sequence[float]) -> str:
    """Return a value to the second digit of its larger uncertainty."""
    largest = max((size for size in uncertainties if not isnan(size)), default=inf)
    first_digit = floor(log10(abs(value))) if value else 0
    if not 0 < largest < inf:
        return plain(value, first_digit + 1 - PLAIN_DIGITS)
    last_digit = min(max(floor(log10(largest)) - 1, first_digit + 1 - MAX_DIGITS), first_digit - 1)
    return f"{value:.{-last_digit}f}" if last_digit < 0 and -4 <= first_digit < 6 else plain(value, last_digit)


def _uncertainty_text(size: float, rounded: str) -> str:
    if isnan(size):
        return ""
    return "infinite" if size == inf else f"± {float(rounded):g}"


def _status_text(name: str, names: Sequence[str], numbers: Mapping[str, float]) -> str:
    status = numbers[name + STATUS]
    if status in _STATUSES:
        return _STATUSES[status]
    partners = [short_name(other) for other in names if other != name and numbers[other + STATUS] == status]
    return f"NOT determined: only in combination with {', '.join(partners) or 'others'}"
