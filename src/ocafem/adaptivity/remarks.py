"""What the reader of a run's numbers should be told about them."""

from collections.abc import Mapping, Sequence

from ocafem.adaptivity.loop import UNRESOLVED

History = Sequence[Mapping[str, float]]
"""The numbers of a run's levels. Those of an earlier release lack some."""

PATIENCE = 20
"""Levels over which η must fall by a tenth. So it must over a run's last tenfold growth."""


def remarks(history: History, finished: bool = True) -> dict[str, str]:
    """On the last level, by their kind."""
    found = {"overshoot": _overshoot(history[-1]), "stall": _stall(history, finished)}
    return {kind: text for kind, text in found.items() if text}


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
