"""Describe a study in words, so that a user sees how it was understood.

Places and sizes are taken from the problem and its mesh, not from the file.
"""

from collections.abc import Mapping
from typing import Any

from ocafem.outputs.labels import Labels
from ocafem.study.description import model, optimisation
from ocafem.study.description.optimisation import describe_weight, state_weight
from ocafem.study.description.wording import Lines, Wording
from ocafem.study.labels import labels_of
from ocafem.study.phrases import listed, value_text
from ocafem.study.runs import Runs
from ocafem.study.setup import Setup
from ocafem.study.sweep import Label, describe

__all__ = ["describe_code", "describe_problem", "describe_run", "describe_study", "describe_weight", "state_weight"]


def describe_study(runs: Runs) -> Lines:
    """Describe the first run, the weight that suits it, and how the other runs differ."""
    point, setup = runs.setups[0]
    lines = describe_run(setup) + describe_weight(setup)
    lines += describe_code(runs)
    if len(runs.setups) > 1:
        parts = [_describe_axis(name, axis) for name, axis in runs.sweep.axes.items()]
        parts.append(f"the above is [{describe(point)}]")
        lines.append(("runs", "; ".join(parts)))
    return lines


def describe_code(runs: Runs) -> Lines:
    """Say which Python files a study runs, and what it takes from each."""
    parts_by_file: dict[Any, dict[str, None]] = {}
    for _, setup in runs.setups:
        for key, part in setup.own.by_key.items():
            name = part.resolved.get("function") or part.resolved["object"]
            parts_by_file.setdefault(part.file, {})[f"{name} as {key}"] = None
    return [
        ("code", f"this study runs the Python code in {file}: {', '.join(parts)}")
        for file, parts in parts_by_file.items()
        if file
    ]


def _describe_axis(name: str, axis: Mapping[Label, Mapping[str, Any]]) -> str:
    keys = listed(dict.fromkeys(key for overrides in axis.values() for key in overrides))
    if name == "case":
        return f"{len(axis)} cases, which set {keys or 'nothing'}"
    return f"{keys} = {listed(map(value_text, axis))}"


def describe_run(setup: Setup) -> Lines:
    """Describe the problem and the method of one run."""
    words = Wording(setup, labels_of(setup))
    return [*_problem_lines(words), ("method", _describe_method(words))]


def describe_problem(setup: Setup, labels: Labels) -> Lines:
    """Describe the problem of a stored run, whose setup has no names, units or stopping rule."""
    return _problem_lines(Wording(setup, labels))


def _problem_lines(words: Wording) -> Lines:
    return [
        *model.describe_fields(words),
        ("domain", model.describe_domain(words)),
        *model.describe_time(words),
        ("equation", model.describe_equation(words)),
        *model.describe_contacts(words),
        *model.describe_parameters(words),
        *model.describe_boundary(words),
        *(optimisation.describe_unknowns(words) or optimisation.describe_control(words)),
        *optimisation.describe_observation(words),
        *optimisation.describe_outputs(words),
    ]


def _describe_method(words: Wording) -> str:
    """Name the method, its degree, its marking and the stopping rule."""
    task = words.setup.task
    stop = words.setup.stop
    criteria = {
        "accuracy": f"an accuracy of {stop.accuracy:g}",
        "tolerance": f"eta ≤ {stop.tolerance:g}",
        "levels": "1 level" if stop.levels == 1 else f"{stop.levels:g} levels",
        "seconds": f"{stop.seconds:g} seconds",
        "dofs": f"{stop.dofs:,.0f} unknowns",
    }
    until = " or ".join(text for name, text in criteria.items() if name in stop.limits)
    bars = "with" if task.gives_bars else "without"
    degree = task.space(task.mesh).degree
    highest = getattr(task.options, "max_degree", degree) if task.gives_bars else degree
    degrees = f"{degree} to {highest}" if highest > degree else degree
    method = f"{task.method.name} of degree {degrees}, {bars} error bars"
    if estimator := words.setup.own.estimator:
        method += f", and the estimator {estimator.function.name}"
    return f"{method}; {task.adaptation.marking} marking up to {until}"
