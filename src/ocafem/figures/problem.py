"""A picture of the problem: its materials, its boundary conditions, and where it is controlled and observed."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from ocafem.arrays import Array
from ocafem.discrete.floating import depends_on_state
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import lattice_rule
from ocafem.figures.fields import MAX_MARKERS, SENSOR
from ocafem.figures.lettering import Lettering
from ocafem.figures.meshes import draw_segments, pixels, sample, short_pieces, window_of
from ocafem.figures.schema import MeshPanel
from ocafem.figures.style import literal
from ocafem.figures.views import Window
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, number, unchecked, where
from ocafem.mesh import Mesh, Points
from ocafem.outputs.labels import NO_LABELS
from ocafem.problem import Problem
from ocafem.problem.control import Actuator
from ocafem.problem.equation import Equation

CONTROL = "#d55e00"
OBSERVED = "#0072b2"
BOUNDED = "#d6187c"
CONTACT = "#7b3294"
AXIS = "axis of revolution"
MAX_MATERIALS = 5
"""If the diffusion takes more values than this, the legend shows three that span its range."""
MAX_NAMES = 12
"""Up to so many actuators are labelled with their names."""
MAX_SHAPES = 100
"""Up to so many actuators are drawn by their shapes; for more, the control's whole place is drawn."""
_BOUNDARY_CONTROLS = {"neumann": "a flux", "dirichlet": "the state", "moment": "a moment"}


class Part(NamedTuple):
    """A place, with its entry in the legend."""

    label: str
    place: Datum
    colour: str
    hatch: str = ""


def conditions(problem: Problem, lettering: Lettering) -> list[Part]:
    """Return the kinds of boundary condition. At each point, the first that holds is shown."""
    control = problem.control
    boundary = problem.boundary
    controlled = acting(problem) if control.on_boundary else ZERO
    exchange = apply("or", unchecked(boundary.transfer), depends_on_state(unchecked(boundary.nonlinearity)))
    given = "simply supported" if problem.equation.is_plate else "state is given"
    contact = problem.equation.contact
    return [
        Part("contact", contact.faces if contact else ZERO, CONTACT),
        Part(AXIS, 1 - boundary.surface, "#303030"),
        Part(_control_label(problem, lettering), controlled, CONTROL),
        Part(lettering.words(given), boundary.dirichlet, "#303030"),
        Part(lettering.words("flux depends on the state"), exchange, "#009e73"),
        Part("flux is given", unchecked(boundary.flux), "#e6c229"),
        Part("no flux", ONE, "#c4c4c4"),
    ]


def _control_label(problem: Problem, lettering: Lettering) -> str:
    """Return the legend's entry for the control's place. It says what the control is."""
    if lettering.labels.control != NO_LABELS.control:
        return f"control: {lettering.words('control')}"
    if not problem.control.on_boundary:
        return "control"
    return f"control: {lettering.words(_BOUNDARY_CONTROLS[problem.control.kind])}"


def acting(problem: Problem) -> Datum:
    """Return the place on which the control acts, which for actuators is where any of their shapes is not zero."""
    shapes = [unchecked(actuator.shape) for actuator in problem.control.actuators]
    return reduce(partial(apply, "or"), shapes) if 0 < len(shapes) <= MAX_SHAPES else problem.control.where


def places(problem: Problem, lettering: Lettering, on_boundary: bool) -> list[Part]:
    """Return the controlled, observed and bounded places, either in the domain or on its boundary. They may overlap.

    A boundary control is left out, since it is one of the `conditions`.
    """
    objective = problem.objective
    bounds = problem.state_bounds
    parts = []
    if not (on_boundary or problem.control.on_boundary or problem.control.parameters):
        parts.append(Part(_control_label(problem, lettering), acting(problem), CONTROL, "////"))
    if objective.on_boundary == on_boundary:
        parts.append(Part("observed", objective.where, OBSERVED, "\\\\\\\\"))
    if bounds and bounds.on_boundary == on_boundary:
        parts.append(Part(lettering.words("state is bounded"), bounds.place, BOUNDED, ".."))
    return [part for part in parts if part.place is not ZERO]


def which(parts: Sequence[Part]) -> Datum:
    """Return a datum that is the index of the first part that holds at a point, or NaN."""
    index = number(np.nan)
    for k in reversed(range(len(parts))):
        index = where(parts[k].place, k, index)
    return index


def materials(images: Sequence[Array], equation: Equation, lettering: Lettering) -> tuple[list[Array], list[Patch]]:
    """Return colours for images of the diffusion, and the legend's entries for them.

    A diffusion that depends on the state is shown at a typical one, which the legend names.
    """
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    name = "mean diffusion" if equation.matrix else "diffusion"
    law = equation.diffusion_law
    at = f" at {lettering.state_value(law.typical_state)}" if law else ""
    levels = np.unique(values.astype(np.float32))
    if levels.size > MAX_MATERIALS:
        levels = np.geomspace(levels[0], levels[-1], 3)

    def colours(image: Array) -> Array:
        rank = np.interp(np.log(image), np.log(levels), np.linspace(0, 1, levels.size))
        nan_outside = 0 * image  # with a single level, interpolation drops the NaNs
        return colormaps["bone_r"](nan_outside + 0.03 + 0.2 * rank)

    key = [
        Patch(facecolor=to_rgba(tuple(colours(level))), edgecolor="#909090", lw=0.4, label=f"{name} {level:.4g}{at}")
        for level in levels
    ]
    return [colours(image) for image in images], key


