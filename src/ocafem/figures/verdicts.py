"""Printed numbers beside computed ones, with a verdict on each."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pandas as pd

from ocafem.adaptivity.level import Level
from ocafem.fem.field import BoundaryField
from ocafem.figures.rates import fitted_rate
from ocafem.figures.schema import Claim, Table
from ocafem.figures.tables import evaluate, rows_of
from ocafem.mesh.outline import boundary_order
from ocafem.results.reading import Results, level_index

VERDICTS = MATCHES, BY_CONVENTION, SAME_ORDER, DIFFERS = (
    "matches",
    "matches under a stated convention",
    "same order",
    "differs",
)
SAME_ORDER_FACTOR = 10**0.5


class Comparison(NamedTuple):
    paper: str
    item: str
    printed: str
    computed: float
    tolerance: float
    """Absolute."""
    verdict: str
    reason: str


def heading(name: str) -> str:
    """`table-2` as `Table 2`. Other capitals stay, and so does a first letter that may be a symbol."""
    return (name[:1].upper() if name[:1].isascii() else name[:1]) + name[1:].replace("-", " ")


def judge(
    printed: float, tolerance: float, computed: float, by_convention: float, magnitude: bool
) -> tuple[str, float]:
    """The verdict, and the value that it rests on. Only a `magnitude` can be of the same order; a rate cannot."""
    if abs(computed - printed) <= tolerance:
        return MATCHES, computed
    if abs(by_convention - printed) <= tolerance:
        return BY_CONVENTION, by_convention
    close = magnitude and printed != 0 and 1 / SAME_ORDER_FACTOR <= computed / printed <= SAME_ORDER_FACTOR
    return SAME_ORDER if close else DIFFERS, computed


def compare(tables: Mapping[str, Table], claims: Sequence[Claim], results: Results) -> pd.DataFrame:
    rows = [row for name, table in tables.items() for row in _compare_table(name, table, results)]
    rows += [_compare_claim(claim, results) for claim in claims]
    return pd.DataFrame(rows, columns=Comparison._fields).sort_values("paper", kind="stable")


def _compare_table(name: str, table: Table, results: Results) -> Iterator[Comparison]:
    paper, _, title = name.removeprefix("papers/").rpartition("/")
    rows = rows_of(table, results)
    for column in table.columns:
        plain, other = (evaluate(rows, column, results, way, table.interpolate) for way in (False, True))
        for what, printed, first, values, others in (
            (column.y, column.printed, 0, plain.values, other.values),
            (f"order of {column.y}", column.printed_orders, 1, plain.orders, other.orders),
        ):
            for row, text in enumerate(printed, first):
                stated = column.order_within if first else column.tolerance and column.tolerance * abs(float(text))
                half_a_digit = 0.5 * 10.0 ** int(Decimal(text).as_tuple().exponent)
                tolerance = stated or half_a_digit
                value, by_convention = (values[row], others[row]) if row < len(rows) else (np.nan, np.nan)
                verdict, computed = judge(float(text), tolerance, value, by_convention, magnitude=not first)
                reason = "" if verdict == MATCHES and not (table.interpolate and row) else column.reason
                item = f"{heading(title)}, row {row + 1}, {what}"
                yield Comparison(paper, item, text, computed, float(f"{tolerance:.3g}"), verdict, reason)


def _compare_claim(claim: Claim, results: Results) -> Comparison:
    history = results.history(claim.study, claim.select)
    if claim.switch:
        run = results.run(history)
        level = run.level(level_index(history, claim.level, claim.at))
        computed = switching_point(level, run.recipe["study"]["control"]["weight"], claim.switch)["xy".index(claim.x)]
    else:
        computed = fitted_rate(history[claim.x].values, history[claim.rate].values)
    verdict, _ = judge(claim.printed, claim.within, computed, np.nan, magnitude=False)
    return Comparison(claim.paper, claim.item, f"{claim.printed:g}", computed, claim.within, verdict, claim.reason)


def switching_point(level: Level, weight: float, near: tuple[float, float]) -> tuple[float, float]:
    """The point nearest to `near` at which a boundary control meets a bound."""
    control, fields = level.control, level.fields
    assert isinstance(control, BoundaryField)
    order = boundary_order(level.mesh)
    index = np.searchsorted(control.edges, order[np.isin(order, control.edges)])
    nodes = control.nodes[:, :, index].transpose(0, 2, 1).reshape(2, -1)
    crossings = []
    for bound in ("lower", "upper"):
        # How far the control would be beyond the bound without clipping, along the boundary.
        s = (control.values + fields["multiplier"].values / weight - fields[bound].values)[:, index].T.ravel()
        i = np.flatnonzero((s[:-1] > 0) != (s[1:] > 0))
        crossings.append(nodes[:, i] + s[i] / (s[i] - s[i + 1]) * (nodes[:, i + 1] - nodes[:, i]))
    x, y = np.hstack(crossings)
    nearest = np.hypot(x - near[0], y - near[1]).argmin() if x.size else None
    return (np.nan, np.nan) if nearest is None else (x[nearest], y[nearest])
