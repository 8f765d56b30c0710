"""Lines in the plane: meshes, the domain, and the borders of active sets."""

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
from ocafem.figures.schema import ActiveSetPanel, MeshPanel, Style
from ocafem.figures.style import INK, label_plane
from ocafem.figures.views import Window, bounding_box, flat_pieces, plane
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS
from ocafem.problem import Problem
from ocafem.problem.state_bounds import StateBounds

FILL, LINES = "#dce8f1", "#10283f"
SAG_OF_LINES = 1e-5
"""Small enough for a zoom."""


def window_of(mesh: Mesh, zoom: Window | None = None) -> Window:
    (x0, x1), (y0, y1) = bounding_box(mesh)
    return zoom or (x0, x1, y0, y1)


def pixels(mesh: Mesh, window: Window, count: int = 512) -> tuple[Points, tuple[int, int]]:
    """The centres of square pixels over a window, row by row from the bottom, and the image's shape."""
    view = plane(mesh, window, count)
    at = np.stack([view.image(each).ravel() for each in view.points.barycentric[:, 0]])
    cells = view.image(view.points.numbers, 0).ravel().astype(np.intp)
    return Points(mesh, cells, at[:, None]), view.depth.shape


def draw_segments(ax: Axes, segments: Array, **look: object) -> Line2D:
    """Segments (2, 2, n) as one line with gaps, which draws far faster than a collection."""
    x, y = np.concatenate([segments, np.full_like(segments[:, :1], np.nan)], axis=1).transpose(0, 2, 1).reshape(2, -1)
    return ax.plot(x, y, solid_capstyle="round", **look)[0]  # type: ignore[arg-type]


def edge_lines(mesh: Mesh, edges: Array | None = None) -> Array:
    """(2, 2, n) segments along some edges, or along all."""
    return flat_pieces(mesh, np.arange(mesh.facet_count) if edges is None else edges, 1, SAG_OF_LINES)[1]


def draw_outline(ax: Axes, mesh: Mesh, linewidth: float = 0.6) -> None:
    draw_segments(ax, edge_lines(mesh.first, mesh.first.boundary_facets), color=INK, linewidth=linewidth)


def mesh(ax: Axes, level: Level, panel: MeshPanel, style: Style) -> None:
    grid, window = level.mesh, window_of(level.mesh, panel.zoom)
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
    label_plane(ax, window)


def active_border(level: Level) -> Array:
    """(2, 2, n) segments. A variational control's border runs through triangles; the others follow edges."""
    grid, control = level.mesh, level.control
    assert isinstance(control, Field)
    if control.law is not None:
        return (
            np.empty((2, 2, 0)) if level.solution.amplitudes.size else _kinks_of(control, "control_zero" in level.sets)
        )
    if control.bounds is None:
        first, second = grid.on_both_sides(level.active)
        return grid.points[:, grid.edges[:, first != second]]
    inside = 1 if control.support is None else np.where(control.support, 1, np.nan)
    gaps = ((control.values - bound).take(grid.triangles) * inside for bound in control.bounds)
    return np.concatenate([_zero_lines(gap, grid.points[:, grid.triangles]) for gap in gaps], axis=2)


def control_place(level: Level) -> Datum:
    """Where it acts."""
    control, law = level.control, level.control.law
    if law is None:
        support = control.support if isinstance(control, Field) else None
        return ONE if support is None else Field(Space(level.mesh, 0, continuous=False), 1.0 * support).datum
    place, inner = law.arguments[:2] if law.operation == "where" else (ONE, law)
    return where(inner, place) if level.solution.amplitudes.size and "control_zero" not in level.sets else place


def bound_gaps(law: Datum, sparse: bool) -> list[Datum]:
    """For each bound of a control that is a formula, a datum that changes its sign where the bound is reached."""
    place, clipped = law.arguments[:2] if law.operation == "where" else (ONE, law)
    bounds = clipped.arguments[1:] if clipped.operation == "clip" else ()
    # A sparse control is flat at 0, and the set of zeros has its own outline.
    return [where(place, clipped.arguments[0] - bound, np.nan) for bound in bounds if not (sparse and bound is ZERO)]


def _kinks_of(control: Field, sparse: bool) -> Array:
    """Where a control that is a formula reaches a bound: a contour on a lattice in each triangle."""
    assert control.law is not None
    grid, segments = control.space.mesh, [np.empty((2, 2, 0))]
    corners = _lattice(grid, np.arange(grid.cell_count))
    for gap in bound_gaps(control.law, sparse):
        segments.append(_zero_lines(np.broadcast_to(gap(corners), corners.shape), corners.coordinates))
    return np.concatenate(segments, axis=2)


