"""The state under the control that costs least, against which the optimum's gain is measured."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.space import Space
from ocafem.problem import Problem
from ocafem.solvers.direct import Factors
from ocafem.solvers.factored import StateThenAdjoint
from ocafem.solvers.linear import LinearSolver, Preconditioners
from ocafem.solvers.multigrid import CoupledCycle, Multigrid
from ocafem.solvers.newton import iterate
from ocafem.solvers.system import OptimalitySystem

FACTOR_UP_TO = {2: 20_000, 3: 3000}
"""Unknowns, by dimension."""
BALANCED = 1e-5
"""What quadrature may leave of sources that cancel, as a fraction of their sizes."""


@dataclass(frozen=True)
class _Given:
    """The law of a control that does not depend on the adjoint."""

    values: Array

    def load(self, q: Array) -> Array:
        return self.values

    def derivative(self, q: Array) -> list[sparse.sparray]:
        return [sparse.csr_array((q.size, q.size))]


def settle_nonlinear_state(problem: Problem, space: Space, system: OptimalitySystem, x: Array, free: Array) -> bool:
    """As `settle_state`, from the state in x. It is Newton's iteration on a system with no cost."""
    nothing = sparse.csr_array(system.observation.shape)
    law, fixed = _Given(system.load(x)), np.flatnonzero(~free)
    alone = OptimalitySystem(system.operator, system.source, nothing, 0 * x[1], law, 1, fixed, terms=system.terms)

    def choice(linear: OptimalitySystem) -> Preconditioners:
        factored = [lambda: StateThenAdjoint(Factors(linear.operator, np.flatnonzero(free)))]
        large = _cycles(problem, space)
        return [lambda: CoupledCycle(Multigrid(linear.operator, space, free)), *factored] if large else factored

    with suppress(ConvergenceError):
        if (settled := iterate(alone, x * [[1], [0]], LinearSolver(choice, quiet=True), fully=True)) is not None:
            x[0] = settled[0]
            return True
    return False


def settle_state(
    problem: Problem, space: Space, system: OptimalitySystem, x: Array, free: Array, factors: Factors | None
) -> bool:
    """Solve the state equation for x[0] at the `free` unknowns, under the control of x[1]. False if it cannot be."""
    load, floating = system.load(x), system.floating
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


def _cycles(problem: Problem, space: Space) -> bool:
    suited = problem.equation.operator == "elliptic" and (
        space.mesh.dimension > 2 or not problem.equation.is_convective
    )
    return suited and space.size > FACTOR_UP_TO[space.mesh.dimension]


def _solve(problem: Problem, space: Space, system: OptimalitySystem, free: Array, right_side: Array) -> Array:
    if _cycles(problem, space):
        try:
            return Multigrid(system.operator, space, free).solve(right_side, 1e-6)
        except ConvergenceError:
            pass
    return Factors(system.operator, np.flatnonzero(free)).solve(right_side)
