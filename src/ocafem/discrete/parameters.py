"""A discrete problem at given values of its parameters, and the derivative of its equation by each of them.

The residual R(y, θ) = F − K y − (the nonlinear terms) is linear in the equation's data. So ∂R/∂θ has the same terms,
with the derivatives of the data's formulas.
"""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.parameters import ParameterControl
from ocafem.discrete.equations.edge_stabilization import EdgeStabilization, stabilized_where_needed
from ocafem.discrete.in_time.equation import Parabolic
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.discrete.problem import DiscreteProblem
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import facet_load, load
from ocafem.fem.bilinear import operator
from ocafem.fem.field import Field
from ocafem.formulas.calculus import jump, leaf_derivative
from ocafem.formulas.datum import STATE, ZERO, Datum, Matrix, substitute
from ocafem.problem.data import mapped
from ocafem.problem.parameters import parameters_in

DIFFERENCE_STEP = 1e-7
"""The relative step of the one difference quotient, which is that of the stabilization."""

Discrete = TypeVar("Discrete", bound=DiscreteProblem)


def with_values(discrete: Discrete, values: Array) -> Discrete:
    """Return a discrete problem whose parameters have some values. One that has no parameters stays as it is."""
    if not discrete.problem.control.parameters or discrete.problem.values == tuple(values):
        return discrete
    assert isinstance(discrete.integration, SubdividingIntegration)
    integration = discrete.integration.with_problem(discrete.problem.at(values))
    make_equation = Parabolic if discrete.problem.time else stabilized_where_needed
    return replace(
        discrete,
        integration=integration,
        equation=make_equation(integration),
        cost=type(discrete.cost)(integration),
        control=ParameterControl(integration),
    )


class ResidualDerivative:
    """∂R/∂θ at a state, for the parameter θ with a given index."""

    def __init__(self, discrete: DiscreteProblem, y: Array, index: int) -> None:
        assert discrete.problem.symbolic is not None
        self.discrete = discrete
        self.integration = discrete.integration
        self.symbolic = discrete.problem.symbolic
        self.index = index
        self.parameter = self.symbolic.control.parameters[index]
        self.y = y
        self.state = Field(discrete.space, y).datum

    def load(self) -> Array:
        """Return the derivative for each basis function."""
        return self._in_domain() + self._diffusion_law() + self._on_boundary() + self._stabilization() + self._storage()

    def fixed_values(self) -> Array:
        """Return the derivative of the Dirichlet values, as a vector that is zero at all other unknowns."""
        values = np.zeros(self.y.size)
        if (rate := self._rate(self.symbolic.boundary.value)) is not ZERO:
            unknowns, values_there = self.integration.boundary_values(rate, self.symbolic.prescribed)
            values[unknowns] = values_there
        return values

    def _rate(self, datum: Datum) -> Datum:
        """Return a formula's derivative by the parameter, at the present values and state."""
        rate = leaf_derivative(datum, self.parameter.datum)
        return substitute(self.discrete.problem.with_values(rate), STATE, self.state)

    def _rates(self, rows: Matrix) -> Datum | Matrix:
        """Return the derivative of a diffusion, as a datum if it is a scalar or zero."""
        rates = mapped(rows, self._rate)
        return rates[0][0] if len(rates) == 1 or {*sum(rates, ())} == {ZERO} else rates

    def _in_domain(self) -> Array:
        equation, integration = self.symbolic.equation, self.integration
        total = integration.load(Approximation(self._rate(equation.source)), "source")
        diffusion = ZERO if equation.diffusion_law else self._rates(equation.matrix or ((equation.diffusion,),))
        velocity, reaction = mapped((equation.velocity, equation.reaction), self._rate)
        if {diffusion, *velocity, reaction} != {ZERO}:
            total = total - integration.operator(diffusion, velocity, reaction, "operator") @ self.y
        if (absorption := self._rate(equation.nonlinearity)) is not ZERO:
            total = total - load(integration.space, absorption, integration.cubature("nonlinearity"))
        return total

    def _diffusion_law(self) -> Array | float:
        law, integration = self.symbolic.equation.diffusion_law, self.integration
        if law is None or (diffusion := self._rates(law.rows)) is ZERO:
            return 0
        return -(operator(integration.space, integration.cubature("operator"), diffusion, (), ZERO) @ self.y)

    def _on_boundary(self) -> Array | float:
        boundary, contact, rate = self.symbolic.boundary, self.symbolic.equation.contact, self._rate
        inflows = {boundary.neumann: rate(boundary.flux) - rate(boundary.transfer) * self.state}
        inflows[boundary.neumann] -= rate(boundary.nonlinearity)
        if contact:
            inflows[contact.faces] = -rate(contact.conductance) * jump(self.state)
        return sum(
            facet_load(self.integration.space, inflow, self.integration.points_on(place))
            for place, inflow in inflows.items()
            if inflow is not ZERO
        )

    def _storage(self) -> Array | float:
        equation, time = self.discrete.equation, self.symbolic.time
        if time is None:
            return 0
        assert isinstance(equation, Parabolic)
        total: Array | float = 0
        if (capacity := self._rate(self.symbolic.equation.capacity)) is not ZERO:
            rate_of_state = equation.rate(self.y, equation.initial.values).values
            total = -(self.integration.operator(ZERO, (), capacity, "operator") @ rate_of_state)
        if (initial := self._rate(time.initial)) is not ZERO:
            total = total + equation.load_from_start(equation.projected(initial))
        return total

    def _stabilization(self) -> Array | float:
        """The factor of the stabilization follows from the cells' Péclet numbers, and has no formula."""
        equation, problem = self.symbolic.equation, self.discrete.problem
        if not equation.is_convective or self.parameter not in parameters_in(equation.diffusion, *equation.velocity):
            return 0
        assert isinstance(self.integration, SubdividingIntegration)
        values = np.array(problem.values)
        step = DIFFERENCE_STEP * (abs(values[self.index]) or 1)
        values[self.index] += step
        moved = self.integration.with_problem(problem.at(values))
        before, after = map(partial(_stabilizing_load, y=self.y), (self.integration, moved))
        return (before - after) / step


def _stabilizing_load(integration: SubdividingIntegration, y: Array) -> Array | float:
    equation = stabilized_where_needed(integration)
    if not isinstance(equation, EdgeStabilization):
        return 0
    jumps, weights = equation.stabilization
    return (weights * (jumps @ y)) @ jumps
