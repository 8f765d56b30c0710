"""What the second-order methods share: −div(κ∇y) + b·∇y + c y, its boundary conditions and residuals."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation, interpolate_on_edges, project
from ocafem.fem.assembly import edge_load, edge_mass
from ocafem.fem.cubature import Cubature, edge_squares
from ocafem.fem.field import Field
from ocafem.fem.jumps import flux_jumps
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.calculus import derivative, divergence, gradient, normal_derivative
from ocafem.formulas.datum import NORMAL, ONE, ZERO, apply, dot
from ocafem.mesh import Points
from ocafem.optimality.method import Method, Preconditioners
from ocafem.optimality.regularity import points_beyond_h1
from ocafem.optimality.resolution import Interpolated
from ocafem.optimality.results import Solution
from ocafem.problem import Problem
from ocafem.problem.place import edges_in
from ocafem.solvers.multigrid import CoupledCycle, Multigrid
from ocafem.solvers.system import OptimalitySystem


class Equation(NamedTuple):
    """A discrete function w with the right sides of the equation that it approximates."""

    w: Field
    source: Approximation
    flux: Datum
    adjoint: bool = False


class Residuals(NamedTuple):
    """Squared norms, without weights."""

    element: Array
    """‖source + div(κ∇w) − b·∇w − c w‖²_K."""
    edge: Array
    """‖[κ ∂n w]‖²_E inside, ‖flux − κ ∂n w − transfer · w‖²_E on Neumann edges, zero on Dirichlet edges."""


class Elliptic(Method):
    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        problem, neumann = self.problem, self.points_on(self.problem.neumann)
        operator = self.assembler.diffusion_reaction(problem.diffusion, problem.reaction)
        if problem.convective:
            operator += self.assembler.convection(problem.velocity)
        if problem.transfer is not ZERO:
            operator += edge_mass(self.space, problem.transfer, neumann)
        return operator, self.load(self.source) + edge_load(self.space, problem.flux, neumann)

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        problem = self.problem
        edges = edges_in(self.mesh, problem.dirichlet - problem.control_at("dirichlet", problem.controlled))
        values = interpolate_on_edges(problem.value, self.mesh, edges, self.space.degree).values
        fixed, first = np.unique(self.space.edge_dofs(edges), return_index=True)
        return fixed, values.ravel()[first]

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        return [lambda: CoupledCycle(Multigrid(system.operator, self.space, system.free))]

    def interpolated_data(self) -> list[Interpolated]:
        problem, choice = self.problem, getattr(self.options, "data", None)
        if choice == "project":
            return []
        given = problem.dirichlet - problem.control_at("dirichlet", problem.controlled)
        value = Interpolated(problem.value, given, True, self.mesh.extent if problem.observe == "domain" else 1)
        return [value, *control_data_of(problem), *([target_of(problem)] if choice == "interpolate" else [])]

    def in_objective_norm(self, state: float, adjoint: float) -> float:
        """From energy norms, by the powers of the domain's size and of the diffusion that their units call for."""
        factor = np.sqrt(self.mesh.extent ** (2 if self.problem.observe == "domain" else 1) / self.mean_kappa)
        return float(np.hypot(factor * state, adjoint / factor))

    # Residuals

    def equations(self, solution: Solution) -> tuple[Equation, Equation]:
        """Those of the state and of the adjoint."""
        problem, control = self.problem, solution.control.datum
        source = self.source._replace(datum=self.source.datum + problem.control_at("distributed", control))
        flux, adjoint_flux = self.neumann_data()
        return (
            Equation(solution.state, source, flux + problem.control_at("neumann", control)),
            Equation(
                solution.adjoint,
                self.adjoint_source(solution.state),
                adjoint_flux + self.boundary_misfit(solution.state),
                adjoint=True,
            ),
        )

    def neumann_data(self) -> tuple[Datum, Datum]:
        """The given fluxes of the state and of the adjoint, as the estimator takes them."""
        return self.problem.flux, self.problem.boundary_term

    def residuals(self, *equations: Equation, cubature: Cubature | None = None) -> list[Residuals]:
        cubature = cubature or self.residual_cubature
        elements = cubature.squares(*(equation.source.datum - self.apply(equation) for equation in equations))
        neumann, found = self.points_on(self.problem.neumann), []
        for equation, element in zip(equations, elements, strict=True):
            edge = flux_jumps(equation.w, self.problem.diffusion)
            edge[neumann.edges] = edge_squares(neumann.inside(), equation.flux - self.conormal(equation))
            element += equation.source.remainder
            if not equation.adjoint and self.state_weight is not ONE:
                element, edge = element * self.state_weight.payload.values, edge * self.state_weight_on_edges
            found.append(Residuals(element, edge))
        return found

    @cached_property
    def state_weight(self) -> Datum:
        """The weight of the state's squared residuals and energy error: r² near points where it is not in H¹.

        Without it, η cannot fall, and every refinement goes to those points.
        """
        mesh, points = self.mesh, points_beyond_h1(self.problem, self.mesh.first)
        if not points.size:
            return ONE
        from scipy.spatial import KDTree

        distance = KDTree(points.T).query(Points.centres(mesh).coordinates[:, 0].T)[0]
        return Field(Space(mesh, 0, continuous=False), np.minimum(8 * distance / mesh.extent, 1) ** 2).datum

    @property
    def state_weight_on_edges(self) -> Array | float:
        return self.state_weight.constant or self.mesh.on_both_sides(self.state_weight.payload.values).mean(axis=0)

    @cached_property
    def residual_cubature(self) -> Cubature:
        problem = self.problem
        varying = any(c.constant is None for c in (problem.diffusion, problem.reaction, *problem.velocity))
        return Cubature.exact_to(2 * self.space.degree + 2 * varying, self.mesh)

    def apply(self, equation: Equation) -> Datum:
        """The differential operator on each triangle. The adjoint's has −div(b w) for b·∇w."""
        problem, w = self.problem, equation.w.datum
        diffusive = problem.diffusion * divergence(gradient(w)) + dot(gradient(self.linear_diffusion), gradient(w))
        transport = dot(problem.velocity, gradient(w))
        if equation.adjoint:
            transport = -transport - self.velocity_divergence * w
        return transport + self.reaction * w - diffusive

    def conormal(self, equation: Equation) -> Datum:
        """κ ∂n w + transfer · w, to which the adjoint adds (b·n) w."""
        problem, w = self.problem, equation.w.datum
        outflow = dot(problem.velocity, NORMAL) if equation.adjoint else ZERO
        return problem.diffusion * normal_derivative(w) + (problem.transfer + outflow) * w

    # Coefficients. Derivatives are those of their linear approximations, so that any datum will do.

    @cached_property
    def reaction(self) -> Datum:
        return self.problem.reaction

    @cached_property
    def linear_diffusion(self) -> Datum:
        return project(self.problem.diffusion, 1, Cubature.exact_to(2, self.mesh)).datum

    @cached_property
    def velocity_divergence(self) -> Datum:
        bx, by = (project(b, 1, Cubature.exact_to(2, self.mesh)).datum for b in self.problem.velocity)
        return divergence((bx, by))

    @cached_property
    def kappa(self) -> tuple[Array | float, Array | float]:
        """The diffusion's mean on each triangle, and the larger of those beside each edge."""
        mesh, diffusion = self.mesh, self.problem.diffusion
        if diffusion.constant is not None:
            return diffusion.constant, diffusion.constant
        means = Cubature.exact_to(2, mesh).integrals(diffusion)[0] / mesh.area
        return means, mesh.on_both_sides(means).max(axis=0)

    @cached_property
    def mean_kappa(self) -> float:
        """The geometric mean over the domain."""
        return float(np.exp((np.log(self.kappa[0]) * self.mesh.area).sum() / self.mesh.area.sum()))

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        """h on triangles and edges; but no more than π √(κ/c), over which a dominant reaction damps an error."""
        mesh, reaction = self.mesh, self.problem.reaction
        c = (
            Cubature.exact_to(2, mesh).integrals(reaction)[0] / mesh.area
            if reaction.constant is None
            else reaction.constant
        )
        if np.max(c / self.kappa[0]) * mesh.diameter.max() ** 2 <= np.pi**2:
            return mesh.diameter, mesh.edge_length
        h = mesh.diameter / np.sqrt(np.maximum(c / self.kappa[0] * (mesh.diameter / np.pi) ** 2, 1))
        return h, np.minimum(mesh.edge_length, mesh.on_both_sides(h).max(axis=0))

    def gradient_density(self, w: Datum, w_h: Datum) -> Datum:
        """κ |∇(w − w_h)|²."""
        error = gradient_error(w, w_h)
        return self.problem.diffusion * dot(error, error)

    def energy_density(self, w: Datum, w_h: Datum) -> Datum:
        """κ |∇e|² + (c − ½ div b) e², as far as that is positive."""
        absorption = apply("max", self.problem.reaction - 0.5 * self.velocity_divergence, 0)
        return self.gradient_density(w, w_h) + absorption * (w - w_h) ** 2


def target_of(problem: Problem) -> Interpolated:
    return Interpolated(problem.target, problem.observed, problem.observe == "boundary")


def control_data_of(problem: Problem) -> list[Interpolated]:
    data = problem.desired, problem.lower, problem.upper
    return [Interpolated(datum, problem.controlled, problem.kind != "distributed", problem.weight) for datum in data]


def gradient_error(w: Datum, w_h: Datum) -> tuple[Datum, Datum]:
    return derivative(w, 0) - derivative(w_h, 0), derivative(w, 1) - derivative(w_h, 1)
