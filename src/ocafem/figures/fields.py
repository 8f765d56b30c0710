"""Fields in the domain, flat or as a surface, and controls along the boundary."""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, patheffects, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LightSource, Normalize
from matplotlib.lines import Line2D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField
from ocafem.figures.lettering import Lettering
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
from ocafem.figures.style import INK, short_label
from ocafem.figures.views import Window
from ocafem.formulas.datum import Datum, unchecked, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.outline import boundary_order
from ocafem.mesh.refine import no_longer_than
from ocafem.problem import Problem
from ocafem.problem.magnitudes import is_absent
from ocafem.study.values import Parameters, Values

MAX_FACETS = 30_000
"""A surface is drawn with a level's own triangles if there are at most so many."""
MAX_MARKERS = 300
"""More sensors than this are not marked on a field."""
MAX_NUMBERS = 30
"""Up to so many sensors have their residual written beside them."""
SURFACE_AZIMUTH = -125
CONTACT = "#d6187c"
BORDER = "border of the active set"
AT_BOUND = "state at its bound"
SENSOR: dict[str, Any] = {
    "marker": "o",
    "linestyle": "",
    "markerfacecolor": "white",
    "markeredgecolor": "black",
    "markersize": 3,
    "markeredgewidth": 0.6,
    "clip_on": False,
    "zorder": 4,
    "label": "sensors",
}

_pixels = lru_cache(maxsize=1)(pixels)  # the panels of one level share them


def shown_datum(level: Level, problem: Problem | None, panel: FieldPanel) -> tuple[Datum, str]:
    """Return the datum that a panel shows, and its name. The datum is NaN where it has no meaning."""
    lettering = Lettering.of(level, panel)
    if problem and panel.field in ("target", "misfit"):
        observed = problem.objective.where
        target = unchecked(problem.objective.target)
        if panel.field == "target":
            return where(observed, target, np.nan), lettering.of_state("target")
        return where(observed, level.state.datum - target, np.nan), lettering.of_state("state − target")
    if panel.exact and problem and problem.exact:
        exact = problem.exact
        datum = problem.optimal_control(exact) if panel.field == "control" else getattr(exact, panel.field)
        name = lettering.field(panel.field, exact=True)
    else:
        datum = level.fields[panel.field].datum
        name = lettering.field(panel.field)
    if panel.field == "control":
        datum = where(control_place(level), datum, np.nan)
    return datum, name


def field(ax: Axes, level: Level, problem: Problem | None, panel: FieldPanel, style: Style) -> None:
    """Draw a field of a plane level. The problem is needed for the exact solution, the target and state bounds."""
    datum, name = shown_datum(level, problem, panel)
    lettering = Lettering.of(level, panel)
    if panel.surface:
        azimuth = SURFACE_AZIMUTH if panel.azimuth is None else panel.azimuth
        _surface(ax, level.mesh, datum, azimuth, style, lettering)
        ax.set_title(name)
        return
    # Sampled pixel by pixel, quadratics, jumps and kinks inside triangles all show as they are.
    window = window_of(level.mesh, panel.zoom)
    points, shape = _pixels(level.mesh, window)
    values = sample(datum, points).reshape(shape)
    scale = colour_scale(span_of(level, panel) or values, style)
    image = ax.imshow(values, origin="lower", extent=window, interpolation="nearest", **scale)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=name)
    if panel.field == "control" and not panel.exact:
        _draw_border(ax, active_border(level), style)
        if "control_zero" in level.sets:
            is_controlled = sample(control_place(level), points).reshape(shape) != 0
            hatch(ax, is_controlled & (values == 0), window, lettering)
    if panel.field == "state" and not panel.exact:
        if "state_active" in level.sets:
            _draw_contact(ax, contact(level, problem.state_bounds if problem else None), window, lettering)
        if 0 < level.sensors.shape[1] <= MAX_MARKERS:
            ax.plot(*level.sensors[:2, _within(level.sensors, window)], **SENSOR)
    draw_outline(ax, level.mesh)
    lettering.label_plane(ax, window)


def _draw_border(ax: Axes, segments: Array, style: Style) -> None:
    """Draw the border of the active set, with a halo that shows it on any colour."""
    if not segments.size:
        return
    halo = [patheffects.withStroke(linewidth=1.5, foreground="white")]
    is_large = segments.shape[2] > style.rasterize_above
    draw_segments(ax, segments, color="black", linewidth=0.6, path_effects=halo, label=BORDER, rasterized=is_large)


