"""Panels put together into a figure, and written as PNG and PDF."""

from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas

from ocafem.adaptivity.level import Level
from ocafem.figures import fields, meshes, solids
from ocafem.figures import schema as exhibits
from ocafem.figures.layout import arrange, is_gallery, rows_of
from ocafem.figures.problem import problem_in_plane
from ocafem.figures.schema import Figure, Panel, Style
from ocafem.figures.style import move_powers_to_labels, run_label, settings, with_math
from ocafem.problem import Problem
from ocafem.results.files import atomic
from ocafem.results.reading import Results, Unsolved, level_index, points_of


def write_figure(figure: Figure, results: Results, style: Style, png: Path, pdf: Path) -> None:
    with matplotlib.style.context(["default", settings(style)]):
        canvas = compose(figure, results, style)
        box = canvas.get_tightbbox().padded(0.04)
        for path, suffix, metadata in ((png, "png", {}), (pdf, "pdf", {"CreationDate": None})):
            # Thin lines need more pixels than colours do, where a large mesh is an image inside the PDF.
            dpi = style.dpi * (2 if suffix == "pdf" and any(panel.plot == "mesh" for panel in figure.panels) else 1)
            with atomic(path) as partial:
                canvas.savefig(partial, format=suffix, bbox_inches=box, metadata=metadata, dpi=dpi)


def compose(figure: Figure, results: Results, style: Style) -> Canvas:
    count = len(figure.panels)
    columns = figure.columns or (2 if count == 4 else min(count, 3))
    canvas = FigureCanvasAgg(Canvas(dpi=style.dpi)).figure
    painter, axes, headings = _Painter(results, style), [], {}
    for panel in figure.panels:
        surface = isinstance(panel, exhibits.FieldPanel) and panel.surface
        axes.append(ax := canvas.add_axes((0, 0, 1, 1), projection="3d" if surface else None))
        try:
            headings[ax] = with_math(panel.title), painter.paint(ax, panel)
        except Unsolved:
            headings[ax] = with_math(panel.title), "the run has failed"
    rows, previous = rows_of(axes, columns), ("", "")
    for row in rows:
        for ax in row:
            # A row says once what holds for all of it, and so do the rows of one solid.
            anew = ax is row[0] and not is_gallery(ax)
            lines = [line for line, before in zip(headings[ax], previous, strict=True) if line != before or anew]
            title = ax.set_title("\n".join(filter(None, [*lines, ax.get_title()])), y=0.95 if ax.name == "3d" else 1)
            title.set_linespacing(1.15)
            previous = headings[ax]
    for ax in axes:
        move_powers_to_labels(ax)
    arrange(canvas, rows, columns, style.width, style.font_size)
    return canvas


class _Painter:
    def __init__(self, results: Results, style: Style) -> None:
        self.results, self.style = results, style
        self.latest: tuple[Any, Level] | None = None

    def paint(self, ax: Axes, panel: Panel) -> str:
        """Draw a panel, and say which level it shows."""
        style = self.style
        if isinstance(panel, exhibits.ConvergencePanel | exhibits.SweepPanel | exhibits.FormulaPanel):
            from ocafem.figures import curves  # seaborn takes a second to import

            if isinstance(panel, exhibits.FormulaPanel):
                curves.formula(ax, panel)
            elif isinstance(panel, exhibits.SweepPanel):
                curves.sweep(ax, self.results.dataset(panel.study), panel, style)
            else:
                curves.convergence(ax, self.results.dataset(panel.study), panel, style)
            return ""
        points = points_of(self.results.dataset(panel.study), panel.select)
        if not points:
            raise Unsolved("")
        levels = [self.level(panel, point) for point in points]
        exact = self.problem(panel, points[0]) if getattr(panel, "exact", False) else None
        if solid := levels[0].mesh.dimension > 2:
            ax.set_position((0, 0, 1, 0.25))  # wide, so that its pictures form a row
        match panel:
            case exhibits.MeshPanel(plot="sensors"):
                (solids if solid else fields).sensors(ax, levels[0], panel, style)
            case exhibits.MeshPanel(plot="problem") if solid:
                solids.problem(ax, levels[0], self.problem(panel, points[0]), panel)
            case exhibits.MeshPanel(plot="problem"):
                problem_in_plane(ax, self.problem(panel, points[0]), levels[0].mesh.first, panel)
            case exhibits.MeshPanel():
                (solids if solid else meshes).mesh(ax, levels[0], panel, style)
            case exhibits.FieldPanel():
                bounded = panel.field == "state" and "state_active" in levels[0].sets
                problem = self.problem(panel, points[0]) if bounded or panel.field in ("target", "misfit") else exact
                (solids if solid else fields).field(ax, levels[0], problem, panel, style)
            case exhibits.BoundaryPanel():
                (solids if solid else fields).boundary(ax, levels[0], panel, style)
            case exhibits.ActiveSetPanel():
                labels = [*map(with_math, panel.labels), *map(run_label, points[len(panel.labels) :])]
                meshes.active_sets(ax, [*zip(labels, levels, strict=False)], exact, panel, style)
        sizes = {(level.index, level.mesh.cell_count) for level in levels}
        if panel.plot in ("domain", "problem") or (exact and panel.plot == "field") or len(sizes) > 1:
            return ""
        level, units = levels[0], {"dofs": "unknowns", "vertices": "vertices"}
        size = next((f"{level.numbers[name]:,} {units[name]}" for name in panel.at if name in units), "")
        return f"level {level.index}: {size or f'{level.mesh.cell_count:,} {level.mesh.cell_name}'}"

    def level(self, panel: Panel, point: dict[str, Any]) -> Level:
        history = self.results.history(panel.study, point)
        key = history["run"].item(), level_index(history, panel.level, panel.at)
        if self.latest is None or self.latest[0] != key:
            self.latest = key, self.results.run(history).level(key[1])
        return self.latest[1]

    def problem(self, panel: Panel, point: dict[str, Any]) -> Problem:
        return self.results.run(self.results.history(panel.study, point)).task.problem
