"""A control u = Σ amplitude · shape, of any kind, whose amplitudes are a = clip(−Bᵀp/α).

At weight 0, and at one so small that rounding in Bᵀp would swamp it, the cost gains (ρ/2)|a − centre|², and the centre
is moved to the amplitudes until they converge. This is the proximal point method (R. T. Rockafellar, SIAM J. Control
Optim. 14, 1976); in its limit, ρ has no effect.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.controls.control import ControlDifference, DiscreteControl
from ocafem.discrete.controls.laws import Box, NodalLaw
from ocafem.discrete.controls.nodes import ControlNodes
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.floating import FLOATING_SLOPE, floating_unknowns
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.scales import actuator_gains, control_gain
from ocafem.discrete.solution import Iterate, Solution
from ocafem.errors import InputError
from ocafem.fem.assembly import load, scale_rows
from ocafem.fem.field import Field
from ocafem.formulas.datum import Datum

MAX_PROXIMAL_WEIGHT = 1e-5
MIN_PROXIMAL_WEIGHT = 1e-13
PROXIMAL_MAXITER = 16
PROXIMAL_TOLERANCE = 1e-7
"""The iteration has converged when a move is this fraction of the amplitudes, both weighted by the gains."""


@dataclass(frozen=True)
class ProximalTerm:
    """The state of the proximal point iteration."""

    centre: Array
    weight: float = MAX_PROXIMAL_WEIGHT
    """The least value of α + ρ, over the square of an actuator's gain."""
    last_move: Array | None = None
    """The distance from the centre to the amplitudes in the latest solve."""


@dataclass(frozen=True)
class _AmplitudeLaw(NodalLaw):
    floating: Array | None = None
    """Whether each actuator can move the mean of each floating part, with the shape (parts, actuators)."""

    def slope(self, z: Array) -> sparse.sparray:
        inactive = self.box.is_inactive(z, self.threshold)
        would_be_singular = self.floating is not None and not (self.floating @ inactive).all()
        return sparse.diags_array(np.maximum(inactive, FLOATING_SLOPE if would_be_singular else 0.0))


def solution_of_actuators(integration: Integration, x: Array, amplitudes: Iterable[float | Datum]) -> Solution:
    """Return the fields that belong to the nodal values of state and adjoint, and to some amplitudes."""
    formula = integration.problem.control.combination(amplitudes)
    nodes = ControlNodes(integration)
    u = nodes.values(formula)
    no_bounds = Box(u, u - np.inf, u + np.inf).finite()  # the bounds are on the amplitudes, and not on the field
    return Solution(
        state=Field(integration.space, x[0]),
        adjoint=Field(integration.space, x[1]),
        control=nodes.field(u, formula),
        active=np.zeros(u.shape[1], np.int8),
        others=nodes.others(u, no_bounds, 0 * u),
        sets=nodes.sets(u),
    )


