"""The discrete optimality system of every method, in the state y and the adjoint p:

    K y = F + B u,      Kᵀ p = O y − Y,      u = the control law at p/α.

Terms that are not linear in y are replaced by their tangents in each step, which gives this form again.
Vectors are (2, unknowns) and include the fixed (Dirichlet) unknowns, whose equations are left out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ocafem.arrays import Array

PATIENCE = {2: 60, 3: 200}
"""Iterations of GMRES, by dimension. A solid's factorisation is a costly way out."""


class ControlLaw(Protocol):
    """How the control follows from q = p/α, and what it adds to the state equation."""

    def load(self, q: Array) -> Array:
        """B u."""

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """The factors of N = −∂(B u)/∂q, which vanishes on the active set."""


class Tangent(NamedTuple):
    """What a `StateTerm` adds to the system at one iterate."""

    equation: tuple[sparse.csr_array, Array] | None
    """To K and F."""
    cost: tuple[sparse.csr_array, Array] | None
    """To O and Y."""
    trusted: Callable[[Array], tuple[float, float]]
    """Given the state's step: the part of it over which the tangent holds well enough, and its relative error there."""
    beyond: Callable[[Array], Callable[[float], float]] | None = None
    """For a convex term of the cost: what the tangent misses of the slope along a step, at each length."""


class StateTerm(Protocol):
    """A term of either equation that is not linear in the state."""

    def at(self, x: Array, convex: bool) -> Tangent:
        """With `convex`, it leaves out the curvature that could lead a step uphill."""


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
    balance: float = 1
    """√(N/O) for smooth functions: a power of the domain's size, if control and observation differ in kind."""
    tolerance: float | None = None
    """The method's own limit on the algebraic error, over the step from the coarser level's solution."""
    floating: Sequence[Array] = ()
    """Sets of unknowns on which K does not see a constant."""
    terms: Sequence[StateTerm] = ()
    path: Callable[[float], OptimalitySystem] | None = None
    few_controls: bool = False
    """Whether N's factors are B, a diagonal and a third, with so few columns in B that N must not be formed."""
    factorable: bool = True
    """False if an LU would take too much time and memory to fall back on."""

    @property
    def beta(self) -> float:
        """The factor that gives the adjoint the state's units, and the two fields a like influence."""
        return self.balance / self.weight**0.5

    def eased(self, ease: float) -> OptimalitySystem:
        """A system that is easier by a factor; by default, one with a larger weight."""
        if ease == 1:
            return self
        return self.path(ease) if self.path else replace(self, weight=self.weight * ease)

    def linearised(self, x: Array, convex: bool = False) -> tuple[OptimalitySystem, list[Tangent]]:
        if not (tangents := [term.at(x, convex) for term in self.terms]):
            return self, tangents
        operator, source, observation, target = self.operator, self.source, self.observation, self.target
        for equation, cost, *_ in tangents:
            if equation:
                operator, source = operator + equation[0], source + equation[1]
            if cost:
                observation, target = observation + cost[0], target + cost[1]
        linear = replace(self, operator=operator, source=source, observation=observation, target=target, terms=())
        return linear, tangents

    def load(self, x: Array) -> Array:
        """B u."""
        return self.law.load(x[1] / self.weight)

    def jacobian(self, x: Array) -> Jacobian:
        return Jacobian(self, self.law.derivative(x[1] / self.weight))

    @cached_property
    def free(self) -> Array:
        """The mask of the other unknowns."""
        free = np.ones(self.source.size, bool)
        free[self.fixed] = False
        return free

    @cached_property
    def transposed(self) -> sparse.csc_array:
        return self.operator.T

    @cached_property
    def row_sums(self) -> Array:
        return absolute(self.operator) @ np.ones(self.source.size)

    def residual(self, x: Array, control_load: Array) -> Array:
        state, adjoint = x
        residual = np.empty_like(x)
        np.subtract(self.source + control_load, self.operator @ state, out=residual[0])
        np.subtract(self.observation @ state - self.target, self.transposed @ adjoint, out=residual[1])
        residual[:, self.fixed] = 0
        return residual


@dataclass(frozen=True)
class Jacobian:
    """The Newton matrix [[K, N/(αβ)], [−βO, Kᵀ]] for (y, βp). All its blocks have the units of K."""

    system: OptimalitySystem
    coupling: list[sparse.sparray]
    """The factors of N."""

    @property
    def weight(self) -> float:
        return self.system.weight

    @property
    def beta(self) -> float:
        return self.system.beta

    @property
    def scales(self) -> Array:
        """From (y, p) to (y, βp)."""
        return np.array([[1], [self.beta]])

    @property
    def coupling_factor(self) -> float:
        return 1 / (self.weight * self.beta)

    def couple(self, vector: Array) -> Array:
        """N times a vector."""
        return reduce(lambda product, factor: factor @ product, reversed(self.coupling), vector)

    def __matmul__(self, x: Array) -> Array:
        system, product = self.system, np.empty_like(x)
        np.multiply(self.couple(x[1]), self.coupling_factor, out=product[0])
        np.multiply(system.observation @ x[0], -self.beta, out=product[1])
        product[0] += system.operator @ x[0]
        product[1] += system.transposed @ x[1]
        product[:, system.fixed] = 0
        return product

    @cached_property
    def coupling_matrix(self) -> sparse.sparray:
        return reduce(lambda a, b: a.tocsr() @ b, self.coupling).tocsr()

    def coupling_diagonal(self) -> Array:
        first, *others = self.coupling
        return first.T.multiply(reduce(lambda a, b: a @ b, others)).sum(axis=0) if others else first.diagonal()

    def matrix(self) -> sparse.csr_array:
        """Assembled, with the fixed unknowns still in it."""
        operator, coupling = self.system.operator, self.coupling_matrix
        blocks = [
            [operator, self.coupling_factor * coupling],
            [-self.beta * self.system.observation, operator.T.tocsr()],
        ]
        return sparse.block_array(blocks, format="csr")


def absolute(matrix: sparse.csr_array) -> sparse.csr_array:
    """Unlike `abs`, this does not sort the indices."""
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


class Preconditioner:
    """Two maps such that left · Jacobian · right is close to the identity.

    The norm of `left(residual)` estimates the algebraic error. It should fall to `tolerance` times the step from
    the coarser level's solution, which is of the size of η.
    """

    tolerance = 1e-3
    patience = PATIENCE[2]
    """Iterations after which GMRES has stalled."""
    expected_to_stall = False
    """Whether it is only a cheap first try, whose failure is not worth a warning."""

    def update(self, jacobian: Jacobian) -> None:
        """Called whenever the active set may have changed."""
        self.jacobian = jacobian

    def distances(self, preconditioned: Array, step: Array) -> Array:
        """The size of each field of a step (y, p) in the units of `left`. The step is right(preconditioned)."""
        return np.array([np.linalg.norm(field) for field in preconditioned])

    def left(self, residual: Array) -> Array:
        return residual

    def right(self, vector: Array) -> Array:
        return vector
