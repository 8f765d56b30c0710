"""Preconditioners from one factorisation per level, for operators on which multigrid is poor."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.solvers.direct import Factors
from ocafem.solvers.system import Preconditioner


class BlockTriangular(Preconditioner):
    """Solve with K, then with Kᵀ. It acts from the right: with convection, the left converges falsely."""

    tolerance = 1e-4

    def __init__(self, factors: Factors, mass: sparse.csr_array, gain: float) -> None:
        """`gain` is about the least factor by which the operator multiplies a function's L² norm."""
        self.factors, self.scale, self.gain = factors, np.sqrt(mass.diagonal()), gain

    def distances(self, preconditioned: Array, step: Array) -> Array:
        # A smooth error has a small residual. So the residual must also prove an L² error below 1% of the step.
        in_l2 = 0.01 / self.tolerance * self.gain * np.linalg.norm(self.scale * step * self.jacobian.scales, axis=1)
        return np.minimum(super().distances(preconditioned, step), in_l2)

    def left(self, residual: Array) -> Array:
        return residual / self.scale

    def right(self, vector: Array) -> Array:
        state = self.factors.solve(self.scale * vector[0])
        observed = self.jacobian.beta * (self.jacobian.system.observation @ state)
        return np.stack([state, self.factors.solve(self.scale * vector[1] + observed, transposed=True)])


class StateThenAdjoint(Preconditioner):
    """The same from the left, for exact factors. What remains has the eigenvalues of the reduced Hessian over α.

    None is below 1, so the preconditioned residual does not understate the error. Factoring K takes a sixth of the
    time of the coupled matrix, and pays while few singular values of the control-to-state map exceed √α.
    """

    patience = 40

    def __init__(self, factors: Factors) -> None:
        self.factors = factors

    def left(self, residual: Array) -> Array:
        state = self.factors.solve(residual[0])
        observed = self.jacobian.beta * (self.jacobian.system.observation @ state)
        return np.stack([state, self.factors.solve(residual[1] + observed, transposed=True)])


class SquaredLaplacian(Preconditioner):
    """A simply supported plate is close to L M⁻¹ L, and the Laplacian L has a quarter of its fill.

    One L⁻¹ acts from each side, so that the residual's norm is the error's energy norm.
    """

    tolerance = 1e-4

    def __init__(self, laplacian: Factors, mass: sparse.csr_array) -> None:
        self.laplacian, self.mass, self.scale = laplacian, mass, np.sqrt(mass.diagonal())

    def left(self, residual: Array) -> Array:
        return self.scale * self.laplacian.solve(residual)

    def right(self, vector: Array) -> Array:
        return self.laplacian.solve(np.stack([self.mass @ row for row in vector / self.scale]))
