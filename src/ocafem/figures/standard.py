"""The figures and tables that every study gets."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ocafem.figures.checks import has_target_inside, quantity_names
from ocafem.figures.schema import Column, Figure, Row, Table
from ocafem.outputs.fit import DEVIATION, SUFFIXES, fitted_names
from ocafem.outputs.labels import common
from ocafem.outputs.optimum import amplitude_names
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem import Problem
from ocafem.results.instants import problem_at
from ocafem.study.labels import labels_of
from ocafem.study.own_trial import own_estimator_names
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

SHOWN_RUNS = 4
"""Figures with a panel or a row per run show this many at most, evenly spread over the study."""
TABULATED_RUNS = 200
VISIBLE_CELLS = 5000
"""A mesh is shown on the level nearest to this size, at which its cells can still be seen."""
SNAPSHOTS = 0.1, 0.4, 0.7, 1
"""The times at which a field is shown, as shares of the duration."""
SNAPSHOTS_OF_SOLIDS = 0.2, 0.6, 1
MAX_OUTPUTS = 6
MAX_SWEPT_KEYS = 3
"""The figure `sweep` shows the answer against so many keys at most."""
MAX_SWEPT_PARAMETERS = 3

Point = dict[str, Label]
Keys = dict[str, Any]
"""The keys of a figure or of a panel, as a study file would give them."""


class _Shown(NamedTuple):
    """The runs that a figure shows."""

    runs: list[tuple[Point, Setup]]
    note: str
    """A sentence for the caption if they are not all of the study's runs, and empty otherwise."""


def standard_figures(study: str, runs: Runs) -> dict[str, Figure]:
    """Return the figures that suit a study, by their names."""
    shown = _some_runs(runs)
    steady = _some_runs(runs, having=lambda problem: not problem.time)
    in_time = _some_runs(runs, having=lambda problem: problem.time)
    with_steady_control = _some_runs(runs, having=_has_steady_control)
    figures = {
        "convergence": _convergence(runs),
        "estimator": _estimator(shown),
        "meshes": _meshes(shown),
        "effectivity": _effectivity(runs),
        "outputs": _outputs(runs),
        "fit": _fit(runs),
        "correlations": _correlations(runs),
        "parameters": _parameters(runs),
        "problem": _problem(shown),
        "control": _distributed_control(with_steady_control) or _control_snapshots(runs, False),
        "fields": _fields(steady) if steady.runs else _final_misfit(runs),
        "boundary": _boundary_control(with_steady_control) or _control_snapshots(runs, True),
        "sets": _sets(runs),
        "sensors": _sensors(runs) or _readings(runs),
        "schedule": _schedule(runs),
        "range": _range(in_time),
        "snapshots": _snapshots(in_time, "state"),
        "steps": _steps(in_time),
        "sweep": _sweep(runs),
        "tradeoff": _tradeoff(runs),
    }
    labels = common([labels_of(setup) for _, setup in shown.runs])
    wanted = {name: keys for name, keys in figures.items() if keys}
    for keys in wanted.values():
        keys["caption"] = labels.renamed(keys["caption"])
    return {name: Figure(study=study, **keys) for name, keys in wanted.items()}


def standard_tables(study: str, runs: Runs) -> dict[str, Table]:
    """Return the tables of the fitted parameters and of the amplitudes that do not vary in time, if there are any."""
    fits = [(point, setup) for point, setup in runs.setups if _is_fit(setup)]
    with_actuators = [(point, setup) for point, setup in runs.setups if amplitude_names(setup.task.problem)]
    tables = {}
    if fits:
        caption = "The fitted parameters on the last level, with the error bars of the discretisation."
        tables["parameters"] = _table(study, fits, caption)
    if with_actuators:
        caption = "The amplitudes on the last level."
        last = []
        if all(setup.task.gives_bars for _, setup in with_actuators):
            caption += " The last column is the error bar of them all, as a vector."
            last = ["control_uncertainty"]
        tables["amplitudes"] = _table(study, with_actuators, caption, last)
    return tables


