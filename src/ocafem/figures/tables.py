"""Tables of a study's numbers, as CSV and LaTeX."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ocafem.arrays import Array
from ocafem.figures.latex import escaped
from ocafem.figures.rates import orders
from ocafem.figures.schema import Column, Row, Table
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.results.dataset import COUNTS, write_csv
from ocafem.results.files import write_text
from ocafem.results.reading import Results, level_index, points_of
from ocafem.study.sweep import describe


class Values(NamedTuple):
    """One column of a table, computed one way."""

    values: Array
    orders: Array
    symbol: str


def rows_of(table: Table, results: Results) -> list[Row]:
    count = 0 if table.rows else results.history(table.study, table.select).sizes["level"]
    return table.rows or [Row(study=table.study, select=table.select, level=level) for level in range(count)]


def evaluate(
    rows: list[Row], column: Column, results: Results, by_convention: bool = False, interpolate: bool = False
) -> Values:
    convention = column.convention if by_convention else None
    name, select, factor = (convention.y, convention.select, convention.factor) if convention else (column.y, {}, 1)
    values, h = [], []
    for row in rows:
        history = results.history(row.study, row.select | select)
        level = history.isel(level=level_index(history, row.level, row.at))
        value = level[name].item()
        if interpolate and row.at and name not in row.at:
            ((size, wanted),) = row.at.items()
            value = np.exp(np.interp(np.log(wanted), np.log(history[size].values), np.log(history[name].values)))
        values.append(factor * value)
        triangles = level["triangles"].item() if "triangles" in level else np.nan
        h.append(level["cells"].item() ** (-1 / 3) if np.isnan(triangles) else triangles**-0.5)
    computed = np.array(values, float)
    return Values(computed, orders(np.array(h), computed), history[name].attrs.get("symbol", rf"\mathrm{{{name}}}"))


def write_table(table: Table, results: Results, csv: Path, tex: Path) -> None:
    rows = rows_of(table, results)
    numbers: dict[str, object] = {}
    latex: list[tuple[str, list[str]]] = []
    if any(row.label for row in rows):
        numbers["run"] = [row.label for row in rows]
        latex.append(("", [escaped(row.label) for row in rows]))
    # The accurate columns come first, then those that follow a paper's conventions.
    variants = [(column, False) for column in table.columns] + [(c, True) for c in table.columns if c.convention]
    for column, by_convention in variants:
        computed = evaluate(rows, column, results, by_convention)
        note = f" ({column.convention.label})" if by_convention and column.convention else ""
        counts = column.y in (*COUNTS, "level")
        numbers[column.y + note] = computed.values.astype(int) if counts else computed.values
        cells = [f"{value:.0f}" if counts else _scientific(value) for value in computed.values]
        symbol = evaluate(rows, column, results).symbol
        head = escaped(column.y.removeprefix(AMPLITUDE)) if column.y.startswith(AMPLITUDE) else f"${symbol}$"
        latex.append((head + escaped(note), cells))
        if column.order:
            numbers[f"{column.y} order{note}"] = computed.orders
            latex.append(("order", [f"${order:.2f}$" if np.isfinite(order) else "--" for order in computed.orders]))
    write_csv(pd.DataFrame(numbers), csv)
    header, *body = (" & ".join(line) + r" \\" for line in zip(*([head, *cells] for head, cells in latex), strict=True))
    lines = [
        f"% {' '.join(table.caption.split()).replace('^^', '^ ^')}",
        rf"\begin{{tabular}}{{{'r' * len(latex)}}}",
        *(r"\hline", header, r"\hline", *body, r"\hline"),
        r"\end{tabular}",
    ]
    write_text(tex, "\n".join(lines) + "\n")


def write_residuals(study: str, results: Results, csv: Path) -> None:
    """A row for each sensor of each run, on its last level."""
    frames = []
    for point in points_of(results.dataset(study), {}):
        history = results.history(study, point)
        *coordinates, value, residual = results.run(history).level(level_index(history)).sensors
        columns = {"sensor": np.arange(value.size) + 1, **dict(zip("xyz", coordinates, strict=False))}
        columns |= {"value": value, "state": value + residual, "residual": residual}
        frames.append(pd.DataFrame(({"run": describe(point)} if point else {}) | columns))
    write_csv(pd.concat(frames)[max((frame.columns for frame in frames), key=len)], csv)


def _scientific(value: float) -> str:
    if not np.isfinite(value):
        return "--"
    digits, exponent = f"{value:.4e}".split("e")
    return f"${value:#.5g}$" if -3 <= int(exponent) < 4 else rf"${digits} \cdot 10^{{{int(exponent)}}}$"
