"""An early warning that a run's accuracy is out of reach or far off, with the obstacle and what would help."""

from math import ceil, exp, inf, log, log10

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.adaptivity.marking import doerfler
from ocafem.adaptivity.stopping import History, Stop, expected_seconds
from ocafem.arrays import Array, point_text
from ocafem.estimators.estimator import Cause, Obstacle

RATE_WINDOW = 5
"""The rate is fitted over at least this growth in the unknowns."""
MIN_SECONDS = 2
"""A run says nothing before it has taken this long, because early rates often improve."""
LONG_WAIT = 60
"""An accuracy is far off if reaching it is expected to take this many more seconds."""
POINT = 0.02
"""An error sits at a point if half of it lies within this fraction of the domain's size."""
THIN = 0.1
"""An error is concentrated if half of it lies in less than this fraction of the domain's volume."""

_REMEDIES = {
    Cause.INTERFACE: "The diffusion jumps inside cells there, so a mesh that follows that border would help",
    Cause.QUADRATURE: "The data jump or peak inside cells there, so a mesh that follows them would help",
    Cause.LAYER: "The data have a layer there that is still too thin to integrate, so widening it would help",
}


def outlook(history: History, level: Level, stop: Stop) -> str:
    """Return a warning about the latest level of a run that goes on, or an empty string if all seems well."""
    elapsed = sum(numbers["seconds"] for numbers in history)
    if level.obstacle is None or not stop.accuracy or stop.ends_at(level.progress) or elapsed < MIN_SECONDS:
        return ""
    needed = _needed_dofs(history, stop.accuracy)
    if needed is None:
        return ""
    seconds = expected_seconds(history, needed) if needed < inf else inf
    if needed == inf:
        verdict = "seems out of reach, since the bars have stopped falling"
    elif needed > stop.dofs:
        verdict = f"seems out of reach: it would take about {needed:.0e} unknowns, and stop.dofs is {stop.dofs:.0f}"
    elif elapsed + seconds > stop.seconds:
        verdict = f"seems out of reach: it would take about {_duration(seconds)}, and stop.seconds is {stop.seconds:g}"
    elif seconds > LONG_WAIT:
        verdict = f"is far off: it may take about {needed:.0e} unknowns and {_duration(seconds)}"
    else:
        return ""
    now = f"The bars are at {level.accuracy:.2g} with {level.dofs:,} unknowns"
    return f"the accuracy of {stop.accuracy:g} {verdict}. {now}. {_described(level.obstacle, level)}"


def _needed_dofs(history: History, accuracy: float) -> float | None:
    """Extrapolate the bars at their recent rate. Return None if the levels show no rate yet."""
    last = history[-1]
    with_bars = history[1:]  # those of the first level are incomplete
    start = max((k for k, level in enumerate(with_bars) if RATE_WINDOW * level["dofs"] <= last["dofs"]), default=None)
    if start is None:
        return None
    sizes, errors = np.log([[level["dofs"], level["accuracy"]] for level in with_bars[start:]]).T
    rate = -np.polyfit(sizes, errors, 1)[0]
    log_growth = log(last["accuracy"] / accuracy) / rate if rate > 0 else inf
    return last["dofs"] * exp(log_growth) if log_growth < log(1e9) else inf


def _described(obstacle: Obstacle, level: Level) -> str:
    on_cells, on_steps = np.split(obstacle.indicator, [level.mesh.cell_count])
    if not obstacle.indicator.any():
        return f"The obstacle is the bar of `{obstacle.goal}`. Ask for less, or set stop.seconds"
    if on_steps.sum() > on_cells.sum():
        steps = doerfler(on_steps, 0.5)
        place = f"in the time steps between t = {level.times[steps.min()]:.4g} and {level.times[steps.max() + 1]:.4g}"
        remedy = f"Data that are smoother in time{_or_weight(level)} would help"
    else:
        place, remedy = _in_space(doerfler(on_cells, 0.5), level)
        remedy = _REMEDIES.get(obstacle.cause, remedy)
    other_goals = "" if obstacle.goal == "state_violation" else f", or leave `{obstacle.goal}` out of adapt.goals"
    return (
        f"The obstacle is the bar of `{obstacle.goal}`, and half of its error sits {place}. {remedy}. "
        f"Otherwise ask for less accuracy{other_goals}, or set stop.seconds"
    )


def _or_weight(level: Level) -> str:
    """A larger weight makes a control smoother, but would only bias a fit of parameters."""
    return "" if level.parameters else ", or a larger control.weight,"


def _in_space(cells: Array, level: Level) -> tuple[str, str]:
    """Say where the cells lie that hold half of an error, and what would help."""
    mesh = level.mesh
    corners: Array = mesh.points[:, mesh.cells[:, cells]].reshape(mesh.dimension, -1)
    digits = 3 - ceil(log10(mesh.extent))
    low, high = corners.min(axis=1).round(digits) + 0, corners.max(axis=1).round(digits) + 0
    if (high - low).max() < POINT * mesh.extent:
        place = f"at {point_text(((low + high) / 2).round(digits) + 0)}"
        remedy = "The solution is singular there, so rounding off a corner or a jump of the data would help"
    else:
        share = mesh.volume[cells].sum() / mesh.volume.sum()
        place = f"in {ceil(100 * share)}% of the domain or less, between {point_text(low)} and {point_text(high)}"
        remedy = "The error is spread out, so only more unknowns help"
        if share < THIN:
            remedy = (
                "It gathers at edges, corners or in a layer. Rounded re-entrant edges or smoother data"
                f"{_or_weight(level)} would help"
            )
    return place, remedy


def _duration(seconds: float) -> str:
    for unit, length in (("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} seconds"
