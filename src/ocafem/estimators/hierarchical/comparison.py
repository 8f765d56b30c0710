"""Indicators from the solutions of two degrees on one mesh. The lower degree also has the coarser quadrature.

The Lagrangian's expansion gives J_{k−1} − J_k ≈ ½‖δy‖²_observed + (α/2)‖δu‖² − a(δy, δp) + (δu, δp). This is the
two-level form of R. Becker, H. Kapp and R. Rannacher, Adaptive finite element methods for optimal control of partial
differential equations: basic concept, SIAM J. Control Optim. 39 (2000). Every term has the units of J.
"""

from collections.abc import Callable, Sequence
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
from ocafem.formulas.datum import ZERO, Datum, apply, dot
from ocafem.problem import Problem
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
    top_of_lower: Array
    top_of_higher: Array
    """For each degree, the product of the energy norms of its state's and its adjoint's parts of that degree."""
    quadrature: Array
    """The change of the Lagrangian with the quadrature, with its sign."""
    interfaces: Array
    """The error from jumps of the diffusion inside the cell."""

    def summed(self, sums: Callable[[Array], Array]) -> "Comparison":
        """Return the comparison on other parts than the cells, given a function that adds up their values."""
        return Comparison(*(sums(values) if np.ndim(values) else values for values in self))  # type: ignore[arg-type]

    def plus(self, other: "Comparison") -> "Comparison":
        return Comparison(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))  # type: ignore[operator]

    @property
    def decay(self) -> Array:
        """Return the factor by which the product of the two energy norms fell with the last degree."""
        with np.errstate(over="ignore"):  # where the lower degree leaves nothing, the decay is unknown
            return self.top_of_higher / (self.top_of_lower + 1e-300)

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
    tops: Array


def compare(higher: Solved, lower: Solved, from_state_bounds: Array | float) -> Comparison:
    """Compare two degrees in space. The last argument is what bounds on the state add to the expansion on each cell."""
    discrete, coarse = higher.discrete, lower.discrete.integration
    tops = [top_degree_part(w) for solved in (lower, higher) for w in (solved.solution.state, solved.solution.adjoint)]
    return expansion(discrete, higher.solution, lower.solution, tops, from_state_bounds)._replace(
        control_unseen=discrete.control.unseen_error(higher.solution, coarse),
        quadrature=quadrature_errors(discrete, coarse, higher.solution),
        interfaces=interface_errors(discrete.integration, higher.solution),
    )


def expansion(
    discrete: DiscreteProblem,
    higher: Solution,
    lower: Solution,
    tops: Sequence[Field],
    from_state_bounds: Array | float,
) -> Comparison:
    """Return the terms of the Lagrangian's expansion between two solutions, with none for the errors of the data.

    Args:
        discrete: The problem at the higher degree.
        higher, lower: The solutions, on its mesh.
        tops: The parts of the highest degree of the lower state and adjoint, and then of the higher ones. Unlike δy and
            δp, these hold no error that has spread from other cells.
        from_state_bounds: What bounds on the state add to each cell.
    """
    alpha = discrete.problem.control.weight
    high, low = higher.iterate_in(discrete.space), lower.iterate_in(discrete.space)
    dy, dp = (Field(discrete.space, values) for values in high.x - low.x)
    fields = _field_terms(discrete, dy, dp.datum, higher, tops)
    du = discrete.control.difference(high, low)

    # The product matters: beside a Dirichlet control the state may have infinite energy, but the adjoint's is small.
    energies = np.sqrt(fields.state) * np.sqrt(fields.adjoint)
    objective = energies + np.abs(fields.transport) + fields.misfit / 2 + du.with_adjoint + from_state_bounds
    control = discrete.control.located(du.squares, objective)
    objective += alpha * control / 2
    nothing = np.zeros(objective.size)
    return Comparison(
        state=fields.state,
        adjoint=fields.adjoint,
        control_difference=control,
        control_unseen=nothing,
        objective=objective,
        objective_from_control=min(du.with_adjoint.sum() + alpha * du.squares.sum() / 2, objective.sum()),
        top_of_lower=fields.tops[0],
        top_of_higher=fields.tops[1],
        quadrature=nothing,
        interfaces=nothing,
    )


def _field_terms(
    discrete: DiscreteProblem, change: Field, dp: Datum, higher: Solution, tops: Sequence[Field]
) -> _FieldTerms:
    problem, integration, dy = discrete.problem, discrete.integration, change.datum
    equation = problem.equation.at_state(higher.state.datum)
    energies = (_energy_density(problem, equation, w.datum) for w in (dy, dp, *tops))
    transport_density = (discrete.stored(change) + dot(equation.velocity, gradient(dy))) * dp
    transport_density += dot(problem.equation.drift(higher.state.datum), gradient(dp)) * dy
    integrals = integration.cubature("operator").integrals(*energies, transport_density)
    state, adjoint, transport = integrals[0], integrals[1], integrals[-1]
    of_tops = np.sqrt(integrals[2:-1]).reshape(2, 2, -1).prod(axis=1)

    if problem.boundary.transfer is not ZERO:
        transfer = apply("abs", problem.boundary.transfer)
        robin = integration.on_boundary(problem.boundary.neumann).integrals(transfer * dy * dy, transfer * dp * dp)
        state = state + robin[0]
        adjoint = adjoint + robin[1]
    if contact := problem.equation.contact:
        jumps = integration.on_boundary(contact.faces).integrals(*(contact.outflow(w) * jump(w) / 2 for w in (dy, dp)))
        state = state + jumps[0]
        adjoint = adjoint + jumps[1]
    misfit = discrete.cost.observed_squares(change)
    for cubature, d in nonlinear_parts(integration):
        _, first, second = derivatives(d, higher.state.datum)
        slope = apply("abs", first)
        curvature = apply("abs", second * higher.adjoint.datum)
        nonlinear = cubature.integrals(slope * dy * dy, slope * dp * dp, curvature * dy * dy)
        state = state + nonlinear[0]
        adjoint = adjoint + nonlinear[1]
        misfit = misfit + nonlinear[2]
    return _FieldTerms(state, adjoint, transport, misfit, of_tops)


def energy_norms(integration: Integration, state: Field, *fields: Field) -> Array:
    """Return (fields, cells) the energy norms of some fields, at a state."""
    problem = integration.problem
    densities = (_energy_density(problem, problem.equation.at_state(state.datum), w.datum) for w in fields)
    return np.sqrt(integration.cubature("operator").integrals(*densities).clip(min=0))


def _energy_density(problem: Problem, equation: Equation, w: Datum) -> Datum:
    """In a problem in time, the capacity over the duration counts like a reaction, so that constants have energy."""
    reaction = apply("abs", equation.reaction) + (equation.capacity / problem.time.end if problem.time else 0)
    return equation.diffusion_form(gradient(w), gradient(w)) + reaction * w * w
