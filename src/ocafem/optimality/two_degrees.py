"""Indicators from the solutions of two degrees on one mesh. The lower also has the cruder quadrature.

The Lagrangian's expansion gives J_{k−1} − J_k ≈ ½‖δy‖²_observed + (α/2)‖δu‖² − a(δy, δp) + (δu, δp). This is the
two-level form of R. Becker, H. Kapp and R. Rannacher, Adaptive finite element methods for optimal control of partial
differential equations: basic concept, SIAM J. Control Optim. 39 (2000). Every term has the units of J.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import Field
from ocafem.fem.space import Space
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import ZERO, Datum, apply, dot, where
from ocafem.mesh import Points
from ocafem.optimality import blind_spots
from ocafem.optimality.equations.nonlinearity import derivatives, nonlinear_parts
from ocafem.optimality.integration import Integration
from ocafem.optimality.results import Solution
from ocafem.problem import Problem


class Differences(NamedTuple):
    """On each cell."""

    state: Array
    adjoint: Array
    """The squared energies of δy and δp."""
    control: Array
    """‖δu‖², and the `blind_spots` of the control."""
    objective: Array
    """The sizes of the expansion's terms."""
    decay: Array
    """The factor by which the product of the two energies fell with the last degree."""
    quadrature: Array
    interfaces: Array
    """Two `blind_spots` of J."""

    @property
    def total(self) -> Array:
        """g_K."""
        return self.objective + np.abs(self.quadrature) + self.interfaces


def compare(
    fine: Integration, crude: Integration, high: Solution, low: Solution, control: Array, penalty: Array | float
) -> Differences:
    """`control` holds ‖δu‖² and ∫ |δu δp|, and `penalty` the state bounds' part of the expansion."""
    problem, space = fine.problem, fine.space
    dy, dp = (Field(space, values).datum for values in high.coefficients(space) - low.coefficients(space))
    densities = [_energy(problem, w) for w in (dy, dp, top_degree(low.state).datum, top_degree(low.adjoint).datum)]
    transport = dot(problem.equation.velocity, gradient(dy)) * dp
    state, adjoint, *before, transported = fine.cubature("operator").integrals(*densities, transport)
    with np.errstate(over="ignore"):  # where the lower degree leaves nothing, the decay is unknown
        decay = np.sqrt(state) * np.sqrt(adjoint) / (np.sqrt(before[0]) * np.sqrt(before[1]) + 1e-300)
    if problem.boundary.transfer is not ZERO:
        transfer = apply("abs", problem.boundary.transfer)
        robin = fine.on_boundary(problem.boundary.neumann).integrals(transfer * dy * dy, transfer * dp * dp)
        state, adjoint = state + robin[0], adjoint + robin[1]
    observing = fine.cubature("cost") if problem.objective.in_domain else fine.on_boundary(problem.objective.where)
    misfit = observing.squares(where(problem.objective.where, dy))[0]
    if problem.objective.sensors:
        points = Points.nearest(fine.mesh, problem.objective.sensors.coordinates)
        np.add.at(misfit, points.numbers, problem.objective.sensors.weight * dy(points)[0] ** 2)
    for cubature, d in nonlinear_parts(fine):
        _, slope, curvature = derivatives(d, high.state.datum)
        slope, curvature = apply("abs", slope), apply("abs", curvature * high.adjoint.datum)
        own = cubature.integrals(slope * dy * dy, slope * dp * dp, curvature * dy * dy)
        state, adjoint, misfit = state + own[0], adjoint + own[1], misfit + own[2]
    # The product matters: beside a Dirichlet control the state may have infinite energy, but the adjoint's is small.
    objective = np.sqrt(state) * np.sqrt(adjoint) + np.abs(transported) + misfit / 2 + control[1] + penalty
    if problem.control.actuators:  # they belong to no cell, and err because the fields do
        control = control.sum() * (objective[None] / (objective.sum() or 1))
    objective += problem.control.weight * control[0] / 2
    quadrature, kinks = blind_spots.quadrature(fine, crude, high), blind_spots.kinks(fine, crude, high)
    return Differences(
        state, adjoint, control[0] + kinks, objective, decay, quadrature, blind_spots.interfaces(fine, high)
    )


def _energy(problem: Problem, w: Datum) -> Datum:
    return problem.equation.diffusion_form(gradient(w), gradient(w)) + apply("abs", problem.equation.reaction) * w * w


def top_degree(w: Field) -> Field:
    """What the interpolant of the degree below leaves of a field."""
    if (space := w.space).degree == 1:
        return w
    below = Space(space.mesh, space.degree - 1)
    return Field(space, w.values - space.transfer(below.transfer(w.values, space), below))
