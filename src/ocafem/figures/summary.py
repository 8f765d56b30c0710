"""The answer of each run, in the words and digits that the report opens with."""

from collections.abc import Mapping
from math import isfinite, nan
from typing import Any, NamedTuple

import xarray as xr

from ocafem.adaptivity.remarks import control_text, objective_text
from ocafem.results.dataset import histories

NOISE = 1e-9
"""A value this small, relative to the one that it is printed with, is shown as zero."""


class Summary(NamedTuple):
    run: str
    headline: dict[str, str]
    """The objective and the control, with their error bars, as texts by their labels."""
    readings: dict[str, str]
    """Ranges and other plain facts about the solution, as texts by their labels."""


def summaries(dataset: xr.Dataset) -> list[Summary]:
    """Summarise the last level of each run."""
    found = []
    for prefix, history in histories(dataset):
        run = prefix.removeprefix("run [").removesuffix("]: ")
        last = history[-1]
        found.append(Summary(run, _headline(last, is_first=len(history) == 1), _readings(last)))
    return found


def _headline(numbers: Mapping[str, Any], is_first: bool) -> dict[str, str]:
    objective = numbers["objective"]
    uncontrolled = numbers.get("objective_uncontrolled", nan)
    has_bars = isfinite(numbers.get("accuracy", nan)) and not is_first
    lines = {"objective": objective_text(numbers) if has_bars else f"{objective:.6g} (no error bar)"}
    if isfinite(uncontrolled):
        lines["against no control"] = f"{_gain(objective, uncontrolled)} than {uncontrolled:.4g}"
    if has_bars:
        lines["control"] = control_text(numbers)
    return lines


def _gain(objective: float, uncontrolled: float) -> str:
    """Compare the optimal cost with the cost without a control. Bounds on the state can make it the higher one."""
    if 0 < 1000 * objective < uncontrolled:
        return f"{uncontrolled / objective:.3g} times lower"
    direction = "lower" if objective <= uncontrolled else "higher"
    if objective >= 0 and uncontrolled > 0:  # only a positive cost has a percentage
        return f"{100 * abs(1 - objective / uncontrolled):.3g}% {direction}"
    return f"{abs(uncontrolled - objective):.4g} {direction}"


def _without_noise(values: list[float]) -> list[float]:
    size = max(map(abs, values))
    return [0.0 if abs(value) <= NOISE * size else value for value in values]


def _readings(numbers: Mapping[str, Any]) -> dict[str, str]:
    lines = {
        "state": ("{:.5g} to {:.5g}", "state_min", "state_max"),
        "control": ("{:.5g} to {:.5g}", "control_min", "control_max"),
        "control’s integral": ("{:.5g}", "control_integral"),
        "misfit, rms": ("{:.4g}", "misfit_rms"),
        "control at a bound": ("{:.1%}", "active_fraction"),
        "control at zero": ("{:.1%}", "zero_fraction"),
        "state beyond its bounds": ("{:.2g}", "state_violation"),
    }
    return {
        label: pattern.format(*_without_noise([numbers[name] for name in names]))
        for label, (pattern, *names) in lines.items()
        if all(isfinite(numbers.get(name, nan)) for name in names)
    }
