"""Panels put together into a figure, and written as PNG and PDF."""

from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure as Canvas

from ocafem.adaptivity.level import Level
from ocafem.figures import fields, fit, in_time, meshes, solids
from ocafem.figures import schema as exhibits
from ocafem.figures.layout import arrange, gallery_width, is_gallery, rows_of
from ocafem.figures.lettering import Lettering
from ocafem.figures.problem import problem_in_plane
from ocafem.figures.schema import Figure, Panel, Style
from ocafem.figures.style import literal, move_powers_to_labels, run_label, settings, with_math
from ocafem.outputs.labels import with_unit
from ocafem.problem import Problem
from ocafem.results.files import atomic
from ocafem.results.instants import level_at, problem_at
from ocafem.results.reading import Results, Unsolved, level_index, points_of

_CurvePanel = exhibits.ConvergencePanel | exhibits.SweepPanel | exhibits.FormulaPanel


def write_figure(figure: Figure, results: Results, style: Style, png: Path, pdf: Path) -> None:
    # A large mesh is an image inside the PDF, and its thin lines need more pixels than colours do.
    has_mesh = any(panel.plot == "mesh" for panel in figure.panels)
    pdf_dpi = 2 * style.dpi if has_mesh else style.dpi
    with matplotlib.style.context(["default", settings(style)]):
        canvas = compose(figure, results, style)
        box = canvas.get_tightbbox().padded(0.04)
        with atomic(png) as partial:
            canvas.savefig(partial, format="png", bbox_inches=box, metadata={}, dpi=style.dpi)
        for image in canvas.findobj(lambda artist: artist.get_gid() == solids.SMOOTHED):
            image.set(interpolation="none")  # A PDF's reader scales it, which saves resampling it here.
        with atomic(pdf) as partial:
            canvas.savefig(partial, format="pdf", bbox_inches=box, metadata={"CreationDate": None}, dpi=pdf_dpi)


def compose(figure: Figure, results: Results, style: Style) -> Canvas:
    """Draw a figure's panels, and arrange them on one canvas."""
    count = len(figure.panels)
    columns = figure.columns or (2 if count == 4 else min(count, 3))
    canvas = FigureCanvasAgg(Canvas(dpi=style.dpi)).figure
    painter = _Painter(canvas, results, style)
    headings: dict[Axes, tuple[str, str]] = {}
    for panel in figure.panels:
        is_surface = isinstance(panel, exhibits.FieldPanel) and panel.surface
        ax = canvas.add_axes((0, 0, 1, 1), projection="3d" if is_surface else None)
        try:
            subtitle = painter.paint(ax, panel)
        except Unsolved:
            subtitle = "the run has failed"
        headings[ax] = with_math(panel.title), subtitle

    rows = rows_of(list(headings), columns)
    _set_titles(rows, headings)
    for ax in headings:
        move_powers_to_labels(ax)
    arrange(canvas, rows, columns, style.width, style.font_size)
    return canvas


def _set_titles(rows: list[list[Axes]], headings: dict[Axes, tuple[str, str]]) -> None:
    """Put the headings above the panels. A row says once what holds for all of it, and so do the rows of one solid."""
    previous = ("", "")
    for row in rows:
        for ax in row:
            starts_anew = ax is row[0] and not is_gallery(ax)
            lines = [line for line, before in zip(headings[ax], previous, strict=True) if line != before or starts_anew]
            text = "\n".join(filter(None, [*lines, ax.get_title()]))
            title = ax.set_title(text, y=0.95 if ax.name == "3d" else 1)
            title.set_linespacing(1.15)
            previous = headings[ax]


