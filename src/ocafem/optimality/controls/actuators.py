"""A control u = Σ amplitude · shape, of any kind, whose amplitudes are a = clip(−Bᵀp/α).

At weight 0, and at one so small that rounding in Bᵀp would swamp it, the cost gains (ρ/2)|a − centre|², and the centre
is moved to the amplitudes until they stay. This is the proximal point method (R. T. Rockafellar, SIAM J. Control Optim.
14, 1976); in its limit, ρ has no effect.
"""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.assembly import load, scale_rows
from ocafem.fem.field import Field
from ocafem.formulas.datum import ZERO, Datum
from ocafem.optimality.controls.laws import Box, NodalLaw
from ocafem.optimality.controls.sampled import Nodes
from ocafem.optimality.equations.imposed import ImposedTrace
from ocafem.optimality.floating import FLOATING_SLOPE, floating_unknowns
from ocafem.optimality.integration import Integration
from ocafem.optimality.results import Iterate, Solution
from ocafem.optimality.scales import actuator_responses, response

FIRMEST, SOFTEST = 1e-5, 1e-13
"""The range of α + ρ, over the square of the state's response to an actuator."""
MOST_MOVES = 16
SETTLED = 1e-7


@dataclass(frozen=True)
class _Law(NodalLaw):
    floating: Array | None = None
    """(parts, actuators) whether an actuator can move the mean of a floating part."""

    def slope(self, z: Array) -> sparse.sparray:
        free = self.box.is_free(z, self.threshold)
        adrift = self.floating is not None and not (self.floating @ free).all()
        return sparse.diags_array(np.maximum(free, FLOATING_SLOPE * adrift))


