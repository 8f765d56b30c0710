"""What the reader of a run's numbers should be told about them."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, isnan, log10, nan

from ocafem.adaptivity.loop import UNRESOLVED, Stop

History = Sequence[Mapping[str, float]]
"""The numbers of a run's levels. Those of an earlier release lack some."""

MOST_GROWTH = 12
"""From one level to the next."""
ARITHMETIC = 1e-9
PATIENCE = 20
"""Levels over which η must fall by a tenth. So it must over a run's last tenfold growth."""


def answer(numbers: Mapping[str, float], is_first: bool = False) -> str:
    if is_first:
        return f"objective {numbers['objective']:.4g}, with no error bar, which takes two levels"
    return f"objective {objective_text(numbers)}, control {control_text(numbers)}"


def objective_text(numbers: Mapping[str, float]) -> str:
    """To the digits that its bar leaves. Bars are rounded up."""
    value, bar = numbers["objective"], numbers["objective_uncertainty"]
    text = f"{value:g}"
    if bar:
        last = floor(log10(bar)) - (bar < 2 * 10.0 ** floor(log10(bar)))
        first = max(floor(log10(abs(value) or bar)), last)
        power = 0 if -4 <= first < 6 and last <= 0 else first
        shown = round(value, -last)
        bar = ceil((bar + abs(shown - value)) / 10.0**last) * 10.0**last
        text = " ± ".join(f"{n / 10.0**power:.{power - last}f}" for n in (shown, bar))
        text = f"({text})e{power:+03d}" if power else text
    return text


def control_text(numbers: Mapping[str, float]) -> str:
    share = numbers["control_uncertainty"] / (numbers["control_norm"] or nan)
    within = f"{_rounded_up(100 * share)}%" if share < 1 else f"{_rounded_up(numbers['control_uncertainty'])} in L²"
    return f"within {within}"


def _rounded_up(value: float) -> str:
    unit = 10.0 ** (floor(log10(value)) - 1) if value else 1
    return f"{ceil(value / unit) * unit:g}"


def remarks(history: History, finished: bool = True, stop: Stop | None = None) -> dict[str, str]:
    """On the last level, by their kind."""
    found = {"overshoot": _overshoot(history[-1])}
    if isnan(history[-1].get("accuracy", nan)):
        found["stall"] = _stall(history, finished)
    elif finished and stop and stop.accuracy and not stop.is_met(len(history) - 1, history[-1]):
        found["accuracy"] = _not_met(history, stop)
    return {kind: text for kind, text in found.items() if text}


def _not_met(history: History, stop: Stop) -> str:
    last = history[-1]
    if len(history) >= stop.levels:
        cause = "raise stop.levels"
    elif 0 < stop.tolerance >= last["eta"]:
        cause = "stop.tolerance ended the run"
    elif last["dofs"] * MOST_GROWTH > stop.dofs and last["accuracy"] > ARITHMETIC:
        cause = f"the next level would pass stop.dofs, {stop.dofs:.0f}; raise it"
    else:
        cause = "the arithmetic allows no finer mesh, or no smaller error"
    bars = f"the bars reached {last['accuracy']:.2g}" if len(history) > 1 else "one level gives no reliable bars"
    return f"the accuracy of {stop.accuracy:g} was NOT met: {bars} at {last['dofs']:.0f} unknowns; {cause}"


def _overshoot(numbers: Mapping[str, float]) -> str:
    if not (excess := numbers.get("control_overshoot", 0)) > 0:
        return ""
    return (
        f"between its nodes, the control passes its bounds by up to {excess:.3g} at {numbers['dofs']:.0f} unknowns "
        "(control_overshoot); clip it before you use it"
    )


def _stall(history: History, finished: bool) -> str:
    # Early on, η may grow as layers come into view. So only a finished run is judged by its growth.
    last = history[-1]
    smaller = [k for k, numbers in enumerate(history) if finished and 10 * numbers["dofs"] <= last["dofs"]]
    for index in sorted([len(history) - 1 - PATIENCE, *smaller[-1:]]):
        if index >= 0 and not history[index].get("unresolved_share", 0) > UNRESOLVED:
            before = history[index]
            if last["eta"] > 0.9 * before["eta"] > 0:
                return (
                    f"the run has stopped making progress by its estimator: η was {before['eta']:.3g} at "
                    f"{before['dofs']:.0f} unknowns, and is {last['eta']:.3g} at {last['dofs']:.0f}, "
                    f"{len(history) - 1 - index} levels later; compare with adapt.marking: uniform"
                )
    return ""
