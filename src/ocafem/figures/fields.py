"""Fields in the domain, flat or as a surface, and controls along the boundary."""

from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps, patheffects, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LightSource, Normalize
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField
from ocafem.figures.meshes import (
    active_border,
    contact,
    control_place,
    draw_outline,
    draw_segments,
    pixels,
    sample,
    window_of,
)
from ocafem.figures.schema import BoundaryPanel, FieldPanel, MeshPanel, Style
from ocafem.figures.style import INK, SYMBOLS, label_plane
from ocafem.figures.views import Window
from ocafem.formulas.datum import Datum, unchecked, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.outline import boundary_order
from ocafem.mesh.refine import no_longer_than
from ocafem.problem import Problem
from ocafem.problem.magnitudes import is_absent
from ocafem.study.values import Parameters, Values

MAX_FACETS = 30_000
MAX_MARKERS, MAX_NUMBERS = 300, 30
CONTACT = "#d6187c"
BORDER, AT_BOUND = "border of the active set", "state at its bound"
SENSOR: dict[str, Any] = {"marker": "o", "ls": "", "mfc": "white", "mec": "black", "ms": 3, "mew": 0.6}
SENSOR |= {"clip_on": False, "zorder": 4, "label": "sensors"}

_pixels = lru_cache(maxsize=1)(pixels)  # the panels of one level share them


def shown_datum(level: Level, problem: Problem | None, panel: FieldPanel) -> tuple[Datum, str]:
    """And its name."""
    if problem and panel.field in ("target", "misfit"):
        datum = (
            unchecked(problem.objective.target)
            if panel.field == "target"
            else level.state.datum - unchecked(problem.objective.target)
        )
        return where(problem.objective.where, datum, np.nan), "target" if panel.field == "target" else "state − target"
    if panel.exact and problem and (exact := problem.exact):
        datum = problem.optimal_control(exact) if panel.field == "control" else getattr(exact, panel.field)
        name = f"exact {panel.field} ${SYMBOLS[panel.field]}$"
    else:
        datum, name = level.fields[panel.field].datum, f"{panel.field} ${SYMBOLS[panel.field]}_h$"
    return where(control_place(level), datum, np.nan) if panel.field == "control" else datum, name


def field(ax: Axes, level: Level, problem: Problem | None, panel: FieldPanel, style: Style) -> None:
    """The problem has the exact solution, and the state's bounds."""
    datum, name = shown_datum(level, problem, panel)
    if panel.surface:
        _surface(ax, level.mesh, datum, name, -125 if panel.azimuth is None else panel.azimuth, style)
        return
    # Sampled pixel by pixel, quadratics, jumps and kinks inside triangles all show as they are.
    window = window_of(level.mesh, panel.zoom)
    points, shape = _pixels(level.mesh, window)
    values = sample(datum, points).reshape(shape)
    image = ax.imshow(values, origin="lower", extent=window, interpolation="nearest", **colour_scale(values, style))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=name)
    if panel.field == "control" and not panel.exact:
        _draw_border(ax, active_border(level), "black", BORDER, style)
        if "control_zero" in level.sets:
            hatch(ax, (values == 0) & (sample(control_place(level), points).reshape(shape) != 0), window)
    if panel.field == "state" and not panel.exact:
        if "state_active" in level.sets:
            _draw_contact(ax, contact(level, problem.state_bounds if problem else None), window)
        if 0 < level.sensors.shape[1] <= MAX_MARKERS:
            ax.plot(*level.sensors[:2, _within(level.sensors, window)], **SENSOR)
    draw_outline(ax, level.mesh)
    label_plane(ax, window)


def _draw_border(ax: Axes, segments: Array, colour: str, label: str, style: Style) -> None:
    if segments.size:
        halo, large = (
            [patheffects.withStroke(linewidth=1.5, foreground="white")],
            segments.shape[2] > style.rasterize_above,
        )
        draw_segments(ax, segments, color=colour, linewidth=0.6, path_effects=halo, label=label, rasterized=large)


def _within(points: Array, window: Window) -> Array:
    """Markers are not clipped, so that those on the boundary show whole."""
    (x, y, *_), (x0, x1, y0, y1) = points, window
    margin = 1e-6 * (x1 - x0)
    return (x0 - margin <= x) & (x <= x1 + margin) & (y0 - margin <= y) & (y <= y1 + margin)


def _draw_contact(ax: Axes, points: Array, window: Window) -> None:
    """As dots, which merge into a curve or an area."""
    x, y = points[:, _within(points, window)]
    if x.size:
        look: dict[str, Any] = {"mew": 0, "clip_on": False, "rasterized": x.size > 500, "zorder": 3}
        ax.plot(x, y, "o", color="white", ms=4.4, **look)
        ax.plot(x, y, "o", color=CONTACT, ms=3.2, label=AT_BOUND, **look)


