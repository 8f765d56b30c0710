"""Panels of a solid. Each is a few pictures with one colour bar: its surface and three slices, or two sides of it."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_rgba, to_rgba_array
from scipy.ndimage import binary_dilation

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.figures import fields, gallery, views
from ocafem.figures import problem as sketch
from ocafem.figures.lettering import Lettering
from ocafem.figures.meshes import FILL, LINES, bound_gaps, contact, control_place, draw_segments, zero_lines
from ocafem.figures.schema import BoundaryPanel, FieldPanel, MeshPanel, Style
from ocafem.figures.style import INK
from ocafem.figures.views import View
from ocafem.mesh import Mesh
from ocafem.problem import Problem
from ocafem.problem.state_bounds import StateBounds
from ocafem.study.values import Parameters, Values

AZIMUTH = 55
ELEVATION = 25
PIXELS = 400
"""A picture has so many pixels along its longer side."""
PIXELS_OF_MESHES = 720
SLICE_POSITIONS = 1 / 2, 1 / 4, 3 / 4, 3 / 8, 5 / 8, 1 / 8, 7 / 8, 1 / 40, 39 / 40
"""The fractions of the bounding box at which a slice may lie, from the best to the worst."""
CREASE = np.cos(np.radians(25))
"""A line is drawn between two pixels if the cosine of the angle between their normals is below this."""
SMOOTHED = "smoothed"
"""Marks the images of the pictures, which are smoothed when they are scaled."""
BARE = "#d9d9d9"
"""The colour of the body where a field has no value."""
LIGHT = np.array([-0.35, 0.35, 0.87])
"""The direction towards the light, in a view's frame."""
LUMINANCE = (0.3, 0.6, 0.1)
"""The weights of red, green and blue in a colour's brightness."""

Centre = tuple[float, ...]


def field(ax: Axes, level: Level, problem: Problem | None, panel: FieldPanel, style: Style) -> None:
    """Draw a field of a solid. The problem is needed for the exact solution, the target and state bounds."""
    datum, name = fields.shown_datum(level, problem, panel)
    lettering = Lettering.of(level, panel)
    seen = _views_of(level, panel, style, PIXELS)
    is_control = panel.field == "control" and not panel.exact
    is_state = panel.field == "state" and not panel.exact
    bounds = problem.state_bounds if problem else None
    touching = contact(level, bounds) if is_state and "state_active" in level.sets else np.empty((3, 0))

    # If the usual slices miss all points of contact, they are moved to the nearest one.
    if touching.size and not panel.slice and not any(view.shows(touching).any() for view in seen[1:]):
        nearest = np.linalg.norm(touching.T - crossing(level), axis=1).argmin()
        seen = _views(level.mesh, tuple(touching[:, nearest]), panel.azimuth, style.up, PIXELS)

    images = [view.sample(datum) for view in seen]
    pictures = _paint(ax, seen, images, name, style, lettering, fields.span_of(level, panel))
    for picture, view, image in zip(pictures, seen, images, strict=True):
        if is_control:
            _mark_control(picture, view, level, image, True, lettering)
        if touching.size:
            _mark_contact(picture, view, level, bounds, touching, lettering)
        if is_state and 0 < level.sensors.shape[1] <= fields.MAX_MARKERS:
            _mark_sensors(picture, view, level.sensors[:3])


def boundary(ax: Axes, level: Level, panel: BoundaryPanel, style: Style) -> None:
    """Draw a boundary control from two opposite sides. The faces without the control are grey."""
    mesh = level.mesh
    control = level.control
    shown = panel.y[0]
    assert isinstance(control, BoundaryField)
    wanted = mesh.inherit_facets(Values(Parameters({}), mesh.first).mask(panel.where, "", on_boundary=True))
    wanted &= np.isin(np.arange(wanted.size), control.facets)
    seen = _two_sides(mesh, panel.azimuth, style)
    samples = (view.sample(level.fields[shown].datum, wanted[view.points.facets]) for view in seen)
    values = [fields.without_absent_bounds(level, shown, sampled) for sampled in samples]
    lettering = Lettering.of(level, panel)
    name = lettering.of_control(f"{shown} bound") if shown in ("lower", "upper") else lettering.field(shown)
    pictures = _paint(ax, seen, values, name, style, lettering, fields.span_of(level, panel))
    for picture, view, image, side in zip(pictures, seen, values, ("above", "below"), strict=True):
        picture.set_title(f"from {side}", size="medium", pad=4)
        if shown == "control":
            _mark_control(picture, view, level, image, wanted[view.points.facets], lettering)


