"""Convection-dominated distributed control: edge stabilization and variational discretization.

M. Hinze, N. Yan and Z. Zhou, Variational discretization for optimal control governed by convection
dominated diffusion equations, Journal of Computational Mathematics 27 (2009).
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from ocafem.arrays import Array, root
from ocafem.errors import InputError
from ocafem.fem.cubature import facet_points
from ocafem.fem.field import Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import NORMAL, Requirement, dot
from ocafem.mesh import Mesh, Points
from ocafem.optimality.controls.distributed import DistributedControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic, gradient_error
from ocafem.optimality.method import Method, Options, Warn
from ocafem.optimality.regularity import state_weight
from ocafem.optimality.residuals import Residuals
from ocafem.optimality.resolution import nodal_data
from ocafem.optimality.results import ENERGY_ERRORS, Estimate, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.problem.place import facets_in
from ocafem.solvers import continuation, projected_gradient
from ocafem.solvers.direct import Factors
from ocafem.solvers.factored import BlockTriangular
from ocafem.solvers.linear import Preconditioners
from ocafem.solvers.system import OptimalitySystem


@dataclass(frozen=True, kw_only=True)
class EdgeStabilizedOptions(Options):
    stabilization: float | None = None
    """γ; 0.03 times the largest speed."""
    control: Literal["variational", "nodal"] = "variational"
    solver: Literal["newton", "projected-gradient"] = "newton"
    estimator: Literal["standard", "capped"] = "standard"


class EdgeStabilized(Method):
    options: EdgeStabilizedOptions
    equation: EdgeStabilization
    control: DistributedControl
    options_type = EdgeStabilizedOptions
    scope = "distributed control with a velocity"
    indicators = ("total", "state", "adjoint")
    bytes_per_dof = 3800
    quantities: ClassVar[dict[str, Quantity]] = {
        **ENERGY_ERRORS,
        "eta1": Quantity("element residual of the state", r"\eta_1"),
        "eta2": Quantity("edge residual of the state", r"\eta_2"),
        "eta3": Quantity("element residual of the adjoint", r"\eta_3"),
        "eta4": Quantity("edge residual of the adjoint", r"\eta_4"),
        "error_state_star": Quantity("star-norm error of the state", r"\Vert y - y_h\Vert_*"),
        "error_adjoint_star": Quantity("star-norm error of the adjoint", r"\Vert p - p_h\Vert_*"),
    }

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return problem.equation.operator == "elliptic" and (not problem.control.on_boundary)

    @classmethod
    def settle(cls, options: EdgeStabilizedOptions, problem: Problem, mesh: Mesh, warn: Warn) -> EdgeStabilizedOptions:
        corners = Points(mesh, slice(None), np.eye(3)[:, :, None])
        speed = float(np.sqrt(np.max(dot(problem.equation.velocity, problem.equation.velocity)(corners))))
        outflow = Requirement(
            "boundary.dirichlet",
            lambda flow: flow >= -1e-9 * speed,
            "the flow enters through a Neumann part{where}; list that part here",
        )
        neumann = facet_points(mesh, facets_in(mesh, problem.boundary.neumann), gauss(3))
        dot(problem.equation.velocity, NORMAL).requiring(outflow)(neumann)
        if options.stabilization is None:
            return replace(options, stabilization=0.03 * speed)
        if options.stabilization < 0:
            raise InputError("must not be negative", "method.stabilization")
        return options

    @classmethod
    def best_rate(cls, options: EdgeStabilizedOptions) -> float:
        """While convection dominates on the mesh."""
        return -1

    @classmethod
    def space_on(cls, mesh: Mesh, options: EdgeStabilizedOptions) -> Space:
        return Space(mesh, 1)

    def compose(self) -> None:
        self.elliptic = Elliptic(self.discrete)
        self.equation = EdgeStabilization(self.elliptic, self.options.stabilization or 0, self.mesh.interior_facets)
        self.cost = Cost(self.discrete)
        self.control = DistributedControl(self.discrete, variational=self.options.control == "variational")
        self.interpolated = nodal_data(self.problem, self.mesh)
        self.state_weight = state_weight(self.problem, self.mesh)

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        mesh, problem, free = self.mesh, self.problem, np.flatnonzero(system.free)
        centres = Points.centres(mesh.first)
        drift = np.array([np.mean(component(centres)) for component in problem.equation.velocity])
        speed, epsilon = (
            np.mean(np.sqrt(dot(problem.equation.velocity, problem.equation.velocity)(centres))),
            self.elliptic.kappa[0],
        )
        gain = (
            np.min(epsilon) / mesh.extent**2 + speed / mesh.extent + max(np.min(problem.equation.reaction(centres)), 0)
        )
        mass = self.discrete.mass
        complete = [lambda: BlockTriangular(Factors(system.operator, free), mass, gain)]
        if np.median(speed * mesh.diameter / epsilon) < 4:
            return complete
        # Where convection dominates on the mesh, the matrix is nearly triangular if it is numbered downstream,
        # and an incomplete LU is nearly exact.
        downstream = free[np.argsort((drift @ mesh.points)[free], kind="stable")]
        return [lambda: BlockTriangular(Factors(system.operator, downstream, drop=0.01), mass, gain), *complete]

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> continuation.Outcome:
        if self.options.solver == "projected-gradient":
            return projected_gradient.solve(system, x)
        return super().iterate(system, x, warm)

    def estimate(self, solution: Solution) -> Estimate:
        mesh, (epsilon, edge_epsilon), length = self.mesh, self.elliptic.kappa, self.mesh.edge_length
        cap = 1 if self.options.estimator == "capped" else np.inf  # Remark 4.4, or Theorem 4.3
        w_triangle, w_edge = (np.minimum(mesh.diameter**2 / epsilon, cap), np.minimum(length**2 / edge_epsilon, cap))
        residuals = Residuals(self.elliptic, self.cost, self.state_weight)
        state, adjoint = residuals.of(*residuals.equations(solution), control=solution.control)
        # η2² = Σ (ε + w) h ‖[∂n y]‖², from the jumps of ε ∂n y. The stabilization's w is for interior edges.
        w_edge[mesh.boundary_facets] = 0
        edge_weight = (edge_epsilon + w_edge) * length / edge_epsilon**2
        eta1, eta2 = w_triangle * state.element, share(mesh, edge_weight * state.edge)
        eta3, eta4 = w_triangle * adjoint.element, share(mesh, edge_weight * adjoint.edge)
        indicators = {"total": eta1 + eta2 + eta3 + eta4, "state": eta1 + eta2, "adjoint": eta3 + eta4}
        # The paper's weights add terms of different units; the usual energy estimator does not.
        usual = (mesh.diameter**2 / epsilon, length / edge_epsilon)
        energies = (np.hypot(root(usual[0] * r.element), root(usual[1] * r.edge)) for r in (state, adjoint))
        numbers = {f"eta{k}": root(term) for k, term in enumerate((eta1, eta2, eta3, eta4), 1)}
        return Estimate.of(indicators, self.elliptic.in_objective_norm(*energies), **numbers).made_of(
            state=eta1 + eta2, adjoint=eta3 + eta4
        )

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        h = Field(Space(self.mesh, 0, continuous=False), self.mesh.diameter).datum

        def star_density(w: Datum, w_h: Datum) -> Datum:
            return (
                self.elliptic.energy_density(w, w_h)
                + h * dot(self.problem.equation.velocity, gradient_error(w, w_h)) ** 2
            )

        cubature = self.control.error_cubature(solution)
        errors = self.error_norms(solution, exact, cubature, energy=self.elliptic.energy_density, star=star_density)
        # ‖e‖*² = |||e|||² + Σ h ‖b·∇e‖² + S(e, e), and only the discrete function has jumps.
        jumps, weights = self.equation.stabilization
        for name, field in (("error_state_star", solution.state), ("error_adjoint_star", solution.adjoint)):
            errors[name] = np.hypot(errors[name], root(weights * (jumps @ field.values) ** 2))
        error = float(np.linalg.norm([errors[f"error_{name}_l2"] for name in ("state", "adjoint", "control")]))
        return errors | {"error": error, "effectivity": ratio(numbers["eta"], error)}
