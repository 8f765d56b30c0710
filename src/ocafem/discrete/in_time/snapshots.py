"""A solution in time at other instants than its nodes: on other slices, or as a steady one at a single time."""

from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.in_time import EvolvingField, Instants, TimeFunction, grid_of, resampled, with_law
from ocafem.fem.space import Space
from ocafem.formulas.datum import TIME, Datum, number, substitute


def on_slices(solution: Solution, space: Space, with_control: bool = True) -> Solution:
    """Return the fields of a solution in a space of their degree, on other slices of their mesh.

    Without `with_control`, the control stays as it is. It can be evaluated there all the same, but more slowly.
    """
    state, adjoint = resampled(solution.state, space), resampled(solution.adjoint, space)
    control = solution.control
    if with_control:
        assert control.law is not None
        control = with_law(control, substitute(control.law, solution.adjoint.datum, adjoint.datum), space)
    rate = resampled(solution.rate, space) if solution.rate else None
    return replace(solution, state=state, adjoint=adjoint, control=control, rate=rate)


def snapshot(solution: Solution, time: float) -> Solution:
    """Return a solution at one time as a steady one, on the mesh in space. Its sets are those of the nearest node."""
    grid, space = grid_of(solution.state), solution.state.space.in_space
    just_inside = float(np.clip(time, *grid.within_steps(np.array([0.0, 1.0]))[grid.step_of(np.array(time))]))
    step = int(grid.step_of(np.array(time)))
    nearest = step * (grid.degree + 1) + int(np.abs(grid.by_step(grid.nodes)[step] - time).argmin())

    def interpolated(values: Array) -> Array:
        return grid.interpolate(values.reshape(*values.shape[:-1], -1, grid.size), np.array([time]))[..., 0]

    def at_nearest(values: Array) -> Array:
        return values[..., nearest :: grid.size]

    state, adjoint = (Field(space, interpolated(field.values)) for field in (solution.state, solution.adjoint))
    if time == 0 and isinstance(solution.state, EvolvingField):
        state = Field(space, solution.state.initial.values)
    assert solution.control.law is not None
    law = _frozen(substitute(solution.control.law, solution.adjoint.datum, adjoint.datum), just_inside)
    return Solution(
        state=state,
        adjoint=adjoint,
        control=with_law(solution.control, law, space),
        active=at_nearest(solution.active),
        others={
            name: BoundaryField(space.mesh, field.facets_in_space, at_nearest(field.values))
            for name, field in solution.others.items()
        },
        amplitudes=amplitudes_at(solution, np.array(time)),
        sets={name: at_nearest(labels) for name, labels in solution.sets.items()},
        sensors=interpolated(solution.sensors) if solution.sensors.size else solution.sensors,
    )


def amplitudes_at(solution: Solution, times: Array) -> Array:
    """Return (actuators, ...) the amplitudes at some times. They are NaN outside the problem's duration."""
    times = grid_of(solution.state).clipped(times)
    if not solution.schedules:
        return np.multiply.outer(solution.amplitudes, 1 + 0 * times)
    return np.array([schedule(Instants(times)) + 0 * times for schedule in solution.schedules])  # type: ignore[arg-type]


def _frozen(datum: Datum, time: float) -> Datum:
    for node in list(datum.nodes()):
        if isinstance(node.payload, TimeFunction):
            datum = substitute(datum, node, number(float(node.payload.at(Instants(np.array(time))))))
    return substitute(datum, TIME, number(time))
