"""Panels put together into a figure, and written as PNG and PDF."""

from math import ceil
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas

from ocafem.figures import fields, meshes
from ocafem.figures.style import run_label, settings, with_math
from ocafem.level import Level
from ocafem.problem import Problem
from ocafem.study import exhibits
from ocafem.study.exhibits import Figure, Panel, Style
from ocafem.study.files import atomic
from ocafem.study.results import Results, Unsolved, level_index, points_of


def write_figure(figure: Figure, results: Results, style: Style, stem: Path) -> None:
    with matplotlib.rc_context(matplotlib.rcParamsDefault | settings(style) | {"backend": "agg"}):
        canvas = compose(figure, results, style)
        # Laid out once, for both files.
        canvas.draw_without_rendering()
        canvas.set_layout_engine("none")
        box = canvas.get_tightbbox().padded(0.04)
        for suffix, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with atomic(stem.with_name(f"{stem.name}.{suffix}")) as partial:
                dpi = style.dpi * (
                    2 if suffix == "pdf" and any(p.plot == "mesh" for p in figure.panels) else 1
                )
                canvas.savefig(partial, format=suffix, bbox_inches=box, metadata=metadata, dpi=dpi)


def compose(figure: Figure, results: Results, style: Style) -> Canvas:
    count = len(figure.panels)
    columns = figure.columns or (2 if count == 4 else min(count, 3))
    rows, width = ceil(count / columns), style.width * (0.6 if columns == 1 else 1)
    # Room to spare below: every panel has a fixed shape, and the file is cropped to what is drawn.
    canvas = Canvas((width, rows * (width / columns + 1.5)), layout="compressed")
    painter, axes = _Painter(results, style), []
    for index, panel in enumerate(figure.panels, 1):
        surface = isinstance(panel, exhibits.FieldPanel) and panel.surface
        axes.append(ax := canvas.add_subplot(rows, columns, index, projection="3d" if surface else None))
        try:
            note = painter.paint(ax, panel)
        except Unsolved:
            note = "the run has failed"
        if ax.get_aspect() == "auto" and not surface:
            ax.set_box_aspect(0.8 if columns < 3 else 0.95)
        title = "\n".join(filter(None, [with_math(panel.title) or ax.get_title(), note]))
        ax.set_title(title, **{"y": 0.97} if surface else {})  # type: ignore[arg-type]
    _add_legends(axes, columns)
    return canvas


def _add_legends(axes: list[Axes], columns: int) -> None:
    """Below the panels, off the data; once, if all that have one have the same."""
    labelled = [(ax, labels) for ax in axes if (labels := ax.get_legend_handles_labels()[1])]
    if len(labelled) > 1 and all(labels == labelled[0][1] for _, labels in labelled):
        ax = labelled[-1][0] if len(labelled) < len(axes) else axes[-1 - (len(axes) - 1) % columns // 2]
        legend_below(ax, 70 // columns if len(labelled) < len(axes) else 70, in_layout=False)
    else:
        for ax, _ in labelled:
            legend_below(ax, {1: 60, 2: 46}.get(columns, 26))


def legend_below(ax: Axes, characters: int = 60, in_layout: bool = True) -> None:
    labels = ax.get_legend_handles_labels()[1]
    if not labels:
        return
    longest = max(
        len(label) // (2 if label.startswith("$") and label.endswith("$") else 1) for label in labels
    )
    columns = max(1, min(len(labels), characters // (longest + 6)))
    under_label = matplotlib.transforms.offset_copy(
        ax.transAxes, ax.figure, y=-2.9 * ax.xaxis.label.get_size(), units="points"
    )  # type: ignore[arg-type,operator]
    legend = ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=under_label,
        borderaxespad=0,
        ncols=ceil(len(labels) / ceil(len(labels) / columns)),
    )
    if not in_layout:  # wider than its panel, which must not shrink for it
        ax.figure.legends.append(legend)
        ax.legend_ = None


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
        levels, exact = [self.level(panel, point) for point in points], self.exact(panel, points[0])
        match panel:
            case exhibits.MeshPanel():
                meshes.mesh(ax, levels[0], panel, style)
            case exhibits.FieldPanel():
                fields.field(ax, levels[0], exact, panel, style)
            case exhibits.BoundaryPanel():
                fields.boundary(ax, levels[0], panel, style)
            case exhibits.ActiveSetPanel():
                labels = [*map(with_math, panel.labels), *map(run_label, points[len(panel.labels) :])]
                meshes.active_sets(ax, [*zip(labels, levels, strict=False)], exact, panel, style)
        sizes = {(level.index, level.mesh.triangle_count) for level in levels}
        if panel.plot == "domain" or (exact and panel.plot == "field") or len(sizes) > 1:
            return ""
        unit = next((name for name in panel.at if name in ("dofs", "vertices")), "triangles")
        return f"level {levels[0].index}, {levels[0].numbers[unit]:,} {unit.replace('dofs', 'unknowns')}"

    def level(self, panel: Panel, point: dict[str, Any]) -> Level:
        history = self.results.history(panel.study, point)
        key = history["run"].item(), level_index(history, panel.level, panel.at)
        if self.latest is None or self.latest[0] != key:
            self.latest = key, self.results.run(history).level(key[1])
        return self.latest[1]

    def exact(self, panel: Panel, point: dict[str, Any]) -> Problem | None:
        if not getattr(panel, "exact", False):
            return None
        return self.results.run(self.results.history(panel.study, point)).task.problem