def _table(study: str, runs: list[tuple[Point, Setup]], caption: str, last: Sequence[str] = ()) -> Table:
    """Return a table with a row for each run. Each parameter or amplitude is followed by the numbers about it."""
    names: dict[str, None] = {}
    for _, setup in runs:
        problem = setup.task.problem
        known = quantity_names(setup)
        fitted = [name + suffix for name in fitted_names(problem) for suffix in ("", *SUFFIXES)]
        names |= dict.fromkeys(name for name in fitted or amplitude_names(problem) if name in known)
    if any(setup.task.problem.objective.noise for _, setup in runs):
        caption += " A deviation is the standard deviation that the noise of the readings leaves."
    if any(fitted_names(setup.task.problem) for _, setup in runs):
        caption += " The status is 0 if the data determine a value, ±1 at a bound, and 2 or more if they do not."
    if len(runs) > TABULATED_RUNS:
        caption += f" Of {len(runs)} runs, these are the first; convergence.csv has all."
    return Table(
        study=study,
        caption=caption,
        rows=[Row(study=study, select=point, label=describe(point)) for point, _ in runs[:TABULATED_RUNS]],
        columns=[Column(y=name) for name in (*names, *last)],
    )


# Each of these returns a figure's keys, or None if the study has nothing to show in it.


def _convergence(runs: Runs) -> Keys:
    if all(_is_fit(setup) for _, setup in runs.setups):
        bars = [name + UNCERTAINTY for name in _parameter_names(runs)[:MAX_OUTPUTS]]
        return {
            "caption": "The error bars of the objective and of the parameters, and the goals' largest relative bar.",
            "columns": 3,
            "panels": [{"plot": "convergence", "y": y} for y in ("objective_uncertainty", bars, "accuracy")],
        }
    if _all_give_bars(runs):
        control = ["control_uncertainty", "error"] if _has_errors(runs) else ["control_uncertainty"]
        return {
            "caption": "The error bars of the objective and of the control, and the larger of their relative sizes.",
            "columns": 3,
            "panels": [{"plot": "convergence", "y": y} for y in ("objective_uncertainty", control, "accuracy")],
        }
    best_rates = [setup.task.parts.best_rate * 2 / setup.task.mesh.dimension for _, setup in runs.setups]
    slopes = sorted({min(best_rates), max(best_rates)})
    names = ["eta", "error"] if _has_errors(runs) else ["eta"]
    return {
        "caption": "Convergence, with the rates fitted to the last levels, and the best rate possible.",
        "panels": [{"plot": "convergence", "slopes": slopes, "rates": True, "y": name} for name in names],
    }


def _estimator(shown: _Shown) -> Keys:
    return {
        "caption": f"What the estimator is made of: the shares of its parts, with their weights.{shown.note}",
        "panels": [_panel(point, plot="convergence", y=_shares(setup)) for point, setup in shown.runs],
    }


def _outputs(runs: Runs) -> Keys | None:
    names = [*dict.fromkeys(name for _, setup in runs.setups for name in setup.output_names)]
    return _on_each_level(names, "outputs", "The study's outputs on each level, with the error bars that they have.")


def _parameters(runs: Runs) -> Keys | None:
    caption = "The fitted parameters on each level, with the error bars of the discretisation."
    return _on_each_level(_parameter_names(runs), "parameters", caption)


def _on_each_level(names: list[str], kind: str, caption: str) -> Keys | None:
    if not names:
        return None
    if len(names) > MAX_OUTPUTS:
        caption += f" Of {len(names)} {kind}, these are the first; convergence.csv has all."
    panels = [{"plot": "convergence", "y": name} for name in names[:MAX_OUTPUTS]]
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def _fit(runs: Runs) -> Keys | None:
    shown = _some_runs(runs, having=lambda problem: problem.objective.sensors and fitted_names(problem))
    panels = [_panel(point, plot=plot) for point, _ in shown.runs for plot in ("fit", "residuals")]
    problems = [setup.task.problem for _, setup in shown.runs]
    caption = "The readings against the fitted model, and their differences."
    if any(problem.time for problem in problems):
        caption += " Against time, the model is drawn as lines and the readings as dots."
    if any(problem.objective.noise for problem in problems):
        caption += " If the model is right, about two in three differences lie in the band, and they show no pattern."
    return {"caption": caption + shown.note, "columns": 2, "panels": panels} if panels else None


