"""What the reader of a run's numbers should be told about them."""

from collections.abc import Mapping, Sequence
from math import ceil, floor, isnan, log10, nan

from ocafem.adaptivity.stopping import MAX_UNRESOLVED_SHARE, Progress, Stop

History = Sequence[Mapping[str, float]]
"""The numbers of a run's levels. Those of an earlier release lack some."""

MAX_GROWTH = 12
"""No level has more than this many times the unknowns of the one before."""
ROUNDING_ACCURACY = 1e-9
"""A run that stops below this accuracy has been stopped by rounding."""
STAGNATION_WINDOW = 20
"""η must fall by a tenth over this many levels, and also over a finished run's last tenfold growth."""


def answer(numbers: Mapping[str, float], is_first: bool = False) -> str:
    """Return a level's objective and control with their error bars, in one line."""
    if is_first:
        return f"objective {numbers['objective']:.4g}, with no error bar, which takes two levels"
    return f"objective {objective_text(numbers)}, control {control_text(numbers)}"


def objective_text(numbers: Mapping[str, float]) -> str:
    """Return the objective to the digits that its bar leaves. The bar is rounded up, and covers that rounding."""
    value, bar = numbers["objective"], numbers["objective_uncertainty"]
    if not bar:
        return f"{value:g}"
    last_digit = floor(log10(bar))
    if bar < 2 * 10.0**last_digit:  # a bar that starts with 1 gets two digits
        last_digit -= 1
    first_digit = max(floor(log10(abs(value) or bar)), last_digit)
    exponent = 0 if -4 <= first_digit < 6 and last_digit <= 0 else first_digit
    shown = round(value, -last_digit)
    shown_bar = ceil((bar + abs(shown - value)) / 10.0**last_digit) * 10.0**last_digit
    text = " ± ".join(f"{number / 10.0**exponent:.{exponent - last_digit}f}" for number in (shown, shown_bar))
    return f"({text})e{exponent:+03d}" if exponent else text


def control_text(numbers: Mapping[str, float]) -> str:
    """Return the control's bar in percent, or as an absolute norm if it exceeds the control's own."""
    share = numbers["control_uncertainty"] / (numbers["control_norm"] or nan)
    if share < 1:
        return f"within {_rounded_up(100 * share)}%"
    return f"within {_rounded_up(numbers['control_uncertainty'])} in L²"


def _rounded_up(value: float) -> str:
    """Return a value rounded up to two digits."""
    unit = 10.0 ** (floor(log10(value)) - 1) if value else 1
    return f"{ceil(value / unit) * unit:g}"


def remarks(history: History, finished: bool = True, stop: Stop | None = None) -> dict[str, str]:
    """Return the warnings about a run's last level, by their kind."""
    found = {"overshoot": _overshoot(history[-1])}
    progress = Progress.of_stored(len(history) - 1, history[-1])
    if isnan(progress.accuracy):
        found["stall"] = _stagnation(history, finished)
    elif finished and stop and stop.accuracy and not stop.is_met(progress):
        found["accuracy"] = _accuracy_not_met(history, stop)
    return {kind: text for kind, text in found.items() if text}


def _accuracy_not_met(history: History, stop: Stop) -> str:
    last = history[-1]
    if len(history) >= stop.levels:
        cause = "raise stop.levels"
    elif stop.tolerance and last["eta"] <= stop.tolerance:
        cause = "stop.tolerance ended the run"
    elif last["dofs"] * MAX_GROWTH > stop.dofs and last["accuracy"] > ROUNDING_ACCURACY:
        cause = f"the next level would pass stop.dofs, {stop.dofs:.0f}; raise it"
    else:
        cause = "the arithmetic allows no finer mesh, or no smaller error"
    bars = f"the bars reached {last['accuracy']:.2g}" if len(history) > 1 else "one level gives no reliable bars"
    return f"the accuracy of {stop.accuracy:g} was NOT met: {bars} at {last['dofs']:.0f} unknowns; {cause}"


def _overshoot(numbers: Mapping[str, float]) -> str:
    excess = numbers.get("control_overshoot", 0)
    if not excess > 0:
        return ""
    return (
        f"between its nodes, the control passes its bounds by up to {excess:.3g} at {numbers['dofs']:.0f} unknowns "
        "(control_overshoot); clip it before you use it"
    )


def _stagnation(history: History, finished: bool) -> str:
    last = history[-1]
    earlier_levels = [len(history) - 1 - STAGNATION_WINDOW]
    if finished:  # early on, η may grow as layers come into view, so a running run is not judged by its growth
        earlier_levels += [k for k, numbers in enumerate(history) if 10 * numbers["dofs"] <= last["dofs"]][-1:]
    for index in sorted(index for index in earlier_levels if index >= 0):
        before = history[index]
        was_unresolved = before.get("unresolved_share", 0) > MAX_UNRESOLVED_SHARE
        if not was_unresolved and last["eta"] > 0.9 * before["eta"] > 0:
            return (
                f"the run has stopped making progress by its estimator: η was {before['eta']:.3g} at "
                f"{before['dofs']:.0f} unknowns, and is {last['eta']:.3g} at {last['dofs']:.0f}, "
                f"{len(history) - 1 - index} levels later; compare with adapt.marking: uniform"
            )
    return ""
