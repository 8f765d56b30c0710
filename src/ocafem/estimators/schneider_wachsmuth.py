"""Residual estimators for distributed control, in the norms of the objective or in the energy norms.

R. Schneider and G. Wachsmuth, A-posteriori error estimation for control-constrained, linear-quadratic
optimal control problems, Chemnitz Scientific Computing Preprints CSC/15-04 (2015). Equation numbers are
the paper's. Its adjoint is the negative of ours.
"""

from dataclasses import dataclass

import numpy as np

from ocafem.arrays import Array, root_of_sum
from ocafem.discrete.controls.distributed import KINK_RULE, DistributedControl
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import Discretised
from ocafem.discrete.solution import Solution
from ocafem.estimators.estimator import ETA, ETA_CONTROL, SHARE_CONTROL, SHARES, Estimate, Estimator, Indicator, shares
from ocafem.estimators.residuals import Residual, Residuals
from ocafem.fem.cubature import Cubature
from ocafem.formulas.datum import Datum, apply, clip, where
from ocafem.mesh.outline import distance_to_boundary
from ocafem.problem.control import Control
from ocafem.solvers.result import Result

Discrete = Discretised[ProjectingIntegration, Elliptic, DistributedControl]


@dataclass(frozen=True, kw_only=True)
class SchneiderWachsmuth(Estimator):
    """η² = η_state² + η_adjoint²/α + α η_control², as in Theorems 3.3 and 4.2, and (3.18c)."""

    in_energy_norm: bool
    control_by_projection: bool
    """Whether η_control is the residual of the projection formula, and not the distance from its graph."""
    weight_plus_one: bool
    """Whether η_control² has the factor α + 1, as in Remark 2.8."""

    quantities = ETA | ETA_CONTROL | SHARES | SHARE_CONTROL

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        solution, elliptic = result.solution, discrete.equation
        alpha = discrete.problem.control.weight
        h = elliptic.mesh_sizes[0]
        residuals = Residuals(discrete)
        of_state, of_adjoint = residuals.of(*residuals.strong_forms(solution), control=solution.control)
        state = self._residual_squares(elliptic, of_state)
        adjoint = self._residual_squares(elliptic, of_adjoint)
        if self.in_energy_norm:  # (3.18a, b)
            state *= h * h
            adjoint *= h * h
            in_objective_norm = elliptic.in_objective_norm(root_of_sum(state), root_of_sum(adjoint))
        else:  # (3.14a, b)
            state *= _boundary_scale(discrete) if discrete.problem.objective.on_boundary else np.square(h * h)
            adjoint *= np.square(h * h)
            adjoint_energy = root_of_sum(adjoint) * elliptic.mean_kappa**0.5 / discrete.mesh.extent
            in_objective_norm = np.hypot(root_of_sum(state), elliptic.in_objective_norm(0, adjoint_energy))
        control = self._control_squares(discrete, solution)
        control_factor = alpha + 1 if self.weight_plus_one else alpha
        return Estimate(
            indicators={
                "total": Indicator(state + adjoint / alpha + control_factor * control),
                "state": Indicator(state),
                "adjoint": Indicator(adjoint),
                "control": Indicator(control),
            },
            further_numbers=shares(state=state, adjoint=adjoint / alpha, control=control_factor * control),
            in_objective_norm=in_objective_norm,
        )

    def _residual_squares(self, elliptic: Elliptic, residual: Residual) -> Array:
        """Return R_K = ‖f + Δw − w‖²_K + h⁻¹ Σ_E ‖[∂n w]‖²_E, scaled for a diffusion κ."""
        on_cells, on_edges = elliptic.cell_kappa, elliptic.edge_kappa
        if not self.in_energy_norm:  # the energy norm gains κ from the operator, where the L² norm gains κ²
            on_cells, on_edges = on_cells**2, on_edges**2
        h = elliptic.mesh_sizes[0]
        return residual.element / on_cells + elliptic.mesh.sum_over_facets(residual.edge / on_edges) / h

    def _control_squares(self, discrete: Discrete, solution: Solution) -> Array:
        control, mesh = discrete.problem.control, discrete.mesh
        if discrete.control.variational:  # it meets the projection formula at every point
            return np.zeros(mesh.cell_count)
        u = solution.control.datum
        r = control.desired - solution.adjoint.datum / control.weight
        if self.control_by_projection:
            density = (u - clip(r, control.lower, control.upper)) ** 2
        else:
            density = _squared_distance_from_graph(control, u, r)
        near_kinks = discrete.control.cells_near_kinks(solution)
        if all(datum.constant is not None for datum in (control.desired, control.lower, control.upper)):
            cubature = Cubature(mesh, [(KINK_RULE, near_kinks)])  # the density vanishes on all other cells
        else:
            cubature = discrete.integration.data_cubature.with_rule(KINK_RULE, near_kinks)
        return cubature.integrals(where(control.where, density))[0]


def _boundary_scale(discrete: Discrete) -> Array:
    """Return min(h³, d^(1−2k) h^(2k+2)), with the distance d of a triangle from the boundary. This is (4.10)."""
    h = discrete.equation.mesh_sizes[0]
    distance = distance_to_boundary(discrete.mesh).take(discrete.mesh.cells).min(axis=0)
    return h * h * h * (h / np.maximum(distance, h)) ** (2 * discrete.space.degree - 1)


def _squared_distance_from_graph(control: Control, u: Datum, r: Datum) -> Datum:
    """Return the squared distance of (u, r) from the graph of u = clip(r), a segment with two rays. This is (3.16)."""
    t = clip((u + r) / 2, control.lower, control.upper)
    from_segment = (u - t) ** 2 + (r - t) ** 2
    from_lower_ray = (u - control.lower) ** 2 + apply("max", r - control.lower, 0) ** 2
    from_upper_ray = (u - control.upper) ** 2 + apply("min", r - control.upper, 0) ** 2
    return apply("min", apply("min", from_segment, from_lower_ray), from_upper_ray)
