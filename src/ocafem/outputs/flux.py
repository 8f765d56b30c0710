"""The diffusive flux σ = −κ ∂n y through a part Γ of the boundary.

On the Neumann part and on a contact, the condition there gives σ. On the Dirichlet part, the state's own derivative
converges slowly, so Green's formula is used with a continuous function w that is 1 on that part of Γ:

    ∫_∂Ω σ w = (source + u − C ∂y/∂t − b·∇y − c y − d(y), w) − (κ∇y, ∇w).

With the indicator function χ of Γ, only ∫_∂Ω σ (χ − w) is then left to evaluate on the boundary.
"""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.subdividing import boundary_data
from ocafem.discrete.solution import Solution
from ocafem.fem.assembly import load
from ocafem.fem.field import Field
from ocafem.fem.pieces import Pieces
from ocafem.fem.space import Space
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import NORMAL, STATE, ZERO, Datum, dot, substitute, where
from ocafem.formulas.features import features_of
from ocafem.mesh import Points
from ocafem.outputs.integrals import Sum
from ocafem.outputs.meter import MIN_SIZE, Difference, Meter, Reading, state_scale


class Flux(Sum):
    """The integral or the mean of σ."""

    may_be_infinite = True

    def pieces(self) -> Pieces:
        return self.discrete.integration.pieces(features_of(self.place, *boundary_data(self.problem)), True)

    @cached_property
    def _test_function(self) -> Field:
        """Return w, which is piecewise linear, so that all degrees share it."""
        values = np.zeros(self.mesh.vertex_count)
        facets = self.discrete.integration.facets_in(self.place * self.problem.boundary.dirichlet)
        values[self.mesh.facets[:, facets]] = 1
        return Field(Space(self.mesh, 1), values)

    @cached_property
    def _measure(self) -> float:
        return self.cubature.integrals(self.place).sum()

    @property
    def _divisor(self) -> float:
        return self._measure if self.output.statistic == "mean" else 1

    def read(self, solution: Solution) -> Reading:
        w = self._test_function
        by_cell = self.cubature.integrals(self._on_boundary(solution) * (self.place - w.datum))[0]
        if w.values.any():
            by_cell += self._tested_in_domain(solution, w.datum)
        return Reading(by_cell.sum() / self._divisor, solution, by_cell / self._divisor)

    def _on_boundary(self, solution: Solution) -> Datum:
        problem, y = self.problem, solution.state.datum
        boundary = problem.boundary
        gain = boundary.flux + problem.control.as_flux(solution.control.datum)
        loss = boundary.transfer * y + substitute(boundary.nonlinearity, STATE, y)
        through_contact = problem.equation.contact.outflow(y) if problem.equation.contact else ZERO
        natural = where(boundary.surface, loss - gain, through_contact)
        return where(boundary.dirichlet, -problem.equation.at_state(y).diffusion_form(NORMAL, gradient(y)), natural)

    def _tested_in_domain(self, solution: Solution, w: Datum) -> Array:
        """Return the right side of Green's formula on each cell. Each term takes its own quadrature."""
        integration, y = self.discrete.integration, solution.state.datum
        equation = self.problem.equation.at_state(y)
        transport = dot(equation.velocity, gradient(y)) + equation.reaction * y
        if solution.rate:
            transport += equation.capacity * solution.rate
        operator = equation.diffusion_form(gradient(y), gradient(w)) + transport * w
        by_cell = integration.cubature("source").integrals(equation.source * w)[0]
        by_cell -= integration.cubature("operator").integrals(operator)[0]
        by_cell -= integration.cubature("nonlinearity").integrals(substitute(equation.nonlinearity, STATE, y) * w)[0]
        if not self.problem.control.on_boundary:
            by_cell += integration.on_control().integrals(solution.control.datum * w)[0]
        return by_cell

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """Return the plain change. The cells' parts of Green's formula cancel by design, so their norm says nothing."""
        return Difference(abs(reading.value - other_meter.read(other).value), np.zeros(self.mesh.cell_count))

    def size(self, reading: Reading) -> float:
        kappa = np.min(self.problem.equation.diffusion(Points.centres(self.mesh)))
        typical = kappa * state_scale(reading.solution) / self.mesh.extent * self._measure / self._divisor
        return max(abs(reading.value), MIN_SIZE * float(typical))

    def state_derivative(self, reading: Reading) -> Array:
        """Return the linear equation's part of the derivative, which is enough to tell where errors matter."""
        space, boundary = self.discrete.space, self.problem.boundary
        trace = self.discrete.control.trace
        operator = trace.uncontrolled.linear_part if trace else self.discrete.equation.assemble()[0]
        if self.problem.equation.diffusion_law:
            frozen = self.problem.equation.at_state(reading.solution.state.datum)
            operator = operator + self.discrete.integration.operator(
                frozen.matrix or frozen.diffusion, (), ZERO, "operator"
            )
        w = space.transfer(self._test_function.values, self._test_function.space)
        coefficient = self.place * boundary.neumann * boundary.transfer
        if contact := self.problem.equation.contact:
            coefficient += contact.outflow(self.place)
        return (load(space, coefficient, self.cubature) - operator.T @ w) / self._divisor
