"""Which runs a standard figure shows, and the panels that it makes of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ocafem.problem import Problem
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

SHOWN_RUNS = 4
"""Figures with a panel or a row per run show this many at most, evenly spread over the study."""
Point = dict[str, Label]
Keys = dict[str, Any]
"""The keys of a figure or of a panel, as a study file would give them."""


class Shown(NamedTuple):
    """The runs that a figure shows."""

    runs: list[tuple[Point, Setup]]
    note: str
    """A sentence for the caption if they are not all of the study's runs, and empty otherwise."""


def some_runs(runs: Runs, having: Callable[[Problem], object] = bool) -> Shown:
    """Pick a few of the runs whose problem has a feature, evenly spread over the study."""
    setups = [(point, setup) for point, setup in runs.setups if having(setup.task.problem)]
    count = min(SHOWN_RUNS, len(setups))
    picked = np.unique(np.linspace(0, len(setups) - 1, count).round().astype(int))
    note = "" if picked.size == len(runs.setups) else f" Shown are {picked.size} of the {len(runs.setups)} runs."
    return Shown([setups[index] for index in picked], note)


def panel(point: Point, **keys: Any) -> Keys:
    """Return a panel of one run, with the run's labels as its title."""
    return {"select": point, "title": describe(point).replace("$", r"\$"), **keys}


def field_panel(point: Point, setup: Setup, name: str) -> Keys:
    if name == "control" and controls_boundary(setup):
        return panel(point, plot="boundary")
    return panel(point, plot="field", field=name)


def panel_per_run(shown: Shown, plot: str, caption: str) -> Keys | None:
    """Return a figure with one panel of a kind for each run."""
    panels = [panel(point, plot=plot) for point, _ in shown.runs]
    return {"caption": caption + shown.note, "columns": min(len(panels), 2), "panels": panels} if panels else None


def pictures_per_row(shown: Shown) -> int:
    _, setup = shown.runs[0]
    width, height, *_ = np.ptp(setup.task.mesh.points, axis=1)
    return 1 if width > 2 * height else 2


def is_fit(setup: Setup) -> bool:
    return bool(setup.task.problem.control.parameters)


def controls_boundary(setup: Setup) -> bool:
    return setup.task.problem.control.on_boundary


def all_give_bars(runs: Runs) -> bool:
    return all(setup.task.gives_bars for _, setup in runs.setups)