def _correlations(runs: Runs) -> Keys | None:
    shown = _some_runs(runs, having=lambda problem: len(fitted_names(problem)) > 1)
    caption = (
        "The correlations of the fitted values. Near ±1, a change in one can be made up for by the other, so the "
        "data tell them apart badly. A value that is at a bound or not determined has none."
    )
    return _curves(shown, "correlations", caption)


def _meshes(shown: _Shown) -> Keys:
    if len(shown.runs) > 1:
        panels = [_panel(point, plot="mesh", at={"cells": VISIBLE_CELLS}) for point, _ in shown.runs]
    else:
        panels = [{"plot": "mesh", "level": 0}, {"plot": "mesh", "at": {"cells": VISIBLE_CELLS}}]
    return {"caption": f"Adapted meshes, at sizes that can still be seen.{shown.note}", "panels": panels}


def _effectivity(runs: Runs) -> Keys | None:
    if not _has_errors(runs):
        return None
    caption = (
        "The error bar of the control over its error." if _all_give_bars(runs) else "The estimator over the error."
    )
    return {"caption": caption, "panels": [{"plot": "convergence", "y": "effectivity"}]}


def _problem(shown: _Shown) -> Keys:
    caption = "The materials, the boundary conditions, and where the control acts and the state is observed."
    if all(_is_fit(setup) for _, setup in shown.runs):
        caption = "The materials with their fitted values, the boundary conditions, and where the state is observed."
    first_point, first_setup = shown.runs[0]
    if any(_sketch_of(setup) != _sketch_of(first_setup) for _, setup in shown.runs[1:]):
        panels = [_panel(point, plot="problem") for point, _ in shown.runs]
        caption += shown.note
    elif _is_fit(first_setup):  # the fitted values are those of one run
        panels = [_panel(first_point, plot="problem")]
    else:  # one picture stands for all runs
        panels = [_panel(first_point, plot="problem", title="")]
    return {"caption": caption, "columns": min(len(panels), _pictures_per_row(shown)), "panels": panels}


def _distributed_control(shown: _Shown) -> Keys | None:
    panels = [_field_panel(point, setup, "control") for point, setup in shown.runs if not _controls_boundary(setup)]
    if not panels:
        return None
    caption = "The control on the last level, and where it is at a bound. Where it does not act, it is blank."
    return {"caption": caption + shown.note, "columns": min(len(panels), _pictures_per_row(shown)), "panels": panels}


def _fields(shown: _Shown) -> Keys:
    is_single = len(shown.runs) == 1
    targets = []
    has_targets = all(has_target_inside(setup.task.problem) for _, setup in shown.runs)
    if not has_targets and all(_is_fit(setup) for _, setup in shown.runs):
        panels = [_field_panel(point, setup, "state") for point, setup in shown.runs]
        columns = min(len(panels), _pictures_per_row(shown))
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
        "columns": _pictures_per_row(shown) if is_single else len(names),
        "panels": [_field_panel(point, setup, name) for point, setup in shown.runs for name in names] + targets,
    }


def _targets(shown: _Shown) -> list[Keys]:
    """Return a panel with each run's target, or a single one if all have the same."""
    first_point, first_setup = shown.runs[0]
    if all(_target_of(setup) == _target_of(first_setup) for _, setup in shown.runs):
        return [_panel(first_point, plot="field", field="target", title="")]
    return [_panel(point, plot="field", field="target") for point, _ in shown.runs]


def _boundary_control(shown: _Shown) -> Keys | None:
    on_boundary = [(point, setup) for point, setup in shown.runs if _controls_boundary(setup)]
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
        "panels": [_panel(point, plot="boundary") for point, _ in on_boundary],
    }


