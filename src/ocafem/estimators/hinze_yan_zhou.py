"""The residual estimator for convection-dominated distributed control with edge stabilization.

M. Hinze, N. Yan and Z. Zhou, Variational discretization for optimal control governed by convection
dominated diffusion equations, Journal of Computational Mathematics 27 (2009). Its diffusion is ε.
"""

from dataclasses import dataclass

import numpy as np

from ocafem.arrays import root_of_sum
from ocafem.discrete.controls.distributed import DistributedControl
from ocafem.discrete.equations.edge_stabilization import EdgeStabilization
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import Discretised
from ocafem.estimators.estimator import ETA, SHARES, Estimate, Estimator, Indicator, shared_among_cells, shares
from ocafem.estimators.residuals import Residual, Residuals
from ocafem.outputs.quantities import Quantity
from ocafem.solvers.result import Result

Discrete = Discretised[ProjectingIntegration, EdgeStabilization, DistributedControl]

_TERMS = {
    "eta1": Quantity("element residual of the state", r"\eta_1"),
    "eta2": Quantity("edge residual of the state", r"\eta_2"),
    "eta3": Quantity("element residual of the adjoint", r"\eta_3"),
    "eta4": Quantity("edge residual of the adjoint", r"\eta_4"),
}


@dataclass(frozen=True, kw_only=True)
class HinzeYanZhou(Estimator):
    """η² = η1² + … + η4², as in Theorem 4.3, with the weights w = h²/ε."""

    capped: bool
    """Whether the weights are at most 1, as in Remark 4.4."""

    indicator_names = ("total", "state", "adjoint")
    quantities = ETA | SHARES | _TERMS

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        mesh, elliptic = discrete.mesh, discrete.equation
        epsilon, edge_epsilon, length = elliptic.cell_kappa, elliptic.edge_kappa, mesh.edge_length
        cap = 1 if self.capped else np.inf
        w_cell = np.minimum(mesh.diameter**2 / epsilon, cap)
        w_edge = np.minimum(length**2 / edge_epsilon, cap)
        w_edge[mesh.boundary_facets] = 0  # it comes from the stabilization, which is on interior edges
        # η2² = Σ (ε + w) h ‖[∂n y]‖², where the residual holds the jumps of ε ∂n y.
        edge_weight = (edge_epsilon + w_edge) * length / edge_epsilon**2

        residuals = Residuals(discrete)
        state, adjoint = residuals.of(*residuals.strong_forms(result.solution), control=result.solution.control)
        eta1 = w_cell * state.element
        eta2 = shared_among_cells(mesh, edge_weight * state.edge)
        eta3 = w_cell * adjoint.element
        eta4 = shared_among_cells(mesh, edge_weight * adjoint.edge)

        def energy_estimator(residual: Residual) -> float:
            """The paper's weights add terms of different units, which the usual energy estimator does not."""
            on_cells = root_of_sum(mesh.diameter**2 / epsilon * residual.element)
            return np.hypot(on_cells, root_of_sum(length / edge_epsilon * residual.edge))

        return Estimate(
            indicators={
                "total": Indicator(eta1 + eta2 + eta3 + eta4),
                "state": Indicator(eta1 + eta2),
                "adjoint": Indicator(eta3 + eta4),
            },
            further_numbers={
                **{name: root_of_sum(term) for name, term in zip(_TERMS, (eta1, eta2, eta3, eta4), strict=True)},
                **shares(state=eta1 + eta2, adjoint=eta3 + eta4),
            },
            in_objective_norm=elliptic.in_objective_norm(energy_estimator(state), energy_estimator(adjoint)),
        )