class Actuators(DiscreteControl):
    is_low_rank = True

    def __init__(self, equation: Elliptic) -> None:
        super().__init__(equation.integration)
        self.problem = equation.problem
        actuators = self.data.actuators
        if self.data.is_dirichlet:
            self.trace = ImposedTrace(equation, in_bernstein=False)
        self.lower = np.array([actuator.lower for actuator in actuators], float)
        self.upper = np.array([actuator.upper for actuator in actuators], float)
        self.gains = actuator_gains(self.problem, self.mesh.first)
        self.action = sparse.hstack([sparse.csc_array(self._column(a.shape)[:, None]) for a in actuators], "csc")
        """B, with the shape (unknowns, actuators)."""
        self.proximal = ProximalTerm(centre=np.clip(0, self.lower, self.upper))

    def _column(self, shape: Datum) -> Array:
        if self.trace is None:
            return load(self.space, shape, self.integration.on_control())
        unknowns, boundary_values = self.integration.boundary_values(shape, self.data.where)
        values = np.zeros(self.space.size)
        values[unknowns] = boundary_values
        column = np.zeros(self.space.size)
        column[self.trace.controls] = self.trace.diagonal * values[self.trace.controls]
        return column

    def _with(self, proximal: ProximalTerm) -> Actuators:
        other = copy(self)
        other.proximal = proximal
        return other

    # The optimality system

    @property
    def _weights(self) -> Array:
        """Return α + ρ for each actuator."""
        return np.maximum(self.data.weight, self.proximal.weight * self.gains**2)

    @property
    def weight(self) -> float:
        """Return the weight that a control field of the same effect would have, which scales the system well."""
        return float((self._weights / self.gains**2).max() * control_gain(self.problem, self.mesh.first) ** 2)

    @property
    def law(self) -> NodalLaw:
        weights = self._weights
        parts = floating_unknowns(self.problem, self.space)
        return _AmplitudeLaw(
            box=Box((1 - self.data.weight / weights) * self.proximal.centre, self.lower, self.upper).finite(),
            action=self.action,
            sensing=scale_rows(self.action.T, self.weight / weights / self.problem.duration),
            threshold=self.data.sparsity / weights,
            floating=np.array([self.action[unknowns].sum(axis=0) != 0 for unknowns in parts]) if parts else None,
        )

    def _amplitudes(self, x: Array) -> Array:
        law = self.law
        return law.control(law.unclipped(x[1] / self.weight))

    def solution(self, x: Array) -> Solution:
        amplitudes = self._amplitudes(x)
        fields = np.stack([x[0], x[1] * self.trace.others]) if self.trace else x
        return replace(solution_of_actuators(self.integration, fields, amplitudes), amplitudes=amplitudes)

    # The solve

    def starting_from(self, guess: Iterate) -> tuple[Actuators, Array]:
        """An adjoint from another space errs by far more than α a, so it is corrected to give these amplitudes."""
        x, amplitudes = guess
        if not amplitudes.size:
            return self, x
        centred = self._with(replace(self.proximal, centre=amplitudes))
        law = centred.law
        # The unclipped values that give these amplitudes, a little beyond a bound that they have reached.
        margin = 1e-3 * np.abs(amplitudes * self.gains).max() / self.gains
        z = amplitudes + np.sign(amplitudes) * law.threshold
        z += margin * (1.0 * (amplitudes >= self.upper) - (amplitudes <= self.lower))

        # The least correction in the span of the actuators' loads.
        free = np.ones(self.space.size)
        free[self.space.facet_dofs(self.integration.facets_in(self.problem.prescribed))] = 0
        directions = sparse.diags_array(free) @ self.action @ sparse.diags_array(1 / self.gains)
        gram = (law.sensing @ directions).toarray() * self.gains[:, None]
        defect = (law.unclipped(x[1] / self.weight) - z) * self.gains
        x[1] += self.weight * directions @ np.linalg.lstsq(gram, defect, rcond=1e-8)[0]
        return centred, x

    def after_solve(self, x: Array, solves: int) -> tuple[Actuators, Array | None]:
        """Move the centre of the proximal term to the amplitudes, until they converge."""
        proximal = self.proximal
        amplitudes = self._amplitudes(x)
        move = (amplitudes - proximal.centre) * (self._weights > self.data.weight)
        length = self._effect(move)
        length_before = np.inf if solves == 1 or proximal.last_move is None else self._effect(proximal.last_move)
        has_converged = length <= PROXIMAL_TOLERANCE * self._effect(amplitudes)
        proximal = replace(proximal, last_move=move)
        if has_converged or solves == PROXIMAL_MAXITER:
            if not has_converged and length > 0.9999 * length_before:
                self._refuse_if_unbounded(move)
            return self._with(proximal), None
        if length > 0.1 * length_before and proximal.weight > 2 * MIN_PROXIMAL_WEIGHT:  # a smaller ρ converges faster
            proximal = replace(proximal, weight=proximal.weight / 10)
        return self._with(proximal).starting_from(Iterate(x.copy(), amplitudes))

    def _effect(self, amplitudes: Array) -> float:
        """Return about the norm of the observed state that some amplitudes cause."""
        return float(np.linalg.norm(amplitudes * self.gains))

    def _refuse_if_unbounded(self, move: Array) -> None:
        """Raise InputError if moves that do not shrink can go on for ever. That takes a linear term in the cost."""
        fastest = np.abs(move * self.gains).argmax()
        if move[fastest] > 0:
            side, bound, direction = "upper", self.upper[fastest], "rises"
        else:
            side, bound, direction = "lower", self.lower[fastest], "falls"
        if not self.data.weight and self.problem.objective.has_linear_terms and np.isinf(bound):
            raise InputError(
                f"the cost seems to have no minimum: it falls steadily as this amplitude {direction}. "
                "Give it this bound, or a positive control.weight",
                f"control.actuators.{self.data.actuators[fastest].name}.{side}",
            )

    def baseline(self) -> Actuators:
        return self._with(replace(self.proximal, centre=np.zeros(self.gains.size)))

    # The norms are those of the amplitudes.

    def squared_distance(self, solution: Solution, other: Datum) -> float:
        """Actuators have no desired control, so the distance is that from zero."""
        return float(solution.amplitudes @ solution.amplitudes) * self.problem.duration

    def l1_norm(self, solution: Solution) -> float:
        return np.abs(solution.amplitudes).sum() * self.problem.duration

    def bound_shares(self, solution: Solution) -> tuple[float, float]:
        amplitudes = solution.amplitudes
        return float(np.mean((amplitudes == self.lower) | (amplitudes == self.upper))), float(np.mean(amplitudes == 0))

    def riesz_map(self) -> Callable[[Array], Array]:
        row_scales = np.ones(self.space.size)
        if self.trace:
            row_scales[self.trace.controls] = self.trace.diagonal
        return lambda derivative: self.action @ (self.action.T @ (derivative / row_scales)) / row_scales

    # What the hierarchical estimator needs

    def difference(self, first: Iterate, second: Iterate) -> ControlDifference:
        return self.evenly(np.square(first.amplitudes - second.amplitudes).sum() * self.problem.duration)

    def lagrangian_density(self, solution: Solution) -> Datum:
        return solution.control.datum * solution.adjoint.datum

    def outer_iteration_error(self) -> tuple[float, float]:
        """Assume that each further move would be 1% shorter than the one before."""
        move = self.proximal.last_move
        assert move is not None
        duration = self.problem.duration
        return 100 * duration * float(self._weights @ move**2), 100 * duration**0.5 * float(np.linalg.norm(move))
