"""Dirichlet boundary control, with the control as the trace of a P1 state.

S. Du and Z. Cai, Adaptive finite element method for Dirichlet boundary control of elliptic partial
differential equations, Journal of Scientific Computing (2021). Bounds on the control are not in the paper.

The state y has all its boundary values. On the controls' rows the state equation reads y = u, and the
adjoint vector holds a multiplier μ. Moving a diagonal γD ≤ M + γM_Γ from the cost's quadratic term
into the control law gives u = clip(−μ/(γD)), and so the system of every other method. Those rows keep
K's diagonal d, and the vector holds μ/d, so that all rows and all entries have the same units.
"""

import logging
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.errors import ConvergenceError
from ocafem.fem.approximation import Approximation, interpolate_on_edges
from ocafem.fem.assembly import edge_load, edge_mass, form, scale_rows
from ocafem.fem.cubature import edge_points, edge_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas import Datum
from ocafem.formulas.calculus import normal_derivative
from ocafem.formulas.datum import ONE, ZERO
from ocafem.mesh import Mesh
from ocafem.mesh.outline import STRAIGHT, distance_to_edges, interior_angles
from ocafem.optimality.controls.laws import Box, NodalLaw, common_label
from ocafem.optimality.equations.elliptic import Elliptic, Equation
from ocafem.optimality.method import DIRECT_BELOW, Options, Preconditioners
from ocafem.optimality.results import Estimate, Indicator, Layer, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.problem.place import edges_in
from ocafem.solvers.boundary_schur import BoundarySchur
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import OptimalitySystem, absolute

log = logging.getLogger(__name__)


