"""An elliptic equation with a penalty on the gradient's jumps, which damps what convection makes oscillate."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import form
from ocafem.fem.jumps import Skeleton
from ocafem.optimality.equations.elliptic import Elliptic


class EdgeStabilization:
    def __init__(self, galerkin: Elliptic, gamma: Array | float, facets: Array) -> None:
        self.galerkin, self.gamma, self.facets = galerkin, gamma, facets
        self.space, self.mesh, self.mean_kappa = galerkin.space, galerkin.mesh, galerkin.mean_kappa

    @property
    def fixed_values(self) -> tuple[Array, Array]:
        return self.galerkin.fixed_values

    @cached_property
    def stabilization(self) -> tuple[sparse.csr_array, Array]:
        """S(v, w) = Σ γ h² ∫ [∂n v][∂n w] over the facets, as the matrix of the jumps and their weights."""
        skeleton = Skeleton(self.space, self.facets, self.space.degree)
        # Where the diffusion jumps, it is the flux that is continuous.
        problem = self.galerkin.problem
        first, second = skeleton.one_sided(problem.equation.diffusion)
        larger = np.maximum(first, second)
        if problem.equation.matrix:
            skeleton.differentiate_along(problem.equation.matrix)
            first = second = np.ones(1)
        jumps = skeleton.jump(1, [first / larger, second / larger])
        return jumps, (self.gamma * skeleton.length**2 * skeleton.weights).T.ravel()

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        (operator, source), (jumps, weights) = self.galerkin.assemble(), self.stabilization
        return operator + form(jumps, weights, jumps), source