def mesh(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    """Draw the mesh, or only the body, on the surface and in slices."""
    lettering = Lettering.of(level, panel)
    seen = _views_of(level, panel, style, PIXELS_OF_MESHES)
    for picture, view in zip(gallery.pictures(ax, seen, lettering), seen, strict=True):
        colours = np.tile(to_rgba(FILL), (*view.depth.shape, 1))
        if panel.plot == "mesh":
            # An edge lies between two pixels that show different cells of a slice, or faces of the surface.
            simplices = view.points.numbers if view.points.facets is None else view.points.facets
            upwards, across = (a != b for a, b in _pairs(view.image(simplices, outside=-1)))
            colours[_borders(upwards, across, thick=False)] = to_rgba(LINES)
        _show(picture, view, colours)


def sensors(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    """Draw all sensors as seen through the body, obliquely and along each axis."""
    lettering = Lettering.of(level, panel)
    up = views.vertical_axis(level.mesh, style.up)
    frames = [_frame(panel.azimuth, up), *(views.frame_along(axis, up) for axis in range(3))]
    seen = [views.surface(level.mesh, frame, PIXELS) for frame in frames]
    reading = fields.with_readings(level.sensors)
    residuals = reading[-1]
    largest = np.abs(residuals).max(initial=0)
    for picture, view in zip(gallery.pictures(ax, seen, lettering), seen, strict=True):
        _show(picture, view, np.tile(to_rgba("#f2f2f2"), (*view.depth.shape, 1)))
        x, y, depth = view.frame @ reading[:3]
        order = depth.argsort()  # the nearest is drawn last
        placed = np.stack([x, y, residuals])[:, order]
        dots = fields.draw_residuals(picture, placed, largest, style)
    gallery.colour_bar(ax, dots, lettering.of_state("residual"))


def problem(ax: Axes, level: Level, stated: Problem, panel: MeshPanel, style: Style) -> None:
    """Draw the boundary conditions from two opposite sides, and slices unless the inside is uniform."""
    lettering = Lettering.of(level, panel)
    equation = stated.equation
    inner = sketch.places(stated, lettering, on_boundary=False)
    conditions = sketch.conditions(stated, lettering)
    sides = _two_sides(level.mesh, panel.azimuth, style)
    is_uniform = equation.diffusion.constant is not None and all(part.place.constant for part in inner)
    is_uniform &= not equation.contact
    slices = [] if is_uniform else _views_of(level, panel, style, PIXELS)[-3:]
    on_sides = sketch.places(stated, lettering, on_boundary=True)
    if is_uniform:  # there are no slices to name the inner places
        on_sides += inner
    palette = to_rgba_array([part.colour for part in conditions])
    pictures = gallery.pictures(ax, [*sides, *slices], lettering)
    for picture, view, side in zip(pictures, sides, ("above", "below"), strict=False):
        kinds = view.sample(sketch.which(conditions))
        _show(picture, view, palette[np.nan_to_num(kinds).astype(int)])
        picture.set_title(f"from {side}", size="medium", pad=4)
        for k in np.unique(kinds[np.isfinite(kinds)]).astype(int):
            picture.fill([], [], color=conditions[k].colour, label=conditions[k].label)
        for part in on_sides:
            sketch.draw_place(picture, part, view.sample(part.place), view.window)
        if 0 < level.sensors.shape[1] <= fields.MAX_MARKERS:
            _mark_sensors(picture, view, level.sensors[:3])
    if slices:
        diffusions = [view.sample(equation.diffusion) for view in slices]
        images, key = sketch.materials(diffusions, equation, lettering)
        for picture, view, colours in zip(pictures[2:], slices, images, strict=True):
            _show(picture, view, colours)
            for part in inner:
                sketch.draw_place(picture, part, view.sample(part.place), view.window)
            _draw_contact_surface(picture, view, level.mesh.first)
        for patch in key:
            sketch.add_key(pictures[-1], patch)


def _draw_contact_surface(picture: Axes, view: View, mesh: Mesh) -> None:
    """Draw the lines in which a slice cuts the surfaces where bodies are in contact."""
    if not mesh.contacts:
        return
    _, corners = views.flat_pieces(mesh, mesh.contact_facets, 2)
    in_frame = np.tensordot(view.frame, corners, 1)
    segments = zero_lines(in_frame[2] - view.position, in_frame[:2])
    if segments.size:
        draw_segments(picture, segments, color=sketch.CONTACT, linewidth=1.6, label="contact")


# Choosing the views


def _frame(azimuth: float | None, up: int, opposite: bool = False) -> Array:
    azimuth = AZIMUTH if azimuth is None else azimuth
    return views.frame_from(azimuth + 180, -ELEVATION, up) if opposite else views.frame_from(azimuth, ELEVATION, up)


def _two_sides(mesh: Mesh, azimuth: float | None, style: Style) -> list[View]:
    """Return the surface from above, and from the opposite side."""
    up = views.vertical_axis(mesh, style.up)
    return [views.surface(mesh, _frame(azimuth, up, opposite), PIXELS) for opposite in (False, True)]


@lru_cache(maxsize=1)
def crossing(level: Level) -> Centre:
    """Return the point at which the slices cross.

    It is the middle of the bounding box, unless another plane shows far more of the body or of a field's range.
    """
    box = views.bounding_box(level.mesh)
    data = [each.datum for each in (level.state, level.control) if isinstance(each, Field)]
    centre = []
    for axis, (low, high) in enumerate(box):
        positions = [low + fraction * (high - low) for fraction in SLICE_POSITIONS]
        sections = [views.section(level.mesh, axis, position, 24) for position in positions]
        ranges = np.array([[_range(view.sample(datum)) for datum in data] for view in sections]) + 1e-300
        share_of_range = (ranges / ranges.max(axis=0)).min(axis=1)
        areas = [view.points.shape[1] for view in sections]
        merit = share_of_range * areas
        first_good = int((merit >= 0.4 * merit.max()).argmax())
        centre.append(positions[first_good])
    return tuple(centre)


def _range(image: Array) -> float:
    values = image[np.isfinite(image)]
    return np.ptp(values) + 1e-6 * np.abs(values).max() if values.size else 0  # rounding is no variation


def _views_of(level: Level, panel: FieldPanel | MeshPanel, style: Style, count: int) -> list[View]:
    """Return the slice that a panel names, or else the surface and three slices."""
    if panel.slice:
        ((name, position),) = panel.slice.items()
        # A window means the same part of a slice, whichever axis points up.
        up = views.Y_UP if panel.zoom else views.vertical_axis(level.mesh, style.up)
        return [views.section(level.mesh, "xyz".index(name), position, 3 * count // 2, panel.zoom, up)]
    return _views(level.mesh, crossing(level), panel.azimuth, style.up, count)


@lru_cache(maxsize=1)  # the panels of one level share them
def _views(mesh: Mesh, centre: Centre, azimuth: float | None, wanted_up: str, count: int) -> list[View]:
    up = views.vertical_axis(mesh, wanted_up)
    outside = views.surface(mesh, _frame(azimuth, up), count)
    return [outside, *(views.section(mesh, axis, position, count, up=up) for axis, position in enumerate(centre))]


# Drawing the pictures


def _paint(
    ax: Axes,
    seen: Sequence[View],
    values: Sequence[Array],
    name: str,
    style: Style,
    lettering: Lettering,
    span: list[float],
) -> list[Axes]:
    """Draw an image of values for each view, with one colour bar, and return the pictures.

    The colour bar covers the `span` if there is one, and else the values.
    """
    scale = ScalarMappable(**fields.colour_scale(span or np.concatenate([image.ravel() for image in values]), style))
    pictures = gallery.pictures(ax, seen, lettering)
    for picture, view, image in zip(pictures, seen, values, strict=True):
        colours = scale.to_rgba(image)
        colours[np.isnan(image)] = to_rgba(BARE)
        _show(picture, view, colours)
    gallery.colour_bar(ax, scale, name)
    return pictures


def _show(picture: Axes, view: View, colours: Array) -> None:
    """Draw a view's colours with the body's lines, and shade them if the view is of the surface."""
    body = np.isfinite(view.depth)
    lines = _lines(view)
    if view.normals is not None:
        colours[body, :3] *= 0.8 + 0.2 * (LIGHT @ view.normals).clip(-1, 1)[:, None]
    colours[~body] = 1, 1, 1, 0
    is_dark = colours[lines, :3] @ LUMINANCE < 0.2
    colours[lines] = np.where(is_dark[:, None], to_rgba("#8c8c8c"), to_rgba(INK))
    _overlay(picture, view, colours)


def _lines(view: View) -> Array:
    """Return the mask of the outline's pixels. A surface also has lines at creases and where it hides itself."""
    body = np.isfinite(view.depth)
    lines = [a != b for a, b in _pairs(body)]
    if view.normals is not None:
        normals = np.stack([view.image(component) for component in view.normals])
        depths = np.where(body, view.depth, np.nan)
        for line, (n, m), (a, b) in zip(lines, _pairs(normals), _pairs(depths), strict=True):
            is_crease = (n * m).sum(axis=0) < CREASE
            # A smooth surface recedes by the tangent of its tilt from one pixel to the next.
            is_step = np.abs(a - b) * np.minimum(n[2], m[2]) > 2 * view.pixel
            line |= is_crease | is_step
    return _borders(*lines, thick=True)


def _overlay(picture: Axes, view: View, colours: Array, zorder: float = 0) -> None:
    look: dict[str, Any] = {"origin": "lower", "extent": view.window, "aspect": picture.get_aspect(), "zorder": zorder}
    picture.imshow((255 * colours).round().astype(np.uint8), interpolation="antialiased", gid=SMOOTHED, **look)


def _pairs(image: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each pixel paired with the one above it, and then each paired with the one on its right."""
    yield image[..., :-1, :], image[..., 1:, :]
    yield image[..., :-1], image[..., 1:]


def _borders(upwards: Array, across: Array, *, thick: bool) -> Array:
    """Return the mask of the first pixel of each marked pair from `_pairs`, or of both pixels if `thick`."""
    marked = np.pad(upwards, ((0, 1), (0, 0))) | np.pad(across, ((0, 0), (0, 1)))
    if thick:
        marked |= np.pad(upwards, ((1, 0), (0, 0))) | np.pad(across, ((0, 0), (1, 0)))
    return marked


# Marking sets and sensors


def _mark_control(
    picture: Axes, view: View, level: Level, values: Array, shown: Array | bool, lettering: Lettering
) -> None:
    """Draw the border of the active set, and hatch a sparse control's zeros, at the view's points in `shown`."""
    control = level.control
    sparse = "control_zero" in level.sets
    gaps: list[Array] = []
    if control.law is None:  # a Dirichlet control is at a bound on whole faces
        assert isinstance(control, BoundaryField) and view.points.facets is not None
        labels = level.active.take(np.searchsorted(control.facets, view.points.facets), mode="clip")
        gaps = [view.image(np.where(shown, (labels == side) - 0.5, np.nan)) for side in (-1, 1)]
    elif not level.solution.amplitudes.size:
        gaps = [view.sample(gap, shown) for gap in bound_gaps(control.law, sparse)]
        # On a Dirichlet part, the control often just touches a bound.
        gaps = [np.where(np.abs(gap) < 1e-7 * np.abs(control.values).max(), np.nan, gap) for gap in gaps]
    for gap in gaps:
        changes_sign = (gap < 0).any() and (gap > 0).any()
        if not changes_sign:
            continue
        look: dict[str, Any] = {"path_effects": [patheffects.withStroke(linewidth=1.5, foreground="white")]}
        picture.contour(gap, [0], colors="black", linewidths=0.6, extent=view.window, origin="lower").set(**look)
        if fields.BORDER not in picture.get_legend_handles_labels()[1]:
            picture.plot([], [], color="black", linewidth=0.6, label=fields.BORDER, **look)
    if sparse:
        is_controlled = view.sample(control_place(level), shown) != 0
        fields.hatch(picture, is_controlled & (values == 0), view.window, lettering)
        _overlay(picture, view, _lines(view)[:, :, None] * to_rgba(INK), zorder=2)  # the hatching has covered them


def _mark_contact(
    picture: Axes, view: View, level: Level, bounds: StateBounds | None, touching: Array, lettering: Lettering
) -> None:
    """Colour the pixels at which the state reaches a bound, including those of the points `touching`."""
    reached = level.sets["state_active"][view.points.numbers] != 0
    area = np.zeros(view.depth.shape, bool)
    if not bounds:
        area = view.image(reached) > 0
    elif view.points.facets is not None or not bounds.on_boundary:
        area = view.sample(bounds.excess(level.state.datum), reached) >= 0
    area[view.pixels_of(touching[:, view.shows(touching)])] = True
    if area.any():  # widened, so that curves and points show
        colours = np.zeros((*area.shape, 4))
        for colour, radius in (("white", 6), (fields.CONTACT, 4)):
            disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius + 0.3
            colours[binary_dilation(area, disc)] = to_rgba(colour)
        _overlay(picture, view, colours, zorder=2)
        picture.plot([], [], "o", color=fields.CONTACT, ms=3.2, mew=0, label=lettering.words(fields.AT_BOUND))


def _mark_sensors(picture: Axes, view: View, coordinates: Array) -> None:
    """Mark the sensors that a view shows. On a surface, the hidden ones are marked too, in grey."""
    at = view.frame[:2] @ coordinates
    shown = view.shows(coordinates)
    if shown.any():
        picture.plot(*at[:, shown], **fields.SENSOR)
    if view.points.facets is not None and not shown.all():
        (hidden,) = picture.plot(*at[:, ~shown], **fields.SENSOR)
        hidden.set(markerfacecolor="#909090", markeredgecolor="white", label="hidden sensors")
