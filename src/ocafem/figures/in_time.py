"""Curves against the time: the schedule, the state's range, the sensors' readings and the steps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array, point_text
from ocafem.fem.in_time import Instants
from ocafem.figures.fields import CONTACT
from ocafem.figures.lettering import Lettering
from ocafem.figures.style import INK, literal, short_label
from ocafem.formulas.datum import ONE, ZERO
from ocafem.outputs.labels import CONTROL_AT_ONE_TIME, shared, titled
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.problem import Problem
from ocafem.problem.state_bounds import StateBounds
from ocafem.results import courses
from ocafem.results.instants import regular_times, thinned
from ocafem.results.schedule import schedule_of

TOLERANCE = 2e-3
"""A schedule is drawn to within this relative error."""
MAX_IN_LEGEND = 12
MAX_SENSORS = 6
"""Of more sensors, those with the largest residuals are drawn."""
MAX_DOTS = 200
MAX_BORDERS = 200
"""The state's curves pass through at most so many of the steps' borders."""
DASHES = "-", "--", "-."
"""These tell actuators apart once the colours have run out."""
BOUND: dict[str, Any] = {"color": INK, "linewidth": 0.6, "linestyle": ":", "zorder": 1.8}


def schedule(ax: Axes, level: Level, problem: Problem) -> None:
    """Draw the amplitudes with their bounds, or the integral of a field over its place."""
    times, columns = schedule_of(level, problem, TOLERANCE)
    actuators = problem.control.actuators
    if not actuators:
        ax.plot(times, columns["control_integral"], linewidth=1.3)
        name = Lettering(level.labels).words("integral of the control")
        label_axes(ax, level, titled(name, literal(level.labels.unit_of(CONTROL_AT_ONE_TIME))))
        return
    colour_count = len(rcParams["axes.prop_cycle"])
    for index, (actuator, values) in enumerate(zip(actuators, columns.values(), strict=True)):
        label = f" {literal(actuator.name)}" if len(actuators) <= MAX_IN_LEGEND else ""
        ax.plot(times, values, linewidth=1.3, linestyle=DASHES[index // colour_count % len(DASHES)], label=label)
    bounds = sorted({bound for actuator in actuators for bound in (actuator.lower, actuator.upper)})
    near = [bound for bound in bounds if _is_near(bound, np.array([*columns.values()]))]
    for bound in near:
        ax.axhline(bound, label="bounds" if bound == near[0] else "", **BOUND)
    unit = shared(level.labels.unit_of(AMPLITUDE + actuator.name) for actuator in actuators)
    label_axes(ax, level, titled("amplitude", literal(unit)))


def state_range(ax: Axes, level: Level, problem: Problem) -> None:
    """Draw the state's range with its limits, and its mean on the observed place with that of the target."""
    lettering = Lettering(level.labels)
    times = regular_times(thinned(level.times, MAX_BORDERS), courses.INTERVALS)
    whole = courses.state_range(level, times)
    ax.fill_between(times, *whole, facecolor=to_rgba("C0", 0.2), edgecolor="C0", linewidth=0.6, label="range")
    if problem.state_bounds:
        _draw_limits(ax, level, problem.state_bounds, times, np.array(whole))
    objective = problem.objective
    final = objective.final
    has_running_target = objective.where is not ZERO
    observed = final.objective if final and not has_running_target else objective
    if observed.where is not ZERO:
        state, target = courses.observed_means(level, observed, times)
        ax.plot(times, state, color="C0", linewidth=1.3, label="mean" if observed.where is ONE else "observed mean")
        if has_running_target:
            ax.plot(times, target, color="C1", linestyle="--", label="target's mean")
    if final:
        _, target = courses.observed_means(level, final.objective, times[-1:])
        ax.plot(times[-1:], target, "D", color="C1", markersize=4, clip_on=False, zorder=4, label="final target's mean")
    label_axes(ax, level, lettering.field("state"))


def _draw_limits(ax: Axes, level: Level, bounds: StateBounds, times: Array, shown: Array) -> None:
    """Draw the bounds that are near the curves, and the extreme that each concerns if it holds only on a part."""
    extremes, limits = courses.bounded_range(level, bounds, times)
    names = zip(("lower", "upper"), ("least", "greatest"), strict=True)
    for (side, extreme_name), limit, extreme in zip(names, limits, extremes, strict=True):
        near = _is_near(limit, shown)
        if not near.any():
            continue
        ax.plot(times, np.where(near, limit, np.nan), color=CONTACT, linestyle="--", zorder=3, label=f"{side} limit")
        if bounds.place is not ONE:
            ax.plot(times, extreme, color=CONTACT, linewidth=0.7, label=f"{extreme_name} where limited")


def readings(ax: Axes, level: Level, problem: Problem) -> None:
    """Draw the state at some sensors, and their readings."""
    sensors = problem.objective.sensors
    assert sensors is not None
    states = courses.states_at_sensors(level, sensors)
    times = regular_times(level.times, 2 * courses.INTERVALS)
    for index in shown_sensors(ax, courses.residuals_of(level, sensors)):
        label = f" {short_label(level.labels.sensor(index))} at {point_text(sensors.coordinates[:, index])}"
        (line,) = ax.plot(times, states[index].at(Instants(times)), label=label)
        series = courses.readings_of(level, sensors, index)
        is_dense = series.times.size > MAX_DOTS
        look: dict[str, Any] = {"markersize": 1, "alpha": 0.4, "rasterized": True} if is_dense else {"markersize": 2.5}
        ax.plot(*series, "o", color=line.get_color(), markeredgewidth=0, **look)
    label_axes(ax, level, Lettering(level.labels).field("state"))


def shown_sensors(ax: Axes, residuals: Sequence[Array]) -> Array:
    """Return the indices of the sensors to draw, given each one's residuals. The title says if some are left out."""
    if len(residuals) > MAX_SENSORS:
        ax.set_title(f"the {MAX_SENSORS} of {len(residuals):,} sensors that fit worst")
    return np.sort(np.argsort([np.mean(values**2) for values in residuals])[-MAX_SENSORS:])


def steps(ax: Axes, first: Level, level: Level) -> None:
    """Draw the lengths of a level's steps, beside those of the first level."""
    looks = {first: ("#b0b0b0", 2.6)} if level.index else {}
    looks[level] = "C0", 1.1
    for each, (colour, width) in looks.items():
        lengths = np.diff(each.times)
        label = f"level {each.index}: {lengths.size:,} steps"
        ax.stairs(lengths, each.times, baseline=None, color=colour, linewidth=width, label=label)
    ax.set(yscale="log", ylim=(np.diff(level.times).min() / 4, np.diff(first.times).max() * 4))
    label_axes(ax, level, titled("length of a step", literal(level.labels.time_unit)))


PAINTERS: dict[str, Callable[[Axes, Level, Problem], None]] = {
    "schedule": schedule,
    "range": state_range,
    "readings": readings,
}


def _is_near(bound: Array | float, values: Array) -> Array:
    """Return whether a bound is near enough to some curves to be drawn without flattening them."""
    low, high = values.min(), values.max()
    reach = (high - low) or abs(high)
    return np.asarray((low - reach <= bound) & (bound <= high + reach))


def label_axes(ax: Axes, level: Level, title: str) -> None:
    """Give a panel its axis of time, its grid, and the title of its other axis."""
    time = titled("time", literal(level.labels.time_unit))
    ax.set(xlim=(0, level.times[-1]), xlabel=time, ylabel=title, axisbelow=True)
    ax.grid(True)
