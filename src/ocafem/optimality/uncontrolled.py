"""The state under the control that costs least, against which the optimum's gain is measured."""

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.space import Space
from ocafem.problem import Problem
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import OptimalitySystem

FACTOR_UP_TO = 20_000
BALANCED = 1e-5
"""What quadrature may leave of sources that cancel, as a fraction of their sizes."""


def settle_state(
    problem: Problem, space: Space, system: OptimalitySystem, x: Array, free: Array, factors: Factors | None
) -> bool:
    """Solve the state equation for x[0] at the `free` unknowns, under the control of x[1]. False if it cannot be."""
    load, floating = system.law.load(x[1] / system.weight), system.floating
    pinned, right_side = [unknowns[0] for unknowns in floating], system.residual(x, load)[0]
    free[pinned] = False
    if right_side.any():
        x[0] += factors.solve(right_side) if factors else _solve(problem, space, system, free, right_side * free)
    residual = system.residual(x, load) if floating else x
    for unknowns in floating:
        if abs(residual[0, unknowns[0]]) > BALANCED * np.abs(right_side[unknowns]).sum():
            return False
        x[0, unknowns] -= residual[1, unknowns].sum() / system.observation[unknowns].sum()  # the best constant
    return True


def _solve(problem: Problem, space: Space, system: OptimalitySystem, free: Array, right_side: Array) -> Array:
    if space.size > FACTOR_UP_TO and problem.operator == "elliptic" and not problem.convective:
        try:
            return Multigrid(system.operator, space, free).solve(right_side, 1e-6)
        except ConvergenceError:
            pass
    return Factors(system.operator, np.flatnonzero(free)).solve(right_side)