class Trace(Elliptic):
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
        return problem.operator == "elliptic" and problem.kind == "dirichlet" and not problem.convective

    @classmethod
    def default_indicator(cls, problem: Problem, mesh: Mesh) -> str:
        """The paper marks by η: on rectangles, controlled all round, at weights that its meshes resolve."""
        angles = interior_angles(mesh)[mesh.edges[0, mesh.boundary_edges]]
        obtuse = (angles > np.pi / 2 + STRAIGHT) & (np.abs(angles - np.pi) > STRAIGHT)
        plain = problem.controlled is ONE and problem.observe == "domain" and not obtuse.any()
        return "total" if plain and problem.weight >= mesh.extent / 20 else "objective"

    def make_space(self, mesh: Mesh) -> Space:
        return Space(mesh, 1)

    # The discrete system

    @cached_property
    def edges(self) -> Array:
        return edges_in(self.mesh, self.problem.controlled)

    @cached_property
    def controls(self) -> Array:
        """The vertices that carry a control. One that a given Dirichlet part shares keeps that part's value."""
        return np.setdiff1d(self.mesh.edges[:, self.edges], self.fixed_values[0])

    @cached_property
    def boundary_mass(self) -> sparse.csr_array:
        return edge_mass(self.space, ONE, edge_points(self.mesh, self.edges, gauss(2)))

    @cached_property
    def observation(self) -> tuple[sparse.csr_array, Array]:
        return super().tracking()

    @cached_property
    def lumped(self) -> Array:
        return self.boundary_mass.sum(axis=1)[self.controls]

    @cached_property
    def split(self) -> Array:
        """D. A consistent mass matrix is at least a third of the lumped one on edges, a quarter on triangles."""
        return self.lumped / 3 + self.observation[0][self.controls].sum(axis=1) / (4 * self.problem.weight)

    @cached_property
    def diagonal(self) -> Array:
        return absolute(self.poisson[0][self.controls]).sum(axis=1) / 2

    @cached_property
    def box(self) -> Box:
        def at_vertices(datum: Datum) -> Array:
            values = np.zeros(self.space.size)
            values[self.mesh.edges[:, self.edges]] = interpolate_on_edges(datum, self.mesh, self.edges).values
            return values

        return Box.of(self.problem, at_vertices)

    @cached_property
    def poisson(self) -> tuple[sparse.csr_array, Array, Array]:
        """The matrix and load of the state equation, and the mask of the unknowns off all Dirichlet parts."""
        inner = np.ones(self.space.size, bool)
        inner[self.controls] = inner[self.fixed_values[0]] = False
        return *super().state_equation(), inner

    @cached_property
    def multigrid(self) -> Multigrid:
        operator, _, inner = self.poisson
        return Multigrid(operator, self.space, inner)

    def _on_controls(self, values: Array | float) -> sparse.csr_array:
        entries = np.broadcast_to(values, self.controls.shape)
        return sparse.csr_array((entries, (self.controls.astype(np.int32),) * 2), (self.space.size,) * 2)

    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        operator, source, _ = self.poisson
        others = np.ones(self.space.size)
        others[self.controls] = 0
        return scale_rows(operator, others) + self._on_controls(self.diagonal), source * others

    def tracking(self) -> tuple[sparse.csr_array, Array]:
        problem, (observation, target) = self.problem, self.observation
        desired = edge_load(self.space, problem.desired, self.points_on(problem.controlled))
        cost = self.boundary_mass - self._on_controls(self.split)
        return observation + problem.weight * cost, target + problem.weight * desired

    def control_law(self) -> NodalLaw:
        box = Box(np.zeros(self.controls.size), self.box.lower[self.controls], self.box.upper[self.controls])
        trace = rows_matrix(self.diagonal[None], self.controls[None], self.space.size)
        return NodalLaw(box, trace.T, scale_rows(trace, 1 / self.split))

    def balance(self) -> float:
        return super().balance() * self.mean_kappa

    def first_guess(self, system: OptimalitySystem, start: Array | None) -> Array:
        x = super().first_guess(system, start)
        # The multiplier that reproduces the guessed control, and keeps it at the bounds that it has reached.
        u, labels = x[0, self.controls], self.box.labels(x[0])[self.controls]
        x[1, self.controls] = -system.weight * self.split / self.diagonal * (u + 1e-9 * labels * np.abs(u))
        return x

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        ends, length = self.mesh.edges[:, self.edges], self.mesh.edge_length[self.edges]
        difference = rows_matrix(np.array([[-1.0], [1.0]]) * np.ones(length.size), ends, self.space.size)
        matrices = self.boundary_mass, form(difference, 1 / length, difference)
        mass, stiffness = (matrix[self.controls][:, self.controls] for matrix in matrices)
        area = self.mesh.area.sum() if self.problem.observe == "domain" else 0
        return [lambda: BoundarySchur(self.multigrid, self.controls, mass, stiffness, area)]

    def solution(self, system: OptimalitySystem, x: Array) -> Solution:
        (state, adjoint), box, controls = x.copy(), self.box, self.controls
        unclipped = state.copy()
        unclipped[controls] = -self.diagonal * adjoint[controls] / (system.weight * self.split)
        labels = box.labels(unclipped)
        # Remove the algebraic error from the active values, so that the bounds hold exactly.
        state[controls] = box.clip(np.where(labels, unclipped, state))[controls]
        adjoint[controls] = 0
        multiplier = np.zeros_like(state)
        multiplier[controls] = system.weight * self.split / self.lumped * (unclipped - box.clip(unclipped))[controls]
        control, *others = (
            BoundaryField(self.mesh, self.edges, values[self.mesh.edges[:, self.edges]])
            for values in (state, box.lower, box.upper, multiplier)
        )
        return Solution(
            Field(self.space, state),
            Field(self.space, adjoint),
            control,
            common_label(labels[self.mesh.edges[:, self.edges]]),
            dict(zip(("lower", "upper", "multiplier"), others, strict=True)),
        )

    # The estimator

    def _uncontrolled_state(self) -> Array:
        """ỹ_h: the state under zero Dirichlet values."""
        operator, source, inner = self.poisson
        if self.options.linear_solver == "iterative" and self.space.size >= DIRECT_BELOW:
            try:
                # Its jumps are of order h², and must be right to four digits.
                return self.multigrid.solve(source, tolerance=min(1e-6, 1e-2 / self.space.size))
            except ConvergenceError:
                log.warning("multigrid stalled at %d unknowns; falling back to a direct solve", inner.size)
        return Factors(operator, np.flatnonzero(inner)).solve(source)

    def _residual_indicators(self, *equations: Equation) -> list[Array]:
        """R_K(v, g)² = h² ‖g‖²_K + ½ Σ h ‖[∂n v]‖²_E."""
        (h, length), (kappa, edge_kappa) = self.scales, self.kappa
        return [
            h**2 / kappa * residual.element + share(self.mesh, length / edge_kappa * residual.edge)
            for residual in self.residuals(*equations)
        ]

    def estimate(self, solution: Solution) -> Estimate:
        problem, mesh, gamma = self.problem, self.mesh, self.problem.weight
        state, adjoint = self.equations(solution)
        eta1, eta2 = self._residual_indicators(state, adjoint)
        if problem.source is ZERO and problem.flux is ZERO:
            eta3, eta4 = np.zeros_like(eta1), eta1
        else:
            # y_h = ỹ_h + w_h, where w_h is the discrete harmonic extension of the boundary values.
            uncontrolled = self._uncontrolled_state()
            extension = Equation(Field(self.space, state.w.values - uncontrolled), Approximation(ZERO), ZERO)
            eta3, eta4 = self._residual_indicators(state._replace(w=Field(self.space, uncontrolled)), extension)

        # η7² = γ ‖u − ∂n z/γ‖²_E, and η5² = η2² + h ‖∂n z − γu‖²_E. Bounds clip ∂n z/γ.
        sensitivity = self.boundary_misfit(state.w) - problem.diffusion * normal_derivative(adjoint.w.datum)
        points, u = self.points_on(problem.controlled).inside(), solution.control.datum
        eta7, eta7c = np.zeros((2, mesh.edge_count))
        eta7[self.edges] = gamma * edge_squares(points, u - (problem.desired - sensitivity / gamma))
        eta7c[self.edges] = gamma * edge_squares(points, u - problem.project(sensitivity))
        eta5, eta6 = eta2 + share(mesh, gamma * mesh.edge_length / self.kappa[1] * eta7c), eta4

        total, control = eta1 + eta2 + eta3 + eta4 + eta5 + eta6, share(mesh, eta7c)
        combined = total / (total.sum() or 1) + control / (control.sum() or 1)
        return Estimate.of(
            {"total": total, "state": eta1, "adjoint": eta2, "control": control, "eta7": control, "combined": combined},
            self.in_objective_norm(root(eta1), root(eta2)),
            **{f"eta{k}": root(term) for k, term in enumerate((eta1, eta2, eta3, eta4, eta5, eta6, eta7), 1)},
            eta7c=root(control),
        )

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        """`objective` adds to η's marks those of an estimate of the control's error. It is not in the paper.

        η is an energy norm, which a few cells at an obtuse corner can dominate for a hundred levels. A residual at
        the distance d from the control changes its gradient at wavelengths of about d, where the Hessian is γ + d/4.
        """
        if name != "objective":
            return estimate.indicators[name]
        mesh, kappa, h = self.mesh, self.kappa[0], self.scales[0]
        d = np.maximum(distance_to_edges(mesh, self.edges)[0], mesh.diameter)
        state, adjoint = (h * h * estimate.indicators[field].triangles for field in ("state", "adjoint"))
        if self.problem.observe == "domain":
            control = (kappa * adjoint / d**3 + state * d / kappa) / (self.problem.weight + d / 4) ** 2
        else:
            control = kappa * adjoint / d**3 + state / (kappa * d)
        layer = Layer(self.edges, 4 * self.problem.weight if self.problem.observe == "domain" else np.inf)
        return Indicator(control, companion=estimate.indicators["total"].triangles, layer=layer)

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        errors = self.error_norms(solution, exact, h1=self.gradient_density)
        common = errors["error_state_l2"] ** 2 + errors["error_adjoint_h1"] ** 2
        common += self.problem.weight * errors["error_control_l2"] ** 2
        true = np.sqrt(common + errors["error_state_h1"] ** 2)
        # Three terms of (4.2) cannot be evaluated; the paper's plots have indicators in their place.
        paper = np.sqrt(common + numbers["eta3"] ** 2 + 2 * numbers["eta4"] ** 2)
        return errors | {
            "error": true,
            "effectivity": ratio(numbers["eta"], true),
            "error_paper": paper,
            "effectivity_paper": ratio(numbers["eta"], paper),
        }
