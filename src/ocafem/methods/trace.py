"""Dirichlet boundary control, with the control as the trace of a P1 state.

S. Du and Z. Cai, Adaptive finite element method for Dirichlet boundary control of elliptic partial
differential equations, Journal of Scientific Computing (2021). Bounds on the control are not in the paper.
"""

import logging
from typing import ClassVar

import numpy as np

from ocafem.arrays import Array, root
from ocafem.errors import ConvergenceError
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import facet_squares
from ocafem.fem.field import Field
from ocafem.fem.space import Space
from ocafem.formulas.calculus import normal_derivative
from ocafem.formulas.datum import ONE, ZERO
from ocafem.mesh import Mesh
from ocafem.mesh.outline import STRAIGHT, distance_to_edges, interior_angles
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.method import Method, Options
from ocafem.optimality.regularity import state_weight
from ocafem.optimality.residuals import Equation, Residuals
from ocafem.optimality.resolution import nodal_data
from ocafem.optimality.results import Estimate, Indicator, Layer, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.solvers.direct import Factors

log = logging.getLogger(__name__)


class Trace(Method):
    equation: Elliptic
    control: DirichletControl
    options_type = Options
    scope = "Dirichlet control without a velocity"
    indicators = ("total", "state", "adjoint", "control", "eta7", "combined", "objective")
    bytes_per_dof = 2400
    quantities: ClassVar[dict[str, Quantity]] = {
        **{f"eta{k}": Quantity(f"indicator {k} of Du and Cai", rf"\eta_{k}") for k in range(1, 8)},
        "eta7c": Quantity("indicator 7, with the flux clipped to the bounds", r"\eta_{7c}"),
        "error_paper": Quantity("error measure with indicators in it", r"\mathcal{E}"),
        "effectivity_paper": Quantity("effectivity against that measure", r"\eta / \mathcal{E}"),
        "error_state_h1": Quantity("gradient error of the state", r"\Vert\nabla(y - y_h)\Vert"),
        "error_adjoint_h1": Quantity("gradient error of the adjoint", r"\Vert\nabla(p - p_h)\Vert"),
    }

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return (
            problem.equation.operator == "elliptic"
            and problem.control.is_dirichlet
            and not problem.equation.is_convective
        )

    @classmethod
    def default_indicator(cls, problem: Problem, mesh: Mesh) -> str:
        """The paper marks by η: on rectangles, controlled all round, at weights that its meshes resolve."""
        angles = interior_angles(mesh)[mesh.edges[0, mesh.boundary_facets]]
        obtuse = (angles > np.pi / 2 + STRAIGHT) & (np.abs(angles - np.pi) > STRAIGHT)
        plain = problem.control.where is ONE and problem.objective.in_domain and not obtuse.any()
        return "total" if plain and problem.control.weight >= mesh.extent / 20 else "objective"

    @classmethod
    def space_on(cls, mesh: Mesh, options: Options) -> Space:
        return Space(mesh, 1)

    def compose(self) -> None:
        self.equation, self.cost = Elliptic(self.discrete), Cost(self.discrete)
        self.control = DirichletControl(self.equation, self.cost)
        self.interpolated = nodal_data(self.problem, self.mesh)
        self.state_weight = state_weight(self.problem, self.mesh)
        self.residuals = Residuals(self.equation, self.cost, self.state_weight)

    def _uncontrolled_state(self) -> Array:
        """ỹ_h: the state under zero Dirichlet values."""
        operator, source, inner = self.control.trace.poisson
        if self.iterative:
            try:
                # Its jumps are of order h², and must be right to four digits.
                return self.control.multigrid.solve(source, tolerance=min(1e-6, 1e-2 / self.space.size))
            except ConvergenceError:
                log.warning("multigrid stalled at %d unknowns; falling back to a direct solve", inner.size)
        return Factors(operator, np.flatnonzero(inner)).solve(source)

    def _residual_indicators(self, *equations: Equation) -> list[Array]:
        """R_K(v, g)² = h² ‖g‖²_K + ½ Σ h ‖[∂n v]‖²_E."""
        (h, length), (kappa, edge_kappa) = self.equation.scales, self.equation.kappa
        return [
            h**2 / kappa * residual.element + share(self.mesh, length / edge_kappa * residual.edge)
            for residual in self.residuals.of(*equations)
        ]

    def estimate(self, solution: Solution) -> Estimate:
        problem, mesh, gamma = self.problem, self.mesh, self.problem.control.weight
        state, adjoint = self.residuals.equations(solution)
        eta1, eta2 = self._residual_indicators(state, adjoint)
        if problem.equation.source is ZERO and problem.boundary.flux is ZERO:
            eta3, eta4 = np.zeros_like(eta1), eta1
        else:
            # y_h = ỹ_h + w_h, where w_h is the discrete harmonic extension of the boundary values.
            uncontrolled = self._uncontrolled_state()
            extension = Equation(Field(self.space, state.w.values - uncontrolled), Approximation(ZERO), ZERO)
            eta3, eta4 = self._residual_indicators(state._replace(w=Field(self.space, uncontrolled)), extension)

        # η7² = γ ‖u − ∂n z/γ‖²_E, and η5² = η2² + h ‖∂n z − γu‖²_E. Bounds clip ∂n z/γ.
        sensitivity = self.cost.boundary_misfit(state.w) - problem.equation.diffusion * normal_derivative(
            adjoint.w.datum
        )
        points, u = self.discrete.points_on(problem.control.where).inside(), solution.control.datum
        eta7, eta7c = np.zeros((2, mesh.facet_count))
        eta7[self.control.facets] = gamma * facet_squares(points, u - (problem.control.desired - sensitivity / gamma))
        eta7c[self.control.facets] = gamma * facet_squares(points, u - problem.control.project(sensitivity))
        eta5, eta6 = eta2 + share(mesh, gamma * mesh.edge_length / self.equation.kappa[1] * eta7c), eta4

        total, control = eta1 + eta2 + eta3 + eta4 + eta5 + eta6, share(mesh, eta7c)
        combined = total / (total.sum() or 1) + control / (control.sum() or 1)
        return Estimate.of(
            {"total": total, "state": eta1, "adjoint": eta2, "control": control, "eta7": control, "combined": combined},
            self.equation.in_objective_norm(root(eta1), root(eta2)),
            **{f"eta{k}": root(term) for k, term in enumerate((eta1, eta2, eta3, eta4, eta5, eta6, eta7), 1)},
            eta7c=root(control),
        ).made_of(state=eta1 + eta3 + eta4 + eta6, adjoint=2 * eta2, control=eta5 - eta2)

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        """`objective` adds to η's marks those of an estimate of the control's error. It is not in the paper.

        η is an energy norm, which a few cells at an obtuse corner can dominate for a hundred levels. A residual at
        the distance d from the control changes its gradient at wavelengths of about d, where the Hessian is γ + d/4.
        """
        if name != "objective":
            return estimate.indicators[name]
        mesh, kappa, h = self.mesh, self.equation.kappa[0], self.equation.scales[0]
        d = np.maximum(distance_to_edges(mesh, self.control.facets)[0], mesh.diameter)
        state, adjoint = (h * h * estimate.indicators[field].cells for field in ("state", "adjoint"))
        if self.problem.objective.in_domain:
            control = (kappa * adjoint / d**3 + state * d / kappa) / (self.problem.control.weight + d / 4) ** 2
        else:
            control = kappa * adjoint / d**3 + state / (kappa * d)
        layer = Layer(
            self.control.facets, 4 * self.problem.control.weight if self.problem.objective.in_domain else np.inf
        )
        return Indicator(control, companion=estimate.indicators["total"].cells, layer=layer)

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        errors = self.error_norms(solution, exact, self.discrete.error_cubature, h1=self.equation.gradient_density)
        common = errors["error_state_l2"] ** 2 + errors["error_adjoint_h1"] ** 2
        common += self.problem.control.weight * errors["error_control_l2"] ** 2
        true = np.sqrt(common + errors["error_state_h1"] ** 2)
        # Three terms of (4.2) cannot be evaluated; the paper's plots have indicators in their place.
        paper = np.sqrt(common + numbers["eta3"] ** 2 + 2 * numbers["eta4"] ** 2)
        return errors | {
            "error": true,
            "effectivity": ratio(numbers["eta"], true),
            "error_paper": paper,
            "effectivity_paper": ratio(numbers["eta"], paper),
        }