def add_key(ax: Axes, patch: Patch) -> None:
    """Add an entry that looks like the patch to the legend."""
    ax.fill([], [])[0].update_from(patch)
    ax.patches[-1].set_label(patch.get_label())


def draw_place(ax: Axes, part: Part, image: Array, window: Window) -> None:
    """Hatch the pixels at which `image` is not zero. A place that is everywhere is only named in the legend."""
    if part.place is ONE:
        ax.plot([], [], " ", label=f"{part.label} everywhere")
        return
    inside = np.nan_to_num(image) != 0
    if inside.any():
        look: dict[str, Any] = {"extent": window, "origin": "lower"}
        with rc_context({"hatch.color": part.colour, "hatch.linewidth": 0.5}):
            ax.contourf(1.0 * inside, [0.5, 1.5], colors="none", hatches=[part.hatch], **look)
            ax.fill([], [], facecolor="none", edgecolor=part.colour, lw=0.6, hatch=part.hatch, label=part.label)
        if not inside.all():
            ax.contour(1.0 * inside, [0.5], colors=part.colour, linewidths=0.6, **look)


def problem_in_plane(ax: Axes, problem: Problem, mesh: Mesh, panel: MeshPanel, lettering: Lettering) -> None:
    """Draw the picture of a problem on a plane domain."""
    equation = problem.equation
    control = problem.control
    sensors = problem.objective.sensors
    window = window_of(mesh, panel.zoom)
    points, shape = pixels(mesh, window)

    diffusion = sample(equation.diffusion, points).reshape(shape)
    (colours,), key = materials([diffusion], equation, lettering)
    ax.imshow(colours, origin="lower", extent=window, interpolation="nearest")
    if not equation.is_plate:
        for patch in key:
            add_key(ax, patch)
    for part in places(problem, lettering, on_boundary=False):
        draw_place(ax, part, sample(part.place, points).reshape(shape), window)
    if not control.on_boundary and len(control.actuators) <= MAX_NAMES:
        for actuator in control.actuators:
            _name_actuator(ax, actuator, points)

    _draw_boundary(ax, problem, mesh, lettering)
    if equation.is_convective:
        tails, _ = pixels(mesh, window, 10)
        velocity = [sample(component, tails) for component in equation.velocity]
        ax.quiver(*tails.coordinates[:, 0], *velocity, color="#606060", width=0.003, angles="xy", label="velocity")
    if sensors and sensors.values.size <= MAX_MARKERS:
        ax.plot(*sensors.coordinates, **SENSOR)
    margin = 0.04 * mesh.extent * np.array([-1, 1, -1, 1])
    lettering.label_plane(ax, panel.zoom or tuple(window + margin))


def _name_actuator(ax: Axes, actuator: Actuator, points: Points) -> None:
    """Write an actuator's name above the centroid of its shape."""
    size = np.nan_to_num(np.abs(sample(unchecked(actuator.shape), points)))
    if not size.any():
        return
    x, y = np.nan_to_num(points.coordinates[:, 0]) @ size / size.sum()
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.6}
    ax.annotate(literal(actuator.name), (x, y), (0, 7), textcoords="offset points", ha="center", bbox=box)


def _draw_boundary(ax: Axes, problem: Problem, mesh: Mesh, lettering: Lettering) -> None:
    """Colour the boundary by its conditions, and draw its observed and bounded parts as lines outside it."""
    pieces = short_pieces(mesh, Pieces.of(mesh, on_boundary=True), mesh.extent / 300)
    ends = pieces.points(mesh, lattice_rule(1, 1))
    nodes = pieces.points(mesh, lattice_rule(2, 1)).inside()

    def at_midpoints(datum: Datum) -> Array:
        return np.broadcast_to(datum(nodes), nodes.shape)[2]  # the two ends come first

    kinds = conditions(problem, lettering)
    kind_of_piece = at_midpoints(which(kinds))
    for k in np.unique(kind_of_piece).astype(int):
        segments = ends.coordinates[:, :, kind_of_piece == k]
        if kinds[k].label == AXIS:
            ax.axvline(0, color=kinds[k].colour, linewidth=0.8, linestyle=(0, (9, 2, 1, 2)), label=AXIS)
        else:
            draw_segments(ax, segments, color=kinds[k].colour, linewidth=2.6, label=kinds[k].label)
    for step, part in enumerate(places(problem, lettering, on_boundary=True), start=1):
        outside = ends.coordinates + 0.018 * step * mesh.extent * ends.normal.reshape(2, -1, ends.shape[1])
        shown = at_midpoints(part.place) != 0
        draw_segments(ax, outside[:, :, shown], color=part.colour, linewidth=1.2, label=part.label)
