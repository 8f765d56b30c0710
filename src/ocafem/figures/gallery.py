"""Arrange and label the several pictures that make up a solid's panel."""

from collections.abc import Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from ocafem.figures.lettering import Lettering
from ocafem.figures.style import INK
from ocafem.figures.views import View, bounding_box
from ocafem.mesh import Mesh

MAX_ASPECT = 4
"""A thinner slice is stretched."""
MAX_HEIGHT = 0.95
"""A picture is at most this high, relative to the width that it may take."""
MIN_CELL_FOR_TICKS = 17
"""A picture with less room than this, in units of the font size, has numbers only at the ends of its axes."""
MAX_BAR_HEIGHT = 0.45
"""The colour bar is at most this high, relative to the panel's width."""


class _Margins(NamedTuple):
    """The room around a picture, in units of the font size."""

    left: float
    right: float
    above: float
    below: float


_WITH_TICKS = _Margins(4.6, 1.2, 2.2, 3.4)
_COMPACT = _Margins(2.6, 0.6, 1.6, 1.8)
_OBLIQUE = _Margins(2.2, 0.4, 1.6, 1.2)


def pictures(ax: Axes, seen: Sequence[View], lettering: Lettering) -> list[Axes]:
    """Return labelled axes for some views. They stand two in a row, or all in one if the panel is wide and low."""
    placed, is_compact = ([ax], False) if len(seen) == 1 else _grid(ax, seen)
    for picture, view in zip(placed, seen, strict=True):
        x0, x1, y0, y1 = view.window
        picture.set(xlim=(x0, x1), ylim=(y0, y1), autoscale_on=False)
        if _looks_along_an_axis(view):
            _label_flat(picture, view, lettering, is_compact)
        else:
            picture.set_aspect("equal")
            picture.set_axis_off()
            _draw_triad(picture, view, lettering)
    return placed


def colour_bar(ax: Axes, scale: ScalarMappable, name: str) -> None:
    """Add the one colour bar of a panel's pictures."""
    if aspect := ax.get_box_aspect():
        height = min(0.8, MAX_BAR_HEIGHT / aspect)
        bounds = (1.01, (1 - height) / 2, 0.018, height)
    else:
        bounds = (1.04, 0, 0.05, 1)
    ax.figure.colorbar(scale, cax=ax.inset_axes(bounds), label=name)


def _grid(ax: Axes, seen: Sequence[View]) -> tuple[list[Axes], bool]:
    """Divide a panel into pictures, and give it the shape that they need. Return them, and whether they are small.

    Lengths are in units of the font size, from the top left corner.
    """
    box = ax.get_window_extent()
    width = box.width / ax.figure.dpi * 72 / rcParams["font.size"]
    across = len(seen) if box.width > 2 * box.height else 2
    cell = width / across
    is_compact = cell < MIN_CELL_FOR_TICKS
    margins = [_margins(view, cell, is_compact) for view in seen]

    boxes = []
    top = 0.0
    for row in range(ceil(len(seen) / across)):
        members = range(row * across, min((row + 1) * across, len(seen)))
        row_height = max(_height(seen[k], margins[k], cell) for k in members)
        for column, k in enumerate(members):
            left, right, above, below = margins[k]
            start = (column + (across - len(members)) / 2) * cell
            boxes.append((start + left, top + row_height - below, cell - left - right, row_height - above - below))
        top += row_height
    ax.set_axis_off()
    ax.set_box_aspect(top / width)
    return [ax.inset_axes((x / width, 1 - y / top, w / width, h / top)) for x, y, w, h in boxes], is_compact


def _margins(view: View, cell: float, is_compact: bool) -> _Margins:
    """Return a picture's margins. However small its cell is, they leave it half of that."""
    flat = _COMPACT if is_compact else _WITH_TICKS
    margins = flat if _looks_along_an_axis(view) else _OBLIQUE
    shrinking = min(1, cell / 2 / (margins.left + margins.right))
    return _Margins(*(shrinking * margin for margin in margins))


