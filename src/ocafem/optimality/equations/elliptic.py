"""−div(κ∇y) + b·∇y + c y with its boundary conditions, its coefficients' sizes, and its energy."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation, project
from ocafem.fem.assembly import facet_load, facet_mass
from ocafem.fem.cubature import Cubature
from ocafem.formulas import Datum
from ocafem.formulas.calculus import divergence, gradient
from ocafem.formulas.datum import ZERO, Vector, apply
from ocafem.optimality.discretisation import Discretisation


class Elliptic:
    """The Galerkin form, with Dirichlet values fixed at the nodes."""

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.problem, self.space, self.mesh = discrete, discrete.problem, discrete.space, discrete.mesh

    @cached_property
    def source(self) -> Approximation:
        return self.discrete.project(self.problem.equation.source)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        problem, neumann = self.problem, self.discrete.points_on(self.problem.boundary.neumann)
        operator = self.discrete.operator(
            problem.equation.matrix or problem.equation.diffusion,
            problem.equation.velocity,
            problem.equation.reaction,
            "operator",
        )
        if problem.boundary.transfer is not ZERO:
            operator += facet_mass(self.space, problem.boundary.transfer, neumann)
        return operator, self.discrete.load(self.source, "source") + facet_load(
            self.space, problem.boundary.flux, neumann
        )

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        return self.discrete.boundary_values(self.problem.boundary.value, self.problem.prescribed)

    # Coefficients. Derivatives are those of their linear approximations, so that any datum will do.

    @cached_property
    def linear_diffusion(self) -> Datum:
        return project(self.problem.equation.diffusion, 1, Cubature.exact_to(2, self.mesh)).datum

    @cached_property
    def velocity_divergence(self) -> Datum:
        return divergence(
            tuple(project(b, 1, Cubature.exact_to(2, self.mesh)).datum for b in self.problem.equation.velocity)
        )

    @cached_property
    def kappa(self) -> tuple[Array | float, Array | float]:
        """The diffusion's mean on each triangle, and the larger of those beside each edge."""
        mesh, diffusion = self.mesh, self.problem.equation.diffusion
        if diffusion.constant is not None:
            return diffusion.constant, diffusion.constant
        means = Cubature.exact_to(2, mesh).integrals(diffusion)[0] / mesh.volume
        return means, mesh.on_both_sides(means).max(axis=0)

    @cached_property
    def mean_kappa(self) -> float:
        """The geometric mean over the domain."""
        return float(np.exp((np.log(self.kappa[0]) * self.mesh.volume).sum() / self.mesh.volume.sum()))

    @cached_property
    def scales(self) -> tuple[Array, Array]:
        """h on triangles and edges; but no more than π √(κ/c), over which a dominant reaction damps an error."""
        mesh, reaction = self.mesh, self.problem.equation.reaction
        c = (
            Cubature.exact_to(2, mesh).integrals(reaction)[0] / mesh.volume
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
        return self.problem.equation.diffusion_form(error, error)

    def energy_density(self, w: Datum, w_h: Datum) -> Datum:
        """κ |∇e|² + (c − ½ div b) e², as far as that is positive."""
        absorption = apply("max", self.problem.equation.reaction - 0.5 * self.velocity_divergence, 0)
        return self.gradient_density(w, w_h) + absorption * (w - w_h) ** 2

    def in_objective_norm(self, state: float, adjoint: float) -> float:
        """Energy estimators in the units of √J, by the powers of the domain's size and of the diffusion."""
        factor = np.sqrt(self.mesh.extent ** (2 if self.problem.objective.in_domain else 1) / self.mean_kappa)
        return float(np.hypot(factor * state, adjoint / factor))


def gradient_error(w: Datum, w_h: Datum) -> Vector:
    return tuple(a - b for a, b in zip(gradient(w), gradient(w_h), strict=True))
