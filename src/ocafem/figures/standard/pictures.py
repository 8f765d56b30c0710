"""The standard pictures of a domain: its meshes, the problem, and the fields that do not vary in time."""

from typing import Any

from ocafem.figures.checks import has_target_inside
from ocafem.figures.standard.shown import (
    Keys,
    Shown,
    controls_boundary,
    field_panel,
    is_fit,
    panel,
    pictures_per_row,
    some_runs,
)
from ocafem.study.labels import labels_of
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup

VISIBLE_CELLS = 5000
"""A mesh is shown on the level nearest to this size, at which its cells can still be seen."""


def meshes(shown: Shown) -> Keys:
    """Show an adapted mesh of each run, and the first mesh of a single run."""
    if len(shown.runs) > 1:
        panels = [panel(point, plot="mesh", at={"cells": VISIBLE_CELLS}) for point, _ in shown.runs]
    else:
        panels = [{"plot": "mesh", "level": 0}, {"plot": "mesh", "at": {"cells": VISIBLE_CELLS}}]
    return {"caption": f"Adapted meshes, at sizes that can still be seen.{shown.note}", "panels": panels}


def sketch(shown: Shown) -> Keys:
    """Show a sketch of the problem, or one for each run if they differ."""
    caption = "The materials, the boundary conditions, and where the control acts and the state is observed."
    if all(is_fit(setup) for _, setup in shown.runs):
        caption = "The materials with their fitted values, the boundary conditions, and where the state is observed."
    first_point, first_setup = shown.runs[0]
    if any(_sketch_of(setup) != _sketch_of(first_setup) for _, setup in shown.runs[1:]):
        panels = [panel(point, plot="problem") for point, _ in shown.runs]
        caption += shown.note
    elif is_fit(first_setup):  # the fitted values are those of one run
        panels = [panel(first_point, plot="problem")]
    else:  # one picture stands for all runs
        panels = [panel(first_point, plot="problem", title="")]
    return {"caption": caption, "columns": min(len(panels), pictures_per_row(shown)), "panels": panels}


def distributed_control(shown: Shown) -> Keys | None:
    """Show the controls that act inside the domain."""
    panels = [field_panel(point, setup, "control") for point, setup in shown.runs if not controls_boundary(setup)]
    if not panels:
        return None
    caption = "The control on the last level, and where it is at a bound. Where it does not act, it is blank."
    return {"caption": caption + shown.note, "columns": min(len(panels), pictures_per_row(shown)), "panels": panels}


def fields(shown: Shown) -> Keys:
    """Show the state, with its target and misfit or with the adjoint."""
    is_single = len(shown.runs) == 1
    targets = []
    has_targets = all(has_target_inside(setup.task.problem) for _, setup in shown.runs)
    if not has_targets and all(is_fit(setup) for _, setup in shown.runs):
        panels = [field_panel(point, setup, "state") for point, setup in shown.runs]
        columns = min(len(panels), pictures_per_row(shown))
        return {"caption": f"The state of the fitted model.{shown.note}", "columns": columns, "panels": panels}
    if not has_targets:
        names = ["state", "adjoint"]
        caption = "The state and the adjoint on the last level."
    elif is_single:
        names = ["state", "target", "misfit", "adjoint"]
        caption = "The state on the last level, the target, and their difference; and the adjoint."
    else:  # three pictures in a row would be too small to read
        names = ["state", "misfit"]
        caption = "The state on the last level and its difference from the target; and the target."
        targets = _targets(shown)
    return {
        "caption": caption + shown.note,
        "columns": pictures_per_row(shown) if is_single else len(names),
        "panels": [field_panel(point, setup, name) for point, setup in shown.runs for name in names] + targets,
    }


def _targets(shown: Shown) -> list[Keys]:
    """Return a panel with each run's target, or a single one if all have the same."""
    first_point, first_setup = shown.runs[0]
    if all(_target_of(setup) == _target_of(first_setup) for _, setup in shown.runs):
        return [panel(first_point, plot="field", field="target", title="")]
    return [panel(point, plot="field", field="target") for point, _ in shown.runs]


def boundary_control(shown: Shown) -> Keys | None:
    """Show the controls that act on the boundary."""
    on_boundary = [(point, setup) for point, setup in shown.runs if controls_boundary(setup)]
    if not on_boundary:
        return None
    captions = {
        2: "The control, the bounds near it and their multiplier, against the arc length along the boundary with "
        "the domain on the left.",
        3: "The control on the faces of the solid; the others are grey.",
    }
    dimensions = sorted({setup.task.mesh.dimension for _, setup in on_boundary})
    return {
        "caption": " ".join(captions[dimension] for dimension in dimensions) + shown.note,
        "panels": [panel(point, plot="boundary") for point, _ in on_boundary],
    }


def sets(runs: Runs) -> Keys | None:
    """Show where the state is at a bound, or a sparse control is zero."""
    shown = some_runs(
        runs, having=lambda problem: not problem.time and (problem.state_bounds or problem.control.sparsity)
    )
    panels = []
    for point, setup in shown.runs:
        if setup.task.problem.state_bounds:
            panels.append(field_panel(point, setup, "state"))
        if setup.task.problem.control.sparsity:
            panels.append(field_panel(point, setup, "control"))
    if not panels:
        return None
    caption = f"Where the state is at its bound, or the control is zero.{shown.note}"
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def _sketch_of(setup: Setup) -> list[Any]:
    """Return the keys and parameters on which a picture of the problem may depend."""
    unseen = ("weight", "lower", "upper", "desired", "sparsity", "target", "source", "reaction", "value", "noise")
    sections = (
        setup.resolved.get(name, {}) for name in ("domain", "equation", "boundary", "control", "state", "objective")
    )
    stated = [{key: value for key, value in section.items() if key not in unseen} for section in sections]
    return [stated, {name: value for name, value in setup.resolved["parameters"].items() if name in str(stated)}]


def _target_of(setup: Setup) -> list[Any]:
    """Return all on which a picture of the target may depend. One that is derived from `exact` depends on the rest."""
    resolved = setup.resolved
    sections = resolved.keys() - {"method", "adapt"} if "exact" in resolved else {"domain", "objective", "parameters"}
    return [labels_of(setup).state_unit, *(resolved[name] for name in sorted(sections))]
