"""The residual estimator for Dirichlet control with linear elements.

S. Du and Z. Cai, Adaptive finite element method for Dirichlet boundary control of elliptic partial
differential equations, Journal of Scientific Computing (2021). Its weight is γ and its adjoint z. Bounds on the control
are not in the paper.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.controls.dirichlet import DirichletControl
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Solution
from ocafem.errors import ConvergenceError
from ocafem.estimators.estimator import (
    ETA,
    ETA_CONTROL,
    SHARE_CONTROL,
    SHARES,
    STANDARD_INDICATORS,
    Estimate,
    Estimator,
    Indicator,
    Layer,
    effectivity,
    shared_among_cells,
    shares,
)
from ocafem.estimators.residuals import Residuals, StrongForm
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import facet_squares
from ocafem.fem.factors import Factors
from ocafem.fem.field import Field
from ocafem.formulas.calculus import normal_derivative
from ocafem.formulas.datum import ZERO
from ocafem.mesh.outline import distance_to_edges
from ocafem.outputs.quantities import Quantity
from ocafem.solvers.linear.choice import DIRECT_BELOW
from ocafem.solvers.linear.multigrid import Multigrid
from ocafem.solvers.result import Result

log = logging.getLogger(__name__)

Discrete = Discretised[ProjectingIntegration, Elliptic, DirichletControl]

_EFFECTIVITIES = {
    **Estimator.effectivity_quantities,
    "error_paper": Quantity("error measure with indicators in it", r"\mathcal{E}"),
    "effectivity_paper": Quantity("effectivity against that measure", r"\eta / \mathcal{E}"),
}
_TERMS = {
    **{f"eta{k}": Quantity(f"indicator {k} of Du and Cai", rf"\eta_{k}") for k in range(1, 8)},
    "eta7c": Quantity("indicator 7, with the flux clipped to the bounds", r"\eta_{7c}"),
}


@dataclass(frozen=True, kw_only=True)
class DuCai(Estimator):
    """η² = η1² + … + η6². The boundary term η7 is reported beside it."""

    direct: bool
    """Whether the one extra solve of the state equation is by a factorisation at any size."""

    indicator_names = (*STANDARD_INDICATORS, "eta7", "combined", "objective")
    quantities = ETA | ETA_CONTROL | SHARES | SHARE_CONTROL | _TERMS
    effectivity_quantities = _EFFECTIVITIES

    def effectivities(self, discrete: Discrete, numbers: Mapping[str, float]) -> dict[str, float]:
        """Three terms of the paper's error (4.2) cannot be evaluated, and its plots have indicators in their place."""
        squares = numbers["error_state_l2"] ** 2 + numbers["error_adjoint_h1"] ** 2
        squares += discrete.problem.control.weight * numbers["error_control_l2"] ** 2
        as_plotted = np.sqrt(squares + numbers["eta3"] ** 2 + 2 * numbers["eta4"] ** 2)
        own = {"error_paper": as_plotted, "effectivity_paper": effectivity(numbers["eta"], as_plotted)}
        return super().effectivities(discrete, numbers) | own

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        problem, mesh = discrete.problem, discrete.mesh
        state, adjoint = Residuals(discrete).strong_forms(result.solution)
        eta1, eta2 = _residual_squares(discrete, state, adjoint)
        if problem.equation.source is ZERO and problem.boundary.flux is ZERO:
            eta3 = np.zeros_like(eta1)
            eta4 = eta1
        else:
            # y_h = ỹ_h + w_h, where w_h is the discrete harmonic extension of the boundary values.
            inner_part = Field(discrete.space, self._state_with_zero_trace(discrete, result))
            extension = Field(discrete.space, state.w.values - inner_part.values)
            forms = state._replace(w=inner_part), StrongForm(extension, Approximation(ZERO), ZERO)
            eta3, eta4 = _residual_squares(discrete, *forms)
        eta7, eta7c = _optimality_residuals(discrete, result.solution)
        # η5² = η2² + h ‖∂n z − γu‖²_E
        edge_factor = problem.control.weight * mesh.edge_length / discrete.equation.edge_kappa
        eta5 = eta2 + shared_among_cells(mesh, edge_factor * eta7c)
        eta6 = eta4

        total = eta1 + eta2 + eta3 + eta4 + eta5 + eta6
        control = shared_among_cells(mesh, eta7c)
        terms = eta1, eta2, eta3, eta4, eta5, eta6, eta7, control
        return Estimate(
            indicators={
                "total": Indicator(total),
                "state": Indicator(eta1),
                "adjoint": Indicator(eta2),
                "control": Indicator(control),
                "eta7": Indicator(control),
                "combined": Indicator(total / (total.sum() or 1) + control / (control.sum() or 1)),
            },
            marking={"objective": partial(_with_control_error, discrete, eta1, eta2, total)},
            further_numbers={
                **{name: root_of_sum(term) for name, term in zip(_TERMS, terms, strict=True)},
                **shares(state=eta1 + eta3 + eta4 + eta6, adjoint=2 * eta2, control=eta5 - eta2),
            },
            in_objective_norm=discrete.equation.in_objective_norm(root_of_sum(eta1), root_of_sum(eta2)),
        )

    def _state_with_zero_trace(self, discrete: Discrete, result: Result) -> Array:
        """Return the nodal values of ỹ_h, the state under zero Dirichlet values."""
        operator, _, source, inner = discrete.control.trace.uncontrolled
        if not self.direct and inner.size >= DIRECT_BELOW:
            multigrid = result.multigrid or Multigrid(operator, discrete.space, inner)
            try:
                # Its jumps are of order h², and must be right to four digits.
                return multigrid.solve(source, tolerance=min(1e-6, 1e-2 / inner.size))
            except ConvergenceError:
                log.warning("multigrid stalled at %d unknowns; falling back to a direct solve", inner.size)
        return Factors(operator, np.flatnonzero(inner)).solve(source)


