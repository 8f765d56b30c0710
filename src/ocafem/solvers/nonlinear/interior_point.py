"""A primal-dual interior point method for one optimality system with bounds on the state.

Active sets suit bounds on the control, but not these. Their multiplier is a measure, and a guess that pins a few nodes
too many gives multipliers of both signs and of any size. Here they stay positive, and the number of steps hardly
depends on the problem. Each step is Mehrotra's predictor and corrector, with Gondzio's centrality correctors.

S. Mehrotra, On the implementation of a primal-dual interior point method, SIAM J. Optim. 2 (1992).
J. Gondzio, Multiple centrality corrections in a primal-dual method for linear programming, Comput. Optim. Appl. 6
(1996).
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ocafem.arrays import Array
from ocafem.discrete.state_constraints import StateConstraints
from ocafem.discrete.system import LARGE_LINEARISATION_ERROR, OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.solvers.linear.solver import LinearSolver, Preconditioning
from ocafem.solvers.nonlinear.acceptance import ROUNDOFF, ResidualTest, field_norms
from ocafem.solvers.nonlinear.central_path import CentralPath, NewtonSystem, Point
from ocafem.solvers.nonlinear.continuation import Outcome
from ocafem.solvers.nonlinear.interior_start import CONTROL_SHARE, Hint, starting_point
from ocafem.solvers.nonlinear.stopping import StoppingRule, Tolerance

MAX_STEPS = 150
PENALTY = 1e8
"""γ, as a multiple of the price of moving the state. A state that can keep its bounds exceeds them by its inverse."""
WARM_TOLERANCE = 5e-2
"""The step to the end of the path at which to stop, relative to the update from a related solution."""
COLD_TOLERANCE = 1e-3
"""The same for a start from the solution without bounds, whose update is no discretisation error."""
NEGLIGIBLE_STEP = 1e-6
"""A step of this fraction of the solution is always small enough, since the guess may be exact."""
JAMMED_BELOW = 0.1
"""If a warm start's first steps together are shorter than this, it was too near the bounds, and starts anew."""
JAMMED_STEPS = 3
RESTART_FACTOR = 100
"""The factor by which a new start raises the duality gap."""
FRACTION_TO_BOUNDARY = 0.99
MIN_CENTRING = 1e-4
"""No step aims at less than this fraction of the duality gap."""
MAX_CORRECTORS = 2
CHEAP_SOLVE = 4
"""Centrality correctors pay only if a linear solve takes at most so many iterations, as it does with exact factors."""


class Contact(NamedTuple):
    """How a solution meets the state's bounds. Each array but the last has one entry for each inequality."""

    constraints: StateConstraints
    penalty: float
    """γ."""
    multipliers: Array
    excess: Array
    """A y − b."""
    is_active: Array
    gap: float
    """What the barrier and the penalty may still change of the objective."""
    hint: Hint
    """How to start a related solve from this solution."""
    remaining_step: Array
    """What state and adjoint (2, unknowns) may still change on the way to μ = 0 and γ = ∞."""

    @classmethod
    def none(cls, constraints: StateConstraints, price: float, x: Array) -> "Contact":
        """Return the contact of a solution that keeps the bounds by itself."""
        excess = constraints.excess(x[0])
        return cls(constraints, PENALTY * price, 0 * excess, excess, excess >= 0, 0, Hint(0, 0), 0 * x)

    def is_exceeded(self, y: Array) -> bool:
        """Return whether the state y exceeds a bound at one of the points by far more than the penalty explains."""
        return bool(self.excess.max(initial=0) > 100 / PENALTY * np.ptp(y))

    def active_cells(self) -> Array:
        """Return −1 or +1 on each cell in which the state reaches its lower or upper bound, and else 0."""
        return np.sign(self.constraints.cells @ (self.constraints.signs * self.is_active)).astype(np.int8)


@np.errstate(over="ignore", invalid="ignore")  # an iterate that is not finite ends the iteration
def solve(
    system: OptimalitySystem,
    constraints: StateConstraints,
    price: float,
    x: Array,
    hint: Hint | None,
    preconditioning: Preconditioning,
) -> tuple[Outcome, Contact]:
    """Solve an optimality system under bounds on the state.

    Args:
        system: The system without those bounds.
        constraints: The bounds.
        price: About the cost's second derivative by a smooth change of the state.
        x: The initial guess (2, unknowns), with the values of the fixed unknowns.
        hint: What else is known of the guess. Without one, the guess solves the system and exceeds the bounds.
        preconditioning: How to solve the linear systems.

    Raises:
        ConvergenceError: If the iteration does not converge.
    """
    tolerance = WARM_TOLERANCE if hint else COLD_TOLERANCE
    hint = hint or Hint.from_excess(constraints.excess(x[0]).max(), price)
    path = CentralPath(system, constraints, PENALTY * price)
    start = point = starting_point(path, x, hint)
    linear = LinearSolver(preconditioning)
    is_far = True
    lengths: list[float] = []
    for steps in range(1, MAX_STEPS + 1):
        newton = NewtonSystem(path, point, linear, convex=is_far)
        linear.prepare(newton.jacobian, rebuild=is_far and bool(system.terms))
        iterations_before = linear.iterations
        predictor = newton.step(products=0)
        if not np.isfinite(predictor.gap):
            break
        if _has_converged(newton, predictor, start, tolerance):
            ending = _ending(newton, predictor)
            if _control_has_converged(path, ending, start, tolerance, price):
                return _results(newton, ending, steps, hint.error)

        correctors = MAX_CORRECTORS if linear.iterations - iterations_before <= CHEAP_SOLVE else 0
        step = _corrected(newton, predictor, start, correctors)
        length = _step_length(point, step)
        is_far = False
        for term in newton.linearisations:
            trusted = term.trusted(length * step.x[0])
            length *= trusted.fraction
            is_far = is_far or trusted.error > LARGE_LINEARISATION_ERROR
        point = point.moved(step, length)

        lengths.append(length)
        if len(lengths) == JAMMED_STEPS and sum(lengths) < JAMMED_BELOW:
            hint = hint._replace(
                error=RESTART_FACTOR * start.gap / (1 + CONTROL_SHARE * bool(path.control.limits.size))
            )
            start = point = starting_point(path, x, hint)
            lengths = []
    raise ConvergenceError(f"the interior point method for the state's bounds did not converge in {steps} steps")


