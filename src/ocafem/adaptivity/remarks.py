"""What the reader of a run's numbers should be told about them."""

from collections.abc import Mapping
from math import inf, isnan

from ocafem.adaptivity.fit_remarks import fit_remarks
from ocafem.adaptivity.stopping import MAX_UNRESOLVED_SHARE, History, Progress, Stop
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem.parameters import PARAMETER

MAX_GROWTH = 12
"""No level has more than this many times the unknowns of the one before."""
ROUNDING_ACCURACY = 1e-9
"""A run that stops below this accuracy has been stopped by rounding."""
STAGNATION_WINDOW = 20
"""η must fall by a tenth over this many levels, and also over a finished run's last tenfold growth."""


def remarks(history: History, finished: bool = True, stop: Stop | None = None) -> dict[str, str]:
    """Return the warnings about a run's last level, by their kind."""
    found = {"overshoot": _overshoot(history[-1])}
    if finished:
        found["infinite"] = _infinite_outputs(history[-1])
        found |= fit_remarks(history[-1])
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
    elif stop.max_dofs_after(history) < min(stop.dofs, last["dofs"] * MAX_GROWTH):
        cause = f"the next level would end after stop.seconds, {stop.seconds:g}; raise it"
    elif last["dofs"] * MAX_GROWTH > stop.dofs and last["accuracy"] > ROUNDING_ACCURACY:
        cause = f"the next level would pass stop.dofs, {stop.dofs:.0f}; raise it"
    else:
        cause = "the arithmetic allows no finer mesh, or no smaller error"
    bars = f"the bars reached {last['accuracy']:.2g}" if len(history) > 1 else "one level gives no reliable bars"
    return f"the accuracy of {stop.accuracy:g} was NOT met: {bars} at {last['dofs']:.0f} unknowns; {cause}"


def _infinite_outputs(numbers: Mapping[str, float]) -> str:
    """Name the outputs that diverge, except for the control's extremes, which do so at every sensor."""
    names = [
        name.removesuffix(UNCERTAINTY) for name, bar in numbers.items() if name.endswith(UNCERTAINTY) and bar == inf
    ]
    names = [name for name in names if name not in ("control_min", "control_max") and not name.startswith(PARAMETER)]
    if not names:
        return ""
    return (
        f"{', '.join(names)} {'seems' if len(names) == 1 else 'seem'} to have no finite value, and so the bar is "
        "infinite: finer cells change it by no less than coarse ones did. That happens at a singular corner, and "
        "beside a jump of the boundary values"
    )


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
