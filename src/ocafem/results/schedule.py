"""The control of a problem in time as a table, which is linear between its rows."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.in_time import resampled
from ocafem.formulas.datum import ONE, substitute, where
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import BEFORE_END
from ocafem.outputs.optimum import AMPLITUDE
from ocafem.problem import Problem
from ocafem.results.dataset import write_csv
from ocafem.results.instants import SAME_TIME, regular_times

INTERVALS = 500
INTERVALS_OF_FIELDS = 100
"""A field gets fewer regular rows, since each takes an integral over its place."""
SHARE_OF_BAR = 0.1
"""Linear interpolation may add this share of the control's error bar."""
TOLERANCES = 1e-6, 1e-3
"""The limits of that error, relative to each column's root mean square."""
MAX_ROWS = 50_000
CELLS_AT_ONCE = 20_000
"""A field is integrated at so many times together that their slices have about this many cells."""


class Schedule(NamedTuple):
    times: Array
    columns: dict[str, Array]
    """Each actuator's `amplitude_<name>`, or else `control_integral` and `control_mean` over the control's place."""


def write_schedule(level: Level, problem: Problem, csv: Path) -> None:
    times, columns = schedule_of(level, problem)
    write_csv(pd.DataFrame({"time": times} | columns), csv)


def schedule_of(level: Level, problem: Problem, tolerance: float | None = None) -> Schedule:
    """Tabulate a level's control at regular times, at the steps' borders, and wherever interpolation needs more.

    `tolerance` is the relative L² error of linear interpolation. By default it follows from the control's error bar.
    """
    if actuators := problem.control.actuators:
        names = [AMPLITUDE + actuator.name for actuator in actuators]
        evaluate: Callable[[Array], Array] = level.amplitudes
    else:
        names = ["control_integral", "control_mean"]
        integration = SubdividingIntegration(problem, level.state.space.in_space, coarse=False)
        evaluate = partial(_integrals_and_means, level, integration)
    times = regular_times(level.times, INTERVALS if actuators else INTERVALS_OF_FIELDS)
    # At a border, data that jump have their value from before it, and at the start from after it.
    margin = BEFORE_END * times[-1]
    times, values = _refined(lambda at: evaluate((at - margin).clip(min=margin)), times, tolerance or _tolerance(level))
    if not actuators:  # rounding must not take a mean beyond the extremes, which keep the bounds
        values[1] = values[1].clip(level.numbers["control_min"], level.numbers["control_max"])
    return Schedule(times, dict(zip(names, values + 0.0, strict=True)))


def _tolerance(level: Level) -> float:
    relative_bar = level.numbers["control_uncertainty"] / (level.numbers["control_norm"] or 1)
    return float(np.clip(np.nan_to_num(SHARE_OF_BAR * relative_bar), *TOLERANCES))


def _refined(evaluate: Callable[[Array], Array], times: Array, tolerance: float) -> tuple[Array, Array]:
    """Bisect the intervals that have more than their share of the squared error. Return the times and the values.

    The error of an interval is judged at its middle. At a jump it falls only with the interval's length.
    """
    values = evaluate(times)
    share = tolerance**2 * np.trapezoid(values**2, times) / times.size
    rounding = (1e-12 * np.abs(values).max()) ** 2 * times[-1]
    suspects = np.arange(times.size - 1)
    while suspects.size and times.size < MAX_ROWS:
        lengths = times[suspects + 1] - times[suspects]
        middles = times[suspects] + lengths / 2
        exact = evaluate(middles)
        squares = lengths * (exact - (values[:, suspects] + values[:, suspects + 1]) / 2) ** 2
        is_coarse = (squares > share[:, None] + rounding).any(axis=0) & (lengths > 100 * SAME_TIME * times[-1])
        bisected = suspects[is_coarse]
        times = np.insert(times, bisected + 1, middles[is_coarse])
        values = np.insert(values, bisected + 1, exact[:, is_coarse], axis=1)
        first_halves = bisected + np.arange(bisected.size)
        suspects = np.union1d(first_halves, first_halves + 1)
    return times, values


def _integrals_and_means(level: Level, in_space: SubdividingIntegration, times: Array) -> Array:
    """Return (2, times) the integral of a control over its place, and its mean there."""
    law = level.control.law
    assert law is not None
    place = in_space.problem.control.where
    batch = max(CELLS_AT_ONCE // level.mesh.cell_count, 1)
    totals = []
    for start in range(0, times.size, batch):
        slices = Slices.at(level.mesh, times[start : start + batch])
        integration = IntegrationInTime(in_space, slices)
        control = substitute(law, level.adjoint.datum, resampled(level.adjoint, integration.space).datum)
        by_cell = integration.on_control().integrals(control, where(place, ONE))
        totals.append(slices.by_slice(by_cell).sum(axis=1))
    integrals, sizes = np.hstack(totals)
    return np.stack([integrals, np.divide(integrals, sizes, out=np.zeros(times.size), where=sizes > 0)])
