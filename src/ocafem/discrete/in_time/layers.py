"""The layers that follow a jump of the state's given values, in which polynomials overshoot however fine the mesh is.

Such a jump is an initial state that contradicts the boundary values or jumps itself, or a boundary value that jumps in
time. The true state keeps between the values on the jump's two sides, unless a source takes it further.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.first_grid import switching_times
from ocafem.fem.field import Field
from ocafem.fem.hierarchical import top_degree_part
from ocafem.fem.rules import lattice_rule
from ocafem.formulas.datum import ZERO, unchecked
from ocafem.mesh import Mesh, Points
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import SHORTEST_STEP
from ocafem.problem import Problem
from ocafem.problem.place import facets_in

LEAST_JUMP = 1e-6
"""A smaller difference, relative to the size of the given values, is rounding."""
LONGEST_LAYER = 0.25
"""The fraction of the duration after a jump in which an overshoot may be put down to it."""
OVERSHOOT_PER_TOP_DEGREE = 3
"""An overshoot is no more than this multiple of the part of the highest degree, nor more than the jump."""
FREE_STEPS = 2
FREE_LAYERS = 2
"""The state's bounds are not imposed in so many steps after a jump, and in so many layers of cells beside it."""


class Jumps(NamedTuple):
    times: Array
    """Ascending."""
    is_inside: bool
    """Whether the initial state jumps inside the domain."""
    given: Array
    """The distinct values that the state is known to take: the extremes of its initial and its boundary values."""

    def greatest(self, sign: int) -> float:
        """Return the greatest of the given values times a sign."""
        return float((sign * self.given).max())


@lru_cache(maxsize=8)
def jumps_of(problem: Problem, mesh: Mesh) -> Jumps:
    """Find the jumps of a problem's given values, on its first mesh."""
    assert problem.time is not None
    end, initial, value = problem.time.end, problem.time.initial, unchecked(problem.boundary.value)
    nodes = Points(mesh, slice(None), lattice_rule(4, mesh.dimension).points[:, :, None]).inside()
    inside = np.asarray(initial(nodes))
    given = [inside.min(), inside.max()]
    times = [0.0] if initial.may_jump or not initial.positional else []
    is_inside = bool(times)
    if problem.prescribed is not ZERO:
        facets = facets_in(mesh, problem.prescribed)
        points = Points.on_facets(mesh, facets, lattice_rule(4, mesh.dimension - 1).points[:, :, None]).inside()

        def value_at(time: float) -> Array:
            return np.asarray(value(points.at_times(np.array(time))))

        margin = SHORTEST_STEP * end / 4
        sides = {0.0: (np.asarray(initial(points)), value_at(margin))}
        sides |= {time: (value_at(time - margin), value_at(time + margin)) for time in switching_times([value], end)}
        size = max(np.abs(side).max() for pair in sides.values() for side in pair)
        for time, (before, after) in sides.items():
            if np.abs(after - before).max() > LEAST_JUMP * max(size, np.abs(inside).max()):
                times.append(time)
                given += [before.min(), before.max(), after.min(), after.max()]
    return Jumps(np.unique(times), is_inside, np.array([min(given), max(given)]))


def layers_after_jumps(problem: Problem, slices: Slices) -> Array:
    """Return the mask of the cells in which a state will overshoot most. It shrinks as mesh and steps are refined."""
    mesh, grid = slices.base, slices.grid
    jumps = jumps_of(problem, mesh.first)
    if not jumps.times.size or grid is None:
        return np.zeros(slices.cell_count, bool)
    is_near = np.full(mesh.cell_count, jumps.is_inside)
    vertices = np.zeros(mesh.vertex_count, bool)
    vertices[mesh.facets[:, facets_in(mesh, problem.prescribed)]] = True
    for _ in range(FREE_LAYERS):
        is_near |= vertices[mesh.cells].any(axis=0)
        vertices[mesh.cells[:, is_near]] = True

    latest = _latest_jump(jumps, slices.instants)
    equation, centres = problem.equation, Points.centres(mesh)
    crossing_time = np.ravel((equation.capacity / equation.diffusion)(centres) * (mesh.diameter / 2) ** 2)
    is_early = slices.instants - latest < np.minimum(crossing_time, LONGEST_LAYER * grid.end)[:, None]
    steps_since = grid.step_of(slices.instants) - np.searchsorted(grid.borders, latest - SHORTEST_STEP * grid.end)
    return (is_near[:, None] & (is_early | (np.isfinite(latest) & (steps_since < FREE_STEPS)))).ravel()


def overshooting_cells(problem: Problem, state: Field, signs: Sequence[int] = (-1, 1)) -> Array:
    """Return the mask of the cells whose extremes, soon after a jump, are a given value up to their own errors.

    The sign 1 asks for the cells' greatest values, and −1 for their least ones.
    """
    slices = state.space.mesh
    assert isinstance(slices, Slices)
    grid, jumps = slices.grid, jumps_of(problem, slices.first)
    if not jumps.times.size or grid is None or not signs:
        return np.zeros(slices.cell_count, bool)

    def largest_by_step(nodal: Array) -> Array:
        """Return (cells in space, steps) the largest of some nodal values."""
        return grid.by_step(slices.by_slice(nodal.take(state.space.dofs).max(axis=0))).max(axis=2)

    tops = np.abs(top_degree_part(state).values) + np.abs(grid.top_degree_part(slices.by_slice(state.values))).ravel()
    # An overshoot spreads a little, in space and into the next step.
    by_vertex = np.zeros((slices.base.vertex_count, grid.step_count))
    np.maximum.at(by_vertex, slices.base.cells, largest_by_step(tops))
    error = by_vertex[slices.base.cells].max(axis=0)
    error[:, 1:] = np.maximum(error[:, 1:], error[:, :-1])

    distance = np.min([abs(largest_by_step(sign * state.values) - jumps.greatest(sign)) for sign in signs], axis=0)
    is_near = distance < np.minimum(OVERSHOOT_PER_TOP_DEGREE * error, np.ptp(jumps.given))
    starts = grid.within_steps(np.zeros(1))[:, 0]
    is_early = starts - _latest_jump(jumps, starts) < LONGEST_LAYER * grid.end
    return (is_near & is_early).repeat(grid.degree + 1, axis=1).ravel()


def _latest_jump(jumps: Jumps, times: Array) -> Array:
    """Return the time of the last jump before each of some times, or −inf."""
    return np.r_[-np.inf, jumps.times][np.searchsorted(jumps.times, times)]
