"""Numbers against numbers: convergence, sweeps, and the graph of a formula."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, LogLocator, NullFormatter

from ocafem.arrays import Array
from ocafem.estimators.estimator import BARS
from ocafem.figures.rates import fitted_rate
from ocafem.figures.schema import ConvergencePanel, FormulaPanel, Style, SweepPanel
from ocafem.figures.style import INK, axis_label, dimension_label, run_label, symbol, with_math
from ocafem.formulas.datum import Positions
from ocafem.formulas.parser import parse
from ocafem.results.reading import axes_of, history_of, level_index, points_of
from ocafem.study.sweep import Label, axis_named

MARKERS = "os^Dv<>P"
DASHES: list[Any] = ["", (4, 1.5), (1, 1.2), (4, 1.2, 1, 1.2), (7, 2), (2, 2), (4, 1, 1, 1, 1, 1), (1, 3)]
MAX_LEGEND = 12
"""With more curves than this, the legend shows a few of the colours."""
ROUNDOFF = 1e-13


class _Curve(NamedTuple):
    label: str
    hue: Any
    dash: Any
    x: Array
    y: Array


def convergence(ax: Axes, dataset: xr.Dataset, panel: ConvergencePanel, style: Style) -> None:
    points, axes = points_of(dataset, panel.select), axes_of(dataset)
    varying = _varying(points)
    hue, dash = (name and axis_named(axes, name) for name in (panel.hue, panel.style))
    if not hue:
        numeric = [name for name in varying if not isinstance(points[0][name], str) and len(points) > MAX_LEGEND]
        hue = "" if len(panel.y) > 1 else next((name for name in numeric + varying if name != dash), "")
    linear = panel.y[0].startswith(("effectivity", "newton_steps", "linear_iterations", "objective", "share"))
    linear &= panel.y[0] not in BARS
    curves, drawn = [], dataset[[panel.x, *panel.y]]
    for point in points:
        run = drawn.sel(point)
        for name in panel.y:
            x, y = run[panel.x].values, run[name].values
            shown = np.isfinite(x + y) & (linear | (y > ROUNDOFF * np.nanmax([0, *y])))
            if not shown.any():
                continue
            words = [symbol(dataset, name)] * (len(panel.y) > 1) + [run_label({key: point[key] for key in varying})]
            label = ", ".join(filter(None, words)) or (symbol(dataset, name) if panel.rates else "")
            if panel.rates and shown.sum() > 2:
                label += f" (rate ${fitted_rate(x[shown], y[shown]):.2f}$)"
            rest = (name if hue or not varying else "", *(point[key] for key in varying if key != hue))
            curves.append(_Curve(label, point.get(hue, name), point.get(dash, rest), x[shown], y[shown]))
    _draw(ax, curves, hue, style)
    ylabel = axis_label(dataset, panel.y[0]) if len(panel.y) == 1 else _collective_label(panel.y)
    ax.set(xlabel=axis_label(dataset, panel.x), ylabel=ylabel)
    if curves:
        ax.set(xscale="linear" if panel.x == "level" else "log", yscale="linear" if linear else "log")
        if panel.x != "level" and (room := 4.1 * (ends := ax.get_xlim())[0] / ends[1]) > 1:  # else ticks would crowd
            ax.set_xlim(ends[0] / room**0.5, ends[1] * room**0.5)
        if panel.y[0].startswith("effectivity"):
            ax.set_ylim(0, 1.08 * max(curve.y.max() for curve in curves))
        if panel.y[0].startswith("share"):
            ax.set(ylim=(-0.03, 1.03), ylabel=r"share of $\eta$")
        for slope in panel.slopes if not linear and panel.x != "level" else ():
            _guide(ax, curves, slope, above=len(panel.slopes) > 1 and slope == max(panel.slopes))
    _finish(ax)


def _varying(points: list[dict[str, Label]]) -> list[str]:
    return [name for name in (points[0] if points else ()) if len({point[name] for point in points}) > 1]


def _collective_label(names: Iterable[str]) -> str:
    words = ("error bar" if name in BARS else name.split("_")[0] for name in names)
    kinds = dict.fromkeys("estimator" if word.startswith("eta") else word for word in words)
    return ", ".join(kinds)


def _draw(ax: Axes, curves: list[_Curve], hue: str, style: Style) -> None:
    """Each curve differs from the others in its marker too, so that none depends on colour alone."""
    if not curves:
        ax.text(0.5, 0.5, "zero on every level", ha="center", transform=ax.transAxes)
        return
    hues, dashes = (
        {key: i for i, key in enumerate(dict.fromkeys(keys))} for keys in zip(*(c[1:3] for c in curves), strict=True)
    )
    palette = style.palette if len(hues) <= len(style.palette) else sns.color_palette(style.sequential, len(hues))
    if len(curves) > MAX_LEGEND:
        for curve in curves:
            ax.plot(curve.x, curve.y, color=palette[hues[curve.hue]], linewidth=0.6, marker="." * (curve.x.size < 2))
        for key in dict.fromkeys([*hues][i] for i in np.linspace(0, len(hues) - 1, 6).round().astype(int)):
            ax.add_line(Line2D([], [], color=palette[hues[key]], label=run_label({hue: key})))
        return
    frame = pd.concat(pd.DataFrame({"x": c.x, "y": c.y, "curve": str(i)}) for i, c in enumerate(curves))
    looks = {
        "palette": {str(i): palette[hues[c.hue]] for i, c in enumerate(curves)},
        "dashes": {str(i): DASHES[dashes[c.dash] % len(DASHES)] for i, c in enumerate(curves)},
        "markers": {str(i): MARKERS[hues[c.hue] % len(MARKERS)] for i, c in enumerate(curves)},
    }
    before = len(ax.lines)
    sns.lineplot(
        frame.reset_index(),
        x="x",
        y="y",
        hue="curve",
        style="curve",
        estimator=None,
        sort=False,
        legend=False,
        ax=ax,
        **looks,
    )
    for line, curve in zip(ax.lines[before:], curves, strict=True):
        # A leading underscore would hide a label from the legend.
        label = f" {curve.label}" if curve.label.startswith("_") else curve.label
        line.set(
            label=label,
            markeredgewidth=0.6,
            markeredgecolor=line.get_color(),
            markevery=(hues[curve.hue] % (step := curve.x.size // 16 + 1), step),
        )
        line.set_markerfacecolor("white" if dashes[curve.dash] else line.get_color())


def _guide(ax: Axes, curves: list[_Curve], slope: float, above: bool) -> None:
    """A line of a given slope over the last levels, clear of the curves, with its label on the far side."""
    end = max(curve.x.max() for curve in curves)
    start = end / (end / min(curve.x.min() for curve in curves)) ** 0.45
    if start == end:
        return
    x = np.geomspace(start, end, 12)
    heights = [np.interp(np.log(x), np.log(c.x), np.log(c.y), np.nan, np.nan) - slope * np.log(x) for c in curves]
    gap = 0.05 * np.log(max(c.y.max() for c in curves) / min(c.y.min() for c in curves)) + 0.05
    y = np.exp(np.nanmax(heights) + gap if above else np.nanmin(heights) - gap) * x**slope
    ax.plot(x, y, color=INK, linewidth=0.6)
    align: dict[str, Any] = {"ha": "left", "va": "bottom"} if above else {"ha": "right", "va": "top"}
    power = Fraction(slope).limit_denominator(12)
    ax.annotate(f"$N^{{{power}}}$", (x[6], y[6]), (1, 1) if above else (-1, -1), textcoords="offset points", **align)


def _finish(ax: Axes) -> None:
    ax.grid(True)
    ax.set_axisbelow(True)
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        if axis.get_scale() != "log":
            continue
        # With fewer than two powers of ten in sight, ticks between them get numbers too.
        few = np.floor(np.log10(high)) - np.ceil(np.log10(low)) < 1
        if few and high > 4 * low:
            axis.set_minor_locator(LogLocator(subs=(3,) if axis is ax.xaxis else (2, 5)))
            axis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))
        elif not few:
            axis.set_minor_formatter(NullFormatter())


def sweep(ax: Axes, dataset: xr.Dataset, panel: SweepPanel, style: Style) -> None:
    points = points_of(dataset, panel.select)
    along = axis_named(axes_of(dataset), panel.along)
    others = [name for name in _varying(points) if name != along]
    lines: dict[tuple[Label, ...], list[Any]] = {}
    for point in points:
        history = history_of(dataset[["dofs", *filter(None, [panel.x, panel.y]), *panel.at]], point)
        level = history.isel(level=level_index(history, panel.level, panel.at))
        row = point[along], level[panel.x].item() if panel.x else point[along], level[panel.y].item()
        if row[1] not in (-np.inf, np.inf):
            lines.setdefault(tuple(point[name] for name in others), []).append(row)
    curves = []
    for key, rows in lines.items():
        values, x, y = map(np.array, zip(*sorted(rows), strict=True))
        curves.append(_Curve(run_label(dict(zip(others, key, strict=True))), key[0] if key else "", key[1:], x, y))
    _draw(ax, curves, others[0] if others else "", style)
    if panel.x and curves:
        # Label a few points, as far apart as the curve allows.
        way = np.cumsum(np.hypot(*(np.diff(c, prepend=c[0]) / (np.ptp(c) or 1) for c in (x, y))))
        for i in np.unique((way / 0.15).astype(int), return_index=True)[1]:
            text = run_label({along: values[i].item()})
            ax.annotate(text, (x[i], y[i]), (3, 3), textcoords="offset points", fontsize="small")
    ax.set(
        xlabel=axis_label(dataset, panel.x) if panel.x else dimension_label(along), ylabel=axis_label(dataset, panel.y)
    )
    for name, parts in (("x", [curve.x for curve in curves]), ("y", [curve.y for curve in curves])):
        if parts and (flat := np.concatenate(parts)).dtype.kind in "if" and 0 < 20 * flat.min() < flat.max():
            ax.set(**{f"{name}scale": "log"})
    ax.margins(0.3 if panel.x else 0.06, 0.1)
    _finish(ax)


def formula(ax: Axes, panel: FormulaPanel) -> None:
    x = np.linspace(*panel.xlim, 1001)
    ax.plot(x, np.broadcast_to(parse(panel.formula)(Positions(np.stack([x, 0 * x]))), x.shape), linewidth=1.5)
    ax.set(xlim=panel.xlim, xlabel=with_math(panel.xlabel), ylabel=with_math(panel.ylabel))
    ax.margins(y=0.15)
    _finish(ax)
