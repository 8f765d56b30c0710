"""The sources of error besides the mesh. Each is a function from the `Evidence` to its own `ErrorTerm`.

A new source is one more such function, a line in `ERROR_SOURCES`, and one in `QUANTITIES` for each number that it
reports. It returns an empty term where it does not apply. An error that a finer mesh removes, like the quadrature's,
belongs in the `Comparison` instead. A parameter that the next level adjusts also needs a field in `Carryover`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.equations.equation import StateEquation
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.discrete.previous import Regularisation
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Iterate
from ocafem.estimators.hierarchical.bars import Pair
from ocafem.estimators.hierarchical.violation import Violation
from ocafem.outputs.meter import state_scale
from ocafem.outputs.quantities import Quantity
from ocafem.problem.features import Feature
from ocafem.solvers.result import Result

Discrete = Discretised[SubdividingIntegration, StateEquation, DiscreteControl]

DIFFERENCE_STEP = 1e-3
"""The fraction of the solver's remaining step over which a difference quotient measures the control's change."""

QUANTITIES = {
    "artificial_weight": Quantity("weight that stands in for 0", r"\alpha", Feature.ZERO_WEIGHT),
    "weight_ratio": Quantity("error from that weight over that from the mesh", r"r_\alpha", Feature.ZERO_WEIGHT),
    "state_violation": Quantity("largest excess of the state over its bounds", r"\delta_y", Feature.STATE_BOUNDS),
    "penalty": Quantity("factor of the penalty on that excess", r"\gamma", Feature.STATE_BOUNDS),
    "penalty_ratio": Quantity(
        "error from the penalty and the barrier over that from the mesh", r"r_\gamma", Feature.STATE_BOUNDS
    ),
}
"""The numbers that the sources report."""


class Evidence(NamedTuple):
    """What a source of error may look at."""

    discrete: Discrete
    result: Result
    sizes: Pair
    """What the errors are relative to."""
    mesh_error: float
    """The relative error that the comparison of two degrees has shown."""
    control_update: float
    """The distance of the control from the previous level's. It is 0 on a first level."""
    algebraic_tolerance: float
    """The algebraic error that the solver allows, relative to the update from the previous level."""
    violation: Violation | None
    unresolved: Array
    """The mask of the cells with a layer of the data that is too thin to integrate."""


@dataclass(frozen=True, kw_only=True)
class ErrorTerm:
    """What one source of error contributes to the estimate."""

    bars: Pair = field(default_factory=Pair)
    """These are added to the bars."""
    at_most: Pair = field(default_factory=lambda: Pair(inf, inf))
    """Bounds on the true errors, at which the sum is cut."""
    at_least: Pair = field(default_factory=Pair)
    """The least bars that can be claimed."""
    accuracy: float = 0
    """A relative error in something other than objective and control. The accuracy is at least this."""
    marking: Array | None = None
    """Indicators on the cells that are added for marking, on a scale on which the objective's sum to 1."""
    numbers: Mapping[str, float] = field(default_factory=dict)
    artificial_weight: Regularisation | None = None


def control_distance(discrete: Discrete, result: Result, other: Iterate) -> float:
    """Return the distance of a result's control from the one that belongs to another iterate."""
    return root_of_sum(discrete.control.difference(result.solution.iterate_in(discrete.space), other).squares)


def algebraic_error(evidence: Evidence) -> ErrorTerm:
    """Add ten times the solver's tolerance to the control's bar. In the objective, that error is of second order."""
    return ErrorTerm(bars=Pair(control=10 * evidence.algebraic_tolerance * evidence.control_update))


def outer_iteration_error(evidence: Evidence) -> ErrorTerm:
    """Add what the control's own iteration, such as the proximal point method, has left undone."""
    return ErrorTerm(bars=Pair(*evidence.result.final_control.outer_iteration_error()))


def artificial_weight_error(evidence: Evidence) -> ErrorTerm:
    """Add the error from solving with an artificial weight α in place of 0.

    The control u is optimal with α. So J(u) − J(v) ≤ α (u − desired, v − u) for any admissible v, and the largest such
    product G bounds the objective's error by α G. G gathers where u is between its bounds, which is where it differs
    from a bang-bang control. The control's error is estimated as 2 √(2G); this is a heuristic, and no bound.
    """
    problem = evidence.discrete.problem
    if problem.unregularised is None:
        return ErrorTerm()
    control = problem.control
    gap, farthest = evidence.discrete.control.bang_bang(evidence.result.solution)
    bars = Pair(control.weight * gap, 2 * (2 * gap) ** 0.5)
    ratio = bars.relative_to(evidence.sizes) / evidence.mesh_error
    return ErrorTerm(
        bars=bars,
        at_most=Pair(inf, farthest**0.5),  # no admissible control is farther
        numbers={"artificial_weight": control.weight, "weight_ratio": ratio},
        artificial_weight=Regularisation(control.weight, ratio),
    )


def state_bounds_error(evidence: Evidence) -> ErrorTerm:
    """Add what the interior point method has left undone, and count the violation of the state's bounds."""
    discrete, result, violation = evidence.discrete, evidence.result, evidence.violation
    contact = result.contact
    if contact is None or violation is None:
        return ErrorTerm()
    moved = result.final_control.solution(result.x + DIFFERENCE_STEP * contact.remaining_step)
    drift = control_distance(discrete, result, moved.iterate_in(discrete.space)) / DIFFERENCE_STEP
    bars = Pair(contact.gap, drift)

    scale = max(state_scale(result.solution), 1e-300)
    relative = violation.on_cells / scale
    return ErrorTerm(
        bars=bars,
        accuracy=relative.max(),
        marking=relative**2 / (relative @ relative or 1) * min(relative.max() / evidence.mesh_error, 1),
        numbers={
            "state_violation": violation.on_cells.max(),
            "penalty": contact.penalty,
            "penalty_ratio": bars.relative_to(evidence.sizes) / evidence.mesh_error,
        },
    )


def unresolved_layers(evidence: Evidence) -> ErrorTerm:
    """Raise the bars to 100% while the data have a layer that is too thin to integrate, and mark its cells."""
    unresolved = evidence.unresolved
    if not unresolved.any():
        return ErrorTerm()
    everything = evidence.sizes.at_most(Pair(inf, evidence.result.control_norm))
    return ErrorTerm(at_least=everything, marking=2 * unresolved / unresolved.sum())


ERROR_SOURCES: tuple[Callable[[Evidence], ErrorTerm], ...] = (
    algebraic_error,
    outer_iteration_error,
    artificial_weight_error,
    state_bounds_error,
    unresolved_layers,
)