def _within(points: Array, window: Window) -> Array:
    """Return the mask of the points in a window. Markers are not clipped, so that they show whole on its edge."""
    x, y = points[:2]
    x0, x1, y0, y1 = window
    margin = 1e-6 * (x1 - x0)
    return (x0 - margin <= x) & (x <= x1 + margin) & (y0 - margin <= y) & (y <= y1 + margin)


def _draw_contact(ax: Axes, points: Array, window: Window, lettering: Lettering) -> None:
    """Draw the points at which the state reaches a bound as dots, which merge into a curve or an area."""
    x, y = points[:, _within(points, window)]
    if x.size:
        look: dict[str, Any] = {"mew": 0, "clip_on": False, "rasterized": x.size > 500, "zorder": 3}
        ax.plot(x, y, "o", color="white", ms=4.4, **look)
        ax.plot(x, y, "o", color=CONTACT, ms=3.2, label=lettering.words(AT_BOUND), **look)


def hatch(ax: Axes, zero: Array, window: Window, lettering: Lettering) -> None:
    """Hatch and outline the pixels at which a sparse control is zero."""
    if not zero.any():
        return
    with rc_context({"hatch.color": "#909090", "hatch.linewidth": 0.4}):
        placement: dict[str, Any] = {"extent": window, "origin": "lower"}
        ax.contourf(zero.astype(float), [0.5, 1.5], colors="white", hatches=["/////"], **placement)
        if not zero.all():
            ax.contour(zero.astype(float), [0.5], colors="#606060", linewidths=0.4, **placement)
        # An empty patch gives the legend its entry.
        label = lettering.words("control is zero")
        ax.fill([], [], facecolor="white", edgecolor="#909090", linewidth=0.4, hatch="/////", label=label)