def _height(view: View, margins: _Margins, cell: float) -> float:
    """Return the height that a picture takes with its margins."""
    aspect = np.clip(_ratio(view), 1 / MAX_ASPECT, MAX_HEIGHT)
    return aspect * (cell - margins.left - margins.right) + margins.above + margins.below


def _ratio(view: View) -> float:
    x0, x1, y0, y1 = view.window
    return (y1 - y0) / (x1 - x0)


def _looks_along_an_axis(view: View) -> bool:
    return bool((view.frame[2] == 1).any())


def _label_flat(picture: Axes, view: View, lettering: Lettering, is_compact: bool) -> None:
    """Label a picture that looks along one of the axes."""
    across, up, normal = view.frame.argmax(axis=1)
    ratio = _ratio(view)
    picture.set_aspect(np.clip(ratio, 1 / MAX_ASPECT, MAX_ASPECT) / ratio)
    title = f"along {lettering.coordinate(normal)}"
    if view.points.facets is None:
        position = _rounded(view.position, view.points.mesh, normal)
        title = f"{lettering.coordinate(normal)} = {lettering.length(position)}"
    if is_compact:
        picture.set_title(title, size="small", pad=3)
        _label_ends(picture, view, lettering)
    else:
        picture.set_title(title, size="medium", pad=4)
        picture.set(xlabel=lettering.axis(across), ylabel=lettering.axis(up))
        picture.ticklabel_format(useMathText=False)  # Plain numbers look the same, and are set far faster.
        picture.locator_params("x", nbins=4 if ratio < 1.5 else 2, steps=[1, 2, 2.5, 5, 10])
        picture.locator_params("y", nbins=4 if ratio > 0.4 else 2, steps=[1, 2, 2.5, 5, 10])


def _label_ends(picture: Axes, view: View, lettering: Lettering) -> None:
    """Give only the ends of a small picture's axes numbers, and put each axis's name between them."""
    across, up, _ = view.frame.argmax(axis=1)
    ratio = _ratio(view)
    for axis, number in ((picture.xaxis, across), (picture.yaxis, up)):
        ends = bounding_box(view.points.mesh)[number]
        axis.set_ticks(ends, [_rounded(end, view.points.mesh, number) for end in ends])
        axis.set_tick_params(labelsize="small", pad=1.5)
    low, high = picture.get_xticklabels()
    if len(high.get_text()) > 4 and ratio < 1.5:  # it would reach the next picture
        low.set_horizontalalignment("left")
        high.set_horizontalalignment("right")
    look: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "size": "small"}
    drop = -4 if ratio < 2 else -12
    picture.annotate(lettering.coordinate(across), (0.5, 0), (0, drop), ha="center", va="top", **look)
    picture.annotate(lettering.coordinate(up), (0, 0.5), (-3, 0), ha="right", va="center", **look)


def _rounded(coordinate: float, mesh: Mesh, axis: int) -> str:
    """Return a coordinate as text, rounded to about a thousandth of the body's size along its axis."""
    digits = 3 - int(np.floor(np.log10(np.ptp(bounding_box(mesh)[axis])) + 0.5))
    return f"{round(coordinate, digits) + 0.0:.12g}".replace("-", "−")


def _draw_triad(picture: Axes, view: View, lettering: Lettering) -> None:
    """Draw the directions of the three axes at a picture's lower left corner."""
    look: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
    arrow = {"arrowstyle": "-", "linewidth": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 0}
    corner = -0.02, 0.02
    for axis, direction in enumerate(view.frame[:2].T):
        picture.annotate("", corner, 11 * direction, arrowprops=arrow, **look)
        tip = 11 * direction + 4.5 * direction / (np.linalg.norm(direction) or 1)
        picture.annotate(lettering.coordinate(axis), corner, tip, ha="center", va="center", **look)
