"""Lines in the plane: meshes, the domain, and the borders of active sets.

An array of segments has the shape (2, 2, n): the coordinate, the end, and the segment.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.field import Field
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import lattice_rule
from ocafem.fem.space import Space
from ocafem.figures.lettering import Lettering
from ocafem.figures.schema import ActiveSetPanel, MeshPanel, Style
from ocafem.figures.style import INK
from ocafem.figures.views import Window, bounding_box, flat_pieces, plane
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS
from ocafem.problem import Problem
from ocafem.problem.control import Control
from ocafem.problem.state_bounds import StateBounds

FILL = "#dce8f1"
LINES = "#10283f"
SAG_OF_LINES = 1e-5
"""A curved edge is drawn to within this fraction of the domain's size, which is fine enough for a zoom."""


def window_of(mesh: Mesh, zoom: Window | None = None) -> Window:
    """Return the zoom if there is one, and otherwise the domain's bounding box."""
    (x0, x1), (y0, y1) = bounding_box(mesh)
    return zoom or (x0, x1, y0, y1)


def pixels(mesh: Mesh, window: Window, count: int = 512) -> tuple[Points, tuple[int, int]]:
    """Return the centres of square pixels over a window, row by row from the bottom, and the image's shape."""
    view = plane(mesh, window, count)
    barycentric = np.stack([view.image(coordinate).ravel() for coordinate in view.points.barycentric[:, 0]])
    cells = view.image(view.points.numbers, 0).ravel().astype(np.intp)
    return Points(mesh, cells, barycentric[:, None]), view.depth.shape


def draw_segments(ax: Axes, segments: Array, **look: object) -> Line2D:
    """Draw segments as one line with gaps, which is far faster than a collection."""
    gaps = np.full_like(segments[:, :1], np.nan)
    x, y = np.concatenate([segments, gaps], axis=1).transpose(0, 2, 1).reshape(2, -1)
    return ax.plot(x, y, solid_capstyle="round", **look)[0]  # type: ignore[arg-type]


def edge_lines(mesh: Mesh, edges: Array | None = None) -> Array:
    """Return the segments along some edges, or along all."""
    if edges is None:
        edges = np.arange(mesh.facet_count)
    _, segments = flat_pieces(mesh, edges, 1, SAG_OF_LINES)
    return segments


def draw_outline(ax: Axes, mesh: Mesh, linewidth: float = 0.6) -> None:
    draw_segments(ax, edge_lines(mesh.first, mesh.first.boundary_facets), color=INK, linewidth=linewidth)


