"""The discrete optimality system of every method, in the state y and the adjoint p:

    K y = F + B u,      Kᵀ p = O y − Y,      u = the control law at p/α.

Vectors are (2, unknowns) and include the fixed (Dirichlet) unknowns, whose equations are left out.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
from scipy import sparse

from ocafem.arrays import Array


class ControlLaw(Protocol):
    """How the control follows from q = p/α, and what it adds to the state equation."""

    def load(self, q: Array) -> Array:
        """B u."""

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """The factors of N = −∂(B u)/∂q, which vanishes on the active set."""


@dataclass(frozen=True)
class OptimalitySystem:
    operator: sparse.csr_array
    """K."""
    source: Array
    """F."""
    observation: sparse.csr_array
    """O."""
    target: Array
    """Y, less the cost's linear terms."""
    law: ControlLaw
    weight: float
    """α."""
    fixed: Array
    """The numbers of the unknowns whose values are given."""

    @cached_property
    def free(self) -> Array:
        """The mask of the other unknowns."""
        free = np.ones(self.source.size, bool)
        free[self.fixed] = False
        return free

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.operator.T

    def residual(self, x: Array, control_load: Array) -> Array:
        state, adjoint = x
        residual = np.empty_like(x)
        np.subtract(self.source + control_load, self.operator @ state, out=residual[0])
        np.subtract(self.observation @ state - self.target, self.transposed @ adjoint, out=residual[1])
        residual[:, self.fixed] = 0
        return residual


@dataclass(frozen=True)
class Jacobian:
    """The Newton matrix [[K, βN], [−βO, Kᵀ]] for (y, βp). With β = α^−½ its two fields weigh alike."""

    system: OptimalitySystem
    coupling: list[sparse.sparray]
    """The factors of N."""
    beta: float

    def couple(self, vector: Array) -> Array:
        """N times a vector."""
        return reduce(lambda product, factor: factor @ product, reversed(self.coupling), vector)

    def __matmul__(self, x: Array) -> Array:
        system, product = self.system, np.empty_like(x)
        np.multiply(self.couple(x[1]), self.beta, out=product[0])
        np.multiply(system.observation @ x[0], -self.beta, out=product[1])
        product[0] += system.operator @ x[0]
        product[1] += system.transposed @ x[1]
        product[:, system.fixed] = 0
        return product

    def matrix(self) -> sparse.csr_array:
        """Assembled, with the fixed unknowns still in it."""
        operator, coupling = self.system.operator, reduce(lambda a, b: a @ b, self.coupling)
        blocks = [[operator, self.beta * coupling], [-self.beta * self.system.observation, operator.T]]
        return sparse.block_array(blocks, format="csr")


def unweighted(vector: Array, beta: float) -> float:
    """The size of (y, βp) without the weight, which would let a small α hide the state's error."""
    return float(np.hypot(np.linalg.norm(vector[0]), np.linalg.norm(vector[1]) / max(beta, 1)))


class Preconditioner:
    """Two maps such that left · Jacobian · right is close to the identity.

    The norm of `left(residual)` stands for the algebraic error. The iteration ends when that is
    `tolerance` times the step from the coarser level's solution, which is of the size of η.
    """

    tolerance = 1e-3

    def update(self, jacobian: Jacobian) -> None:
        """Called whenever the active set may have changed."""
        self.jacobian = jacobian

    def distance(self, preconditioned: Array, step: Array) -> float:
        """The size of a step (y, p) in the units of `left`. The step is right(preconditioned), unscaled."""
        return unweighted(preconditioned, self.jacobian.beta)

    def left(self, residual: Array) -> Array:
        return residual

    def right(self, vector: Array) -> Array:
        return vector
