"""The answer of each run, in the words and digits that the report opens with."""

from collections.abc import Mapping
from math import isfinite, nan
from typing import Any, NamedTuple

import xarray as xr

from ocafem.adaptivity.digits import control_text, objective_text, output_text
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.results.dataset import histories, named_outputs

NOISE = 1e-9
"""A value this small, relative to the one that it is printed with, is shown as zero."""
_STANDARD_OUTPUTS = {"control’s integral": "control_integral", "misfit, rms": "misfit_rms"}
_FACTS = {
    "control at a bound": ("about {:.0%}", "active_fraction"),
    "control at zero": ("about {:.0%}", "zero_fraction"),
    "state beyond its bounds": ("{:.2g}", "state_violation"),
}
"""These describe the computed solution itself, and have no error bar."""


class Summary(NamedTuple):
    run: str
    headline: dict[str, str]
    """The study's outputs, the objective and the control, with their error bars, as texts by their labels."""
    readings: dict[str, str]
    """Ranges and other plain facts about the solution, as texts by their labels."""


def summaries(dataset: xr.Dataset) -> list[Summary]:
    """Summarise the last level of each run."""
    found = []
    for prefix, history in histories(dataset):
        run = prefix.removeprefix("run [").removesuffix("]: ")
        last = history[-1]
        if len(history) == 1:  # the bars of a first level are incomplete
            last = {name: value for name, value in last.items() if not name.endswith(UNCERTAINTY)}
        outputs = {name: output_text(last, name) for name in named_outputs(dataset) if isfinite(last[name])}
        found.append(Summary(run, outputs | _headline(last, is_first=len(history) == 1), _readings(last)))
    return found


def _headline(numbers: Mapping[str, Any], is_first: bool) -> dict[str, str]:
    objective = numbers["objective"]
    uncontrolled = numbers.get("objective_uncontrolled", nan)
    has_bars = isfinite(numbers.get("accuracy", nan)) and not is_first
    lines = {"objective": objective_text(numbers) if has_bars else f"{objective:.6g} (no error bar)"}
    if isfinite(uncontrolled):
        lines["against no control"] = f"{_gain(objective, uncontrolled)} than {uncontrolled:.3g}"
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


def _range_text(numbers: Mapping[str, Any], field: str) -> str:
    """Return a field's least and greatest value. Without bars, one that is rounding beside the other is shown as 0."""
    names = f"{field}_min", f"{field}_max"
    size = max(abs(numbers[name]) for name in names)
    cleaned = {**numbers, **{name: 0.0 for name in names if abs(numbers[name]) <= NOISE * size}}
    ends = (output_text(cleaned, name, size) for name in names)
    return " to ".join(f"({end})" if "±" in end and not end.startswith("(") else end for end in ends)


def _readings(numbers: Mapping[str, Any]) -> dict[str, str]:
    def has(name: str) -> bool:
        return isfinite(numbers.get(name, nan))

    lines = {field: _range_text(numbers, field) for field in ("state", "control") if has(f"{field}_min")}
    lines |= {label: output_text(numbers, name) for label, name in _STANDARD_OUTPUTS.items() if has(name)}
    return lines | {label: pattern.format(numbers[name]) for label, (pattern, name) in _FACTS.items() if has(name)}
