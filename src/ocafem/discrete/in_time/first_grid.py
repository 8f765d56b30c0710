"""The first level's steps. They end wherever the data switch, and are short enough to see all that the data do."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.in_time import Instants
from ocafem.formulas.datum import STATE, Datum, parts_without, unchecked
from ocafem.formulas.features import switches_of
from ocafem.mesh import Mesh, Points
from ocafem.mesh.time_grid import SHORTEST_STEP, TimeGrid
from ocafem.problem import Problem
from ocafem.problem.data import data_in

MAX_STEPS = 4000
"""No level has more steps."""
FIRST_STEPS = 4
"""The first level has at least this many."""
SAMPLES = 2**13
"""Data are sampled at so many times. A smooth pulse between two of them is not seen."""
SAMPLED_PLACES = 24
"""Data that vary in space too are sampled in so many cells."""
MAX_MISSED = 0.02
"""A step is halved while its polynomials miss this fraction of a datum's variation over the whole duration."""
MAX_UNSEEN = 1e-7
"""The same for a part that its nodes give no sign of."""
BISECTION_STEPS = 60


@lru_cache(maxsize=8)
def first_grid(problem: Problem, mesh: Mesh, degree: int) -> TimeGrid:
    """Return the steps for a problem on its first mesh. Raises InputError if they would be too many."""
    assert problem.time is not None
    end = problem.time.end
    data = [unchecked(datum) for datum in data_in(problem) if datum.varies_in_time]
    of_outputs = [output.time for output in problem.outputs if output.time is not None]
    series = problem.objective.sensors.series if problem.objective.sensors else ()
    of_sensors = [time for readings in series for time in readings.times[[0, -1]]]
    grid = TimeGrid(np.array([0, end]), degree).with_borders(np.r_[singular_times(problem), of_outputs, of_sensors])

    times = (np.arange(SAMPLES) + 0.5) * (end / SAMPLES)
    samples = {part: _sampled(part, mesh, times) for part in dict.fromkeys(_parts_in_time(data))}
    while grid.step_count <= MAX_STEPS:
        is_long = grid.lengths > (1 + 1e-9) * end / FIRST_STEPS
        for part, values in () if is_long.any() else samples.items():
            misses = _misses(grid, _sampled(part, mesh, grid.nodes), times, values)
            is_long |= misses & (grid.lengths > 8 * end / SAMPLES)
        if not is_long.any():
            return grid
        grid = grid.with_borders((grid.borders[:-1] + grid.lengths / 2)[is_long])
    raise InputError(
        f"the data switch or swing so often that they need over {MAX_STEPS:,} steps; shorten it", "time.end"
    )


@lru_cache(maxsize=8)
def singular_times(problem: Problem) -> Array:
    """Return the times at which state or adjoint may have a layer: the start, the end, and where the data switch."""
    data = [unchecked(datum) for datum in data_in(problem) if datum.varies_in_time]
    return np.r_[0, switching_times(data, problem.duration), problem.duration]


def switching_times(data: Sequence[Datum], end: float) -> Array:
    """Return the times between 0 and the end at which some data have a jump or a kink in all places at once.

    A second search also looks on both sides of each time that the first has found. So it finds the end of any pulse
    such as mod(t, 10) < 0.001.
    """
    switches, times = switches_of(*data), np.linspace(0, end, SAMPLES + 1)
    beside = _sign_changes(switches, times) + SHORTEST_STEP * end * np.array([[-0.25], [0.25]])
    return _sign_changes(switches, np.union1d(times, beside.clip(0, end)))


def _sign_changes(switches: Sequence[Datum], times: Array) -> Array:
    """Return where some formulas of time change their signs between neighbours among some ascending times."""
    found = [np.empty(0)]
    for switch in switches:
        is_above = switch(Instants(times)) > 0  # type: ignore[arg-type]
        changes = np.flatnonzero(is_above[1:] != is_above[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(BISECTION_STEPS if changes.size else 0):
            middle = (low + high) / 2
            is_before = (switch(Instants(middle)) > 0) == is_above[changes]  # type: ignore[arg-type]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        found.append(high)
    return np.unique(np.concatenate(found))


def _parts_in_time(data: Sequence[Datum]) -> Iterator[Datum]:
    """Yield the largest parts of some data that depend on time alone, and the data themselves without the state."""
    for datum in data:
        for part in parts_without(datum, STATE):
            if part.varies_in_time:
                yield part
        for node in datum.nodes():
            if not node.is_uniform:
                yield from (child for child in node.arguments if child.is_uniform and child.varies_in_time)


def _sampled(datum: Datum, mesh: Mesh, times: Array) -> Array:
    """Return (places, times) a datum's values. The places are on the boundary, where all data have one, and inside."""
    facets = mesh.boundary_facets[:: 1 + 2 * mesh.boundary_facets.size // SAMPLED_PLACES]
    cells = np.arange(0, mesh.cell_count, 1 + mesh.cell_count // SAMPLED_PLACES)
    places = [Points.midpoints(mesh, facets)]
    if not datum.is_uniform and not datum.needs_facets:
        places.append(Points.centres(mesh).select(cells))
    values = np.vstack([np.atleast_2d(datum(points.at_times(times[:, None])).T) for points in places])
    return np.nan_to_num(values, posinf=0, neginf=0)


def _misses(grid: TimeGrid, at_nodes: Array, times: Array, values: Array) -> Array:
    """Return the mask of the steps whose polynomials miss too much of a datum's samples.

    That is a large share of its variation, or any part of its integral that the highest degree does not hint at. The
    bars would not see that part. It may be the tail of a pulse, before a long step's first node.
    """
    entries = np.ones(times.size), (np.arange(times.size), grid.step_of(times))
    by_step = sparse.csr_array(entries, (times.size, grid.step_count))
    missed = values - grid.interpolate(at_nodes, times)
    seen = np.abs(grid.interpolate(grid.top_degree_part(at_nodes), times)).sum(axis=0) @ by_step
    variation = np.abs(values - np.median(values, axis=1, keepdims=True)).sum() + 1e-6 * np.abs(values).sum()
    is_unseen = np.abs(missed @ by_step).sum(axis=0) > np.maximum(seen, MAX_UNSEEN * variation)
    return is_unseen | (np.abs(missed).sum(axis=0) @ by_step > MAX_MISSED * variation)