def hatch(ax: Axes, zero: Array, window: Window) -> None:
    if zero.any():
        with rc_context({"hatch.color": "#909090", "hatch.linewidth": 0.4}):
            look: dict[str, Any] = {"extent": window, "origin": "lower"}
            ax.contourf(zero.astype(float), [0.5, 1.5], colors="white", hatches=["/////"], **look)
            if not zero.all():
                ax.contour(zero.astype(float), [0.5], colors="#606060", linewidths=0.4, **look)
            ax.fill(
                [], [], facecolor="white", edgecolor="#909090", linewidth=0.4, hatch="/////", label="control is zero"
            )


def sensors(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    window, size = window_of(level.mesh, panel.zoom), np.abs(level.sensors[3]).max()
    dots = draw_residuals(ax, level.sensors[[0, 1, 3]][:, _within(level.sensors, window)], size, window, style)
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label="residual")
    draw_outline(ax, level.mesh)
    label_plane(ax, window)


def draw_residuals(
    ax: Axes, placed: Array, size: float, window: Window, style: Style, numbered: bool = True
) -> PathCollection:
    """From rows of two coordinates and the residual; `size` is the end of the colour scale."""
    (x, y, residuals), size = placed, size or 1
    look: dict[str, Any] = {"edgecolors": INK, "linewidths": 0.5 * (x.size <= MAX_MARKERS), "clip_on": False}
    look |= {"cmap": style.diverging, "norm": Normalize(-size, size), "rasterized": x.size > style.rasterize_above}
    dots = ax.scatter(x, y, 8000 / max(x.size, 200), residuals, zorder=3, **look)
    for at_x, at_y, residual in zip(x, y, residuals, strict=True) if numbered and x.size <= MAX_NUMBERS else ():
        # Towards the middle, so that it stays inside the frame.
        up, across = at_y < (window[2] + window[3]) / 2, (at_x - window[0]) / (window[1] - window[0])
        look = {
            "va": "bottom" if up else "top",
            "ha": "left" if across < 0.05 else "right" if across > 0.95 else "center",
        }
        text = f"{residual:+.2g}".replace("-", "−")
        ax.annotate(text, (at_x, at_y), (0, 4.5 if up else -4.5), textcoords="offset points", size="small", **look)
    return dots


def colour_scale(values: Array, style: Style) -> dict[str, Any]:
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    if high - low <= 1e-12 * abs(high):  # a constant, whose rounding errors are no pattern
        return {"cmap": style.sequential, "norm": Normalize(low - (abs(low) or 1) / 10, low + (abs(low) or 1) / 10)}
    if min(-low, high) > 0.25 * (size := max(-low, high)):
        return {"cmap": style.diverging, "norm": Normalize(-size, size)}
    return {"cmap": style.sequential, "norm": Normalize(low, high)}


def _surface(ax: Any, mesh: Mesh, datum: Datum, name: str, azimuth: float, style: Style) -> None:
    # The level's own triangles, the large ones cut to look smooth; or a regular mesh, if they are too many.
    own = mesh.cell_count <= MAX_FACETS
    facets = no_longer_than(mesh if own else mesh.first, mesh.extent / (48 if own else 90))
    corners = Points(facets, slice(None), np.eye(3)[:, :, None]).inside(1e-6)
    x, y = corners.coordinates
    z = np.broadcast_to(datum(corners), corners.shape)
    x, y, z = (values[:, np.isfinite(z).all(axis=0)] for values in (x, y, z))
    vertices = np.stack([x, y, z]).T
    colours, heights = colour_scale(z, style), z.mean(axis=0)
    low, high = (z.min(), z.max()) if np.ptp(z) > 1e-12 * abs(z.max()) else (colours["norm"].vmin, colours["norm"].vmax)

    # Shading in the picture's own proportions, which the field's units must not change.
    scaled = vertices / [mesh.extent, mesh.extent, 1.6 * (high - low)]
    normals = np.cross(scaled[:, 1] - scaled[:, 0], scaled[:, 2] - scaled[:, 0])
    light = normals @ LightSource(200, 55).direction / np.linalg.norm(normals, axis=1)
    faces = colormaps[style.sequential](Normalize(low, high)(heights))
    faces[:, :3] *= (0.78 + 0.22 * light.clip(-1, 1))[:, None]
    surface = Poly3DCollection(vertices, facecolors=faces, linewidths=0, antialiased=False, rasterized=True)
    ax.add_collection3d(surface)
    x0, x1, y0, y1 = window_of(mesh)
    ax.set(xlim=(x0, x1), ylim=(y0, y1), zlim=(low, high))
    ax.set_box_aspect((x1 - x0, y1 - y0, 0.7 * mesh.extent), zoom=0.86)
    ax.view_init(28, azimuth)
    for axis, label in ((ax.xaxis, "$x_1$"), (ax.yaxis, "$x_2$"), (ax.zaxis, "")):
        axis.set_label_text(label)
        axis.labelpad = -7
        axis.set_tick_params(pad=0 if axis is ax.zaxis else -3, labelsize="small")
        axis.set_pane_color((1, 1, 1, 0))
    ax.locator_params(nbins=3, steps=[1, 2, 2.5, 5, 10])
    ax.ticklabel_format(axis="z", style="plain")
    # The two horizontal axes meet in front, where only one of them can have a number.
    front = y1 if np.sin(np.radians(azimuth)) > 0 else y0
    ax.set_yticks([tick for tick in ax.get_yticks() if y0 <= tick <= y1 and tick != front])
    ax.set_title(name)


