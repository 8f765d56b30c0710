"""What the reader of a run's numbers should be told about them."""

from collections.abc import Mapping
from math import inf, isclose, isnan, nan

from ocafem.adaptivity.fit_remarks import fit_remarks
from ocafem.adaptivity.stopping import MAX_UNRESOLVED_SHARE, History, Progress, Stop
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem.outputs import FINAL_MISFIT, STANDARD_GOALS, STANDARD_OUTPUTS
from ocafem.problem.parameters import PARAMETER

MAX_GROWTH = 12
"""No level has more than this many times the unknowns of the one before."""
ROUNDING_ACCURACY = 1e-9
"""A run that stops below this accuracy has been stopped by rounding."""
STAGNATION_WINDOW = 20
"""η must fall by a tenth over this many levels, and also over a finished run's last tenfold growth."""
_BUILT_IN = (*STANDARD_GOALS, FINAL_MISFIT.name, *(output.name for output in STANDARD_OUTPUTS))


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
    text = f"the accuracy of {stop.accuracy:g} was NOT met: {bars} at {last['dofs']:.0f} unknowns; {cause}"
    obstacle = _obstacle(last) if len(history) > 1 else ""
    return f"{text}. {obstacle}" if obstacle else text


def _obstacle(numbers: Mapping[str, float]) -> str:
    """Name the goal whose bar decides the accuracy, as far as a level's numbers tell it."""
    relative = {}
    for name in (name.removesuffix(UNCERTAINTY) for name in numbers if name.endswith(UNCERTAINTY)):
        size = abs(numbers.get("control_norm" if name == "control" else name, nan))
        if 0 < (bar := numbers[name + UNCERTAINTY]) < inf:
            relative[name] = bar / size if size else inf
    for name, share in relative.items():
        if isclose(share, numbers["accuracy"], rel_tol=1e-6):
            return f"The obstacle is the bar of `{name}`"

    # A goal near zero is measured against a larger size than its own, and that size is not stored.
    small = [name for name, share in relative.items() if share > numbers["accuracy"] and name not in _BUILT_IN]
    if not small:
        return ""
    name = max(small, key=lambda name: relative[name])
    value = f"{numbers[name]:.2g} ± {numbers[name + UNCERTAINTY]:.2g}"
    return f"The likely obstacle is `{name}`, which is near zero: {value}. If that will do, leave it out of adapt.goals"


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
