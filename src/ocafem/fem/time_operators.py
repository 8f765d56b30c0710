"""Matrices on the slices of a mesh that are never formed. They have the methods of a sparse matrix that are needed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.operators import CellOperator, Operator, absolute_row_sums
from ocafem.mesh.time_grid import TimeGrid


class TimeOperator(ABC):
    """A matrix on vectors that can be viewed with the shape (unknowns in space, instants)."""

    @abstractmethod
    def __matmul__(self, vector: Array) -> Array: ...

    @abstractmethod
    def __mul__(self, factor: float) -> TimeOperator: ...

    @property
    @abstractmethod
    def T(self) -> TimeOperator: ...

    @property
    @abstractmethod
    def row_sums(self) -> Array:
        """The sums of the absolute values in each row, or a close upper bound."""

    @abstractmethod
    def tocsr(self) -> sparse.csr_array: ...

    def diagonal(self) -> Array:
        return self.tocsr().diagonal()

    def __add__(self, other: Operator) -> Sum:
        if isinstance(other, CellOperator) and other.space.degree <= 2:  # its sparse product is far cheaper
            other = other.tocsr()
        return Sum((*terms_of(self), *terms_of(other)))


def terms_of(operator: Operator) -> tuple[Operator, ...]:
    return operator.terms if isinstance(operator, Sum) else (operator,)


@dataclass(frozen=True, eq=False)
class Sum(TimeOperator):
    terms: tuple[Operator, ...]

    def __matmul__(self, vector: Array) -> Array:
        return reduce(add, (term @ vector for term in self.terms))

    def __mul__(self, factor: float) -> Sum:
        return Sum(tuple(term * factor for term in self.terms))

    @cached_property
    def T(self) -> Sum:
        return Sum(tuple(term.T for term in self.terms))

    @cached_property
    def row_sums(self) -> Array:
        return reduce(add, map(absolute_row_sums, self.terms))

    def diagonal(self) -> Array:
        return reduce(add, (term.diagonal() for term in self.terms))

    def tocsr(self) -> sparse.csr_array:
        return reduce(add, (term.tocsr() for term in self.terms))


@dataclass(frozen=True, eq=False)
class Repeated(TimeOperator):
    """One matrix in space on every slice, times the slice's weight."""

    matrix: sparse.csr_array
    weights: Array

    def __matmul__(self, vector: Array) -> Array:
        product = self.matrix @ vector.reshape(-1, self.weights.size)
        product *= self.weights
        return product.ravel()

    def __mul__(self, factor: float) -> Repeated:
        return replace(self, weights=factor * self.weights)

    @cached_property
    def T(self) -> Repeated:
        return replace(self, matrix=self.matrix.T)

    @cached_property
    def row_sums(self) -> Array:
        return np.outer(absolute_row_sums(self.matrix), np.abs(self.weights)).ravel()

    def diagonal(self) -> Array:
        return np.outer(self.matrix.diagonal(), self.weights).ravel()

    def tocsr(self) -> sparse.csr_array:
        return sparse.kron(self.matrix, sparse.diags_array(self.weights), format="csr")


@dataclass(frozen=True, eq=False)
class Averaged(TimeOperator):
    """A matrix in space that acts on the mean over time, and gives each slice its result times the slice's weight."""

    matrix: Operator
    weights: Array
    factor: float = 1

    def __matmul__(self, vector: Array) -> Array:
        mean = vector.reshape(-1, self.weights.size) @ self.weights / self.weights.sum()
        return np.outer(self.matrix @ mean, self.factor * self.weights).ravel()

    def __mul__(self, factor: float) -> Averaged:
        return replace(self, factor=factor * self.factor)

    @property
    def T(self) -> Averaged:
        return replace(self, matrix=self.matrix.T)

    @property
    def row_sums(self) -> Array:
        return np.outer(absolute_row_sums(self.matrix), abs(self.factor) * self.weights).ravel()

    def tocsr(self) -> sparse.csr_array:
        in_time = self.factor * np.outer(self.weights, self.weights) / self.weights.sum()
        return sparse.kron(self.matrix.tocsr(), in_time, format="csr")


@dataclass(frozen=True, eq=False)
class Storage(TimeOperator):
    """The matrix of ∫ (C ∂y/∂t, v) with the jumps between the steps: a mass matrix after the derivative in time."""

    mass: Operator
    """The mass matrix on the slices, with the capacity C."""
    grid: TimeGrid
    is_transposed: bool = False

    def __matmul__(self, vector: Array) -> Array:
        if self.is_transposed:
            return self._in_time(self.grid.rate.T, self.mass @ vector)
        return self.mass @ self._in_time(self.grid.rate, vector)

    def _in_time(self, matrix: sparse.sparray, vector: Array) -> Array:
        return (matrix @ vector.reshape(-1, self.grid.size).T).T.ravel()

    def __mul__(self, factor: float) -> Storage:
        return replace(self, mass=self.mass * factor)

    @property
    def T(self) -> Storage:
        return replace(self, is_transposed=not self.is_transposed)

    @property
    def row_sums(self) -> Array:
        """Those of the transposed matrix are about the same."""
        return (absolute_row_sums(self.mass).reshape(-1, self.grid.size) * absolute_row_sums(self.grid.rate)).ravel()

    def tocsr(self) -> sparse.csr_array:
        mass = self.mass.tocsr()
        matrix = mass @ sparse.kron(sparse.eye_array(mass.shape[0] // self.grid.size), self.grid.rate, format="csr")
        return matrix.T.tocsr() if self.is_transposed else matrix


def parabolic_terms(operator: Operator) -> tuple[Storage, list[Operator]]:
    """Return the term of a parabolic equation's matrix that joins the slices, and the others."""
    storage = next(term for term in terms_of(operator) if isinstance(term, Storage))
    return storage, [term for term in terms_of(operator) if term is not storage]
