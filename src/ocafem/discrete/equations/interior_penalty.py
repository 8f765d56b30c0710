"""The symmetric interior penalty form of an elliptic equation, on a discontinuous space."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.base import Integration
from ocafem.fem.assembly import facet_load
from ocafem.fem.jumps import Skeleton, interior_penalty, penalty_scaling


class InteriorPenalty(Elliptic):
    """The Galerkin form plus −{κ∂n y}[v] − {κ∂n v}[y] + (σ0 κ/h)[y][v] on the edges: (3.4) of Benner and Yücel."""

    def __init__(self, integration: Integration, penalty: float) -> None:
        super().__init__(integration)
        self.penalty = penalty * penalty_scaling(self.mesh)
        """σ0 on each edge."""
        self.penalty[self.mesh.boundary_facets] *= 2

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        """No unknown is fixed, since the Dirichlet values are imposed weakly."""
        return np.empty(0, np.intp), np.empty(0)

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        """Return the interior edges, and the matrix of the jump [v] on them."""
        skeleton = Skeleton(self.space, self.mesh.interior_facets, 2)
        return skeleton, skeleton.jump(0)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        operator, source = super().assemble()
        boundary = self.problem.boundary
        dirichlet = Skeleton(self.space, self.integration.facets_in(boundary.dirichlet), 2, interior=False)
        operator = operator + self._edge_terms(dirichlet, dirichlet.jump(0)) + self._edge_terms(*self.interior)

        points = self.integration.points_on(boundary.dirichlet)
        test = self.penalty[points.facets] / points.size * points.barycentric - points.directional_derivatives(
            points.normal
        )
        source += facet_load(self.space, self.coefficients.diffusion * boundary.value, points.inside(), test)
        return operator, source

    def _edge_terms(self, skeleton: Skeleton, jump: sparse.csr_array) -> sparse.csr_array:
        # The harmonic mean of κ is the weighted average that stays stable across a jump.
        kappa = len(skeleton.sides) / sum(1 / side for side in skeleton.one_sided(self.coefficients.diffusion))
        penalty = self.penalty[skeleton.edges] / skeleton.length
        return interior_penalty(jump, skeleton.average(1), kappa * skeleton.weights, penalty)
