"""Distributed control with P1 or P2 elements, and estimators in the norms of the objective.

R. Schneider and G. Wachsmuth, A-posteriori error estimation for control-constrained, linear-quadratic
optimal control problems, Chemnitz Scientific Computing Preprints CSC/15-04 (2015). Equation numbers are
the paper's. Its adjoint is the negative of ours.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from ocafem.arrays import Array, root
from ocafem.errors import InputError
from ocafem.fem.cubature import Cubature
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, apply, clip, where
from ocafem.mesh import Mesh
from ocafem.mesh.outline import distance_to_boundary
from ocafem.optimality.controls.distributed import KINK_RULE, DistributedControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.method import Method, Options, Warn
from ocafem.optimality.regularity import obstacle_to_h2, state_weight
from ocafem.optimality.residuals import Residuals
from ocafem.optimality.resolution import is_rough, nodal_data, target_of
from ocafem.optimality.results import ENERGY_ERRORS, Estimate, Quantity, Solution, ratio
from ocafem.problem import Exact, Problem


@dataclass(frozen=True, kw_only=True)
class LagrangeOptions(Options):
    degree: Literal[1, 2] = 1
    estimator: Literal["objective", "energy"] | None = None
    """`objective` where the problem is H² regular, else `energy`."""
    control: Literal["nodal", "variational"] = "nodal"
    control_indicator: Literal["nearest-point", "projection"] | None = None
    """`nearest-point` with the objective estimator, `projection` with the energy estimator."""
    control_factor: Literal["weight", "weight-plus-one"] = "weight"
    """The factor of η_control² in η². Remark 2.8 has α + 1, for small α."""
    data: Literal["interpolate", "integrate"] | None = None
    """How the target enters: `integrate` if it jumps, else `interpolate`."""


class Lagrange(Method):
    options: LagrangeOptions
    equation: Elliptic
    control: DistributedControl
    options_type = LagrangeOptions
    scope = "distributed control without a velocity"
    bytes_per_dof = 1800
    reference_options: ClassVar[dict[str, Any]] = {"degree": 2, "data": "integrate"}
    quantities: ClassVar[dict[str, Quantity]] = {
        **ENERGY_ERRORS,
        "error_objective": Quantity("error in the norms of the objective", r"\mathrm{err}"),
        "error_energy": Quantity("error in the energy norms", r"\mathrm{err}_\mathrm{energy}"),
    }

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return (
            problem.equation.operator == "elliptic"
            and (not problem.control.on_boundary)
            and not problem.equation.is_convective
        )

    @classmethod
    def settle(cls, options: LagrangeOptions, problem: Problem, mesh: Mesh, warn: Warn) -> LagrangeOptions:
        if options.control == "variational":
            if options.degree != 1:
                raise InputError("the variational control needs method.degree: 1", "method.control")
            if options.control_indicator:
                warn("method.control_indicator", "has no effect: a variational control has no indicator")
        obstacle = obstacle_to_h2(problem, mesh)
        if obstacle and options.estimator == "objective":
            warn("method.estimator", f"`objective` is no upper bound here, because of {obstacle}; `energy` is")
        estimator = options.estimator or ("energy" if obstacle else "objective")
        natural: Any = "nearest-point" if estimator == "objective" else "projection"
        data = options.data or (
            "integrate" if not problem.exact and is_rough(mesh, [target_of(problem)]) else "interpolate"
        )
        return replace(options, estimator=estimator, control_indicator=options.control_indicator or natural, data=data)

    @classmethod
    def best_rate(cls, options: LagrangeOptions) -> float:
        return -(options.degree + (options.estimator == "objective")) / 2

    @classmethod
    def space_on(cls, mesh: Mesh, options: LagrangeOptions) -> Space:
        return Space(mesh, options.degree)

    def compose(self) -> None:
        options = self.options
        self.equation = Elliptic(self.discrete)
        self.cost = Cost(self.discrete, interpolate_target=options.data == "interpolate")
        self.control = DistributedControl(self.discrete, variational=options.control == "variational")
        self.interpolated = nodal_data(self.problem, self.mesh, with_target=options.data == "interpolate")
        if options.estimator == "energy":
            self.state_weight = state_weight(self.problem, self.mesh)

    def estimate(self, solution: Solution) -> Estimate:
        mesh, alpha, h = self.mesh, self.problem.control.weight, self.equation.scales[0]
        energy = self.options.estimator == "energy"
        # The energy norm gains κ from the operator, where the L² norm gains κ².
        on_triangles, on_edges = (kappa if energy else kappa**2 for kappa in self.equation.kappa)
        residuals = Residuals(self.equation, self.cost, self.state_weight)
        # R_K = ‖f + Δw − w‖²_K + h⁻¹ Σ_E ‖[∂n w]‖²_E
        state, adjoint = (
            residual.element / on_triangles + mesh.sum_over_facets(residual.edge / on_edges) / h
            for residual in residuals.of(*residuals.equations(solution), control=solution.control)
        )
        scale = h * h if energy else np.square(h * h)  # (3.18a, b) and (3.14a, b)
        state *= self._boundary_scale() if self.problem.objective.on_boundary and not energy else scale
        adjoint *= scale
        control = self._control_indicator(solution)
        factor = alpha + (self.options.control_factor == "weight-plus-one")
        total = state + adjoint / alpha + factor * control  # Theorems 3.3 and 4.2, and (3.18c)
        if energy:
            seen = self.equation.in_objective_norm(root(state), root(adjoint))
        else:
            adjoint_energy = root(adjoint) * self.equation.mean_kappa**0.5 / mesh.extent
            seen = np.hypot(root(state), self.equation.in_objective_norm(0, adjoint_energy))
        return Estimate.of({"total": total, "state": state, "adjoint": adjoint, "control": control}, seen).made_of(
            state=state, adjoint=adjoint / alpha, control=factor * control
        )

    def _boundary_scale(self) -> Array:
        """min(h³, d^(1−2k) h^(2k+2)), with the distance d of a triangle from the boundary. (4.10)"""
        h, distance = (self.equation.scales[0], distance_to_boundary(self.mesh).take(self.mesh.cells).min(axis=0))
        return h * h * h * (h / np.maximum(distance, h)) ** (2 * self.space.degree - 1)

    def _control_indicator(self, solution: Solution) -> Array:
        problem, mesh = self.problem, self.mesh
        if self.control.variational:
            return np.zeros(mesh.cell_count)
        u, r = solution.control.datum, problem.control.desired - solution.adjoint.datum / problem.control.weight
        lower, upper = problem.control.lower, problem.control.upper
        if self.options.control_indicator == "projection":
            density = (u - clip(r, lower, upper)) ** 2
        else:
            # The squared distance of (u, r) from the graph of u = clip(r): a segment and two rays. (3.16)
            t = clip((u + r) / 2, lower, upper)
            density = (u - t) ** 2 + (r - t) ** 2
            for bound, beyond in ((lower, "max"), (upper, "min")):
                density = apply("min", density, (u - bound) ** 2 + apply(beyond, r - bound, 0) ** 2)
        # With constant data the density vanishes away from the kinks.
        constant = all(datum.constant is not None for datum in (problem.control.desired, lower, upper))
        kinks = self.control.near_kinks(solution)
        cubature = (
            Cubature(mesh, [(KINK_RULE, kinks)])
            if constant
            else self.discrete.data_cubature.with_rule(KINK_RULE, kinks)
        )
        return cubature.integrals(where(problem.control.where, density))[0]

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        problem, alpha, state_error = self.problem, self.problem.control.weight, exact.state - solution.state.datum
        errors = self.error_norms(
            solution, exact, self.control.error_cubature(solution), energy=self.equation.energy_density
        )
        if problem.objective.in_domain and problem.objective.where is ONE:
            observed = errors["error_state_l2"]
        else:
            cubature = self.discrete.error_cubature if problem.objective.in_domain else None
            observed = np.sqrt(self.discrete.squared_norm(state_error, problem.objective.where, cubature))

        def total(state: float, adjoint: float) -> float:
            return np.sqrt(state**2 + alpha * errors["error_control_l2"] ** 2 + adjoint**2 / alpha)  # (2.12)

        errors["error_objective"] = total(observed, errors["error_adjoint_l2"])
        errors["error_energy"] = total(errors["error_state_energy"], errors["error_adjoint_energy"])
        error = errors[f"error_{self.options.estimator}"]
        return errors | {"error": error, "effectivity": ratio(numbers["eta"], error)}