def without_absent_bounds(level: Level, name: str, values: Array) -> Array:
    """Return samples of one of the level's fields, with NaN in place of a bound that is absent."""
    if name not in ("lower", "upper"):
        return values
    return np.where(is_absent(values, level.control.values), np.nan, values)


def _arc_lengths(mesh: Mesh, edges: Array, t: Array) -> Array:
    """(positions, edges) from each edge's start to the positions t, by a Gauss rule between each two."""
    (nodes, weights), steps = np.polynomial.legendre.leggauss(8 if mesh.curves else 1), np.diff(t, prepend=0)[:, None]
    along, fractions = t[:, None] + steps * (nodes - 1) / 2, steps * weights / 2
    points = Points.on_edges(mesh, edges, along.reshape(-1, 1), fractions.reshape(-1, 1))
    return points.weights.reshape(t.size, nodes.size, -1).sum(axis=1).cumsum(axis=0)


def boundary(ax: Axes, level: Level, panel: BoundaryPanel, style: Style) -> None:
    mesh, control = level.mesh, level.control
    assert isinstance(control, BoundaryField)
    wanted = mesh.inherit_facets(Values(Parameters({}), mesh.first).mask(panel.where, "", on_boundary=True))
    order = boundary_order(mesh)
    lengths = _arc_lengths(mesh, order, np.ones(1))[0]
    shown = wanted[order] & np.isin(order, control.edges)
    is_linear = len(control.values) == 2 and control.law is None and not mesh.curves
    edges, count = order[shown], 2 if is_linear else max(4, 800 // shown.sum())
    t = np.linspace(0, 1, count)[:, None]
    arc, points = (
        (lengths.cumsum() - lengths)[shown] + _arc_lengths(mesh, edges, t[:, 0]),
        Points.on_edges(mesh, edges, t, t),
    )
    position, points = arc if panel.x == "arc" else points.coordinates["xy".index(panel.x)], points.inside()
    # Neighbouring edges are joined, also across a jump; a gap in the boundary leaves a gap in the line.
    gaps = count * (1 + np.flatnonzero(mesh.edges[1, edges[:-1]] != mesh.edges[0, edges[1:]]))
    looks: dict[str, dict[str, Any]] = {
        "control": {"label": "control $u_h$", "color": style.palette[0], "linewidth": 1.3, "zorder": 3},
        "lower": {"label": "bounds", "color": INK, "linewidth": 0.6, "linestyle": ":", "zorder": 4},
        "multiplier": {"label": r"multiplier $\sigma_h$", "color": style.palette[1], "linestyle": (0, (4, 1.2))},
    }
    looks["upper"] = looks["lower"]
    curves = {name: level.fields[name].at(points).T.ravel() for name in ("control", *panel.y)}
    u, reach = curves["control"], np.ptp(control.values) / 2
    # Beside the control, a bound that is far off would only hide it, and the multiplier needs a like scale.
    shown_names = [name for name in panel.y if name not in ("lower", "upper") or (abs(curves[name] - u) <= reach).any()]
    if {"control", "multiplier"} <= {*panel.y}:
        if not curves["multiplier"].any() or not level.active.any():
            shown_names.remove("multiplier")
        elif u.any() and (power := int(np.log10(abs(u).max() / abs(curves["multiplier"]).max()))):
            curves["multiplier"] = curves["multiplier"] * 10.0**power
            looks["multiplier"]["label"] += rf" $\cdot\,10^{{{power}}}$"
    for name in shown_names:
        values = without_absent_bounds(level, name, curves[name])
        (line,) = ax.plot(np.insert(position.T.ravel(), gaps, np.nan), np.insert(values, gaps, np.nan), **looks[name])
        if len(shown_names) == 1 or (name == "upper" and "lower" in shown_names):
            line.set_label("")
    if "control_zero" in level.sets and "control" in shown_names and (u == 0).any():
        zero = np.insert(np.where(u == 0, 0, np.nan), gaps, np.nan)
        look: dict[str, Any] = {"color": "#c4c4c4", "linewidth": 6, "solid_capstyle": "butt", "zorder": 2}
        ax.plot(np.insert(position.T.ravel(), gaps, np.nan), zero, label="zero control", **look)
    labels = [looks[name]["label"] for name in shown_names if name in ("control", "multiplier")]
    xlabel = {"arc": "arc length", "x": "$x_1$", "y": "$x_2$"}[panel.x]
    ax.set(xlabel=xlabel, ylabel=labels[0] if len(labels) == 1 else r"$u_h$, $\sigma_h$")
    ax.margins(x=0)
    ax.grid(True)