def mesh(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    """Draw a level's mesh, or only its domain."""
    grid = level.mesh
    window = window_of(grid, panel.zoom)
    if panel.plot == "domain":
        corners = flat_pieces(grid.first, np.arange(grid.first.cell_count), 2)[1].T
        ax.add_collection(PolyCollection(corners, color=FILL, linewidth=0.3))  # type: ignore[arg-type]
        margin = 0.08 * grid.extent * np.array([-1, 1, -1, 1])
        window = panel.zoom or tuple(window + margin)
    else:
        width = float(np.clip(20 / np.sqrt(grid.cell_count), 0.16, 0.5))
        large = grid.cell_count > style.rasterize_above
        draw_segments(ax, edge_lines(grid), color=LINES, linewidth=width, rasterized=large)
    draw_outline(ax, grid, 1.2 if panel.plot == "domain" else 0.6)
    Lettering.of(level, panel).label_plane(ax, window)


def active_border(level: Level) -> Array:
    """Return the segments of the active set's border.

    It runs through the triangles if the control is given by a formula or by nodal values, and otherwise follows edges.
    """
    grid = level.mesh
    control = level.control
    assert isinstance(control, Field)
    if control.law is not None:
        if level.solution.amplitudes.size:  # the bounds of actuators hold for their amplitudes
            return np.empty((2, 2, 0))
        return _kinks_of(control, sparse="control_zero" in level.sets)
    if control.bounds is None:
        first, second = grid.on_both_sides(level.active)
        return grid.points[:, grid.edges[:, first != second]]
    nan_outside = 1 if control.support is None else np.where(control.support, 1, np.nan)
    gaps = [(control.values - bound).take(grid.triangles) * nan_outside for bound in control.bounds]
    return np.concatenate([zero_lines(gap, grid.points[:, grid.triangles]) for gap in gaps], axis=2)


def control_place(level: Level) -> Datum:
    """Return the place on which a level's control acts."""
    control = level.control
    if control.law is None:
        support = control.support if isinstance(control, Field) else None
        if support is None:
            return ONE
        return Field(Space(level.mesh, 0, continuous=False), 1.0 * support).datum
    place, formula = _place_and_formula(control.law)
    if level.solution.amplitudes.size and "control_zero" not in level.sets:
        return where(formula, place)  # actuators act only where their combination is not zero
    return place


def _place_and_formula(law: Datum) -> tuple[Datum, Datum]:
    """Split a control's law, which may be `where(place, formula)`, into those two."""
    if law.operation == "where":
        return law.arguments[0], law.arguments[1]
    return ONE, law


def bound_gaps(law: Datum, sparse: bool) -> list[Datum]:
    """For each bound of a control that is a formula, return a datum that changes sign where the bound is reached."""
    place, formula = _place_and_formula(law)
    if formula.operation != "clip":
        return []
    unclipped, *bounds = formula.arguments
    # A sparse control is flat at 0, and the set of zeros has its own outline.
    return [where(place, unclipped - bound, np.nan) for bound in bounds if not (sparse and bound is ZERO)]


def _kinks_of(control: Field, sparse: bool) -> Array:
    """Return the segments on which a control that is a formula reaches a bound, as contours on a fine lattice."""
    assert control.law is not None
    grid = control.space.mesh
    segments = [np.empty((2, 2, 0))]
    corners = _lattice(grid, np.arange(grid.cell_count))
    for gap in bound_gaps(control.law, sparse):
        segments.append(zero_lines(np.broadcast_to(gap(corners), corners.shape), corners.coordinates))
    return np.concatenate(segments, axis=2)


def short_pieces(grid: Mesh, pieces: Pieces, max_length: float) -> Pieces:
    """Halve pieces of cells or facets until none has a longer edge than the given length."""
    while True:
        is_long = pieces.squared_edges(grid).max(axis=0) > max_length**2
        if not is_long.any():
            return pieces
        pieces = Pieces.joined([pieces.select(~is_long), pieces.select(is_long).halved(grid)])


def _lattice(grid: Mesh, triangles: Array) -> Points:
    """Return the corners of pieces of some triangles, which are too small to be seen in a picture of the domain."""
    pieces = short_pieces(grid, Pieces.whole(triangles, 2), grid.extent / 120)
    return pieces.points(grid, lattice_rule(1, 2)).inside(1e-9)


def contact(level: Level, bounds: StateBounds | None) -> Array:
    """Return points at which the state reaches a bound, with the shape (dimension, n).

    Without the bounds, the points fill the cells of the state's active set.
    """
    grid = level.mesh
    reached = level.sets["state_active"] != 0
    if not reached.any():
        return np.empty((grid.dimension, 0))
    if bounds and bounds.on_boundary:
        facets = grid.boundary_facets[reached[grid.neighbours(grid.boundary_facets)]]
        at = lattice_rule(32 if grid.dimension == 2 else 8, grid.dimension - 1).points
        points = Points.on_facets(grid, facets, at[:, :, None]).inside()
    elif grid.dimension > 2:
        divisions = int(np.clip(np.cbrt(1e6 / reached.sum()), 2, 8))
        at = lattice_rule(divisions, 3).points
        points = Points(grid, np.flatnonzero(reached), at[:, :, None]).inside()
    else:
        points = _lattice(grid, np.flatnonzero(reached))
    excess = np.broadcast_to(bounds.excess(level.state.datum)(points) if bounds else 0, points.shape)
    # A point of contact lies between the samples, and the nearest stands for it.
    largest_in_cell = np.full(grid.cell_count, -np.inf)
    np.maximum.at(largest_in_cell, points.numbers, excess.max(axis=0))
    touches = excess >= largest_in_cell[points.numbers].clip(max=0)
    return np.unique(points.coordinates[:, touches], axis=1)


def zero_lines(values: Array, corners: Array) -> Array:
    """Return the segments on which a piecewise linear function is zero.

    Its `values` have the shape (3, triangles), and belong to `corners` of the shape (2, 3, triangles).
    """
    # Edge k lies opposite to corner k. In each triangle, the sign changes along two edges or along none.
    crosses = ((values[NEXT] > 0) != (values[PREVIOUS] > 0)) & np.isfinite(values).all(axis=0)
    triangle, k = np.nonzero(crosses.T)
    start, end = (k + 1) % 3, (k + 2) % 3
    a, b = corners[:, start, triangle], corners[:, end, triangle]
    at_a, at_b = values[start, triangle], values[end, triangle]
    zeros = a + at_a / (at_a - at_b) * (b - a)
    return zeros.reshape(2, -1, 2).transpose(0, 2, 1)


def active_sets(
    ax: Axes, levels: Sequence[tuple[str, Level]], exact: Problem | None, panel: ActiveSetPanel, style: Style
) -> None:
    """Draw the borders of the active sets of labelled levels, and that of the exact solution if a problem is given."""
    _, first_level = levels[0]
    grid = first_level.mesh
    window = window_of(grid, panel.zoom)
    if panel.zoom:
        large = grid.cell_count > style.rasterize_above
        draw_segments(ax, edge_lines(grid), color="#cccccc", linewidth=0.3, rasterized=large)
    for index, (label, level) in enumerate(levels):
        color = style.palette[index % len(style.palette)]
        width = (1.8 if panel.zoom else 1.0) / (1 + index / 2)  # later lines are thinner, so that all show
        draw_segments(ax, active_border(level), color=color, linewidth=width, label=label)
    if exact and exact.exact:
        _draw_exact_border(ax, exact.control, exact.exact.adjoint, grid, window)
    if panel.frame:
        x0, x1, y0, y1 = panel.frame
        ax.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, linewidth=0.6, edgecolor=INK, zorder=4))
    draw_outline(ax, grid)
    Lettering.of(first_level, panel).label_plane(ax, window)


