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
from ocafem.figures.meshes import draw_outline, draw_segments, pixels, sample, window_of
from ocafem.figures.schema import MeshPanel
from ocafem.figures.style import label_plane, literal
from ocafem.figures.views import Window
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, number, unchecked, where
from ocafem.mesh import Mesh
from ocafem.problem import Problem

CONTROL, OBSERVED, BOUNDED = "#d55e00", "#0072b2", "#d6187c"
MAX_MATERIALS, MAX_NAMES = 5, 12


class Part(NamedTuple):
    label: str
    place: Datum
    colour: str
    hatch: str = ""


def conditions(problem: Problem) -> list[Part]:
    """The first that holds at a point of the boundary is shown."""
    controls = {"neumann": "control: a flux", "dirichlet": "control: the state", "moment": "control: a moment"}
    exchange = apply(
        "or", unchecked(problem.boundary.transfer), depends_on_state(unchecked(problem.boundary.nonlinearity))
    )
    given = "simply supported" if problem.equation.is_plate else "state is given"
    return [
        Part(
            controls.get(problem.control.kind, ""),
            acting(problem) if problem.control.kind in controls else ZERO,
            CONTROL,
        ),
        Part(given, problem.boundary.dirichlet, "#303030"),
        Part("flux depends on the state", exchange, "#009e73"),
        Part("flux is given", unchecked(problem.boundary.flux), "#e6c229"),
        Part("no flux", ONE, "#c4c4c4"),
    ]


def acting(problem: Problem) -> Datum:
    shapes = [unchecked(actuator.shape) for actuator in problem.control.actuators]
    return reduce(partial(apply, "or"), shapes) if 0 < len(shapes) <= 100 else problem.control.where


def places(problem: Problem, on_boundary: bool) -> list[Part]:
    """These may overlap."""
    bounds = problem.state_bounds
    parts = [
        Part("control", ZERO if on_boundary or problem.control.on_boundary else acting(problem), CONTROL, "////"),
        Part(
            "observed", problem.objective.where * (on_boundary == (problem.objective.on_boundary)), OBSERVED, "\\\\\\\\"
        ),
        Part("state is bounded", bounds.place if bounds and bounds.on_boundary == on_boundary else ZERO, BOUNDED, ".."),
    ]
    return [part for part in parts if part.place is not ZERO]


def which(parts: Sequence[Part]) -> Datum:
    """The position of the first part that holds."""
    return reduce(lambda rest, k: where(parts[k].place, k, rest), reversed(range(len(parts))), number(np.nan))


def materials(images: Sequence[Array], is_matrix: bool) -> tuple[list[Array], list[Patch]]:
    """Colours for images of the diffusion, and their key."""
    values = np.concatenate([image[np.isfinite(image)] for image in images])
    levels, name = np.unique(values.astype(np.float32)), "mean diffusion" if is_matrix else "diffusion"
    levels = levels if levels.size <= MAX_MATERIALS else np.geomspace(levels[0], levels[-1], 3)

    def colours(image: Array) -> Array:
        return colormaps["bone_r"](
            0 * image + 0.03 + 0.2 * np.interp(np.log(image), np.log(levels), np.linspace(0, 1, levels.size))
        )

    key = [
        Patch(facecolor=to_rgba(tuple(colours(level))), edgecolor="#909090", lw=0.4, label=f"{name} {level:.4g}")
        for level in levels
    ]
    return [colours(image) for image in images], key


def add_key(ax: Axes, patch: Patch) -> None:
    ax.fill([], [])[0].update_from(patch)
    ax.patches[-1].set_label(patch.get_label())


def draw_place(ax: Axes, part: Part, image: Array, window: Window) -> None:
    """A place that is everywhere is only named."""
    if part.place is ONE:
        ax.plot([], [], " ", label=f"{part.label} everywhere")
    elif (inside := np.nan_to_num(image) != 0).any():
        look: dict[str, Any] = {"extent": window, "origin": "lower"}
        with rc_context({"hatch.color": part.colour, "hatch.linewidth": 0.5}):
            ax.contourf(1.0 * inside, [0.5, 1.5], colors="none", hatches=[part.hatch], **look)
            ax.fill([], [], facecolor="none", edgecolor=part.colour, lw=0.6, hatch=part.hatch, label=part.label)
        if not inside.all():
            ax.contour(1.0 * inside, [0.5], colors=part.colour, linewidths=0.6, **look)


def problem_in_plane(ax: Axes, problem: Problem, mesh: Mesh, panel: MeshPanel) -> None:
    window = window_of(mesh, panel.zoom)
    points, shape = pixels(mesh, window)
    (colours,), key = materials(
        [sample(problem.equation.diffusion, points).reshape(shape)], bool(problem.equation.matrix)
    )
    ax.imshow(colours, origin="lower", extent=window, interpolation="nearest")
    for patch in key if problem.equation.operator != "plate" else ():
        add_key(ax, patch)
    for part in places(problem, on_boundary=False):
        draw_place(ax, part, sample(part.place, points).reshape(shape), window)
    for actuator in (
        problem.control.actuators
        if (not problem.control.on_boundary) and len(problem.control.actuators) <= MAX_NAMES
        else ()
    ):
        if (size := np.nan_to_num(np.abs(sample(unchecked(actuator.shape), points)))).any():
            x, y = np.nan_to_num(points.coordinates[:, 0]) @ size / size.sum()
            box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.6}
            ax.annotate(literal(actuator.name), (x, y), (0, 7), textcoords="offset points", ha="center", bbox=box)
    draw_outline(ax, mesh, 0.4)
    _draw_boundary(ax, problem, mesh)
    if problem.equation.is_convective:
        points = pixels(mesh, window, 10)[0]
        velocity = (sample(component, points) for component in problem.equation.velocity)
        ax.quiver(*points.coordinates[:, 0], *velocity, color="#606060", width=0.003, angles="xy", label="velocity")
    if problem.objective.sensors and problem.objective.sensors.values.size <= MAX_MARKERS:
        ax.plot(*problem.objective.sensors.coordinates, **SENSOR)
    label_plane(ax, panel.zoom or tuple(window + 0.04 * mesh.extent * np.array([-1, 1, -1, 1])))


def _draw_boundary(ax: Axes, problem: Problem, mesh: Mesh) -> None:
    pieces = Pieces.of(mesh, on_boundary=True)
    while (long := pieces.squared_edges(mesh)[0] > (mesh.extent / 300) ** 2).any():
        pieces = Pieces.joined([pieces.select(~long), pieces.select(long).halved(mesh)])
    ends = pieces.points(mesh, lattice_rule(1, 1))
    middles = pieces.points(mesh, lattice_rule(2, 1)).inside()
    kinds = np.broadcast_to(which(parts := conditions(problem))(middles), middles.shape)[2]
    for k in np.unique(kinds).astype(int):
        draw_segments(
            ax, ends.coordinates[:, :, kinds == k], color=parts[k].colour, linewidth=2.6, label=parts[k].label
        )
    for step, part in enumerate(places(problem, on_boundary=True), 1):
        outside = ends.coordinates + 0.018 * step * mesh.extent * ends.normal.reshape(2, -1, ends.shape[1])
        shown = np.broadcast_to(part.place(middles), middles.shape)[2] != 0
        draw_segments(ax, outside[:, :, shown], color=part.colour, linewidth=1.2, label=part.label)