def _lattice(grid: Mesh, triangles: Array) -> Points:
    """The corners of pieces of some triangles, which are too short to be seen in a picture of the domain."""
    pieces = Pieces.whole(triangles, 2)
    while (long := pieces.squared_edges(grid).max(axis=0) > (grid.extent / 120) ** 2).any():
        pieces = Pieces.joined([pieces.select(~long), pieces.select(long).halved(grid)])
    return pieces.points(grid, lattice_rule(1, 2)).inside(1e-9)


def contact(level: Level, bounds: StateBounds | None) -> Array:
    """(dimension, n) points at which the state reaches a bound. Without the bounds, they fill its active cells."""
    grid, reached = level.mesh, level.sets["state_active"] != 0
    if not reached.any():
        return np.empty((grid.dimension, 0))
    if bounds and bounds.on_boundary:
        facets = grid.boundary_facets[reached[grid.neighbours(grid.boundary_facets)]]
        at = lattice_rule(32 if grid.dimension == 2 else 8, grid.dimension - 1).points
        points = Points.on_facets(grid, facets, at[:, :, None]).inside()
    elif grid.dimension > 2:
        at = lattice_rule(int(np.clip(np.cbrt(1e6 / reached.sum()), 2, 8)), 3).points
        points = Points(grid, np.flatnonzero(reached), at[:, :, None]).inside()
    else:
        points = _lattice(grid, np.flatnonzero(reached))
    excess = np.broadcast_to(bounds.excess(level.state.datum)(points) if bounds else 0, points.shape)
    # A point of contact lies between the samples, and the nearest stands for it.
    most = np.full(grid.cell_count, -np.inf)
    np.maximum.at(most, points.numbers, excess.max(axis=0))
    return np.unique(points.coordinates[:, excess >= most[points.numbers].clip(max=0)], axis=1)


def _zero_lines(values: Array, corners: Array) -> Array:
    """(2, 2, n) segments, from values (3, triangles) at corners (2, 3, triangles)."""
    crosses = ((values[NEXT] > 0) != (values[PREVIOUS] > 0)) & np.isfinite(values).all(axis=0)
    triangle, k = np.nonzero(crosses.T)
    (a, at_a), (b, at_b) = ((corners[:, c % 3, triangle], values[c % 3, triangle]) for c in (k + 1, k + 2))
    return (a + at_a / (at_a - at_b) * (b - a)).reshape(2, -1, 2).transpose(0, 2, 1)


def active_sets(
    ax: Axes, levels: Sequence[tuple[str, Level]], exact: Problem | None, panel: ActiveSetPanel, style: Style
) -> None:
    grid = levels[0][1].mesh
    window = window_of(grid, panel.zoom)
    if panel.zoom:
        large = grid.cell_count > style.rasterize_above
        draw_segments(ax, edge_lines(grid), color="#cccccc", linewidth=0.3, rasterized=large)
    for index, (label, level) in enumerate(levels):
        color = style.palette[index % len(style.palette)]
        width = (1.8 if panel.zoom else 1.0) / (1 + index / 2)
        draw_segments(ax, active_border(level), color=color, linewidth=width, label=label)
    if exact and exact.exact:
        points, shape = pixels(grid, window)
        unclipped = exact.control.desired - exact.exact.adjoint / exact.control.weight
        x, y = (np.linspace(*ends, 2 * n + 1)[1::2] for ends, n in ((window[:2], shape[1]), (window[2:], shape[0])))
        for bound in (exact.control.lower, exact.control.upper):
            gap = sample(where(exact.control.where, unclipped - bound, np.nan), points).reshape(shape)
            if (gap < 0).any() and (gap > 0).any():
                ax.contour(x, y, gap, [0], colors="black", linewidths=0.7, linestyles=[(0, (3, 2))], zorder=3)
        ax.plot([], [], color="black", linewidth=0.7, linestyle=(0, (3, 2)), label="exact")
    if panel.frame:
        x0, x1, y0, y1 = panel.frame
        ax.add_patch(Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, linewidth=0.6, edgecolor=INK, zorder=4))
    draw_outline(ax, grid)
    label_plane(ax, window)


def sample(datum: Datum, points: Points) -> Array:
    """A datum at located points. Those outside the domain are not evaluated, and get NaN."""
    inside = np.flatnonzero(np.isfinite(points.barycentric[0, 0]))
    values = np.full(points.shape[1], np.nan)
    triangles = points.gather(np.arange(points.mesh.cell_count))[inside]
    values[inside] = np.ravel(datum(Points(points.mesh, triangles, points.barycentric[:, :, inside])))
    return values