def _sets(runs: Runs) -> Keys | None:
    shown = _some_runs(
        runs, having=lambda problem: not problem.time and (problem.state_bounds or problem.control.sparsity)
    )
    panels = []
    for point, setup in shown.runs:
        if setup.task.problem.state_bounds:
            panels.append(_field_panel(point, setup, "state"))
        if setup.task.problem.control.sparsity:
            panels.append(_field_panel(point, setup, "control"))
    if not panels:
        return None
    caption = f"Where the state is at its bound, or the control is zero.{shown.note}"
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def _sensors(runs: Runs) -> Keys | None:
    shown = _some_runs(runs, having=lambda problem: not problem.time and problem.objective.sensors)
    panels = [_panel(point, plot="sensors") for point, _ in shown.runs]
    if not panels:
        return None
    caption = f"The residual at each sensor: the state less the measured value.{shown.note}"
    return {"caption": caption, "columns": min(len(panels), 2), "panels": panels}


def _sweep(runs: Runs) -> Keys | None:
    swept = [name for name, labels in runs.axes.items() if len(labels) > 2 and not isinstance(labels[0], str)]
    if not swept:
        return None
    error = "accuracy" if _all_give_bars(runs) else "eta"
    answers = ["objective", "misfit", "control_cost", error]
    if parameters := _parameter_names(runs)[:MAX_SWEPT_PARAMETERS]:
        has_noise = all(setup.task.problem.objective.noise for _, setup in runs.setups)
        suffixes = ("", DEVIATION) if has_noise else ("",)
        answers = [*(name + suffix for name in parameters for suffix in suffixes), "objective", error]
    return {
        "caption": "The answer against the swept values, on the last level of each run.",
        "columns": 2,
        "panels": [{"plot": "sweep", "along": name, "y": y} for name in swept[:MAX_SWEPT_KEYS] for y in answers],
    }


def _tradeoff(runs: Runs) -> Keys | None:
    names = [name for name in runs.axes if name != "case" and _changes_weight(runs, name)]
    if not names:
        return None
    return {
        "caption": "The trade-off between the misfit and the cost of the control, as the weight varies.",
        "panels": [{"plot": "sweep", "along": names[-1], "x": "control_cost", "y": "misfit"}],
    }


# The figures of problems in time


def _schedule(runs: Runs) -> Keys | None:
    shown = _some_runs(runs, having=lambda problem: not problem.control.is_steady)
    subjects = dict.fromkeys(
        "amplitudes" if setup.task.problem.control.actuators else "integral of the control over its place"
        for _, setup in shown.runs
    )
    return _curves(shown, "schedule", f"The {' or the '.join(subjects)} against time. The table is in schedule.csv.")


def _range(shown: _Shown) -> Keys | None:
    return _curves(shown, "range", "The least and the greatest state at each time.")


def _steps(shown: _Shown) -> Keys | None:
    return _curves(shown, "steps", "The lengths of the time steps, on the first level and on the last.")


def _readings(runs: Runs) -> Keys | None:
    """A fit has its readings in the figure `fit`."""
    shown = _some_runs(
        runs, having=lambda problem: problem.time and problem.objective.sensors and not fitted_names(problem)
    )
    return _curves(shown, "readings", "The state at the sensors as lines, and their readings as dots.")


def _curves(shown: _Shown, plot: str, caption: str) -> Keys | None:
    panels = [_panel(point, plot=plot) for point, _ in shown.runs]
    return {"caption": caption + shown.note, "columns": min(len(panels), 2), "panels": panels} if panels else None


def _control_snapshots(runs: Runs, on_boundary: bool) -> Keys | None:
    """Actuators get none, since their shapes are in the picture of the problem."""

    def is_field(problem: Problem) -> bool:
        control = problem.control
        return not (control.is_steady or control.actuators) and control.on_boundary == on_boundary

    return _snapshots(_some_runs(runs, having=is_field), "control")


