"""An elliptic equation with a penalty on the gradient's jumps, which damps what convection makes oscillate."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import form
from ocafem.fem.jumps import Skeleton
from ocafem.optimality.equations.elliptic import Elliptic


class EdgeStabilization:
    def __init__(self, galerkin: Elliptic, gamma: float) -> None:
        self.galerkin, self.gamma = galerkin, gamma

    @property
    def fixed_values(self) -> tuple[Array, Array]:
        return self.galerkin.fixed_values

    @cached_property
    def stabilization(self) -> tuple[sparse.csr_array, Array]:
        """S(v, w) = γ Σ h³ [∂n v][∂n w], as the matrix of the jumps and their weights."""
        skeleton = Skeleton(self.galerkin.space, self.galerkin.mesh.interior_edges, 1)
        # Where the diffusion jumps, it is the flux that is continuous.
        first, second = skeleton.one_sided(self.galerkin.problem.diffusion)
        larger = np.maximum(first, second)
        jumps = skeleton.jump(1, [first / larger, second / larger])
        return jumps, self.gamma * skeleton.length**3

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        (operator, source), (jumps, weights) = self.galerkin.assemble(), self.stabilization
        return operator + form(jumps, weights, jumps), source
