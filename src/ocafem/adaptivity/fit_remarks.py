"""What the reader of a fit should be told: where the data cannot tell, and where the model does not suit them."""

from collections.abc import Mapping
from math import inf

from ocafem.outputs.fit import STATUS, fitted_in, short_name
from ocafem.problem.parameters import PARAMETER
from ocafem.solvers.fit.statistics import Status

MAX_NOISE_RATIO = 3
"""Noise alone exceeds this in 3 fits of 1,000 that have one reading to spare, and far more rarely with more."""


def fit_remarks(numbers: Mapping[str, float]) -> dict[str, str]:
    """Return the warnings about a level's fit, by their kind."""
    by_status: dict[float, list[str]] = {}
    for name in fitted_in(numbers):
        by_status.setdefault(numbers[name + STATUS], []).append(name)
    combinations = [names for status, names in sorted(by_status.items()) if status >= Status.IN_COMBINATION]
    bounds = {"lower": Status.AT_LOWER_BOUND, "upper": Status.AT_UPPER_BOUND}
    at_bounds = [(name, side) for side, status in bounds.items() for name in by_status.get(status, [])]
    return {
        "not felt": "; ".join(_not_felt(name, numbers[name]) for name in by_status.get(Status.NOT_FELT, [])),
        "combination": "; ".join(map(_combination, combinations)),
        "at bound": "; ".join(_at_bound(name, side, numbers[name]) for name, side in at_bounds),
        "noise": _above_noise(numbers),
        "sampling": _too_far_apart(numbers.get("sampling_ratio", 0)),
    }


def _short(name: str) -> str:
    return short_name(name) if name.startswith(PARAMETER) else f"the amplitude of {short_name(name)}"


def _not_felt(name: str, value: float) -> str:
    return (
        f"no reading feels {_short(name)} near {value:.6g}, so the data say nothing of that value. Measure where it "
        "has an effect, or start it where it has one"
    )


def _combination(names: list[str]) -> str:
    *others, last = map(_short, names)
    return (
        f"the data determine only a combination of {', '.join(others)} and {last}, and other values fit as well. "
        "Fix one of them, or add readings that tell them apart"
    )


def _at_bound(name: str, side: str, value: float) -> str:
    return f"{_short(name)} ends at its {side} bound {value:.6g}, so the bound decides it, and not the data"


def _above_noise(numbers: Mapping[str, float]) -> str:
    """The objective holds the squares of the residuals, so its bar tells how much of them may come from the mesh."""
    ratio = numbers.get("noise_ratio", 0)
    if not ratio > MAX_NOISE_RATIO:
        return ""
    certain_share = 1 - numbers["objective_uncertainty"] / (numbers["objective"] or inf)
    if ratio**2 * certain_share <= MAX_NOISE_RATIO**2:
        return (
            f"the residuals are {ratio:.3g} times objective.noise, but the discretisation may cause that. To judge the "
            "model, keep `objective` in adapt.goals, and ask for more accuracy"
        )
    return (
        f"the residuals are {ratio:.3g} times objective.noise. The model does not explain the readings, or the fit has "
        "found only a local optimum; the deviations are then too small"
    )


def _too_far_apart(ratio: float) -> str:
    if not ratio > 1:
        return ""
    return (
        "the readings are too far apart in time. They are joined by straight lines, which moves a fitted value by "
        f"{ratio:.2g} times its deviation, or times 0.1% if that is more. Log more often where the state changes fast"
    )
