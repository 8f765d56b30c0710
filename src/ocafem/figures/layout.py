"""Place panels on a grid, with their legends below them and off the data.

Margins follow from the font size. Matplotlib's own layout engines find them by drawing the figure
several times, which would be most of a figure job's time.
"""

from itertools import groupby
from math import ceil
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import FixedLocator

# The room around a panel, in units of the font size
LEFT = 5.2
DIGIT = 0.5
RIGHT = 0.9
COLOUR_BAR = 4.4
GAP_OF_TITLES = 1.2
BELOW = 3.5
TITLE_LINE = 1.3
ROW_GAP = 0.9

DIGITS_IN_LEFT = 5
"""The room `LEFT` holds tick labels of this many digits."""
MAX_ASPECT = 1.5
"""A panel that would be taller than this, relative to the available width, is made narrower."""


def is_gallery(ax: Axes) -> bool:
    """Return whether a panel only holds several pictures, as a solid's does."""
    return not ax.axison and bool(ax.child_axes)


def gallery_width(room: float, em: float) -> float:
    """Return the width of a gallery's pictures, which leave room for its colour bar."""
    return max(room - em * (RIGHT + COLOUR_BAR), room / 2)


def rows_of(axes: list[Axes], columns: int) -> list[list[Axes]]:
    """Divide the panels into rows. A gallery has a row to itself."""
    rows = []
    for are_galleries, group in groupby(axes, is_gallery):
        panels = list(group)
        per_row = 1 if are_galleries else columns
        rows += [panels[start : start + per_row] for start in range(0, len(panels), per_row)]
    return rows


def arrange(canvas: Figure, rows: list[list[Axes]], columns: int, width: float, font_size: float) -> None:
    """Set the canvas's size, and the positions of its panels and legends.

    Lengths are in inches, from the top left corner. The file is later cropped to what is drawn.
    """
    axes = [ax for row in rows for ax in row]
    em = font_size / 72
    column_width = width * (0.6 if columns == 1 else 1 / columns)
    if not any(map(is_gallery, axes)):
        width = column_width * columns
    canvas.set_size_inches(width, 1)
    labelled = [ax for ax in axes if _labels(ax)]
    share_a_legend = len(labelled) > 1 and all(_labels(ax) == _labels(labelled[0]) for ax in labelled)

    boxes: list[tuple[Axes, float, float, float, float]] = []  # left, top, width and height
    legends: list[tuple[Legend, float, float]] = []  # the middle of the upper edge
    top = 0.0
    for row in rows:
        room = width if is_gallery(row[0]) else column_width
        title_lines = max(len(ax.get_title().splitlines()) for ax in row)
        top += em * TITLE_LINE * title_lines + em / 2
        bottom = top
        for column, ax in enumerate(row):
            panel_width, panel_height = _size(ax, room, em, columns)
            centre = width / 2 + (column + (1 - len(row)) / 2) * room
            left = centre - panel_width / 2 + _shift(ax, em)
            boxes.append((ax, left, top, panel_width, panel_height))
            below = top + panel_height + _room_below(ax, em)
            if ax in labelled and not share_a_legend:
                legend, legend_height = _legend(canvas, ax, room - em * LEFT / 2)
                legends.append((legend, left + panel_width / 2, below))
                below += legend_height
            bottom = max(bottom, below)
        top = bottom + em * ROW_GAP
    height = top
    if share_a_legend:
        legend, legend_height = _legend(canvas, labelled[0], width)
        legends.append((legend, width / 2, top - em * ROW_GAP))
        height += legend_height

    # Matplotlib takes fractions of the canvas, from the bottom left corner.
    canvas.set_size_inches(width, height)
    for ax, left, top, panel_width, panel_height in boxes:
        ax.set_position((left / width, 1 - (top + panel_height) / height, panel_width / width, panel_height / height))
        if ax.get_aspect() == 1 and panel_width < 12 * em:
            ax.locator_params(nbins=2)
    for legend, x, y in legends:
        legend.set_bbox_to_anchor((x / width, 1 - y / height), canvas.transFigure)


def _colour_bar_room(ax: Axes) -> float:
    """Return the room for a colour bar. Beside its title, an axis's title of several words needs a wider gap."""
    if not ax.child_axes:
        return 0
    return COLOUR_BAR + GAP_OF_TITLES if " " in ax.get_ylabel() else COLOUR_BAR


def _left_room(ax: Axes) -> float:
    """Return the room for the y axis. Levels that agree in many digits give it long tick labels."""
    if ax.get_yscale() != "linear" or ax.get_aspect() != "auto":
        return LEFT
    labels = ax.yaxis.get_major_formatter().format_ticks([*ax.yaxis.get_major_locator()()])
    digits = max((sum(map(str.isdigit, label)) for label in labels), default=0)
    return LEFT + DIGIT * max(digits - DIGITS_IN_LEFT, 0)


def _shift(ax: Axes, em: float) -> float:
    """Return how far a panel moves to the right, so that it is centred together with its labels and colour bar."""
    if ax.name == "3d":
        return 0
    left = _left_room(ax) if ax.axison else 0
    return em * (left - RIGHT - _colour_bar_room(ax)) / 2


def _room_below(ax: Axes, em: float) -> float:
    """Return the height of the ticks and the label under a panel."""
    if ax.name == "3d" or is_gallery(ax):
        return 0
    if not isinstance(ax.xaxis.get_major_locator(), FixedLocator):  # only names are turned upright
        return em * BELOW
    upright = (label.get_window_extent().height for label in ax.get_xticklabels() if label.get_rotation())
    return em * BELOW + max(max(upright, default=0) / ax.figure.dpi - em, 0)


def legend_entries(ax: Axes) -> tuple[list[Any], list[str]]:
    """Return a panel's handles and labels. Those of a gallery's pictures are merged."""
    if not is_gallery(ax):
        return ax.get_legend_handles_labels()
    entries = (picture.get_legend_handles_labels() for picture in ax.child_axes if isinstance(picture, Axes))
    merged = {label: handle for handles, labels in entries for handle, label in zip(handles, labels, strict=True)}
    return list(merged.values()), list(merged)


def _labels(ax: Axes) -> list[str]:
    return legend_entries(ax)[1]


def _size(ax: Axes, room: float, em: float, columns: int) -> tuple[float, float]:
    """Return a panel's width and height, given the width that it may take together with its labels."""
    if ax.name == "3d":
        return 0.92 * room, 0.92 * room
    if is_gallery(ax):
        width = gallery_width(room, em)
        return width, width * (ax.get_box_aspect() or 1)
    width = max(room - em * (_left_room(ax) + RIGHT + _colour_bar_room(ax)), room / 4)
    aspect = 0.8 if columns < 3 else 1
    if ax.get_aspect() != "auto":
        aspect = ax.get_data_ratio()
    if aspect <= MAX_ASPECT:
        return width, width * aspect
    return width * MAX_ASPECT / aspect, width * MAX_ASPECT


def _legend(canvas: Figure, ax: Axes, width: float) -> tuple[Legend, float]:
    """Add the legend with the fewest rows that fits a width, and return it with its height."""
    handles, labels = legend_entries(ax)
    for columns in sorted({ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)}, reverse=True):
        legend = canvas.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0)
        box = legend.get_window_extent()
        if box.width <= 0.95 * width * canvas.dpi or columns == 1:
            break
        legend.remove()
    return legend, box.height / canvas.dpi