def _snapshots(shown: _Shown, name: str) -> Keys | None:
    if not shown.runs:
        return None
    shares: tuple[float, ...] = SNAPSHOTS
    if any(setup.task.mesh.dimension > 2 for _, setup in shown.runs):  # each picture of a solid takes a row
        shares = SNAPSHOTS_OF_SOLIDS
        shown = _Shown(shown.runs[:1], " Shown is one of the runs." if shown.note or shown.runs[1:] else "")
    panels = [
        _field_panel(point, setup, name) | {"time": share * time.end, "scale": "all-times"}
        for point, setup in shown.runs
        if (time := setup.task.problem.time)
        for share in shares
    ]
    for panel in panels:
        if panel["plot"] == "boundary":  # the multiplier would have another scale at each time
            panel["y"] = ["control"]
    are_pictures = panels[0]["plot"] == "field"
    caption = f"The {name} at {len(shares)} times, on a scale that spans all times.{shown.note}"
    return {
        "caption": caption,
        "columns": _pictures_per_row(shown) if are_pictures and not shown.runs[1:] else 2,
        "panels": panels,
    }


def _final_misfit(runs: Runs) -> Keys | None:
    """The adjoint is left out, since at the end it is zero or a multiple of the misfit."""
    shown = _some_runs(runs, having=lambda problem: has_target_inside(problem_at(problem, None)))
    panels = [_field_panel(point, setup, name) for point, setup in shown.runs for name in ("target", "misfit")]
    caption = f"The target at the end, and the state's difference from it.{shown.note}"
    return {"caption": caption, "columns": _pictures_per_row(shown), "panels": panels} if panels else None


# Their helpers


def _some_runs(runs: Runs, having: Callable[[Problem], object] = bool) -> _Shown:
    """Pick a few of the runs whose problem has a feature, evenly spread over the study."""
    setups = [(point, setup) for point, setup in runs.setups if having(setup.task.problem)]
    count = min(SHOWN_RUNS, len(setups))
    picked = np.unique(np.linspace(0, len(setups) - 1, count).round().astype(int))
    note = "" if picked.size == len(runs.setups) else f" Shown are {picked.size} of the {len(runs.setups)} runs."
    return _Shown([setups[index] for index in picked], note)


def _panel(point: Point, **keys: Any) -> Keys:
    """Return a panel of one run, with the run's labels as its title."""
    return {"select": point, "title": describe(point).replace("$", r"\$"), **keys}


def _field_panel(point: Point, setup: Setup, name: str) -> Keys:
    if name == "control" and _controls_boundary(setup):
        return _panel(point, plot="boundary")
    return _panel(point, plot="field", field=name)


def _pictures_per_row(shown: _Shown) -> int:
    _, setup = shown.runs[0]
    width, height, *_ = np.ptp(setup.task.mesh.points, axis=1)
    return 1 if width > 2 * height else 2


def _is_fit(setup: Setup) -> bool:
    return bool(setup.task.problem.control.parameters)


def _parameter_names(runs: Runs) -> list[str]:
    return [*dict.fromkeys(output.name for _, setup in runs.setups for output in setup.task.problem.parameter_outputs)]


def _has_steady_control(problem: Problem) -> bool:
    return problem.control.is_steady and not problem.control.parameters


def _controls_boundary(setup: Setup) -> bool:
    return setup.task.problem.control.on_boundary


def _has_errors(runs: Runs) -> bool:
    return any("error" in quantity_names(setup) for _, setup in runs.setups)


def _all_give_bars(runs: Runs) -> bool:
    return all(setup.task.gives_bars for _, setup in runs.setups)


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


def _shares(setup: Setup) -> list[str]:
    names = quantity_names(setup) + own_estimator_names(setup.task)
    return [name for name in names if name.startswith("share_") and not (name == "share_control" and _is_fit(setup))]


def _changes_weight(runs: Runs, axis: str) -> bool:
    """Return whether the control's weight varies along an axis, with the other labels as in the first run."""
    first, _ = runs.setups[0]
    along_axis = [setup for point, setup in runs.setups if point == first | {axis: point[axis]}]
    return len({setup.task.problem.control.weight for setup in along_axis}) > 1
