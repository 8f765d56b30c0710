"""The state under the baseline control, which is the admissible one nearest to the desired control.

The optimum's gain is measured against it, and Newton's iteration on a nonlinear equation starts from it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.state_diffusion import NotPositive
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Iterate
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.fem.condensation import factorise
from ocafem.fem.factors import Factors
from ocafem.solvers.linear.choice import FACTOR_UP_TO
from ocafem.solvers.linear.cycles import CoupledCycle
from ocafem.solvers.linear.factored import LeftBlockTriangular, solve_fully
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.linear.preconditioner import Candidates
from ocafem.solvers.linear.solver import LinearSolver, Preconditioning
from ocafem.solvers.nonlinear import newton
from ocafem.solvers.nonlinear.initial_guess import constant_states
from ocafem.solvers.nonlinear.stopping import FULL_ACCURACY

FACTOR_LOW_DEGREE_UP_TO = {2: 20_000, 3: 3000}
"""By dimension, the unknowns up to which one solve with K is fastest by a factorisation, at degrees 1 and 2."""
COMPATIBILITY_TOLERANCE = 1e-5
"""What quadrature may leave of sources that cancel in a floating part, as a fraction of their sizes."""


def baseline_state(discrete: DiscreteProblem, system: OptimalitySystem, factors: Factors | None = None) -> Array | None:
    """Solve the state equation under the baseline control.

    Args:
        discrete: The problem.
        system: Its optimality system.
        factors: The factors of K, if there are any already.

    Returns:
        The system's vector (2, unknowns) with that state and control, or None if the equation has no solution.
    """
    system = replace(system, law=discrete.control.baseline().law, weight=discrete.control.weight)
    free = system.free.copy()
    free[discrete.control.baseline_trace()[0]] = False
    if not system.terms:
        return _solve_linear(discrete, system, with_constant_state(discrete, 0), free, factors)
    for state in plausible_states(discrete, system):
        x = _solve_nonlinear(discrete, system, with_constant_state(discrete, state), free)
        if x is not None:
            return x
    return None


def with_constant_state(discrete: DiscreteProblem, state: float) -> Array:
    """Return the system's vector with the baseline control, and a constant state off the Dirichlet part."""
    x = np.outer([state, 0], np.ones(discrete.space.size))
    unknowns, values = discrete.control.baseline_trace()
    x[0, unknowns] = values
    return discrete.starting_from(Iterate(x))[1]


def plausible_states(discrete: DiscreteProblem, system: OptimalitySystem) -> list[float]:
    """Return constants from which a nonlinear equation may be solved under the baseline control."""
    x = with_constant_state(discrete, 0)
    is_given = ~system.free
    if trace := discrete.control.trace:
        is_given[trace.controls] = True
    source = system.source + discrete.control.baseline().law.load(x[1] / discrete.control.weight)
    given = x[0, is_given]
    if isinstance(discrete.equation, Parabolic):
        given = discrete.equation.initial.values
    return constant_states(discrete.cost, discrete.nonlinearity(system.operator), source, given)


def suits_multigrid(discrete: DiscreteProblem) -> bool:
    equation, dimension = discrete.problem.equation, discrete.mesh.dimension
    if discrete.problem.time or equation.is_plate or (equation.is_convective and dimension == 2):
        return False
    limits = FACTOR_UP_TO if discrete.space.degree > 2 else FACTOR_LOW_DEGREE_UP_TO
    return discrete.space.size > limits[dimension]


def _solve_linear(
    discrete: DiscreteProblem, system: OptimalitySystem, x: Array, free: Array, factors: Factors | None
) -> Array | None:
    load = system.load(x)
    right_side = system.residual(x, load)[0]
    free[[unknowns[0] for unknowns in system.floating]] = False  # one node of each floating part is pinned
    if right_side.any():
        x[0] += _solve_with_k(discrete, system, free, right_side * free, factors)
    if not system.floating:
        return x
    residual = system.residual(x, load)
    observed = system.observation @ np.ones(free.size)
    for unknowns in system.floating:
        if abs(residual[0, unknowns[0]]) > COMPATIBILITY_TOLERANCE * np.abs(right_side[unknowns]).sum():
            return None
        x[0, unknowns] -= residual[1, unknowns].sum() / observed[unknowns].sum()  # the cheapest constant
    return x


def _multigrid(discrete: DiscreteProblem, system: OptimalitySystem, free: Array) -> Multigrid:
    return Multigrid(system.operator, discrete.space, free, discrete.problem.equation.is_symmetric)


def _solve_with_k(
    discrete: DiscreteProblem, system: OptimalitySystem, free: Array, right_side: Array, factors: Factors | None
) -> Array:
    if factors is None and suits_multigrid(discrete):
        with suppress(ConvergenceError):
            return _multigrid(discrete, system, free).solve(right_side, 1e-6)
    return solve_fully(system.operator, factors or factorise(system.operator, np.flatnonzero(free)), right_side)


@dataclass(frozen=True)
class _FixedLoad:
    """The law of a control that does not depend on the adjoint."""

    values: Array

    def load(self, q: Array) -> Array:
        return self.values

    def derivative(self, q: Array) -> list[sparse.sparray]:
        return [sparse.csr_array((q.size, q.size))]

    def at_larger_weight(self, factor: float) -> "_FixedLoad":
        return self


def _solve_nonlinear(discrete: DiscreteProblem, system: OptimalitySystem, x: Array, free: Array) -> Array | None:
    """Run Newton's iteration on an optimality system that has no cost, and so a zero adjoint."""
    state_equation = OptimalitySystem(
        operator=system.operator,
        source=system.source,
        observation=sparse.csr_array((free.size, free.size)),
        target=np.zeros(free.size),
        law=_FixedLoad(system.load(x)),
        weight=1,
        fixed=np.flatnonzero(~free),
        terms=system.terms,
    )

    def choice(linearised: OptimalitySystem) -> Candidates:
        factored = [lambda: LeftBlockTriangular(linearised)]
        if not suits_multigrid(discrete):
            return factored
        return [lambda: CoupledCycle(_multigrid(discrete, linearised, free)), *factored]

    linear = LinearSolver(Preconditioning(choice), quiet=True)
    try:
        solution = newton.iterate(state_equation, x * [[1], [0]], linear, FULL_ACCURACY)
    except (ConvergenceError, NotPositive):
        return None
    return None if solution is None else np.stack([solution[0], x[1]])
