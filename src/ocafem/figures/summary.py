"""The answer of each run, in the words and digits that the report opens with."""

from collections.abc import Mapping
from math import isfinite, nan
from typing import Any, NamedTuple

import xarray as xr

from ocafem.adaptivity.remarks import control_text, objective_text
from ocafem.results.dataset import histories


class Summary(NamedTuple):
    run: str
    headline: dict[str, str]
    readings: dict[str, str]


def summaries(dataset: xr.Dataset) -> list[Summary]:
    return [
        Summary(
            run.removeprefix("run [").removesuffix("]: "),
            _headline(history[-1], len(history) == 1),
            _readings(history[-1]),
        )
        for run, history in histories(dataset)
    ]


def _headline(numbers: Mapping[str, Any], is_first: bool) -> dict[str, str]:
    objective, without = numbers["objective"], numbers.get("objective_uncontrolled", nan)
    has_bars = isfinite(numbers.get("accuracy", nan)) and not is_first
    found = {"objective": objective_text(numbers) if has_bars else f"{objective:.6g} (no error bar)"}
    if isfinite(without):
        found["against no control"] = f"{_gain(objective, without)} than {without:.4g}"
    return found | ({"control": control_text(numbers)} if has_bars else {})


def _gain(objective: float, without: float) -> str:
    """Only a positive cost has a percentage. Bounds on the state can make the optimum cost more."""
    if 0 < 1000 * objective < without:
        return f"{without / objective:.3g} times lower"
    change = (
        f"{100 * abs(1 - objective / without):.3g}%" if objective >= 0 < without else f"{abs(without - objective):.4g}"
    )
    return f"{change} {'lower' if objective <= without else 'higher'}"


def _without_noise(values: list[float]) -> list[float]:
    return [0.0 if abs(value) <= 1e-9 * max(map(abs, values)) else value for value in values]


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
