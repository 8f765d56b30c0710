"""The course of the state in time: its range and its mean on some places, and its values at the sensors."""

from typing import NamedTuple

import numpy as np

from ocafem.adaptivity.level import Level
from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import Field
from ocafem.fem.in_time import EvolvingField, Instants, TimeFunction, grid_of
from ocafem.fem.rules import facet_rule, lattice_rule
from ocafem.formulas.datum import Datum, unchecked
from ocafem.mesh import Points
from ocafem.problem.objective import Objective, Sensors, Series
from ocafem.problem.state_bounds import StateBounds
from ocafem.results.instants import regular_times

INTERVALS = 100
MEAN_DEGREE = 6
"""Means are taken by a quadrature of this degree, which does not follow the border of a place inside a cell."""


class Range(NamedTuple):
    """The least and the greatest value at some times."""

    low: Array
    high: Array


def state_at(level: Level, time: float) -> Field:
    """Return a level's state at one time. That is far cheaper than the whole level at that time."""
    state = level.state
    if time == 0 and isinstance(state, EvolvingField):
        return state.initial
    grid = grid_of(state)
    return Field(state.space.in_space, grid.interpolate(state.values.reshape(-1, grid.size), np.array([time]))[:, 0])


def state_range(level: Level, times: Array) -> Range:
    """Return the range of the state's nodal values."""
    ends = np.array([(values.min(), values.max()) for values in (state_at(level, time).values for time in times)])
    return Range(*_without_overshoots(level, ends.T))


def bounded_range(level: Level, bounds: StateBounds, times: Array) -> tuple[Range, Range]:
    """Return the state's range on the place of its bounds, and the tightest of those, or NaN while it is empty."""
    mesh = level.mesh
    if bounds.on_boundary:
        points = facet_points(mesh, mesh.boundary_facets, lattice_rule(level.state.space.degree, mesh.dimension - 1))
    else:
        points = Points(mesh, slice(None), level.state.space.element.nodes[:, :, None])
    points = points.inside()
    ends = np.full((4, times.size), np.nan)
    for index, time in enumerate(times):
        data = state_at(level, time).datum, bounds.lower, bounds.upper
        place, *values = _sampled(points, time, bounds.place, *data)
        if place.any():
            state, lower, upper = (each[place != 0] for each in values)
            ends[:, index] = state.min(), state.max(), lower.max(), upper.min()
    return Range(*_without_overshoots(level, ends[:2])), Range(*ends[2:])


def observed_means(level: Level, objective: Objective, times: Array) -> Array:
    """Return (2, times) the means of the state and of the target on the observed place, or NaN while it is empty."""
    mesh = level.mesh
    if objective.on_boundary:
        blocks = [facet_points(mesh, mesh.boundary_facets, facet_rule(MEAN_DEGREE, mesh.dimension))]
    else:
        blocks = list(Cubature.exact_to(MEAN_DEGREE, mesh))
    totals = np.zeros((3, times.size))
    for index, time in enumerate(times):
        state = state_at(level, time).datum
        for points in blocks:
            place, *values = _sampled(points, time, objective.where, state, objective.target)
            weights = np.broadcast_to(points.weights, points.shape)[place != 0]
            totals[:, index] += [weights.sum(), *(weights @ each[place != 0] for each in values)]
    return totals[1:] / np.where(totals[0] > 0, totals[0], np.nan)


def readings_of(level: Level, sensors: Sensors, index: int) -> Series:
    """Return a sensor's readings within the duration. A constant one is repeated at regular times."""
    end = level.times[-1]
    if not sensors.series:
        times = regular_times(np.array([0, end]), INTERVALS)
        return Series(times, np.full(times.size, sensors.values[index]))
    given = sensors.series[index]
    times = np.unique(given.times.clip(0, end))
    return Series(times, np.interp(times, *given))


def states_at_sensors(level: Level, sensors: Sensors) -> list[TimeFunction]:
    """Return the state at each sensor as a function of time, also while that sensor has no readings."""
    grid = grid_of(level.state)
    points = Points.nearest(level.mesh, sensors.coordinates)
    repeated = points.select(np.arange(sensors.values.size).repeat(grid.size))
    values = level.state.at(repeated.at_times(np.tile(grid.nodes, sensors.values.size)))
    return [TimeFunction(grid, row) for row in values.reshape(-1, grid.size)]


def residuals_of(level: Level, sensors: Sensors) -> list[Array]:
    """Return for each sensor the state less its readings, at the times of those."""
    residuals = []
    for index, state in enumerate(states_at_sensors(level, sensors)):
        times, values = readings_of(level, sensors, index)
        residuals.append(state.at(Instants(times)) - values)
    return residuals


def _sampled(points: Points, time: float, *data: Datum) -> list[Array]:
    at_time = points.at_times(np.array(time))
    return [np.broadcast_to(unchecked(datum)(at_time), points.shape) for datum in data]


def _without_overshoots(level: Level, values: Array) -> Array:
    """Limit values of the state to its extremes, which leave out the overshoots beside a jump."""
    return values.clip(level.numbers["state_min"], level.numbers["state_max"])
