"""Preconditioners from one factorisation per level, for operators on which multigrid is poor."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.solvers.direct import Factors
from ocafem.solvers.system import Preconditioner


class BlockTriangular(Preconditioner):
    """Solve with K, then with Kᵀ. It acts from the right: with convection, the left converges falsely."""

    tolerance = 1e-4

    def __init__(self, factors: Factors, mass: sparse.csr_array) -> None:
        self.factors, self.scale = factors, np.sqrt(mass.diagonal())

    def left(self, residual: Array) -> Array:
        return residual / self.scale

    def right(self, vector: Array) -> Array:
        state = self.factors.solve(self.scale * vector[0])
        observed = self.jacobian.beta * (self.jacobian.system.observation @ state)
        return np.stack([state, self.factors.solve(self.scale * vector[1] + observed, transposed=True)])


class SquaredLaplacian(Preconditioner):
    """A simply supported plate is close to L M⁻¹ L, and the Laplacian L has a quarter of its fill.

    One L⁻¹ acts from each side, so that the residual's norm is the error's energy norm.
    """

    def __init__(self, laplacian: Factors, mass: sparse.csr_array) -> None:
        self.laplacian, self.mass, self.scale = laplacian, mass, np.sqrt(mass.diagonal())

    def left(self, residual: Array) -> Array:
        return self.scale * self.laplacian.solve(residual)

    def right(self, vector: Array) -> Array:
        return self.laplacian.solve(np.stack([self.mass @ row for row in vector / self.scale]))
