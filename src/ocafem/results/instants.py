"""The instants at which a problem in time is shown, and its level and its data at one of them."""

from dataclasses import replace

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.formulas.datum import TIME, number, substitute
from ocafem.mesh.time_grid import BEFORE_END
from ocafem.problem import Problem
from ocafem.problem.data import mapped

SAME_TIME = 1e-11
"""Two times that differ by less than this fraction of the duration count as one."""


def level_at(level: Level, time: float | None) -> Level:
    """Return a level at one time, by default at the end. Without a time, a steady level is returned as it is."""
    if time is not None:
        return level.at_time(time)
    return level.at_time(level.grid.end) if level.grid else level


def problem_at(problem: Problem, time: float | None) -> Problem:
    """Return a problem with its data at one time, by default at the end. A steady one is returned as it is.

    At the end, a final target takes the place of the running one.
    """
    if problem.time is None:
        return problem
    end = problem.time.end
    time = end if time is None else time
    # A datum that jumps at this time has its value from before, as the solution does.
    instant = number(max(time - BEFORE_END * end, 0))
    frozen = mapped(problem, lambda datum: substitute(datum, TIME, instant) if datum.varies_in_time else datum)
    objective = problem.objective
    if objective.final and time >= (1 - SAME_TIME) * end:
        return replace(frozen, objective=replace(objective.final.objective, sensors=objective.sensors))
    return frozen


def regular_times(borders: Array, intervals: int) -> Array:
    """Return the borders of some steps, and the multiples of a round spacing that makes at least so many intervals."""
    end = borders[-1]
    exponent = int(np.floor(np.log10(end / intervals)))
    digit = max(digit for digit in (1, 2, 5) if digit * 10.0**exponent <= (1 + SAME_TIME) * end / intervals)
    multiples = digit * np.arange(np.ceil(end / (digit * 10.0**exponent)))
    regular = multiples * 10.0**exponent if exponent >= 0 else multiples / 10.0**-exponent  # so that 0.3 is written so
    after = np.searchsorted(borders, regular).clip(1, borders.size - 1)
    distances = np.minimum(regular - borders[after - 1], borders[after] - regular)
    return np.union1d(borders, regular[distances > SAME_TIME * end])


def thinned(borders: Array, count: int) -> Array:
    """Return at most so many of the borders of some steps, among them the first and the last."""
    return borders[np.unique(np.linspace(0, borders.size - 1, count).round().astype(int))]
