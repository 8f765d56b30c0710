"""Places panels on a grid, with their legends below them and off the data.

Margins follow from the font size. Matplotlib's own layout engines find them by drawing the figure
several times, which would be most of a figure job's time.
"""

from itertools import groupby
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

# In units of the font size
LEFT, RIGHT, COLOUR_BAR, BELOW, LINE, GAP = 5.2, 0.9, 4.4, 3.5, 1.3, 0.9


def is_gallery(ax: Axes) -> bool:
    """Whether a panel only holds several pictures, as a solid's does."""
    return not ax.axison and bool(ax.child_axes)


def rows_of(axes: list[Axes], columns: int) -> list[list[Axes]]:
    """A gallery has a row to itself."""
    runs = (([*run], 1 if alone else columns) for alone, run in groupby(axes, is_gallery))
    return [run[start : start + count] for run, count in runs for start in range(0, len(run), count)]


def arrange(canvas: Figure, rows: list[list[Axes]], columns: int, width: float, font_size: float) -> None:
    """Lay out in inches, downwards from the top left corner; the file is cropped to what is drawn."""
    axes, em = [ax for row in rows for ax in row], font_size / 72
    cell = width * (0.6 if columns == 1 else 1 / columns)
    width = width if any(map(is_gallery, axes)) else cell * columns
    canvas.set_size_inches(width, 1)
    labelled = [ax for ax in axes if _labels(ax)]
    shared = len(labelled) > 1 and all(_labels(ax) == _labels(labelled[0]) for ax in labelled)
    boxes: list[tuple[Axes, float, float, float, float]] = []
    legends: list[tuple[Legend, float, float]] = []
    top = 0.0
    for row in rows:
        room, under = (width, 0.0) if is_gallery(row[0]) else (cell, em * BELOW)
        top += em * LINE * max(len(ax.get_title().splitlines()) for ax in row) + em / 2
        sizes = [_size(ax, room, em, columns) for ax in row]
        bottom = top + max(height + under * (ax.name != "3d") for ax, (_, height) in zip(row, sizes, strict=True))
        for column, (ax, size) in enumerate(zip(row, sizes, strict=True)):
            left = width / 2 + (column + (1 - len(row)) / 2) * room - size[0] / 2
            left += em * (LEFT * ax.axison - RIGHT - COLOUR_BAR * bool(ax.child_axes)) / 2 * (ax.name != "3d")
            boxes.append((ax, left, top, *size))
            if ax in labelled and not shared:
                legend, height = _legend(canvas, ax, room - em * LEFT / 2)
                legends.append((legend, left + size[0] / 2, below := top + size[1] + under * (ax.name != "3d")))
                bottom = max(bottom, below + height)
        top = bottom + em * GAP
    if shared:
        legend, height = _legend(canvas, labelled[0], width)
        legends.append((legend, width / 2, top - em * GAP))
        top += height
    canvas.set_size_inches(width, top)
    for ax, left, upper, wide, high in boxes:
        ax.set_position((left / width, 1 - (upper + high) / top, wide / width, high / top))
        if ax.get_aspect() == 1 and wide < 12 * em:
            ax.locator_params(nbins=2)
    for legend, x, y in legends:
        legend.set_bbox_to_anchor((x / width, 1 - y / top), canvas.transFigure)


def legend_entries(ax: Axes) -> tuple[list[Any], list[str]]:
    """Handles and labels. A gallery has each of its pictures' once."""
    if not is_gallery(ax):
        return ax.get_legend_handles_labels()
    entries = (picture.get_legend_handles_labels() for picture in ax.child_axes if isinstance(picture, Axes))
    merged = {label: handle for handles, labels in entries for handle, label in zip(handles, labels, strict=True)}
    return [*merged.values()], [*merged]


def _labels(ax: Axes) -> list[str]:
    return legend_entries(ax)[1]


def _size(ax: Axes, cell: float, em: float, columns: int) -> tuple[float, float]:
    if ax.name == "3d":
        return 0.92 * cell, 0.92 * cell
    if is_gallery(ax):
        wide, pictures = cell - em * (RIGHT + COLOUR_BAR), sum(bool(child.images) for child in ax.child_axes)
        return (wide, wide / 4) if pictures > 2 else (0.7 * wide, 0.35 * wide)
    wide = max(cell - em * (LEFT + RIGHT + COLOUR_BAR * bool(ax.child_axes)), cell / 4)
    ratio = (0.8 if columns < 3 else 1) if ax.get_aspect() == "auto" else ax.get_data_ratio()
    return (wide, wide * ratio) if ratio <= 1.5 else (wide * 1.5 / ratio, wide * 1.5)


def _legend(canvas: Figure, ax: Axes, width: float) -> tuple[Legend, float]:
    """The legend with the fewest rows that fits a width, and its height."""
    handles, labels = legend_entries(ax)
    for columns in sorted({ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)}, reverse=True):
        legend = canvas.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0)
        box = legend.get_window_extent()
        if box.width <= 0.95 * width * canvas.dpi or columns == 1:
            break
        legend.remove()
    return legend, box.height / canvas.dpi
