"""The operator −div(κ∇y) + b·∇y + c y with its boundary conditions, its coefficients' sizes, and its energy."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration
from ocafem.fem.approximation import Approximation, project
from ocafem.fem.assembly import facet_load, facet_mass, form
from ocafem.fem.cubature import Cubature
from ocafem.fem.operators import Operator
from ocafem.formulas.calculus import divergence, gradient
from ocafem.formulas.datum import ZERO, Datum, Vector, apply
from ocafem.mesh.contact import across
from ocafem.problem.equation import ContactSurface


class Elliptic:
    """The standard Galerkin form, with the Dirichlet values imposed on the unknowns."""

    def __init__(self, integration: Integration) -> None:
        self.integration = integration
        self.problem = integration.problem
        self.coefficients = integration.problem.equation
        self.space = integration.space
        self.mesh = integration.mesh

    @cached_property
    def source(self) -> Approximation:
        return self.integration.approximate(self.coefficients.source)

    def assemble(self) -> tuple[Operator, Array]:
        """Return the linear part. A diffusion that depends on the state belongs to the `Nonlinearity`."""
        return self.matrix(), self.load()

    def matrix(self) -> Operator:
        coefficients, boundary = self.coefficients, self.problem.boundary
        neumann = self.integration.points_on(boundary.neumann)
        diffusion = ZERO if coefficients.diffusion_law else coefficients.matrix or coefficients.diffusion
        operator = self.integration.operator(diffusion, coefficients.velocity, coefficients.reaction, "operator")
        if boundary.transfer is not ZERO:
            operator += facet_mass(self.space, boundary.transfer, neumann)
        if coefficients.contact:
            operator += self._contact_matrix(coefficients.contact)
        return operator

    def load(self) -> Array:
        boundary = self.problem.boundary
        neumann = self.integration.points_on(boundary.neumann)
        return self.integration.load(self.source, "source") + facet_load(self.space, boundary.flux, neumann)

    def with_typical_diffusion(self, linear_part: Operator) -> Operator:
        """Complete the matrix of `assemble` to one that can stand for the whole equation in a preconditioner."""
        coefficients = self.coefficients
        if coefficients.diffusion_law is None:
            return linear_part
        return linear_part + self.integration.operator(
            coefficients.matrix or coefficients.diffusion, (), ZERO, "operator"
        )

    def _contact_matrix(self, contact: ContactSurface) -> sparse.csr_array:
        """Return the matrix of ∫ h [v][w] over the contact, which is half of that over both its faces."""
        points = self.integration.points_on(contact.faces)
        jumps = self.space.traces_at(points) - self.space.traces_at(across(points))
        return form(jumps, contact.conductance(points) * points.weights / 2, jumps)

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        return self.integration.boundary_values(self.problem.boundary.value, self.problem.prescribed)

    # The coefficients' derivatives are those of their linear projections, so that any datum will do.

    def _linear(self, datum: Datum) -> Datum:
        return project(datum, 1, Cubature.exact_to(2, self.mesh)).datum

    @cached_property
    def linear_diffusion(self) -> Datum:
        return self._linear(self.coefficients.diffusion)

    @cached_property
    def velocity_divergence(self) -> Datum:
        return divergence(tuple(self._linear(component) for component in self.coefficients.velocity))

    # The sizes by which the estimators weight their residuals

    def _cell_means(self, datum: Datum) -> Array | float:
        if datum.constant is not None:
            return datum.constant
        return Cubature.exact_to(2, self.mesh).means(datum)[0]

    @cached_property
    def cell_kappa(self) -> Array | float:
        """Return the diffusion's mean on each cell."""
        return self._cell_means(self.coefficients.diffusion)

    @cached_property
    def edge_kappa(self) -> Array | float:
        """Return the larger of the diffusion's means beside each edge."""
        if isinstance(self.cell_kappa, np.ndarray):
            return self.mesh.on_both_sides(self.cell_kappa).max(axis=0)
        return self.cell_kappa

    @cached_property
    def mean_kappa(self) -> float:
        """Return the diffusion's geometric mean over the domain."""
        volume = self.mesh.volume
        return float(np.exp((np.log(self.cell_kappa) * volume).sum() / volume.sum()))

    @cached_property
    def mesh_sizes(self) -> tuple[Array, Array]:
        """Return h on the triangles and on the edges, but at most the length π √(κ/c) over which a reaction damps."""
        mesh = self.mesh
        ratio = self._cell_means(self.coefficients.reaction) / self.cell_kappa
        if np.max(ratio) * mesh.diameter.max() ** 2 <= np.pi**2:
            return mesh.diameter, mesh.edge_length
        h = mesh.diameter / np.sqrt(np.maximum(ratio * (mesh.diameter / np.pi) ** 2, 1))
        return h, np.minimum(mesh.edge_length, mesh.on_both_sides(h).max(axis=0))

    # Norms

    def gradient_density(self, w: Datum, w_h: Datum) -> Datum:
        """Return κ |∇e|² for the error e = w − w_h."""
        error = gradient_error(w, w_h)
        return self.coefficients.diffusion_form(error, error)

    def energy_density(self, w: Datum, w_h: Datum) -> Datum:
        """Return κ |∇e|² + max(c − ½ div b, 0) e² for the error e = w − w_h."""
        absorption = apply("max", self.coefficients.reaction - 0.5 * self.velocity_divergence, 0)
        return self.gradient_density(w, w_h) + absorption * (w - w_h) ** 2

    def in_objective_norm(self, state: float, adjoint: float) -> float:
        """Combine energy estimators of state and adjoint in the units of √J, by the domain's size and the diffusion."""
        power = 2 if self.problem.objective.in_domain else 1
        factor = np.sqrt(self.mesh.extent**power / self.mean_kappa)
        return float(np.hypot(factor * state, adjoint / factor))


def gradient_error(w: Datum, w_h: Datum) -> Vector:
    """Return ∇w − ∇w_h."""
    return tuple(true - discrete for true, discrete in zip(gradient(w), gradient(w_h), strict=True))
