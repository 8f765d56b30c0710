"""Places panels on a grid, with their legends below them and off the data.

Margins follow from the font size. Matplotlib's own layout engines find them by drawing the figure
several times, which would be most of a figure job's time.
"""

from math import ceil

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

# In units of the font size
LEFT, RIGHT, COLOUR_BAR, BELOW, LINE, GAP = 5.2, 0.9, 4.4, 3.5, 1.3, 0.9


def arrange(canvas: Figure, axes: list[Axes], columns: int, width: float, font_size: float) -> None:
    """Lay out in inches, downwards from the top left corner; the file is cropped to what is drawn."""
    em, cell = font_size / 72, width / columns
    canvas.set_size_inches(width, 1)
    labelled = [ax for ax in axes if _labels(ax)]
    shared = len(labelled) > 1 and all(_labels(ax) == _labels(labelled[0]) for ax in labelled)
    boxes: list[tuple[Axes, float, float, float, float]] = []
    legends: list[tuple[Legend, float, float]] = []
    top = 0.0
    for row in (axes[start : start + columns] for start in range(0, len(axes), columns)):
        top += em * LINE * max(len(ax.get_title().splitlines()) for ax in row) + em / 2
        sizes = [_size(ax, cell, em, columns) for ax in row]
        bottom = top + max(height + em * BELOW * (ax.name != "3d") for ax, (_, height) in zip(row, sizes, strict=True))
        for column, (ax, size) in enumerate(zip(row, sizes, strict=True)):
            left = (column + (columns - len(row)) / 2) * cell + (cell - size[0]) / 2
            left += em * (LEFT - RIGHT - COLOUR_BAR * bool(ax.child_axes)) / 2 * (ax.name != "3d")
            boxes.append((ax, left, top, *size))
            if ax in labelled and not shared:
                legend, height = _legend(canvas, ax, cell - em * LEFT / 2)
                legends.append((legend, left + size[0] / 2, below := top + size[1] + em * BELOW * (ax.name != "3d")))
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


def _labels(ax: Axes) -> list[str]:
    return ax.get_legend_handles_labels()[1]


def _size(ax: Axes, cell: float, em: float, columns: int) -> tuple[float, float]:
    if ax.name == "3d":
        return 0.92 * cell, 0.92 * cell
    wide = max(cell - em * (LEFT + RIGHT + COLOUR_BAR * bool(ax.child_axes)), cell / 4)
    ratio = (0.8 if columns < 3 else 1) if ax.get_aspect() == "auto" else ax.get_data_ratio()
    return (wide, wide * ratio) if ratio <= 1.5 else (wide * 1.5 / ratio, wide * 1.5)


def _legend(canvas: Figure, ax: Axes, width: float) -> tuple[Legend, float]:
    """The legend with the fewest rows that fits a width, and its height."""
    handles, labels = ax.get_legend_handles_labels()
    for columns in sorted({ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)}, reverse=True):
        legend = canvas.legend(handles, labels, loc="upper center", ncols=columns, borderaxespad=0)
        box = legend.get_window_extent()
        if box.width <= 0.95 * width * canvas.dpi or columns == 1:
            break
        legend.remove()
    return legend, box.height / canvas.dpi
