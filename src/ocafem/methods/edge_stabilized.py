"""Convection-dominated distributed control: edge stabilization and variational discretization.

M. Hinze, N. Yan and Z. Zhou, Variational discretization for optimal control governed by convection
dominated diffusion equations, Journal of Computational Mathematics 27 (2009).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.errors import InputError
from ocafem.fem.assembly import form
from ocafem.fem.cubature import edge_points
from ocafem.fem.field import Field
from ocafem.fem.jumps import Skeleton
from ocafem.fem.rules import gauss
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import NORMAL, Requirement, dot
from ocafem.mesh import Mesh, Points
from ocafem.optimality.controls.distributed import Distributed
from ocafem.optimality.equations.elliptic import gradient_error
from ocafem.optimality.method import Options, Preconditioners
from ocafem.optimality.results import ENERGY_ERRORS, Estimate, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.problem.place import edges_in
from ocafem.solvers import continuation, projected_gradient
from ocafem.solvers.direct import Factors
from ocafem.solvers.factored import BlockTriangular
from ocafem.solvers.system import OptimalitySystem


@dataclass(frozen=True, kw_only=True)
class EdgeStabilizedOptions(Options):
    stabilization: float | None = None
    """γ; 0.03 times the largest speed."""
    control: Literal["variational", "nodal"] = "variational"
    solver: Literal["newton", "projected-gradient"] = "newton"
    estimator: Literal["standard", "capped"] = "standard"


class EdgeStabilized(Distributed):
    options: EdgeStabilizedOptions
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
        return problem.operator == "elliptic" and problem.kind == "distributed"

    @classmethod
    def settle(
        cls, options: EdgeStabilizedOptions, problem: Problem, mesh: Mesh, warn: Callable[[str, str], None]
    ) -> EdgeStabilizedOptions:
        corners = Points(mesh, slice(None), np.eye(3)[:, :, None])
        speed = float(np.sqrt(np.max(dot(problem.velocity, problem.velocity)(corners))))
        outflow = Requirement(
            "boundary.dirichlet",
            lambda flow: flow >= -1e-9 * speed,
            "the flow enters through a Neumann part{where}; list that part here",
        )
        neumann = edge_points(mesh, edges_in(mesh, problem.neumann), gauss(3))
        dot(problem.velocity, NORMAL).requiring(outflow)(neumann)
        if options.stabilization is None:
            return replace(options, stabilization=0.03 * speed)
        if options.stabilization < 0:
            raise InputError("must not be negative", "method.stabilization")
        return options

    @classmethod
    def best_rate(cls, options: EdgeStabilizedOptions) -> float:
        """While convection dominates on the mesh."""
        return -1

    def make_space(self, mesh: Mesh) -> Space:
        return Space(mesh, 1)

    @cached_property
    def stabilization(self) -> tuple[sparse.csr_array, Array]:
        """S(v, w) = γ Σ h³ [∂n v][∂n w], as the matrix of the jumps and their weights."""
        skeleton = Skeleton(self.space, self.mesh.interior_edges, 1)
        # Where the diffusion jumps, it is the flux that is continuous.
        first, second = skeleton.one_sided(self.problem.diffusion)
        larger = np.maximum(first, second)
        jumps = skeleton.jump(1, [first / larger, second / larger])
        return jumps, (self.options.stabilization or 0) * skeleton.length**3

    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        (operator, source), (jumps, weights) = super().state_equation(), self.stabilization
        return operator + form(jumps, weights, jumps), source

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        mesh, problem, free = self.mesh, self.problem, np.flatnonzero(system.free)
        centres = Points.centres(mesh.first)
        drift = np.array([np.mean(component(centres)) for component in problem.velocity])
        speed, epsilon = np.mean(np.sqrt(dot(problem.velocity, problem.velocity)(centres))), self.kappa[0]
        gain = np.min(epsilon) / mesh.extent**2 + speed / mesh.extent + max(np.min(problem.reaction(centres)), 0)
        complete: Preconditioners = [lambda: BlockTriangular(Factors(system.operator, free), self.mass, gain)]
        if np.median(speed * mesh.diameter / epsilon) < 4:
            return complete
        # Where convection dominates on the mesh, the matrix is nearly triangular if it is numbered downstream,
        # and an incomplete LU is nearly exact.
        downstream = free[np.argsort((drift @ mesh.points)[free], kind="stable")]
        return [lambda: BlockTriangular(Factors(system.operator, downstream, drop=0.01), self.mass, gain), *complete]

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> continuation.Outcome:
        if self.options.solver == "projected-gradient":
            return projected_gradient.solve(system, x)
        return super().iterate(system, x, warm)

    def estimate(self, solution: Solution) -> Estimate:
        mesh, (epsilon, edge_epsilon), length = self.mesh, self.kappa, self.mesh.edge_length
        cap = 1 if self.options.estimator == "capped" else np.inf  # Remark 4.4, or Theorem 4.3
        w_triangle, w_edge = (np.minimum(mesh.diameter**2 / epsilon, cap), np.minimum(length**2 / edge_epsilon, cap))
        cubature = self.along_kinks(self.residual_cubature, solution)
        state, adjoint = self.residuals(*self.equations(solution), cubature=cubature)
        # η2² = Σ (ε + w) h ‖[∂n y]‖², from the jumps of ε ∂n y. The stabilization's w is for interior edges.
        w_edge[mesh.boundary_edges] = 0
        edge_weight = (edge_epsilon + w_edge) * length / edge_epsilon**2
        eta1, eta2 = w_triangle * state.element, share(mesh, edge_weight * state.edge)
        eta3, eta4 = w_triangle * adjoint.element, share(mesh, edge_weight * adjoint.edge)
        indicators = {"total": eta1 + eta2 + eta3 + eta4, "state": eta1 + eta2, "adjoint": eta3 + eta4}
        # The paper's weights add terms of different units; the usual energy estimator does not.
        usual = (
            np.hypot(root(mesh.diameter**2 / epsilon * r.element), root(length / edge_epsilon * r.edge))
            for r in (state, adjoint)
        )
        return Estimate.of(
            indicators,
            self.in_objective_norm(*usual),
            eta1=root(eta1),
            eta2=root(eta2),
            eta3=root(eta3),
            eta4=root(eta4),
        )

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        h = Field(Space(self.mesh, 0, continuous=False), self.mesh.diameter).datum

        def star_density(w: Datum, w_h: Datum) -> Datum:
            return self.energy_density(w, w_h) + h * dot(self.problem.velocity, gradient_error(w, w_h)) ** 2

        errors = self.error_norms(solution, exact, energy=self.energy_density, star=star_density)
        # ‖e‖*² = |||e|||² + Σ h ‖b·∇e‖² + S(e, e), and only the discrete function has jumps.
        jumps, weights = self.stabilization
        for name, field in (("error_state_star", solution.state), ("error_adjoint_star", solution.adjoint)):
            errors[name] = np.hypot(errors[name], root(weights * (jumps @ field.values) ** 2))
        error = float(np.linalg.norm([errors[f"error_{name}_l2"] for name in ("state", "adjoint", "control")]))
        return errors | {"error": error, "effectivity": ratio(numbers["eta"], error)}
