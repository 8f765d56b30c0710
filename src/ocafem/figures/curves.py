"""Panels with curves: convergence, sweeps, and the graph of a formula."""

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
from ocafem.figures.number_titles import NumberTitles
from ocafem.figures.rates import fitted_rate
from ocafem.figures.schema import ConvergencePanel, FormulaPanel, Style, SweepPanel
from ocafem.figures.style import INK, run_label, with_math
from ocafem.formulas.datum import Positions
from ocafem.formulas.parser import parse
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.results.dataset import named_outputs, parameters_of
from ocafem.results.labelling import common_labels
from ocafem.results.reading import axes_of, history_of, level_index, points_of
from ocafem.study.sweep import Label, axis_named

MARKERS = "os^Dv<>P"
DASHES: list[Any] = ["", (4, 1.5), (1, 1.2), (4, 1.2, 1, 1.2), (7, 2), (2, 2), (4, 1, 1, 1, 1, 1), (1, 3)]
MAX_LEGEND = 12
"""With more curves than this, the legend shows a few of the colours."""
ROUNDOFF = 1e-13
"""A logarithmic axis leaves out the values that are this small, relative to the curve's largest."""
MIN_LOG_RANGE = 4.1
"""The ends of a logarithmic x axis differ by at least this factor, since its ticks would crowd otherwise."""
MIN_LOG_HEIGHT = 1.3
"""A logarithmic y axis whose ends differ by a smaller factor is widened, since its numbers would be long."""
MIN_SPAN_OF_FITS = 0.01
"""The y axis of a sweep of fits spans at least this share of its values, so that equal optima make a flat line."""
NOT_FINITE = "no finite value"
_ON_LINEAR_SCALE = ("effectivity", "newton_steps", "linear_iterations", "objective", "share")
"""The names of the quantities that do not tend to zero start with one of these."""


class _Curve(NamedTuple):
    label: str
    hue: Any
    """Curves with equal values here get the same colour and marker."""
    dash: Any
    """Curves with equal values here get the same dashes."""
    x: Array
    y: Array
    bars: Array | None = None
    """The error bars of an output that a study has named."""


def convergence(ax: Axes, dataset: xr.Dataset, panel: ConvergencePanel, style: Style) -> None:
    """Draw a curve over the levels for each selected run and each quantity."""
    points = points_of(dataset, panel.select)
    titles = NumberTitles(dataset, common_labels(dataset, points), panel.notation == "paper")
    axes = axes_of(dataset)
    varying = _varying(points)
    hue = axis_named(axes, panel.hue) if panel.hue else ""
    dash = axis_named(axes, panel.style) if panel.style else ""
    if not hue and len(panel.y) == 1:  # with several quantities, the colours tell those apart
        hue = _default_hue(points, dash)
    is_linear = _suits_linear_scale(dataset, panel.y[0])

    curves = []
    with_bars = [name for name in panel.y if name in _named_by_user(dataset) and name + UNCERTAINTY in dataset]
    drawn = dataset[[panel.x, *panel.y, *(name + UNCERTAINTY for name in with_bars)]]
    for point in points:
        run = drawn.sel(point)
        for name in panel.y:
            x, y = run[panel.x].values, run[name].values
            shown = np.isfinite(x + y)
            if not is_linear:
                shown &= y > ROUNDOFF * np.nanmax([0, *y])
            if not shown.any():
                continue
            x, y = x[shown], y[shown]
            label = _curve_label(titles.in_legend(name, panel.y), {key: point[key] for key in varying}, panel)
            if panel.rates and x.size > 2:
                label += f" (rate ${fitted_rate(x, y):.2f}$)"
            # By default, the dashes tell apart whatever the colours do not.
            quantity = name if hue or not varying else ""
            uncoloured = (quantity, *(point[key] for key in varying if key != hue))
            bars = run[name + UNCERTAINTY].where(run["level"] > 0).values[shown] if name in with_bars else None
            curves.append(_Curve(label, point.get(hue, name), point.get(dash, uncoloured), x, y, bars))

    is_infinite = not any(np.isfinite(drawn[name]).any() for name in panel.y)
    _draw(ax, curves, hue, style, NOT_FINITE if is_infinite else "zero on every level")
    ax.set(xlabel=titles.of_axis([panel.x]), ylabel=titles.of_axis(panel.y))
    if curves:
        _set_scales(ax, curves, panel, is_linear)
        if not is_linear and panel.x != "level":
            for slope in panel.slopes:
                _guide(ax, curves, slope, above=len(panel.slopes) > 1 and slope == max(panel.slopes))
    _finish(ax)


def _named_by_user(dataset: xr.Dataset) -> list[str]:
    return named_outputs(dataset) + parameters_of(dataset)


def _suits_linear_scale(dataset: xr.Dataset, name: str) -> bool:
    """Return whether a quantity does not tend to zero. Of a user's output, only its values tell."""
    if name in _named_by_user(dataset):
        values = dataset[name].values[np.isfinite(dataset[name].values)]
        return not (values.size and 0 < 20 * values.min() < values.max())
    return name.startswith(_ON_LINEAR_SCALE) and name not in BARS and not name.endswith(UNCERTAINTY)