class _Painter:
    """Draw panels from the stored results."""

    def __init__(self, canvas: Canvas, results: Results, style: Style) -> None:
        self.canvas = canvas
        self.results = results
        self.style = style
        self.latest: tuple[Any, Level] | None = None
        """The level that was read last, with its key, since the next panel mostly shows it too."""

    def paint(self, ax: Axes, panel: Panel) -> str:
        """Draw a panel. Return a subtitle that says which level it shows, or nothing if it shows no single one."""
        if isinstance(panel, _CurvePanel):
            self._paint_curves(ax, panel)
            return ""
        points = points_of(self.results.dataset(panel.study), panel.select)
        if not points:
            raise Unsolved("")
        levels = [self.level(panel, point) for point in points]
        if isinstance(panel, exhibits.TimePanel):
            self._paint_in_time(ax, panel, points[0], levels[0])
            return ""
        if isinstance(panel, exhibits.FitPanel):
            self._paint_fit(ax, panel, points[0], levels[0])
            return ""
        shown = [level_at(level, panel.time) for level in levels]
        if isinstance(panel, exhibits.ActiveSetPanel):
            self._paint_active_sets(ax, panel, points, shown)
        else:
            self._paint_picture(ax, panel, points[0], shown[0])
        return self._instant(panel, points[0], levels[0]) or _subtitle(panel, levels)

    def _instant(self, panel: Panel, point: dict[str, Any], level: Level) -> str:
        """Return the time that a picture shows, or nothing if its subject does not change."""
        if level.grid is None or panel.plot in ("mesh", "domain", "problem"):
            return ""
        is_control = panel.plot == "boundary" or getattr(panel, "field", "") == "control"
        if is_control and self._has_constant_control(panel, point):
            return ""
        time = getattr(panel, "time", None)
        text = with_unit(f"{level.grid.end if time is None else time:.6g}", literal(level.labels.time_unit))
        is_last_level = panel.level is None and not panel.at
        return f"$t$ = {text}" if is_last_level else f"$t$ = {text}, level {level.index}"

    def _paint_in_time(self, ax: Axes, panel: exhibits.TimePanel, point: dict[str, Any], level: Level) -> None:
        if panel.plot == "steps":
            in_time.steps(ax, self.results.level(panel.study, point, 0), level)
        else:
            in_time.PAINTERS[panel.plot](ax, level, self.stated(panel, point))

    def _paint_fit(self, ax: Axes, panel: exhibits.FitPanel, point: dict[str, Any], level: Level) -> None:
        if panel.plot == "correlations":
            fit.correlations(ax, level, self.style)
            return
        problem = self.stated(panel, point)
        sensors = problem.objective.sensors
        assert sensors is not None
        if panel.plot == "residuals":
            fit.residuals(ax, level, sensors)
        elif problem.time:
            in_time.readings(ax, level, problem)
        else:
            fit.readings(ax, level, sensors)

    def _has_constant_control(self, panel: Panel, point: dict[str, Any]) -> bool:
        control = self.stated(panel, point).control
        return control.is_steady and not any(actuator.shape.varies_in_time for actuator in control.actuators)

    def _paint_curves(self, ax: Axes, panel: _CurvePanel) -> None:
        from ocafem.figures import curves  # seaborn takes a second to import

        if isinstance(panel, exhibits.FormulaPanel):
            curves.formula(ax, panel)
            return
        dataset = self.results.dataset(panel.study)
        if isinstance(panel, exhibits.SweepPanel):
            if panel.y not in dataset:  # only failed runs would have had it
                raise Unsolved("")
            curves.sweep(ax, dataset, panel, self.style)
        elif names := [name for name in panel.y if name in dataset]:
            curves.convergence(ax, dataset, panel.model_copy(update={"y": names}), self.style)
        else:
            raise Unsolved("")

    def _paint_active_sets(
        self, ax: Axes, panel: exhibits.ActiveSetPanel, points: list[dict[str, Any]], levels: list[Level]
    ) -> None:
        exact = self.problem(panel, points[0]) if panel.exact else None
        labels = [with_math(label) for label in panel.labels]
        labels += [run_label(point) for point in points[len(labels) :]]
        meshes.active_sets(ax, list(zip(labels, levels, strict=False)), exact, panel, self.style)

    def _paint_picture(self, ax: Axes, panel: Panel, point: dict[str, Any], level: Level) -> None:
        style = self.style
        is_solid = level.mesh.dimension > 2
        if is_solid:  # Its pictures are arranged for the width that it will have.
            width = gallery_width(style.width, style.font_size / 72)
            self.canvas.set_size_inches(width, width)
        module = solids if is_solid else fields
        match panel:
            case exhibits.MeshPanel(plot="sensors"):
                module.sensors(ax, level, panel, style)
            case exhibits.MeshPanel(plot="problem") if is_solid:
                solids.problem(ax, level, self.problem(panel, point), panel, style)
            case exhibits.MeshPanel(plot="problem"):
                problem_in_plane(ax, self.problem(panel, point), level.mesh.first, panel, Lettering.of(level, panel))
            case exhibits.MeshPanel() if is_solid:
                solids.mesh(ax, level, panel, style)
            case exhibits.MeshPanel():
                meshes.mesh(ax, level, panel, style)
            case exhibits.FieldPanel():
                shows_bounds = panel.field == "state" and "state_active" in level.sets
                needs_problem = panel.exact or shows_bounds or panel.field in ("target", "misfit")
                problem = self.problem(panel, point) if needs_problem else None
                module.field(ax, level, problem, panel, style)
            case exhibits.BoundaryPanel():
                module.boundary(ax, level, panel, style)

    def level(self, panel: Panel, point: dict[str, Any]) -> Level:
        history = self.results.history(panel.study, point)
        index = level_index(history, panel.level, panel.at)
        key = panel.study, point, index
        if self.latest is None or self.latest[0] != key:
            self.latest = key, self.results.level(panel.study, point, index)
        return self.latest[1]

    def problem(self, panel: Panel, point: dict[str, Any]) -> Problem:
        """Return a run's problem with its data at the panel's time, and with its parameters as they were fitted."""
        problem = self.stated(panel, point)
        if problem.control.parameters:
            problem = problem.at(self.level(panel, point).parameters.values())
        return problem_at(problem, getattr(panel, "time", None))

    def stated(self, panel: Panel, point: dict[str, Any]) -> Problem:
        return self.results.run(self.results.history(panel.study, point)).task.problem


def _subtitle(panel: Panel, levels: list[Level]) -> str:
    is_exact_field = isinstance(panel, exhibits.FieldPanel) and panel.exact
    sizes = {(level.index, level.mesh.cell_count) for level in levels}
    if panel.plot in ("domain", "problem") or is_exact_field or len(sizes) > 1:
        return ""
    level = levels[0]
    if "dofs" in panel.at:
        size = f"{level.numbers['dofs']:,} unknowns"
    elif "vertices" in panel.at:
        size = f"{level.numbers['vertices']:,} vertices"
    else:
        size = f"{level.mesh.cell_count:,} {level.mesh.cell_name}"
    return f"level {level.index}: {size}"