def _draw_exact_border(ax: Axes, control: Control, adjoint: Datum, grid: Mesh, window: Window) -> None:
    points, (rows, columns) = pixels(grid, window)
    x0, x1, y0, y1 = window
    x = np.linspace(x0, x1, 2 * columns + 1)[1::2]  # the centres of the pixels
    y = np.linspace(y0, y1, 2 * rows + 1)[1::2]
    dashed = (0, (3, 2))
    unclipped = control.desired - adjoint / control.weight
    for bound in (control.lower, control.upper):
        gap = sample(where(control.where, unclipped - bound, np.nan), points).reshape(rows, columns)
        if (gap < 0).any() and (gap > 0).any():
            ax.contour(x, y, gap, [0], colors="black", linewidths=0.7, linestyles=[dashed], zorder=3)
    ax.plot([], [], color="black", linewidth=0.7, linestyle=dashed, label="exact")


def sample(datum: Datum, points: Points) -> Array:
    """Return a datum's values at located points. Those outside the domain are not evaluated, and get NaN."""
    inside = np.flatnonzero(np.isfinite(points.barycentric[0, 0]))
    values = np.full(points.shape[1], np.nan)
    triangles = points.gather(np.arange(points.mesh.cell_count))[inside]
    values[inside] = np.ravel(datum(Points(points.mesh, triangles, points.barycentric[:, :, inside])))
    return values