def _default_hue(points: list[dict[str, Label]], dash: str) -> str:
    """Return the dimension that colours tell apart. Among many runs a numeric one is best, as it gives a gradient."""
    candidates = [name for name in _varying(points) if name != dash]
    if len(points) > MAX_LEGEND:
        numeric = [name for name in candidates if not isinstance(points[0][name], str)]
        candidates = numeric + candidates
    return candidates[0] if candidates else ""


def _curve_label(quantity: str, point: dict[str, Label], panel: ConvergencePanel) -> str:
    run = run_label(point)
    if len(panel.y) > 1:
        return f"{quantity}, {run}" if run else quantity
    if not run and panel.rates:  # the rate needs a label to stand beside
        return quantity
    return run


def _set_scales(ax: Axes, curves: list[_Curve], panel: ConvergencePanel, is_linear: bool) -> None:
    ax.set(xscale="linear" if panel.x == "level" else "log", yscale="linear" if is_linear else "log")
    if panel.x != "level":
        low, high = ax.get_xlim()
        widening = MIN_LOG_RANGE * low / high
        if widening > 1:
            ax.set_xlim(low / widening**0.5, high * widening**0.5)
    low, high = ax.get_ylim()
    if not is_linear and high < MIN_LOG_HEIGHT * low:
        ax.set_ylim(low / MIN_LOG_RANGE**0.5, high * MIN_LOG_RANGE**0.5)
    if panel.y[0].startswith("effectivity"):
        ax.set_ylim(0, 1.08 * max(curve.y.max() for curve in curves))
    if panel.y[0].startswith("share"):
        ax.set(ylim=(-0.03, 1.03), ylabel=r"share of $\eta$")


def _varying(points: list[dict[str, Label]]) -> list[str]:
    """Return the dimensions in which some of the runs differ."""
    if not points:
        return []
    return [name for name in points[0] if len({point[name] for point in points}) > 1]


def _numbered(keys: Iterable[Any]) -> dict[Any, int]:
    """Number the distinct keys in the order of their first appearance."""
    return {key: number for number, key in enumerate(dict.fromkeys(keys))}


def _draw(ax: Axes, curves: list[_Curve], hue: str, style: Style, if_empty: str) -> None:
    """Draw curves. Those of different colours differ in their markers too, so that none depends on colour alone."""
    if not curves:
        ax.text(0.5, 0.5, if_empty, ha="center", transform=ax.transAxes)
        return
    hues = _numbered(curve.hue for curve in curves)
    dashes = _numbered(curve.dash for curve in curves)
    palette = style.palette if len(hues) <= len(style.palette) else sns.color_palette(style.sequential, len(hues))
    if len(curves) > MAX_LEGEND:
        _draw_many(ax, curves, hue, {key: palette[number] for key, number in hues.items()})
        return

    named = {str(number): curve for number, curve in enumerate(curves)}
    frame = pd.concat(pd.DataFrame({"x": curve.x, "y": curve.y, "curve": name}) for name, curve in named.items())
    lines_before = len(ax.lines)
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
        palette={name: palette[hues[curve.hue]] for name, curve in named.items()},
        dashes={name: DASHES[dashes[curve.dash] % len(DASHES)] for name, curve in named.items()},
        markers={name: MARKERS[hues[curve.hue] % len(MARKERS)] for name, curve in named.items()},
    )
    for line, curve in zip(ax.lines[lines_before:], curves, strict=True):
        # A leading underscore would hide a label from the legend.
        label = f" {curve.label}" if curve.label.startswith("_") else curve.label
        # A long curve has markers at some of its points only, and each colour has them at different ones.
        step = curve.x.size // 16 + 1
        markevery = (hues[curve.hue] % step, step)
        line.set(label=label, markeredgewidth=0.6, markeredgecolor=line.get_color(), markevery=markevery)
        line.set_markerfacecolor("white" if dashes[curve.dash] else line.get_color())
        if curve.bars is not None:
            finite = np.isfinite(curve.bars)
            x, y, bars = curve.x[finite], curve.y[finite], curve.bars[finite]
            ax.errorbar(x, y, bars, fmt="none", ecolor=line.get_color(), elinewidth=0.8, capsize=2.5)


def _draw_many(ax: Axes, curves: list[_Curve], hue: str, colours: dict[Any, Any]) -> None:
    """Draw thin lines, with a legend of six of their colours."""
    for curve in curves:
        marker = "." if curve.x.size < 2 else ""
        ax.plot(curve.x, curve.y, color=colours[curve.hue], linewidth=0.6, marker=marker)
    keys = list(colours)
    for index in np.unique(np.linspace(0, len(keys) - 1, 6).round().astype(int)):
        ax.add_line(Line2D([], [], color=colours[keys[index]], label=run_label({hue: keys[index]})))


