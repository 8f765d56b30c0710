"""Tables of a study's numbers, as CSV and LaTeX."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.figures.latex import escaped
from ocafem.figures.rates import orders
from ocafem.figures.schema import Column, Convention, Row, Table
from ocafem.outputs.fit import DEVIATION, STATUS, short_name
from ocafem.outputs.labels import titled
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem import Problem
from ocafem.results.courses import residuals_of
from ocafem.results.dataset import COUNTS, statuses_of, write_csv
from ocafem.results.files import write_text
from ocafem.results.reading import Results, level_index, points_of
from ocafem.study.sweep import describe


class Values(NamedTuple):
    """One column of a table, computed one way."""

    values: Array
    orders: Array
    """The order of convergence from the row before. It is NaN in the first row."""
    symbol: str
    """The quantity's symbol in LaTeX."""


def rows_of(table: Table, results: Results) -> list[Row]:
    """Return the rows that a table lists, or else one for each level of its run."""
    if table.rows:
        return table.rows
    count = results.history(table.study, table.select).sizes["level"]
    return [Row(study=table.study, select=table.select, level=level) for level in range(count)]


def evaluate(
    rows: list[Row], column: Column, results: Results, by_convention: bool = False, interpolate: bool = False
) -> Values:
    """Compute a column.

    With `by_convention`, it is computed by the column's convention, if it has one. With `interpolate`, each value is
    interpolated to its row's `at`, on logarithmic scales, and not taken from the nearest level.
    """
    convention = (column.convention if by_convention else None) or Convention(label="", y=column.y)
    name = convention.y
    values = []
    mesh_sizes = []
    for row in rows:
        history = results.history(row.study, row.select | convention.select)
        level = history.isel(level=level_index(history, row.level, row.at))
        value = level[name].item()
        if interpolate and row.at and name not in row.at:
            ((size, wanted),) = row.at.items()
            value = np.exp(np.interp(np.log(wanted), np.log(history[size].values), np.log(history[name].values)))
        values.append(convention.factor * value)
        mesh_sizes.append(_mesh_size(level))
    computed = np.array(values, float)
    symbol = history[name].attrs.get("symbol", rf"\mathrm{{{name}}}")
    return Values(computed, orders(np.array(mesh_sizes), computed), symbol)


def _mesh_size(level: xr.Dataset) -> float:
    """Return h = N^(−1/d) for N cells in d dimensions. Only a plane run has a number of `triangles`."""
    triangles = level["triangles"].item() if "triangles" in level else np.nan
    if np.isnan(triangles):
        return level["cells"].item() ** (-1 / 3)
    return triangles**-0.5


def write_table(table: Table, results: Results, csv: Path, tex: Path) -> None:
    rows = rows_of(table, results)
    numbers: dict[str, object] = {}
    latex_columns: list[list[str]] = []  # each starts with its heading
    if any(row.label for row in rows):
        numbers["run"] = [row.label for row in rows]
        latex_columns.append(["", *(escaped(row.label) for row in rows)])

    # The accurate columns come first, then those that follow a paper's conventions.
    variants: list[tuple[Column, Convention | None]] = [(column, None) for column in table.columns]
    variants += [(column, column.convention) for column in table.columns if column.convention]
    for column, convention in variants:
        computed = evaluate(rows, column, results, by_convention=convention is not None)
        note = f" ({convention.label})" if convention else ""
        # In another case of the study, an actuator may have the name of a status.
        is_status = column.y in statuses_of(results.dataset(rows[0].study)) and not (computed.values % 1 > 0).any()
        if is_status or column.y in (*COUNTS, "level"):
            numbers[column.y + note] = pd.array(np.trunc(computed.values), "Int64")
            cells = [f"{value:.0f}" if np.isfinite(value) else "--" for value in computed.values]
        else:
            numbers[column.y + note] = computed.values
            cells = [_scientific(value) for value in computed.values]
        latex_columns.append([_latex_heading(rows, column, results) + escaped(note), *cells])
        if column.order:
            numbers[f"{column.y} order{note}"] = computed.orders
            cells = [f"${order:.2f}$" if np.isfinite(order) else "--" for order in computed.orders]
            latex_columns.append(["order", *cells])

    write_csv(pd.DataFrame(numbers), csv)
    write_text(tex, _tabular(table.caption, latex_columns))


