"""Path-following in the penalty on the state's bounds: how far a level raises its factor γ, and what is then left."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.penalty import Penalty
from ocafem.discrete.previous import PARAMETER_MARGIN, PARAMETER_RANGE, Carryover
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.scales import largest_gain, observed_measure
from ocafem.fem.field import Field
from ocafem.fem.hierarchical import top_degree_part
from ocafem.solvers.nonlinear.continuation import Outcome, solve_linearised

MIN_DECAY_RATE = 0.2
"""While the penalty's value falls more slowly than γ to this power, it does not enforce the bounds yet."""
MAX_INCREASE = 100
"""The largest factor by which γ rises from one solve to the next."""
INFEASIBLE_ABOVE = 1e9
"""A violation that this multiple of the first γ does not lower is there to stay."""
MANY_NEWTON_STEPS = 30
"""After a level that took more steps, the next one raises γ more carefully."""


def first_factor(discrete: DiscreteProblem) -> float:
    """Return the first level's γ, which is ten times what the cost charges for moving the state."""
    problem, mesh = discrete.problem, discrete.mesh.first
    return 10 * observed_measure(problem, mesh) * (1 + problem.control.weight / largest_gain(problem, mesh) ** 2)


class PenaltyPlan(NamedTuple):
    """The values of γ for one level."""

    start: float
    goal: float | None = None
    """The least value to reach. Without one, γ stays at the start."""

    @classmethod
    def after(cls, carryover: Carryover | None, discrete: DiscreteProblem) -> "PenaltyPlan":
        """Return the plan that keeps the penalty's error a little below the mesh's."""
        first = first_factor(discrete)
        if carryover is None or carryover.penalty is None:
            return cls(first, first)
        before = carryover.penalty
        most = 1e4 if carryover.newton_steps <= MANY_NEWTON_STEPS else 10
        increase = np.clip((PARAMETER_MARGIN * before.error_ratio) ** 2, 1, most)  # the error falls at least like 1/√γ
        goal = min(before.value * increase, first * PARAMETER_RANGE)
        return cls(min(goal, MAX_INCREASE * before.value), goal)


class PenaltyReport(NamedTuple):
    """The penalty at a solution, and how that solution would move if γ grew further."""

    penalty: Penalty
    violation: Array
    """y − clip(y) at the penalty's points."""
    value: float
    """The penalty's value P."""
    rate: float
    """The exponent s with which P falls like γ^−s. It is 1 for a bounded multiplier, 3/4 for one on a curve, 1/2 for
    one at a point, and −1 if no control helps."""
    sensitivity: Array
    """γ ∂(y, p)/∂γ, with the shape (2, unknowns)."""
    seems_infeasible: bool = False
    """Whether a violation has stayed up to the largest γ."""

    @classmethod
    def of(cls, penalty: Penalty, outcome: Outcome) -> "PenaltyReport":
        """Examine a solution, by one more linear solve."""
        x = outcome.x
        violation = penalty.violation(x[0])
        multiplier = penalty.multiplier(x[0])
        value = float(multiplier @ violation) / 2
        if not value:
            return cls(penalty, violation, value=0, rate=1, sensitivity=0 * x)
        assert outcome.linear is not None
        system = outcome.system.linearised(x)[0]
        force = multiplier @ penalty.sampling * system.free
        sensitivity = solve_linearised(system.jacobian(x), np.stack([0 * force, force]), outcome.linear)
        rate = min(-1 - force @ sensitivity[0] / value, 1)
        return cls(penalty, violation, value, rate, sensitivity)

    @property
    def shortfall(self) -> float:
        """Return what the cost lacks of its limit. The penalised optimum holds P, and grows by P d(log γ), or P/s."""
        return self.value * (1 + 1 / max(self.rate, MIN_DECAY_RATE))

    def active_cells(self, cell_count: int) -> Array:
        """Return −1 or +1 on each cell in which the state reaches its lower or upper bound, and else 0."""
        labels = np.zeros(cell_count, np.int8)
        reached = self.violation != 0
        labels[self.penalty.cells[reached]] = np.sign(self.violation[reached])
        return labels


def next_step(discrete: DiscreteProblem, penalty: Penalty, goal: float, outcome: Outcome) -> Penalty | PenaltyReport:
    """Return the penalty for another solve, or the report on this one if it is the last.

    The factor rises to the goal, and beyond it while a violation stays that the mesh does not explain.
    """
    if penalty.factor < goal:
        return replace(penalty, factor=min(goal, MAX_INCREASE * penalty.factor))
    report = PenaltyReport.of(penalty, outcome)
    if report.rate >= MIN_DECAY_RATE or _mesh_explains_violation(discrete, report, outcome.x[0]):
        return report
    if penalty.factor >= INFEASIBLE_ABOVE * first_factor(discrete):
        return report._replace(seems_infeasible=True)
    has_no_effect_yet = report.rate < -0.9
    return replace(penalty, factor=penalty.factor * (MAX_INCREASE if has_no_effect_yet else 10))


def _mesh_explains_violation(discrete: DiscreteProblem, report: PenaltyReport, y: Array) -> bool:
    """Return whether the largest violation is like the state's oscillation in its cell, or like rounding."""
    space, trace = discrete.space, discrete.control.trace
    worst = np.abs(report.violation).argmax()
    oscillation = 0
    if space.degree > 1:
        top = top_degree_part(Field(space, trace.nodal(y) if trace else y))
        oscillation = np.abs(top.values[space.dofs[:, report.penalty.cells[worst]]]).max()
    return bool(abs(report.violation[worst]) <= 10 * oscillation + 1e-9 * np.abs(y).max())
