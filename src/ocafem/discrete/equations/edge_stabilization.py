"""An elliptic equation with a penalty on the gradient's jumps, which damps what convection makes oscillate."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.base import Integration
from ocafem.fem.assembly import form
from ocafem.fem.jumps import Skeleton
from ocafem.fem.operators import Operator
from ocafem.formulas.datum import apply, dot
from ocafem.mesh import Points


class EdgeStabilization(Elliptic):
    """The Galerkin form plus S(v, w) = Σ γ h² ∫ [∂n v][∂n w], summed over some interior facets."""

    def __init__(self, integration: Integration, gamma: Array | float, facets: Array) -> None:
        """The factor `gamma` is one number, or one for each of the `facets`."""
        super().__init__(integration)
        self.gamma = gamma
        self.facets = facets

    @cached_property
    def stabilization(self) -> tuple[sparse.csr_array, Array]:
        """Return S as the matrix of the jumps at the facets' quadrature points, and the weights of those points."""
        skeleton = Skeleton(self.space, self.facets, self.space.degree)
        # Where the diffusion jumps, it is the flux that is continuous, so that is what is penalised.
        first, second = skeleton.one_sided(self.coefficients.diffusion)
        larger = np.maximum(first, second)
        if self.coefficients.matrix:
            skeleton.differentiate_along(self.coefficients.matrix)
            first = second = np.ones(1)
        jumps = skeleton.jump(1, [first / larger, second / larger])
        return jumps, (self.gamma * skeleton.length**2 * skeleton.weights).T.ravel()

    def matrix(self) -> Operator:
        jumps, weights = self.stabilization
        return super().matrix() + form(jumps, weights, jumps)


def stabilized_where_needed(integration: Integration) -> Elliptic:
    """Return the equation, stabilized beside the cells in which the Péclet number of the node spacing passes 2."""
    equation, mesh, degree = integration.problem.equation, integration.mesh, integration.space.degree
    if not equation.is_convective:
        return Elliptic(integration)
    centres = Points.centres(mesh)
    speed = np.broadcast_to(apply("sqrt", dot(equation.velocity, equation.velocity))(centres), centres.shape)[0]
    excess_speed = (speed - 4 * degree * equation.diffusion(centres) / mesh.diameter).ravel()
    gamma = 0.05 / degree**2 * mesh.on_both_sides(excess_speed).max(axis=0)
    facets = mesh.interior_facets[gamma[mesh.interior_facets] > 0]
    return EdgeStabilization(integration, gamma[facets], facets) if facets.size else Elliptic(integration)