def _residual_squares(discrete: Discrete, *forms: StrongForm) -> list[Array]:
    """Return R_K(v, g)² = h² ‖g‖²_K + ½ Σ h ‖[∂n v]‖²_E for each form."""
    elliptic = discrete.equation
    h, length = elliptic.mesh_sizes
    return [
        h**2 / elliptic.cell_kappa * element + shared_among_cells(discrete.mesh, length / elliptic.edge_kappa * edge)
        for element, edge in Residuals(discrete).of(*forms)
    ]


def _optimality_residuals(discrete: Discrete, solution: Solution) -> tuple[Array, Array]:
    """Return η7² = γ ‖u − ∂n z/γ‖²_E on each edge, and the same with ∂n z/γ clipped to the bounds."""
    control, u = discrete.problem.control, solution.control.datum
    adjoint_flux = discrete.problem.equation.diffusion * normal_derivative(solution.adjoint.datum)
    sensitivity = discrete.cost.boundary_misfit(solution.state) - adjoint_flux
    points = discrete.integration.points_on(control.where).inside()
    edges = discrete.control.trace.facets
    unclipped, clipped = np.zeros((2, discrete.mesh.facet_count))
    unclipped[edges] = control.weight * facet_squares(points, u - (control.desired - sensitivity / control.weight))
    clipped[edges] = control.weight * facet_squares(points, u - control.project(sensitivity))
    return unclipped, clipped


def _with_control_error(discrete: Discrete, eta1: Array, eta2: Array, total: Array) -> Indicator:
    """Return the indicator `objective`, which adds to η's marks those of an estimate of the control's error.

    It is not in the paper. η is an energy norm, which a few cells at an obtuse corner can dominate for a hundred
    levels. A residual at the distance d from the control changes the cost's gradient at wavelengths of about d, where
    the reduced Hessian is γ + d/4.
    """
    mesh, edges = discrete.mesh, discrete.control.trace.facets
    gamma, kappa = discrete.problem.control.weight, discrete.equation.cell_kappa
    h = discrete.equation.mesh_sizes[0]
    d = np.maximum(distance_to_edges(mesh, edges)[0], mesh.diameter)
    state, adjoint = h * h * eta1, h * h * eta2
    if discrete.problem.objective.in_domain:
        control_error = (kappa * adjoint / d**3 + state * d / kappa) / (gamma + d / 4) ** 2
        layer = Layer(edges, harmless_length=4 * gamma)
    else:
        control_error = kappa * adjoint / d**3 + state / (kappa * d)
        layer = Layer(edges, harmless_length=np.inf)
    return Indicator(control_error, second_cells=total, layer=layer)
