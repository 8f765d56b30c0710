"""The state under the baseline control, which is the admissible one nearest to the desired control.

The optimum's gain is measured against it, and Newton's iteration on a nonlinear equation starts from it.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.controls.laws import FixedLoad
from ocafem.discrete.equations.state_diffusion import NotPositive
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Iterate
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.fem.factors import Factors
from ocafem.solvers.linear.choice import inversions
from ocafem.solvers.linear.cycles import CoupledCycle
from ocafem.solvers.linear.factored import LeftBlockTriangular
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.linear.preconditioner import Candidates
from ocafem.solvers.linear.solver import LinearSolver, Preconditioning
from ocafem.solvers.linear.state_inverse import StateInverse, suits_multigrid
from ocafem.solvers.nonlinear import newton
from ocafem.solvers.nonlinear.initial_guess import constant_states
from ocafem.solvers.nonlinear.stopping import FULL_ACCURACY

COMPATIBILITY_TOLERANCE = 1e-5
"""What quadrature may leave of sources that cancel in a floating part, as a fraction of their sizes."""


def baseline_state(
    discrete: DiscreteProblem, system: OptimalitySystem, factors: Factors | None = None, guess: Array | None = None
) -> Array | None:
    """Solve the state equation under the baseline control.

    Args:
        discrete: The problem.
        system: Its optimality system.
        factors: The factors of K, if there are any already.
        guess: A vector of the system from which to try a nonlinear equation first.

    Returns:
        The system's vector (2, unknowns) with that state and control, or None if the equation has no solution.
    """
    system = replace(system, law=discrete.control.baseline().law, weight=discrete.control.weight)
    free = system.free.copy()
    free[discrete.control.baseline_trace()[0]] = False
    if not system.terms:
        return _solve_linear(discrete, system, with_constant_state(discrete, 0), free, factors)
    if guess is not None and (x := _solve_nonlinear(discrete, system, guess, free)) is not None:
        return x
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


def _solve_linear(
    discrete: DiscreteProblem, system: OptimalitySystem, x: Array, free: Array, factors: Factors | None
) -> Array | None:
    load = system.load(x)
    right_side = system.residual(x, load)[0]
    free[[unknowns[0] for unknowns in system.floating]] = False  # one node of each floating part is pinned
    x[0] += StateInverse(discrete, system.operator, free, 1e-6, factors).solve(right_side)
    if not system.floating:
        return x
    residual = system.residual(x, load)
    observed = system.observation @ np.ones(free.size)
    for unknowns in system.floating:
        if abs(residual[0, unknowns[0]]) > COMPATIBILITY_TOLERANCE * np.abs(right_side[unknowns]).sum():
            return None
        x[0, unknowns] -= residual[1, unknowns].sum() / observed[unknowns].sum()  # the cheapest constant
    return x


def _solve_nonlinear(discrete: DiscreteProblem, system: OptimalitySystem, x: Array, free: Array) -> Array | None:
    """Run Newton's iteration on an optimality system that has no cost, and so a zero adjoint."""
    state_equation = OptimalitySystem(
        operator=system.operator,
        source=system.source,
        observation=sparse.csr_array((free.size, free.size)),
        target=np.zeros(free.size),
        law=FixedLoad(system.load(x)),
        weight=1,
        fixed=np.flatnonzero(~free),
        terms=system.terms,
    )

    def choice(linearised: OptimalitySystem) -> Candidates:
        factored = [partial(LeftBlockTriangular, linearised, invert) for invert in inversions(discrete)]
        if not suits_multigrid(discrete):
            return factored
        is_symmetric = discrete.problem.equation.is_symmetric
        return [lambda: CoupledCycle(Multigrid(linearised.operator, discrete.space, free, is_symmetric)), *factored]

    linear = LinearSolver(Preconditioning(choice), quiet=True)
    try:
        solution = newton.iterate(state_equation, x * [[1], [0]], linear, FULL_ACCURACY)
    except (ConvergenceError, NotPositive):
        return None
    return None if solution is None else np.stack([solution[0], x[1]])
