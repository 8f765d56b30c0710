"""Printed numbers beside computed ones, with a verdict on each."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from ocafem.adaptivity.level import Level
from ocafem.fem.field import BoundaryField
from ocafem.figures.rates import fitted_rate
from ocafem.figures.schema import Claim, Column, Table
from ocafem.figures.tables import evaluate, rows_of
from ocafem.mesh.outline import boundary_order
from ocafem.results.reading import Results, level_index

MATCHES = "matches"
BY_CONVENTION = "matches under a stated convention"
SAME_ORDER = "same order"
DIFFERS = "differs"
VERDICTS = (MATCHES, BY_CONVENTION, SAME_ORDER, DIFFERS)
SAME_ORDER_FACTOR = 10**0.5


class Comparison(NamedTuple):
    paper: str
    item: str
    printed: str
    computed: float
    tolerance: float
    """The absolute difference that still counts as a match."""
    verdict: str
    reason: str


def heading(name: str) -> str:
    """Return `table-2` as `Table 2`. Other capitals stay, and so does a first letter that may be a symbol."""
    first, rest = name[:1], name[1:]
    if first.isascii():
        first = first.upper()
    return first + rest.replace("-", " ")


def judge(
    printed: float, tolerance: float, computed: float, by_convention: float, magnitude: bool
) -> tuple[str, float]:
    """Return the verdict and the value it rests on. Only a `magnitude` can be of the same order; a rate cannot."""
    if abs(computed - printed) <= tolerance:
        return MATCHES, computed
    if abs(by_convention - printed) <= tolerance:
        return BY_CONVENTION, by_convention
    close = magnitude and printed != 0 and 1 / SAME_ORDER_FACTOR <= computed / printed <= SAME_ORDER_FACTOR
    verdict = SAME_ORDER if close else DIFFERS
    return verdict, computed


def compare(tables: Mapping[str, Table], claims: Sequence[Claim], results: Results) -> pd.DataFrame:
    """Return a `Comparison` for each printed number of the tables and for each claim, sorted by paper."""
    rows = [row for name, table in tables.items() for row in _compare_table(name, table, results)]
    rows += [_compare_claim(claim, results) for claim in claims]
    return pd.DataFrame(rows, columns=Comparison._fields).sort_values("paper", kind="stable")


def _compare_table(name: str, table: Table, results: Results) -> Iterator[Comparison]:
    paper, _, title = name.removeprefix("papers/").rpartition("/")
    rows = rows_of(table, results)
    for column in table.columns:
        plain = evaluate(rows, column, results, by_convention=False, interpolate=table.interpolate)
        conventional = evaluate(rows, column, results, by_convention=True, interpolate=table.interpolate)
        for row, text, is_order in _printed_numbers(column):
            if row >= len(rows):
                value = by_convention = np.nan
            elif is_order:
                value, by_convention = plain.orders[row], conventional.orders[row]
            else:
                value, by_convention = plain.values[row], conventional.values[row]
            tolerance = _tolerance(column, text, is_order)
            verdict, computed = judge(float(text), tolerance, value, by_convention, magnitude=not is_order)
            is_interpolated = table.interpolate and row > 0
            reason = column.reason if verdict != MATCHES or is_interpolated else ""
            quantity = f"order of {column.y}" if is_order else column.y
            item = f"{heading(title)}, row {row + 1}, {quantity}"
            yield Comparison(paper, item, text, computed, float(f"{tolerance:.3g}"), verdict, reason)


def _printed_numbers(column: Column) -> Iterator[tuple[int, str, bool]]:
    """Yield each printed number's row, its text, and whether it is an order. The orders start in the second row."""
    for row, text in enumerate(column.printed):
        yield row, text, False
    for row, text in enumerate(column.printed_orders, start=1):
        yield row, text, True


def _tolerance(column: Column, printed: str, is_order: bool) -> float:
    """Return the absolute tolerance that a column states, or else half a unit of the last printed digit."""
    stated = column.order_within if is_order else (column.tolerance or 0) * abs(float(printed))
    half_a_digit = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return stated or half_a_digit


def _compare_claim(claim: Claim, results: Results) -> Comparison:
    history = results.history(claim.study, claim.select)
    if claim.switch:
        run = results.run(history)
        level = run.level(level_index(history, claim.level, claim.at))
        weight = run.recipe["study"]["control"]["weight"]
        computed = switching_point(level, weight, claim.switch)["xy".index(claim.x)]
    else:
        computed = fitted_rate(history[claim.x].values, history[claim.rate].values)
    verdict, _ = judge(claim.printed, claim.within, computed, np.nan, magnitude=False)
    return Comparison(claim.paper, claim.item, f"{claim.printed:g}", computed, claim.within, verdict, claim.reason)


def switching_point(level: Level, weight: float, near: tuple[float, float]) -> tuple[float, float]:
    """Return the point nearest to `near` at which a boundary control meets a bound, or NaNs if there is none."""
    control = level.control
    fields = level.fields
    assert isinstance(control, BoundaryField)
    order = boundary_order(level.mesh)
    along_boundary = np.searchsorted(control.edges, order[np.isin(order, control.edges)])
    nodes = control.nodes[:, :, along_boundary].transpose(0, 2, 1).reshape(2, -1)
    unclipped = control.values + fields["multiplier"].values / weight
    crossings = []
    for bound in ("lower", "upper"):
        gap = (unclipped - fields[bound].values)[:, along_boundary].T.ravel()
        i = np.flatnonzero((gap[:-1] > 0) != (gap[1:] > 0))
        fraction = gap[i] / (gap[i] - gap[i + 1])
        crossings.append(nodes[:, i] + fraction * (nodes[:, i + 1] - nodes[:, i]))
    x, y = np.hstack(crossings)
    if not x.size:
        return np.nan, np.nan
    nearest = np.hypot(x - near[0], y - near[1]).argmin()
    return x[nearest], y[nearest]
