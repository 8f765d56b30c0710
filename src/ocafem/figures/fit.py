"""The panels of a fit: the readings against the model, their residuals, and the correlations of the fitted numbers."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.figures import in_time
from ocafem.figures.lettering import Lettering
from ocafem.figures.schema import Style
from ocafem.figures.style import INK, short_label
from ocafem.outputs.fit import fitted_in, short_name
from ocafem.outputs.labels import Labels
from ocafem.problem.objective import Sensors
from ocafem.results import courses

MAX_WITH_BARS = 60
"""More readings are drawn as small dots, without their noise."""
MAX_WRITTEN = 7
"""The correlations of up to so many numbers are written into their squares."""
MAX_NAMED = 30
"""An axis has the names of up to so many sensors, and else their numbers."""
UNKNOWN = "#d9d9d9"
"""The colour of a correlation that does not exist."""


def readings(ax: Axes, level: Level, sensors: Sensors) -> None:
    """Draw each reading of a steady problem with its noise, and the model's state at its sensor."""
    *_, measured, residual = level.sensors
    numbers = np.arange(measured.size) + 1
    if measured.size > MAX_WITH_BARS:
        ax.plot(numbers, measured, color="C0", label="reading", **_dots(measured.size))
        ax.plot(numbers, measured + residual, color="C1", label="model", **_dots(measured.size))
    else:
        ax.plot(numbers, measured + residual, "o", color="C1", markersize=7, markerfacecolor="none", label="model")
        label = "reading ± noise" if sensors.noise else "reading"
        ax.errorbar(numbers, measured, sensors.noise or None, fmt="o", color="C0", capsize=2, label=label)
    _label_by_sensor(ax, measured.size, level.labels, Lettering(level.labels).field("state"))


def residuals(ax: Axes, level: Level, sensors: Sensors) -> None:
    """Draw the model's state less each reading, against the sensor or the time, over a band as wide as the noise."""
    title = Lettering(level.labels).of_state("model − reading")
    if level.grid:
        of_sensors = courses.residuals_of(level, sensors)
        shown = in_time.shown_sensors(ax, of_sensors)
        for colour, index in enumerate(shown):
            times = courses.readings_of(level, sensors, index).times
            ax.plot(times, of_sensors[index], color=f"C{colour}", **_dots(times.size * shown.size))
        in_time.label_axes(ax, level, title)
    else:
        residual = level.sensors[-1]
        ax.plot(np.arange(residual.size) + 1, residual, color="C0", **_dots(residual.size))
        _label_by_sensor(ax, residual.size, level.labels, title)
    ax.axhline(0, color=INK, linewidth=0.6, zorder=1.8)
    if sensors.noise:
        ax.axhspan(-sensors.noise, sensors.noise, color=INK, alpha=0.12, linewidth=0, label="± noise")
    reach = 1.05 * max(*np.abs(ax.get_ylim()), 1.5 * sensors.noise)
    ax.set_ylim(-reach, reach)


def correlations(ax: Axes, level: Level, style: Style) -> None:
    """Draw the matrix of the correlations. A number that the data do not determine has none, and is grey."""
    names = [short_label(short_name(name)) for name in fitted_in(level.numbers)]
    matrix = level.correlations
    colours = colormaps[style.diverging].with_extremes(bad=UNKNOWN)
    image = ax.imshow(matrix, cmap=colours, vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label="correlation", ticks=[-1, -0.5, 0, 0.5, 1])
    size = "medium" if len(names) <= 2 * MAX_WRITTEN else "xx-small"
    ax.set_xticks(range(len(names)), names, size=size, rotation=_rotation(names))
    ax.set_yticks(range(len(names)), names, size=size)
    ax.tick_params(length=0)
    if len(names) <= MAX_WRITTEN:
        _write_entries(ax, matrix)


def _write_entries(ax: Axes, matrix: Array) -> None:
    size = "medium" if len(matrix) <= 4 else "x-small"
    for (row, column), value in np.ndenumerate(matrix):
        digits = 3 if row != column and abs(value) > 0.99 else 2
        text = "none" if np.isnan(value) else f"{value:z.{digits}f}".replace("-", "−")
        ax.text(column, row, text, ha="center", va="center", size=size, color="white" if abs(value) > 0.6 else INK)


def _rotation(names: list[str]) -> int:
    """Return the angle at which some names fit along a horizontal axis."""
    return 90 if len(names) * max(map(len, names)) > 30 else 0


def _dots(count: int) -> dict[str, Any]:
    """Return the look of so many dots."""
    look = {"marker": "o", "linestyle": "", "markeredgewidth": 0}
    if count > 2 * in_time.MAX_DOTS:
        return look | {"markersize": 1.2, "alpha": 0.6, "rasterized": True}
    return look | {"markersize": 2.5 if count > MAX_WITH_BARS else 4}


def _label_by_sensor(ax: Axes, count: int, labels: Labels, title: str) -> None:
    if labels.sensors and count <= MAX_NAMED:
        names = [short_label(labels.sensor(index)) for index in range(count)]
        size = "medium" if count <= 2 * MAX_WRITTEN else "x-small"
        ax.set_xticks(range(1, count + 1), names, size=size, rotation=_rotation(names))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(12 if count < 100 else 5, integer=True, min_n_ticks=1))
    ax.set(xlim=(0.5, count + 0.5), xlabel="sensor", ylabel=title, axisbelow=True)
    ax.grid(True)