def _guide(ax: Axes, curves: list[_Curve], slope: float, above: bool) -> None:
    """Draw a line of a given slope over the last levels, clear of the curves, with its label on the far side."""
    end = max(curve.x.max() for curve in curves)
    start = end / (end / min(curve.x.min() for curve in curves)) ** 0.45
    if start == end:
        return
    x = np.geomspace(start, end, 12)
    # On logarithmic scales, these are the intercepts of the lines with this slope through the curves' points.
    intercepts = [np.interp(np.log(x), np.log(c.x), np.log(c.y), np.nan, np.nan) - slope * np.log(x) for c in curves]
    gap = 0.05 * np.log(max(c.y.max() for c in curves) / min(c.y.min() for c in curves)) + 0.05
    intercept = np.nanmax(intercepts) + gap if above else np.nanmin(intercepts) - gap
    y = np.exp(intercept) * x**slope
    ax.plot(x, y, color=INK, linewidth=0.6)
    align: dict[str, Any] = {"ha": "left", "va": "bottom"} if above else {"ha": "right", "va": "top"}
    power = Fraction(slope).limit_denominator(12)
    ax.annotate(f"$N^{{{power}}}$", (x[6], y[6]), (1, 1) if above else (-1, -1), textcoords="offset points", **align)


def _finish(ax: Axes) -> None:
    """Add the grid, and choose which minor ticks of a logarithmic axis get numbers."""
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
    """Draw a point for each selected run, and join those that differ only in the swept key."""
    points = points_of(dataset, panel.select)
    along = axis_named(axes_of(dataset), panel.along)
    others = [name for name in _varying(points) if name != along]
    needed = ["dofs", *filter(None, [panel.x, panel.y]), *panel.at]
    lines: dict[tuple[Label, ...], list[Any]] = {}
    for point in points:
        history = history_of(dataset[needed], point)
        level = history.isel(level=level_index(history, panel.level, panel.at))
        abscissa = level[panel.x].item() if panel.x else point[along]
        if abscissa not in (-np.inf, np.inf) and np.isfinite(level[panel.y].item()):
            other_labels = tuple(point[name] for name in others)
            lines.setdefault(other_labels, []).append((point[along], abscissa, level[panel.y].item()))

    curves = []
    for other_labels, rows in lines.items():
        swept_values, x, y = map(np.array, zip(*sorted(rows), strict=True))
        label = run_label(dict(zip(others, other_labels, strict=True)))
        hue = other_labels[0] if other_labels else ""
        curves.append(_Curve(label, hue, other_labels[1:], x, y))
    _draw(ax, curves, others[0] if others else "", style, NOT_FINITE)
    if panel.x and curves:
        _label_points(ax, curves[-1], along, swept_values)

    titles = NumberTitles(dataset, common_labels(dataset, points), panel.notation == "paper")
    xlabel = titles.of_axis([panel.x]) if panel.x else titles.of_swept_key(along)
    ax.set(xlabel=xlabel, ylabel=titles.of_axis([panel.y]))
    if curves and _suits_log_scale([curve.x for curve in curves]):
        ax.set_xscale("log")
    if curves and _suits_log_scale([curve.y for curve in curves]):
        ax.set_yscale("log")
    ax.margins(0.3 if panel.x else 0.06, 0.1)
    low, high = ax.get_ylim()
    if parameters_of(dataset) and high - low < (least := MIN_SPAN_OF_FITS * abs(high)):
        ax.set_ylim(low - least / 2, high + least / 2)
    _finish(ax)


def _label_points(ax: Axes, curve: _Curve, along: str, swept_values: Array) -> None:
    """Write the swept value beside a few of a curve's points, which are evenly spaced in its arc length."""
    dx, dy = (np.diff(values, prepend=values[0]) / (np.ptp(values) or 1) for values in (curve.x, curve.y))
    arc_length = np.cumsum(np.hypot(dx, dy))
    _, labelled = np.unique((arc_length / 0.15).astype(int), return_index=True)
    for i in labelled:
        text = run_label({along: swept_values[i].item()})
        ax.annotate(text, (curve.x[i], curve.y[i]), (3, 3), textcoords="offset points", fontsize="small")


def _suits_log_scale(parts: list[Array]) -> bool:
    """Return whether the values are positive numbers that span more than a factor of 20."""
    values = np.concatenate(parts)
    return values.dtype.kind in "if" and 0 < 20 * values.min() < values.max()


def formula(ax: Axes, panel: FormulaPanel) -> None:
    """Draw the graph of a formula in x."""
    x = np.linspace(*panel.xlim, 1001)
    ax.plot(x, np.broadcast_to(parse(panel.formula)(Positions(np.stack([x, 0 * x]))), x.shape), linewidth=1.5)
    ax.set(xlim=panel.xlim, xlabel=with_math(panel.xlabel), ylabel=with_math(panel.ylabel))
    ax.margins(y=0.15)
    _finish(ax)
