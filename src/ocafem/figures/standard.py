"""The figures and tables that every study gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ocafem.figures.checks import has_target_inside, quantity_names
from ocafem.figures.schema import Column, Figure, Row, Table
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.problem import Problem
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

SHOWN_RUNS = 4
"""Figures with a panel or a row per run show this many at most, evenly spread over the study."""
TABULATED_RUNS = 200


def _shown(runs: Runs, having: Callable[[Problem], object] = bool) -> tuple[list[tuple[dict[str, Label], Setup]], str]:
    """Some of the runs whose problem has a feature, and a sentence if those are not all."""
    setups = [(point, setup) for point, setup in runs.setups if having(setup.task.problem)]
    picked = np.unique(np.linspace(0, len(setups) - 1, min(SHOWN_RUNS, len(setups))).round().astype(int))
    some = "" if picked.size == len(runs.setups) else f" Shown are {picked.size} of the {len(runs.setups)} runs."
    return [setups[index] for index in picked], some


def standard_figures(study: str, runs: Runs) -> dict[str, Figure]:
    shown, some = _shown(runs)
    measured = any("error" in quantity_names(setup) for _, setup in runs.setups)
    slopes = sorted({s.task.parts.best_rate * 2 / s.task.mesh.dimension for _, s in runs.setups})
    compared = {"plot": "convergence", "slopes": sorted({slopes[0], slopes[-1]}), "rates": True}

    def each(point: dict[str, Label], **panel: Any) -> dict[str, Any]:
        return {"select": point, "title": describe(point).replace("$", r"\$"), **panel}

    figures: dict[str, dict[str, Any]] = {
        "convergence": {
            "caption": "Convergence, with the rates fitted to the last levels, and the best rate possible.",
            "panels": [compared | {"y": name} for name in ["eta", "error"][: 1 + measured]],
        },
        "estimator": {
            "caption": f"What the estimator is made of: the shares of its parts, with their weights.{some}",
            "panels": [each(point, plot="convergence", y=_parts(setup)) for point, setup in shown],
        },
        "meshes": {
            "caption": f"Adapted meshes, at sizes that can still be seen.{some}",
            "panels": [each(point, plot="mesh", at={"cells": 5000}) for point, _ in shown]
            if len(shown) > 1
            else [{"plot": "mesh", "level": 0}, {"plot": "mesh", "at": {"cells": 5000}}],
        },
    }
    if with_bars := all(setup.task.method.gives_bars for _, setup in runs.setups):
        control = ["control_uncertainty", "error"][: 1 + measured]
        figures["convergence"] = {
            "caption": "The error bars of the objective and of the control, and the larger of their relative sizes.",
            "columns": 3,
            "panels": [{"plot": "convergence", "y": y} for y in ("objective_uncertainty", control, "accuracy")],
        }
    if measured:
        caption = "The control's error bar over its error." if with_bars else "The estimator over the error."
        figures["effectivity"] = {"caption": caption, "panels": [{"plot": "convergence", "y": "effectivity"}]}

    on_boundary = [point for point, setup in shown if setup.task.problem.control.on_boundary]
    width, height, *_ = np.ptp(shown[0][1].task.mesh.points, axis=1)
    across = 1 if width > 2 * height else 2

    def solution(point: dict[str, Label], setup: Setup, name: str) -> dict[str, Any]:
        along = name == "control" and setup.task.problem.control.on_boundary
        return each(point, plot="boundary") if along else each(point, plot="field", field=name)

    sketched = shown if any(_sketch_of(setup) != _sketch_of(shown[0][1]) for _, setup in shown) else shown[:1]
    figures["problem"] = {
        "caption": "The materials, the boundary conditions, and where the control acts and the state is observed."
        + some * (len(sketched) > 1),
        "columns": min(len(sketched), across),
        "panels": [each(point, plot="problem", **({} if sketched[1:] else {"title": ""})) for point, _ in sketched],
    }
    if panels := [solution(point, setup, "control") for point, setup in shown if point not in on_boundary]:
        caption = (
            f"The control on the last level, and where it is at a bound. Where it does not act, it is blank.{some}"
        )
        figures["control"] = {"caption": caption, "columns": min(len(panels), across), "panels": panels}
    names, caption = ["state", "adjoint"], "The state and the adjoint on the last level."
    if all(has_target_inside(setup.task.problem) for _, setup in shown):
        names = ["state", "target", "misfit", *["adjoint"] * (len(shown) == 1)]
        caption = (
            f"The state on the last level, the target, and their difference{'; and the adjoint' * (len(shown) == 1)}."
        )
    figures["fields"] = {
        "caption": caption + some,
        "columns": across if len(shown) == 1 else len(names),
        "panels": [solution(point, setup, name) for point, setup in shown for name in names],
    }
    if on_boundary:
        captions = {
            2: "The control, the bounds near it and their multiplier, against the arc length along the boundary with "
            "the domain on the left.",
            3: "The control on the faces of the solid; the others are grey.",
        }
        dimensions = sorted({setup.task.mesh.dimension for point, setup in shown if point in on_boundary})
        figures["boundary"] = {
            "caption": " ".join(captions[dimension] for dimension in dimensions) + some,
            "panels": [each(point, plot="boundary") for point in on_boundary],
        }
    shown, some = _shown(runs, lambda problem: problem.state_bounds or problem.control.sparsity)
    if panels := [
        solution(point, setup, name)
        for point, setup in shown
        for name, has_set in (
            ("state", setup.task.problem.state_bounds),
            ("control", setup.task.problem.control.sparsity),
        )
        if has_set
    ]:
        caption = f"Where the state is at its bound, or a sparse control is zero.{some}"
        figures["sets"] = {"caption": caption, "columns": min(len(panels), 2), "panels": panels}
    shown, some = _shown(runs, lambda problem: problem.objective.sensors)
    if panels := [each(point, plot="sensors") for point, _ in shown]:
        caption = f"The residual at each sensor: the state less the measured value.{some}"
        figures["sensors"] = {"caption": caption, "columns": min(len(panels), 2), "panels": panels}
    return {name: Figure(study=study, **figure) for name, figure in (figures | _sweep_figures(runs)).items()}


def standard_tables(study: str, runs: Runs) -> dict[str, Table]:
    driven = [
        (point, setup.task.problem.control.actuators)
        for point, setup in runs.setups
        if setup.task.problem.control.actuators
    ]
    if not driven:
        return {}
    names = dict.fromkeys(AMPLITUDE + actuator.name for _, actuators in driven for actuator in actuators)
    some = f" Of {len(driven)} runs, these are the first; convergence.csv has all." * (len(driven) > TABULATED_RUNS)
    table = Table(
        study=study,
        caption=f"The amplitudes on the last level. The last column is the error bar of them all, as a vector.{some}",
        rows=[Row(study=study, select=point, label=describe(point)) for point, _ in driven[:TABULATED_RUNS]],
        columns=[Column(y=name) for name in (*names, "control_uncertainty")],
    )
    return {"amplitudes": table}


def _sketch_of(setup: Setup) -> list[Any]:
    """All that a picture of the problem may show."""
    unseen = ("weight", "lower", "upper", "desired", "sparsity", "target", "source", "reaction", "value")
    sections = (
        setup.resolved.get(name, {}) for name in ("domain", "equation", "boundary", "control", "state", "objective")
    )
    stated = [{key: value for key, value in section.items() if key not in unseen} for section in sections]
    return [stated, {name: value for name, value in setup.resolved["parameters"].items() if name in str(stated)}]


def _parts(setup: Setup) -> list[str]:
    return [name for name in quantity_names(setup) if name.startswith("share_")]


def _sweep_figures(runs: Runs) -> dict[str, dict[str, Any]]:
    swept = [name for name, labels in runs.axes.items() if len(labels) > 2 and not isinstance(labels[0], str)]
    figures: dict[str, dict[str, Any]] = {}
    if swept:
        error = "accuracy" if all(setup.task.method.gives_bars for _, setup in runs.setups) else "eta"
        answers = "objective", "misfit", "control_cost", error
        panels = [{"plot": "sweep", "along": name, "y": y} for name in swept[:3] for y in answers]
        figures["sweep"] = {
            "caption": "The answer against the swept values, on the last level of each run.",
            "columns": 2,
            "panels": panels,
        }
    for name in (name for name in runs.axes if name != "case"):
        first = runs.setups[0][0]
        line = (setup for point, setup in runs.setups if point == first | {name: point[name]})
        if len({setup.task.problem.control.weight for setup in line}) > 1:
            panel = {"plot": "sweep", "along": name, "x": "control_cost", "y": "misfit"}
            caption = "The trade-off between the misfit and the control's cost, as the weight varies."
            figures["tradeoff"] = {"caption": caption, "panels": [panel]}
    return figures