class Actuators:
    advice, desired = "", ZERO

    def __init__(self, discrete: Integration, trace: ImposedTrace | None, start: Array) -> None:
        """`start` holds the amplitudes of a related solution, or is empty."""
        self.discrete, self.problem, self.space, self.trace = discrete, discrete.problem, discrete.space, trace
        self.lower, self.upper = np.array([actuator[2:] for actuator in self.problem.control.actuators]).T
        self.responses = actuator_responses(self.problem, self.space.mesh.first)
        self.centre, self.firmness = start if start.size else np.clip(0, self.lower, self.upper), FIRMEST
        self.moves: list[Array] = []

    @cached_property
    def action(self) -> sparse.csc_array:
        """B."""
        return sparse.hstack(
            [sparse.csc_array(self._column(a.shape)[:, None]) for a in self.problem.control.actuators], "csc"
        )

    def _column(self, shape: Datum) -> Array:
        if self.trace is None:
            return load(self.space, shape, self.discrete.on_control())
        values, column = np.zeros((2, self.space.size))
        dofs, values[dofs] = self.discrete.boundary_values(shape, self.problem.control.where)
        column[self.trace.controls] = self.trace.diagonal * values[self.trace.controls]
        return column

    @property
    def weights(self) -> Array:
        """α + ρ."""
        return np.maximum(self.problem.control.weight, self.firmness * self.responses**2)

    @property
    def weight(self) -> float:
        """The system's: that of a control of unit norm."""
        return float((self.weights / self.responses**2).max() * response(self.problem, self.space.mesh.first) ** 2)

    @property
    def law(self) -> NodalLaw:
        weights, parts = self.weights, floating_unknowns(self.problem, self.space)
        box = Box((1 - self.problem.control.weight / weights) * self.centre, self.lower, self.upper).finite()
        floating = np.array([self.action[unknowns].sum(axis=0) != 0 for unknowns in parts]) if parts else None
        return _Law(
            box,
            self.action,
            scale_rows(self.action.T, self.weight / weights),
            self.problem.control.sparsity / weights,
            floating,
        )

    def at_rest(self) -> "Actuators":
        """The one for which a zero adjoint gives the admissible amplitudes nearest to 0."""
        resting = copy(self)
        resting.centre = np.zeros(self.centre.size)
        return resting

    def amplitudes(self, x: Array) -> Array:
        return (law := self.law).control(law.unclipped(x[1] / self.weight))

    def starting_at(self, x: Array, amplitudes: Array) -> Array:
        """An adjoint from another space errs by far more than α a. So it is changed a little, to give these."""
        self.centre = amplitudes
        law, margin = self.law, 1e-3 * np.abs(amplitudes * self.responses).max() / self.responses
        z = amplitudes + np.sign(amplitudes) * law.threshold
        z += margin * (1.0 * (amplitudes >= self.upper) - (amplitudes <= self.lower))
        free = np.ones(self.space.size)
        free[self.discrete.space.facet_dofs(self.discrete.facets_in(self.problem.prescribed))] = 0
        directions = sparse.diags_array(free) @ self.action @ sparse.diags_array(1 / self.responses)
        gram = (law.sensing @ directions).toarray() * self.responses[:, None]
        lacking = (law.unclipped(x[1] / self.weight) - z) * self.responses
        x[1] += self.weight * directions @ np.linalg.lstsq(gram, lacking, rcond=1e-8)[0]
        return x

    def recentre(self, x: Array) -> Array | None:
        """Move the centre to the amplitudes. Gives the start of the next solve, or None if they have settled."""
        amplitudes = self.amplitudes(x)
        self.moves.append((amplitudes - self.centre) * (self.weights > self.problem.control.weight))
        *_, before, move, size = np.inf, *(np.linalg.norm(a * self.responses) for a in (*self.moves, amplitudes))
        if len(self.moves) == MOST_MOVES and move > max(0.9999 * before, SETTLED * size):
            self._refuse_if_unbounded()
        if move <= SETTLED * size or len(self.moves) == MOST_MOVES:
            return None
        self.centre = amplitudes
        if move > 0.1 * before and self.firmness > 2 * SOFTEST:
            self.firmness /= 10
        return self.starting_at(x.copy(), amplitudes)

    def _refuse_if_unbounded(self) -> None:
        """Only a linear term of the cost can fall for ever."""
        problem, move = self.problem, self.moves[-1]
        fastest, linear = (
            np.abs(move * self.responses).argmax(),
            (problem.objective.domain_term, problem.objective.boundary_term),
        )
        side, bounds = ("upper", self.upper) if move[fastest] > 0 else ("lower", self.lower)
        if not problem.control.weight and linear != (ZERO, ZERO) and np.isinf(bounds[fastest]):
            raise InputError(
                f"the cost seems to have no minimum: it falls steadily as this amplitude "
                f"{'rises' if side == 'upper' else 'falls'}. Give it this bound, or a positive control.weight",
                f"control.actuators.{problem.control.actuators[fastest].name}.{side}",
            )

    def unsettled(self) -> tuple[float, float]:
        """What further moves could change of J and of the amplitudes, if each is 1% shorter than the one before."""
        move = self.moves[-1]
        return 100 * float(self.weights @ move**2), 100 * float(np.linalg.norm(move))

    def difference(self, first: Iterate, second: Iterate) -> Array:
        """(2, cells) |δa|², spread evenly, and zeros."""
        count = self.space.mesh.cell_count
        return np.outer([np.square(first.amplitudes - second.amplitudes).sum() / count, 0], np.ones(count))

    def solution(self, x: Array) -> Solution:
        amplitudes, nodes = self.amplitudes(x), Nodes(self.discrete)
        u = nodes.values(law := self.problem.control.combination(amplitudes))
        state, adjoint = Field(self.space, x[0]), Field(self.space, x[1] * (self.trace.others if self.trace else 1))
        control, none = nodes.field(u, law), np.zeros(u.shape[1], np.int8)
        others = nodes.others(u, Box(u, u - np.inf, u + np.inf).finite(), 0 * u)
        return Solution(state, adjoint, control, none, others, amplitudes, nodes.zero_set(u))