def sensors(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    """Draw the sensors of a plane level, coloured by their residuals."""
    window = window_of(level.mesh, panel.zoom)
    placed = level.sensors[[0, 1, -1]]
    shown = np.flatnonzero(np.isfinite(placed[-1]) & _within(placed, window))
    dots = draw_residuals(ax, placed[:, shown], np.abs(with_readings(placed)[-1]).max(initial=0), style)
    if shown.size <= MAX_NUMBERS:
        for index in shown.tolist():
            _write_residual(ax, placed[:, index], level.labels.sensor(index) if level.labels.sensors else "", window)
    lettering = Lettering.of(level, panel)
    ax.figure.colorbar(dots, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=lettering.of_state("residual"))
    draw_outline(ax, level.mesh)
    lettering.label_plane(ax, window)


def with_readings(sensors: Array) -> Array:
    """Return the columns of those sensors that have a reading. In time, one may have none at an instant."""
    return sensors[:, np.isfinite(sensors[-1])]


def draw_residuals(ax: Axes, placed: Array, size: float, style: Style) -> PathCollection:
    """Draw coloured dots. The rows of `placed` are x, y and the residual, and the colour scale ends at ±`size`."""
    x, y, residuals = placed
    limit = size or 1
    return ax.scatter(
        x,
        y,
        s=8000 / max(x.size, 200),
        c=residuals,
        cmap=style.diverging,
        norm=Normalize(-limit, limit),
        edgecolors=INK,
        linewidths=0.5 if x.size <= MAX_MARKERS else 0,
        clip_on=False,
        rasterized=x.size > style.rasterize_above,
        zorder=3,
    )


def _write_residual(ax: Axes, sensor: Array, name: str, window: Window) -> None:
    """Write a residual and its sensor's name beside the dot, towards the middle so that they stay inside the frame."""
    x, y, residual = sensor
    x0, x1, y0, y1 = window
    across = (x - x0) / (x1 - x0)
    if across < 0.1:
        horizontal = "left"
    elif across > 0.9:
        horizontal = "right"
    else:
        horizontal = "center"
    vertical, offset = ("bottom", 4.5) if y < (y0 + y1) / 2 else ("top", -4.5)
    text = f"{residual:+.2g}".replace("-", "−")
    if name:
        text = f"{short_label(name)}\n{text}"
    look: dict[str, Any] = {"size": "x-small" if name else "small", "linespacing": 1, "va": vertical, "ha": horizontal}
    ax.annotate(text, (x, y), (0, offset), textcoords="offset points", **look)


def span_of(level: Level, panel: FieldPanel | BoundaryPanel) -> list[float]:
    """Return the least and the greatest value at any time if a panel's scale is to span those, and else nothing."""
    name = panel.field if isinstance(panel, FieldPanel) else panel.y[0]
    if panel.scale == "own" or name not in ("state", "control"):
        return []
    return [level.numbers[f"{name}_min"], level.numbers[f"{name}_max"]]


def colour_scale(values: Array | list[float], style: Style) -> dict[str, Any]:
    """Return `cmap` and `norm` for some values. The scale is diverging if both signs have a fair share."""
    finite = np.asarray(values)[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 0)
    if high - low <= 1e-12 * abs(high):  # a constant, whose rounding errors are no pattern
        margin = (abs(low) or 1) / 10
        return {"cmap": style.sequential, "norm": Normalize(low - margin, low + margin)}
    size = max(-low, high)
    if min(-low, high) > 0.25 * size:
        return {"cmap": style.diverging, "norm": Normalize(-size, size)}
    return {"cmap": style.sequential, "norm": Normalize(low, high)}


def _surface(ax: Any, mesh: Mesh, datum: Datum, azimuth: float, style: Style, lettering: Lettering) -> None:
    """Draw a datum as a height over the domain."""
    # The level's own triangles, the large ones cut to look smooth; or a regular mesh, if they are too many.
    if mesh.cell_count <= MAX_FACETS:
        facets = no_longer_than(mesh, mesh.extent / 48)
    else:
        facets = no_longer_than(mesh.first, mesh.extent / 90)
    corners = Points(facets, slice(None), np.eye(3)[:, :, None]).inside(1e-6)
    x, y = corners.coordinates
    z = np.broadcast_to(datum(corners), corners.shape)
    is_defined = np.isfinite(z).all(axis=0)
    x, y, z = (values[:, is_defined] for values in (x, y, z))
    vertices = np.stack([x, y, z]).T
    heights = z.mean(axis=0)
    low, high = z.min(), z.max()
    if high - low <= 1e-12 * abs(high):  # a constant gets the range of its colour scale
        norm = colour_scale(z, style)["norm"]
        low, high = norm.vmin, norm.vmax

    # Shading in the picture's own proportions, which the field's units must not change.
    scaled = vertices / [mesh.extent, mesh.extent, 1.6 * (high - low)]
    normals = np.cross(scaled[:, 1] - scaled[:, 0], scaled[:, 2] - scaled[:, 0])
    light = normals @ LightSource(200, 55).direction / np.linalg.norm(normals, axis=1)
    faces = colormaps[style.sequential](Normalize(low, high)(heights))
    faces[:, :3] *= (0.78 + 0.22 * light.clip(-1, 1))[:, None]
    surface = Poly3DCollection(vertices, facecolors=faces, linewidths=0, antialiased=False, rasterized=True)
    ax.add_collection3d(surface)
    _label_surface(ax, mesh, (low, high), azimuth, lettering)


def _label_surface(ax: Any, mesh: Mesh, heights: tuple[float, float], azimuth: float, lettering: Lettering) -> None:
    x0, x1, y0, y1 = window_of(mesh)
    ax.set(xlim=(x0, x1), ylim=(y0, y1), zlim=heights)
    ax.set_box_aspect((x1 - x0, y1 - y0, 0.7 * mesh.extent), zoom=0.86)
    ax.view_init(28, azimuth)
    for axis, label in ((ax.xaxis, lettering.axis(0)), (ax.yaxis, lettering.axis(1)), (ax.zaxis, "")):
        axis.set_label_text(label)
        axis.labelpad = -7
        axis.set_tick_params(pad=0 if axis is ax.zaxis else -3, labelsize="small")
        axis.set_pane_color((1, 1, 1, 0))
    ax.locator_params(nbins=3, steps=[1, 2, 2.5, 5, 10])
    ax.ticklabel_format(axis="z", style="plain")
    # The two horizontal axes meet in front, where only one of them can have a number.
    front = y1 if np.sin(np.radians(azimuth)) > 0 else y0
    ax.set_yticks([tick for tick in ax.get_yticks() if y0 <= tick <= y1 and tick != front])


def without_absent_bounds(level: Level, name: str, values: Array) -> Array:
    """Return samples of one of the level's fields, with NaN in place of a bound that is absent."""
    if name not in ("lower", "upper"):
        return values
    return np.where(is_absent(values, level.control.values), np.nan, values)


def _arc_lengths(mesh: Mesh, edges: Array, t: Array) -> Array:
    """Return the arc lengths from each edge's start to the positions t, with the shape (positions, edges).

    They are summed from a Gauss rule between each two positions.
    """
    nodes, weights = np.polynomial.legendre.leggauss(8 if mesh.curves else 1)
    steps = np.diff(t, prepend=0)[:, None]
    along = t[:, None] + steps * (nodes - 1) / 2
    fractions = steps * weights / 2
    section = replace(mesh, axisymmetric=False) if mesh.axisymmetric else mesh  # its edges weigh as lengths, not areas
    points = Points.on_edges(section, edges, along.reshape(-1, 1), fractions.reshape(-1, 1))
    return points.weights.reshape(t.size, nodes.size, -1).sum(axis=1).cumsum(axis=0)


class _Path(NamedTuple):
    """Samples along the controlled boundary, edge after edge."""

    points: Points
    abscissae: Array
    gaps: Array
    """The samples before which the path is interrupted. Neighbouring edges are joined, even across a jump."""

    def plot(self, ax: Axes, values: Array, **look: Any) -> Line2D:
        (line,) = ax.plot(np.insert(self.abscissae, self.gaps, np.nan), np.insert(values, self.gaps, np.nan), **look)
        return line


def _path_along(level: Level, panel: BoundaryPanel) -> _Path:
    mesh = level.mesh
    control = level.control
    assert isinstance(control, BoundaryField)
    wanted = mesh.inherit_facets(Values(Parameters({}), mesh.first).mask(panel.where, "", on_boundary=True))
    order = boundary_order(mesh)
    shown = wanted[order] & np.isin(order, control.edges)
    edges = order[shown]

    is_linear = len(control.values) == 2 and control.law is None and not mesh.curves
    samples_per_edge = 2 if is_linear else max(4, 800 // edges.size)
    t = np.linspace(0, 1, samples_per_edge)[:, None]
    points = Points.on_edges(mesh, edges, t, t)
    if panel.x == "arc":
        lengths = _arc_lengths(mesh, order, np.ones(1))[0]
        starts = lengths.cumsum() - lengths
        abscissae = starts[shown] + _arc_lengths(mesh, edges, t[:, 0])
    else:
        abscissae = points.coordinates["xy".index(panel.x)]
    is_interrupted = mesh.edges[1, edges[:-1]] != mesh.edges[0, edges[1:]]
    gaps = samples_per_edge * (1 + np.flatnonzero(is_interrupted))
    return _Path(points.inside(), abscissae.T.ravel(), gaps)


def boundary(ax: Axes, level: Level, panel: BoundaryPanel, style: Style) -> None:
    """Draw a boundary control of a plane level, with its bounds and their multiplier, as curves."""
    path = _path_along(level, panel)
    lettering = Lettering.of(level, panel)
    looks: dict[str, dict[str, Any]] = {
        "control": {"label": lettering.field("control"), "color": style.palette[0], "linewidth": 1.3, "zorder": 3},
        "lower": {"label": "bounds", "color": INK, "linewidth": 0.6, "linestyle": ":", "zorder": 4},
        "multiplier": {"label": lettering.field("multiplier"), "color": style.palette[1], "linestyle": (0, (4, 1.2))},
    }
    looks["upper"] = looks["lower"]
    curves = {name: level.fields[name].at(path.points).T.ravel() for name in ("control", *panel.y)}
    u = curves["control"]

    # Beside the control, a bound that is far off would only hide it, and the multiplier needs a like scale.
    reach = np.ptp(level.control.values) / 2
    shown_names = [name for name in panel.y if name not in ("lower", "upper") or (abs(curves[name] - u) <= reach).any()]
    if "control" in panel.y and "multiplier" in panel.y:
        if not curves["multiplier"].any() or not level.active.any():
            shown_names.remove("multiplier")
        elif u.any():
            power = int(np.log10(abs(u).max() / abs(curves["multiplier"]).max()))
            if power:
                curves["multiplier"] = curves["multiplier"] * 10.0**power
                looks["multiplier"]["label"] += rf" $\cdot\,10^{{{power}}}$"

    for name in shown_names:
        line = path.plot(ax, without_absent_bounds(level, name, curves[name]), **looks[name])
        is_second_bound = name == "upper" and "lower" in shown_names
        if len(shown_names) == 1 or is_second_bound:
            line.set_label("")
    if "control_zero" in level.sets and "control" in shown_names and (u == 0).any():
        zero = np.where(u == 0, 0, np.nan)
        label = lettering.words("zero control")
        path.plot(ax, zero, label=label, color="#c4c4c4", linewidth=6, solid_capstyle="butt", zorder=2)

    labels = [looks[name]["label"] for name in shown_names if name in ("control", "multiplier")]
    xlabel = lettering.of_length("arc length") if panel.x == "arc" else lettering.axis("xy".index(panel.x))
    of_both = r"$u_h$, $\sigma_h$" if lettering.as_in_papers else lettering.field("control")
    ax.set(xlabel=xlabel, ylabel=labels[0] if len(labels) == 1 else of_both)
    ax.update_datalim([(path.abscissae[0], value) for value in span_of(level, panel)])
    ax.margins(x=0)
    ax.grid(True)