def _step_length(point: Point, step: Point) -> float:
    return min(1, FRACTION_TO_BOUNDARY * point.length_to_boundary(step))


def _corrected(newton: NewtonSystem, predictor: Point, start: Point, correctors: int) -> Point:
    """Return the step to take, given Newton's step to the end of the path."""
    point = newton.point
    # Aim the lower, the farther the predictor gets. The product of its changes is the error of its linearisation.
    predicted = point.moved(predictor, min(1, point.length_to_boundary(predictor)))
    centring = max((predicted.gap / point.gap) ** 3, MIN_CENTRING)
    central = centring * point.gap / start.gap * start.slacks * start.multipliers
    products = central - predictor.slacks * predictor.multipliers
    step = newton.step(products)

    # Move the products that a longer step would leave far from the path back towards it.
    for _ in range(correctors):
        length = _step_length(point, step)
        if length > 0.9:
            break
        trial = point.moved(step, min(1, 1.5 * length + 0.2))
        reached = trial.slacks * trial.multipliers
        products = products + np.maximum(reached.clip(central / 10, 10 * central) - reached, -10 * central)
        other = newton.step(products)
        if _step_length(point, other) < length:
            break
        step = other
    return step


def _has_converged(newton: NewtonSystem, predictor: Point, start: Point, tolerance: float) -> bool:
    """Return whether the gap, the state's step to the end of the path and the true residuals are all small."""
    point, path = newton.point, newton.path
    y = point.x[0]
    allowed = tolerance * norm(y - start.x[0]) + NEGLIGIBLE_STEP * norm(y - y.mean()) + ROUNDOFF * norm(y)
    if point.gap > tolerance * start.gap or norm(predictor.x[0]) > allowed:
        return False
    load = path.control.load(point.v)
    residual = path.residual(newton.linearised, point.x, load, point.multipliers)
    errors = ResidualTest(newton.linearised, field_norms(start.x)).errors(point.x, load, residual, None)
    stopping = StoppingRule(start.x, Tolerance(tolerance, of_update=True))
    return errors.are_noise or stopping.true_error_ratio(point.x, errors, newton.linearised.beta) <= 1


class _Ending(NamedTuple):
    """The result if the iteration ends with its latest predictor, which it takes as far as that stays inside."""

    predictor: Point
    length: float
    point: Point
    is_active: Array
    x: Array
    """The state and the adjoint to report."""


def _ending(newton: NewtonSystem, predictor: Point) -> _Ending:
    before = newton.point
    length = _step_length(before, predictor)
    point = before.moved(predictor, length)
    # Along the path, an active inequality loses its slack faster than its multiplier.
    is_active = predictor.slacks / before.slacks < predictor.multipliers / before.multipliers
    return _Ending(predictor, length, point, is_active, newton.path.solution(point, is_active))


def _control_has_converged(path: CentralPath, ending: _Ending, start: Point, tolerance: float, price: float) -> bool:
    """Return whether v has settled, and whether the reported control, which is the clipped z, agrees with it."""
    control, v = path.control, ending.point.v
    reported = control.box.clip(control.unclipped(ending.x[1]))
    size = control.norm(v) or price**0.5 * np.ptp(ending.x[0])
    allowed = tolerance * control.norm(v - start.v) + NEGLIGIBLE_STEP * size
    return max(control.norm(ending.predictor.v), control.norm(reported - v)) <= allowed


def _results(newton: NewtonSystem, ending: _Ending, steps: int, error: float) -> tuple[Outcome, Contact]:
    path, linear, point = newton.path, newton.linear, ending.point
    multipliers = point.multipliers[path.of_state]
    penalty_cost = float(multipliers @ multipliers) / path.penalty
    tangent = newton.step(products=0, without_penalty=True) if penalty_cost > 1e-3 * point.gap else ending.predictor
    # The path nears its end at least like the root of μ, so a tangent goes at least half of the way.
    limit = path.solution(newton.point.moved(tangent, 2), ending.is_active)
    contact = Contact(
        constraints=path.constraints,
        penalty=path.penalty,
        multipliers=multipliers,
        excess=path.constraints.excess(point.x[0]),
        is_active=ending.is_active[path.of_state],
        gap=point.gap + penalty_cost,
        hint=Hint(float(multipliers.sum()), error),
        remaining_step=limit - ending.x,
    )
    return Outcome(ending.x, newton.frozen_at(point), steps, linear.iterations, linear, linear.state_solver), contact