def _latex_heading(rows: list[Row], column: Column, results: Results) -> str:
    studies = dict.fromkeys(row.study for row in rows)
    units = {results.dataset(study)[column.y].attrs.get("units", "") for study in studies}
    unit = units.pop() if len(units) == 1 else ""
    if words := _words_for(column.y, results.dataset(rows[0].study)):
        return titled(escaped(words), escaped(unit))
    return titled(f"${evaluate(rows, column, results).symbol}$", escaped(unit))


def _words_for(name: str, dataset: xr.Dataset) -> str:
    """Return a heading for an amplitude, a parameter or a number about one, whose name may not suit a formula."""
    fitted = [status.removesuffix(STATUS) for status in statuses_of(dataset)]
    for suffix, word in ((UNCERTAINTY, "bar"), (DEVIATION, "deviation"), (STATUS, "status")):
        if name.endswith(suffix) and name.removesuffix(suffix) in fitted:
            return f"{word} of {short_name(name.removesuffix(suffix))}"
    return short_name(name) if name in fitted or name.startswith(AMPLITUDE) else ""


def _tabular(caption: str, columns: list[list[str]]) -> str:
    """Return a LaTeX table, with its caption as a comment above it."""
    header, *body = (" & ".join(cells) + r" \\" for cells in zip(*columns, strict=True))
    comment = " ".join(caption.split()).replace("^^", "^ ^")  # TeX reads ^^ as the code of a character
    alignment = "r" * len(columns)
    lines = [
        f"% {comment}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        header,
        r"\hline",
        *body,
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def write_residuals(study: str, results: Results, csv: Path) -> None:
    """Write a row for each sensor of each run, on its last level."""
    frames = []
    for point in points_of(results.dataset(study), {}):
        level = results.level(study, point)
        if level.grid and level.sensors.size:
            problem = results.run(results.history(study, point)).task.problem
            coordinates, readings = _residuals_in_time(level, problem)
        else:
            *coordinates, value, residual = level.sensors
            readings = {"value": value, "state": value + residual, "residual": residual}
        columns: dict[str, object] = {"run": describe(point)} if point else {}
        columns["sensor"] = np.arange(coordinates[0].size) + 1
        if level.labels.sensors:
            columns["name"] = level.labels.sensors
        frames.append(pd.DataFrame(columns | dict(zip("xyz", coordinates, strict=False)) | readings))
    widest_first = sorted((frame.columns for frame in frames), key=len, reverse=True)  # only some runs have z or names
    write_csv(pd.concat(frames)[[*dict.fromkeys(name for columns in widest_first for name in columns)]], csv)


def _residuals_in_time(level: Level, problem: Problem) -> tuple[list[Array], dict[str, Array]]:
    """Return the sensors' coordinates, and the root mean square and the largest of each one's residuals."""
    sensors = problem.objective.sensors
    assert sensors is not None
    residuals = residuals_of(level, sensors)
    return [*sensors.coordinates], {
        "residual_rms": np.array([np.sqrt(np.mean(values**2)) for values in residuals]),
        "residual_largest": np.array([values[np.abs(values).argmax()] for values in residuals]),
    }


def _scientific(value: float) -> str:
    """Return a number in LaTeX with five digits, and with a power of ten if it is very large or small."""
    if not np.isfinite(value):
        return r"$\infty$" if value == np.inf else "--"
    digits, exponent = f"{value:.4e}".split("e")
    return f"${value:#.5g}$" if -3 <= int(exponent) < 4 else rf"${digits} \cdot 10^{{{int(exponent)}}}$"
