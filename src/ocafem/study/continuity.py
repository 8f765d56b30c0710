"""Find where a formula jumps as the state changes. Its derivative would miss the jump, and the optimum be wrong."""

from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formulas.datum import STATE, ZERO, Datum, leaf, substitute
from ocafem.mesh import Mesh, Points
from ocafem.study.cuts import snapshots
from ocafem.study.values import Values

LEAST_JUMP = 1e-6
"""A change below this fraction of a formula's value is the rounding of its coefficients."""
MAX_CELLS = 2000
"""The formula is tried in the centres of about so many cells."""
MAX_SNAPSHOTS = 40
"""A formula in `t` is tried at no more times."""
BISECTION_STEPS = 50
_POWERS = np.logspace(-30, 30, 601)


class Jump(NamedTuple):
    state: float
    below: float
    above: float

    def __str__(self) -> str:
        return f"jumps from {self.below:.7g} to {self.above:.7g} at the state {round(self.state, 20):.6g}"


@dataclass(frozen=True, eq=False)
class _States:
    """Trial values (trials, cells or 1) in place of the state."""

    values: Array
    positional = False

    def at(self, points: Points) -> Array:
        return self.values

    def derivative(self, axis: int) -> Datum:
        return ZERO


def jump_in_state(formula: Datum, values: Values, on_boundary: bool = False, typical_state: float = 1) -> Jump | None:
    """Return a state at which a formula jumps, if a search along all conditions on the state finds one at some time."""
    steady = islice(snapshots(formula, values.times_for(formula)), MAX_SNAPSHOTS)
    return next(filter(None, (_jump(each, values.mesh, on_boundary, typical_state) for each in steady)), None)


def _jump(formula: Datum, mesh: Mesh, on_boundary: bool, typical_state: float) -> Jump | None:
    everywhere = Points.midpoints(mesh, mesh.boundary_facets) if on_boundary else Points.centres(mesh)
    count = everywhere.shape[1]
    centres = everywhere.select(np.arange(0, count, 1 + count // MAX_CELLS))

    def at_states(datum: Datum, states: Array) -> Array:
        return np.atleast_2d(substitute(datum, STATE, leaf(_States(states)))(centres))

    nearby = np.linspace(-10, 10, 401) * typical_state
    grid = np.unique(np.r_[-_POWERS, 0, _POWERS, nearby])[:, None]
    for step in formula.nodes():
        if step.operation not in ("<", "<=", "sign", "floor", "ceil") or STATE not in step.nodes():
            continue
        on_grid = at_states(step, grid)
        changes = np.flatnonzero((np.abs(np.diff(on_grid, axis=0)) > 0).any(axis=1))
        low, high = grid[changes], grid[changes + 1]
        for _ in range(BISECTION_STEPS):
            middle = (low + high) / 2
            is_before = at_states(step, middle) == on_grid[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        states, below, above = np.broadcast_arrays(high, at_states(formula, low), at_states(formula, high))
        is_jump = np.abs(above - below) > LEAST_JUMP * (
            np.abs(below) + np.abs(at_states(formula, np.array([[typical_state]])))
        )
        if is_jump.any():
            first = np.where(is_jump, np.abs(states - typical_state), np.inf).argmin()
            return Jump(states.flat[first], below.flat[first], above.flat[first])
    return None
