"""A problem on one mesh: the parts that a method has chosen, and the optimality system that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.cost import Cost, CostValue
from ocafem.discrete.equations.equation import StateEquation
from ocafem.discrete.equations.imposed import TermWithTrace
from ocafem.discrete.equations.nonlinearity import Nonlinearity
from ocafem.discrete.floating import floating_unknowns
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.interpolated_data import Interpolated
from ocafem.discrete.solution import Iterate, Solution
from ocafem.discrete.system import OptimalitySystem, StateTerm
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum
from ocafem.mesh import Mesh
from ocafem.problem import Problem

IntegrationT = TypeVar("IntegrationT", bound=Integration, covariant=True)
EquationT = TypeVar("EquationT", bound=StateEquation, covariant=True)
ControlT = TypeVar("ControlT", bound=DiscreteControl, covariant=True)


@dataclass(frozen=True, kw_only=True, eq=False)
class Discretised(Generic[IntegrationT, EquationT, ControlT]):
    """The result of a method's `discretise`.

    The type arguments let an estimator say which parts it was made for. `DiscreteProblem` allows any.
    """

    integration: IntegrationT
    """The space, and the way in which data are integrated on it."""
    equation: EquationT
    cost: Cost
    control: ControlT
    interpolated: Sequence[Interpolated] = ()
    """The data that the method knows only at the nodes."""
    energy_weight: Datum = ONE
    """The weight of the state's squared residuals and errors in norms with derivatives; see `regularity.py`."""
    make_companion: Callable[[], Discretised[IntegrationT, EquationT, ControlT]] | None = None
    """Returns the same problem on the same mesh at another degree, if the method compares two."""

    @property
    def problem(self) -> Problem:
        return self.integration.problem

    @property
    def space(self) -> Space:
        return self.integration.space

    @property
    def mesh(self) -> Mesh:
        return self.integration.mesh

    @cached_property
    def companion(self) -> Discretised[IntegrationT, EquationT, ControlT] | None:
        return self.make_companion() if self.make_companion else None

    def system(self) -> OptimalitySystem:
        """Assemble the optimality system. The state's bounds are left to the solver."""
        control, trace = self.control, self.control.trace
        observation, target = control.cost_rows(self.cost)
        operator, source = (trace or self.equation).assemble()
        terms: list[StateTerm] = []
        if self.problem.is_nonlinear:
            nonlinearity = self.nonlinearity(operator)
            terms.append(TermWithTrace(nonlinearity, trace) if trace else nonlinearity)
        return OptimalitySystem(
            operator=operator,
            source=source,
            observation=observation,
            target=target,
            law=control.law,
            weight=control.weight,
            fixed=self.equation.fixed_values[0],
            # A Dirichlet control senses the adjoint's flux, which has the diffusion as a factor.
            balance=self.cost.balance * (trace.equation.mean_kappa if trace else 1),
            floating=floating_unknowns(self.problem, self.space),
            terms=terms,
            is_low_rank=control.is_low_rank,
        )

    def nonlinearity(self, operator: Operator) -> Nonlinearity:
        """Return the equation's nonlinear terms in nodal values, given the system's matrix K."""
        trace = self.control.trace
        return Nonlinearity(self.integration, trace.uncontrolled.linear_part if trace else operator)

    def starting_from(self, guess: Iterate | None) -> tuple[DiscreteControl, Array]:
        """Return the control and the vector (2, unknowns) with which a solve starts from a guess, or from zero."""
        guess = guess or Iterate(np.zeros((2, self.space.size)))
        x = guess.x.copy()
        fixed, values = self.equation.fixed_values
        x[0, fixed] = values
        x[1, fixed] = 0
        return self.control.starting_from(Iterate(x, guess.amplitudes))

    def iterate_from(self, solution: Solution) -> Iterate:
        """Return the coefficients of a solution on the same mesh, of any degree."""
        return solution.iterate_in(self.space)

    def completed(self, solution: Solution) -> Solution:
        """Return a control's solution with all else that the state equation knows of it."""
        return solution

    def stored(self, change: Field) -> Datum:
        """Return C ∂/∂t of a change of the state, which is zero in a steady problem."""
        return ZERO

    def integrated_like(self, control: DiscreteControl) -> Self:
        """Return this problem with the quadrature of a control that has followed its kinks, if it has."""
        if control.integration is self.integration:
            return self
        return replace(self, integration=control.integration, control=control)  # type: ignore[arg-type]

    def cost_of(self, solution: Solution) -> CostValue:
        """Return the value of the cost that the user stated."""
        unregularised = self.problem.unregularised
        desired = unregularised.control.desired if unregularised else self.control.desired
        squared_distance = self.control.squared_distance(solution, desired)
        l1_norm = self.control.l1_norm(solution) if self.problem.control.sparsity else 0
        return self.cost.value(solution.state, squared_distance, l1_norm)


DiscreteProblem = Discretised[Integration, StateEquation, DiscreteControl]
