"""Bounds on the state on one level: the penalty that imposes them, and how far its solution is from the true one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import Field
from ocafem.optimality.bars import FLOOR, Bars
from ocafem.optimality.equations.imposed import ImposedTrace
from ocafem.optimality.excess import excess_of, unattainable
from ocafem.optimality.integration import Integration
from ocafem.optimality.penalty import Penalty
from ocafem.optimality.regularisation import first_penalty
from ocafem.optimality.two_degrees import top_degree
from ocafem.solvers.continuation import Outcome, respond

FALLING = 0.2
"""At a lower rate than this, the penalty does not yet enforce the bounds."""
LEAP = 100
"""The most by which one solve raises the penalty."""
GIVE_UP = 1e9
"""Times the first penalty. A violation that this one does not lower is there to stay."""


class Trend(NamedTuple):
    """How the solution moves as γ grows."""

    change: Array
    """γ ∂(y, p)/∂γ."""
    value: float
    """The penalty P."""
    rate: float
    """s, where P falls like γ^−s: 1 for a bounded multiplier, 3/4 for one on a curve, 1/2 for one at a point. It is −1
    if no control helps."""

    @classmethod
    def of(cls, penalty: Penalty, outcome: Outcome) -> "Trend":
        x, multiplier = outcome.x, penalty.multiplier(outcome.x[0])
        if not (value := float(multiplier @ penalty.violation(x[0])) / 2):
            return cls(0 * x, 0, 1)
        assert outcome.linear is not None
        system = outcome.system.linearised(x)[0]
        force = multiplier @ penalty.sampling * system.free
        change = respond(system.jacobian(x), np.stack([0 * force, force]), outcome.linear)
        return cls(change, value, min(-1 - force @ change[0] / value, 1))

    @property
    def shortfall(self) -> float:
        """Of the cost. The penalised optimum holds P, and grows by P d(log γ): by P/s in all."""
        return self.value * (1 + 1 / max(self.rate, FALLING))

    def bars(self, drift: float) -> Bars:
        """Given the norm of γ ∂u/∂γ, which falls at least like √P. The rate may yet slow down to ½."""
        rate = float(np.clip(self.rate, 0.05, 0.5))
        return Bars(self.value / rate, 2 * drift / rate)


class Violation(NamedTuple):
    """On each cell."""

    sampled: Array
    """The largest at the penalty's points."""
    hidden: Array
    """How much larger it is between them."""
    objective: Array
    """The multiplier times that, and times the two degrees' difference."""

    @property
    def largest(self) -> float:
        return float((self.sampled + self.hidden).max())


class BoundedState:
    trend: Trend
    """At the latest solution."""

    def __init__(
        self, discrete: Integration, trace: ImposedTrace | None, fixed: Array, goal: float, start: float | None
    ) -> None:
        """The factor rises to the `goal` from at most a leap above `start`. Without one, it stays at the goal."""
        self.discrete, self.trace, self.goal, self.follows, self.stuck = discrete, trace, goal, start is None, False
        self.penalty = Penalty.on(discrete, min(goal, LEAP * (start or goal)), fixed, trace.to_nodal if trace else None)
        self.first = first_penalty(discrete.problem, discrete.mesh)

    def tighten(self, outcome: Outcome) -> bool:
        """Raise the penalty to its goal; and beyond, while a violation that the mesh does not explain stays."""
        if self.follows:
            return False
        penalty, space, y = self.penalty, self.discrete.space, outcome.x[0]
        if penalty.factor < self.goal:
            self.penalty = replace(penalty, factor=min(self.goal, LEAP * penalty.factor))
            return True
        self.trend, self.at_points = Trend.of(penalty, outcome), penalty.violation(y)
        if self.trend.rate >= FALLING:
            return False
        worst, state = np.abs(self.at_points).argmax(), Field(space, self.trace.nodal(y) if self.trace else y)
        ripple = np.abs(top_degree(state).values[space.dofs[:, penalty.cells[worst]]]).max() if space.degree > 1 else 0
        if abs(self.at_points[worst]) <= 10 * ripple + 1e-9 * np.abs(y).max():
            return False
        self.stuck = penalty.factor >= GIVE_UP * self.first
        if not self.stuck:
            self.penalty = replace(penalty, factor=penalty.factor * (LEAP if self.trend.rate < -0.9 else 10))
        return not self.stuck

    def active(self) -> Array:
        labels, reached = np.zeros(self.discrete.mesh.cell_count, np.int8), self.at_points != 0
        labels[self.penalty.cells[reached]] = np.sign(self.at_points[reached])
        return labels

    def violation(self, state: Field, other: Field) -> Violation:
        """Raises InputError if the other degree's state confirms one that no penalty lowers."""
        penalty, space, excess = self.penalty, self.discrete.space, excess_of(self.discrete, state)
        # At a very high accuracy, the penalty grows that large against a violation that is mere noise.
        stuck = self.stuck and (most := excess.local.max()) > FLOOR * np.ptp(state.values)
        if stuck and most > 10 * abs(most - excess_of(self.discrete, other).local.max()):
            raise unattainable(excess)
        sampled, objective = np.zeros((2, excess.local.size))
        np.maximum.at(sampled, penalty.cells, np.abs(self.at_points))
        sampled = np.minimum(sampled, excess.local)
        hidden, change = excess.local - sampled, state.values - space.transfer(other.values, other.space)
        if self.trace:
            change[self.trace.dofs] = self.trace.from_nodal @ change[self.trace.dofs]
        mass = penalty.factor * penalty.weights * np.abs(self.at_points)
        np.add.at(objective, penalty.cells, mass * (np.abs(penalty.sampling @ change) + hidden[penalty.cells]))
        return Violation(sampled, hidden, objective)
