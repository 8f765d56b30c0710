"""The symmetric interior penalty form of an elliptic equation, on a broken space."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import facet_load
from ocafem.fem.jumps import Skeleton, flatness, interior_penalty
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.problem.place import facets_in


class InteriorPenalty:
    fixed_values = np.empty(0, np.intp), np.empty(0)  # Dirichlet values are imposed weakly

    def __init__(self, volume: Elliptic, penalty: float) -> None:
        self.volume, self.mesh = volume, volume.mesh
        self.penalty = penalty * flatness(self.mesh)
        """σ0 on each edge."""
        self.penalty[self.mesh.boundary_facets] *= 2

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        skeleton = Skeleton(self.volume.space, self.mesh.interior_facets, 2)
        return skeleton, skeleton.jump(0)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        """Adds −{κ∂n y}[v] − {κ∂n v}[y] + (σ0 κ/h)[y][v] on the edges. Benner and Yücel's (3.4)."""
        problem, space, (operator, source) = self.volume.problem, self.volume.space, self.volume.assemble()
        dirichlet = Skeleton(space, facets_in(self.mesh, problem.boundary.dirichlet), 2, interior=False)
        edge_terms = []
        for skeleton, jump in (self.interior, (dirichlet, dirichlet.jump(0))):
            # The harmonic mean of κ is the weighted average that stays stable across a jump.
            kappa = len(skeleton.sides) / sum(1 / side for side in skeleton.one_sided(problem.equation.diffusion))
            penalty = self.penalty[skeleton.edges] / skeleton.length
            edge_terms.append(interior_penalty(jump, skeleton.average(1), kappa * skeleton.weights, penalty))
        points = self.volume.discrete.points_on(problem.boundary.dirichlet)
        test = self.penalty[points.facets] / points.size * points.barycentric - points.rates(points.normal)
        source += facet_load(space, problem.equation.diffusion * problem.boundary.value, points.inside(), test)
        return operator + edge_terms[1] + edge_terms[0], source
