"""Indicators from the solutions of two degrees on one mesh. The lower degree also has the coarser quadrature.

The Lagrangian's expansion gives J_{k−1} − J_k ≈ ½‖δy‖²_observed + (α/2)‖δu‖² − a(δy, δp) + (δu, δp). This is the
two-level form of R. Becker, H. Kapp and R. Rannacher, Adaptive finite element methods for optimal control of partial
differential equations: basic concept, SIAM J. Control Optim. 39 (2000). Every term has the units of J.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.equations.absorption import derivatives, nonlinear_parts
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.solution import Solution
from ocafem.estimators.hierarchical.data_errors import interface_errors, quadrature_errors
from ocafem.fem.field import Field
from ocafem.fem.hierarchical import top_degree_part
from ocafem.formulas.calculus import gradient, jump
from ocafem.formulas.datum import ZERO, Datum, apply, dot, where
from ocafem.mesh import Points
from ocafem.problem.equation import Equation


class Solved(NamedTuple):
    """One of the two degrees."""

    discrete: DiscreteProblem
    solution: Solution


class Comparison(NamedTuple):
    """The local differences of two degrees. Each array has one value for each cell."""

    state: Array
    """The squared energy norm of δy."""
    adjoint: Array
    """The squared energy norm of δp."""
    control_difference: Array
    """‖δu‖²."""
    control_unseen: Array
    """The squared errors of the control on which the degrees can agree."""
    objective: Array
    """The sum of the absolute values of the expansion's terms."""
    objective_from_control: float
    """The part of the sum of `objective` that comes from δu."""
    decay: Array
    """The factor by which the product of the two energy norms fell with the last degree."""
    quadrature: Array
    """The change of the Lagrangian with the quadrature, with its sign."""
    interfaces: Array
    """The error from jumps of the diffusion inside the cell."""

    @property
    def control(self) -> Array:
        """Return the indicator c_K of the control's squared error."""
        return self.control_difference + self.control_unseen

    @property
    def next_degree_ratio(self) -> float:
        """Return about the fraction of the squared indicators that one more degree would leave.

        It does nothing for the errors from the data. The result is the mean over the objective and the control.
        """
        gained = 1 - self.decay.clip(max=1)
        parts = (self.objective, self.total), (self.control_difference, self.control)
        return 1 - float(np.mean([difference @ gained / (total.sum() or 1) for difference, total in parts]))

    @property
    def total(self) -> Array:
        """Return the indicator g_K of the objective's error."""
        return self.objective + np.abs(self.quadrature) + self.interfaces


class _FieldTerms(NamedTuple):
    """The local terms in δy and δp."""

    state: Array
    adjoint: Array
    transport: Array
    misfit: Array
    decay: Array


def compare(higher: Solved, lower: Solved, from_state_bounds: Array | float) -> Comparison:
    """Compare two degrees. The last argument is the part of the expansion that bounds on the state add to each cell."""
    discrete = higher.discrete
    integration, coarse = discrete.integration, lower.discrete.integration
    alpha = discrete.problem.control.weight
    high, low = higher.solution.iterate_in(discrete.space), lower.solution.iterate_in(discrete.space)
    dy, dp = (Field(discrete.space, values).datum for values in high.x - low.x)
    fields = _field_terms(integration, dy, dp, higher.solution, lower.solution)
    du = discrete.control.difference(high, low)

    # The product matters: beside a Dirichlet control the state may have infinite energy, but the adjoint's is small.
    energies = np.sqrt(fields.state) * np.sqrt(fields.adjoint)
    objective = energies + np.abs(fields.transport) + fields.misfit / 2 + du.with_adjoint + from_state_bounds
    control = du.squares
    if discrete.control.is_low_rank:  # amplitudes belong to no cell, and err because the fields do
        control = control.sum() * (objective / (objective.sum() or 1))
    objective += alpha * control / 2
    return Comparison(
        state=fields.state,
        adjoint=fields.adjoint,
        control_difference=control,
        control_unseen=discrete.control.unseen_error(higher.solution, coarse),
        objective=objective,
        objective_from_control=min(du.with_adjoint.sum() + alpha * du.squares.sum() / 2, objective.sum()),
        decay=fields.decay,
        quadrature=quadrature_errors(discrete, coarse, higher.solution),
        interfaces=interface_errors(integration, higher.solution),
    )


def _field_terms(integration: Integration, dy: Datum, dp: Datum, higher: Solution, lower: Solution) -> _FieldTerms:
    problem = integration.problem
    # The decay compares each degree's part of the highest degree. Unlike δy and δp, these hold no error that has
    # spread from other cells.
    tops = [top_degree_part(w).datum for solution in (lower, higher) for w in (solution.state, solution.adjoint)]
    equation = problem.equation.at_state(higher.state.datum)
    energies = (_energy_density(equation, w) for w in (dy, dp, *tops))
    transport_density = dot(equation.velocity, gradient(dy)) * dp
    transport_density += dot(problem.equation.drift(higher.state.datum), gradient(dp)) * dy
    integrals = integration.cubature("operator").integrals(*energies, transport_density)
    state, adjoint, transport = integrals[0], integrals[1], integrals[-1]
    of_lower, of_higher = np.sqrt(integrals[2:-1]).reshape(2, 2, -1).prod(axis=1)
    with np.errstate(over="ignore"):  # where the lower degree leaves nothing, the decay is unknown
        decay = of_higher / (of_lower + 1e-300)

    if problem.boundary.transfer is not ZERO:
        transfer = apply("abs", problem.boundary.transfer)
        robin = integration.on_boundary(problem.boundary.neumann).integrals(transfer * dy * dy, transfer * dp * dp)
        state = state + robin[0]
        adjoint = adjoint + robin[1]
    if contact := problem.equation.contact:
        jumps = integration.on_boundary(contact.faces).integrals(*(contact.outflow(w) * jump(w) / 2 for w in (dy, dp)))
        state = state + jumps[0]
        adjoint = adjoint + jumps[1]
    misfit = _observed_squares(integration, dy)
    for cubature, d in nonlinear_parts(integration):
        _, first, second = derivatives(d, higher.state.datum)
        slope = apply("abs", first)
        curvature = apply("abs", second * higher.adjoint.datum)
        nonlinear = cubature.integrals(slope * dy * dy, slope * dp * dp, curvature * dy * dy)
        state = state + nonlinear[0]
        adjoint = adjoint + nonlinear[1]
        misfit = misfit + nonlinear[2]
    return _FieldTerms(state, adjoint, transport, misfit, decay)


def energy_norms_of_top_degree(integration: Integration, state: Field, *fields: Field) -> Array:
    """Return (fields, cells) the energy norms of some fields' parts of the highest degree, at a state."""
    equation = integration.problem.equation.at_state(state.datum)
    densities = (_energy_density(equation, top_degree_part(w).datum) for w in fields)
    return np.sqrt(integration.cubature("operator").integrals(*densities).clip(min=0))


def _energy_density(equation: Equation, w: Datum) -> Datum:
    return equation.diffusion_form(gradient(w), gradient(w)) + apply("abs", equation.reaction) * w * w


def _observed_squares(integration: Integration, dy: Datum) -> Array:
    """Return ‖δy‖² on the observed place and at the sensors."""
    objective = integration.problem.objective
    cubature = integration.cubature("cost") if objective.in_domain else integration.on_boundary(objective.where)
    squares = cubature.squares(where(objective.where, dy))[0]
    if sensors := objective.sensors:
        points = Points.nearest(integration.mesh, sensors.coordinates)
        np.add.at(squares, points.numbers, sensors.weight * dy(points)[0] ** 2)
    return squares
