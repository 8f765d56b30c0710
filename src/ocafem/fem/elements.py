"""Lagrange elements of any degree on any simplex, as functions of the barycentric coordinates λ, (corners, ...).

A direction enters through `rates`: the derivatives of λ in that direction.
"""

from functools import cache, cached_property
from itertools import product
from math import factorial

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.mesh import NEXT, PREVIOUS


@cache
def lattice(degree: int, dimension: int = 2) -> Array:
    """(corners, points) the whole numbers that sum to the degree: corners first, then edges, and so on inwards.

    A triangle's edge k lies opposite corner k.
    """

    def place(index: tuple[int, ...]) -> tuple[int, list[int], tuple[int, ...]]:
        support = [corner for corner, count in enumerate(index) if count]
        return len(support), support if len(support) == 1 else [-corner for corner in support], index[::-1]

    indices = (index for index in product(range(degree + 1), repeat=dimension + 1) if sum(index) == degree)
    return np.array(sorted(indices, key=place)).T


class Element:
    """φ_α = Π_i R(α_i, λ_i), with R(m, t) = Π_{j<m} (k t − j)/(j + 1). P. Silvester, Int. J. Eng. Sci. 7 (1969)."""

    def __init__(self, degree: int, dimension: int = 2) -> None:
        self.degree, self.indices = degree, lattice(degree, dimension)
        self.size = self.indices.shape[1]
        self.nodes = (self.indices / degree) if degree else np.full((dimension + 1, 1), 1 / (dimension + 1))
        """(corners, basis functions) the barycentric coordinates of the Lagrange nodes."""

    @cached_property
    def bernstein(self) -> Array:
        """From nodal values to Bernstein coefficients, which bound the polynomial on the simplex."""
        multinomials = factorial(self.degree) / np.vectorize(factorial)(self.indices).prod(axis=0)
        return np.linalg.inv(multinomials * (self.nodes[:, :, None] ** self.indices[:, None]).prod(axis=0))

    def basis(self, at: Array) -> Array:
        return _product(self._factors(at)[0], self.indices)

    def slopes(self, at: Array) -> Array:
        """(corners − 1, basis functions, ...) the derivatives along the edges from corner 0 to the others."""
        values, derivatives = self._factors(at, True)
        partials = [_product([*values[:i], derivatives[i], *values[i + 1 :]], self.indices) for i in range(len(values))]
        return np.stack([partial - partials[0] for partial in partials[1:]])

    def derivative(self, at: Array, rates: Array) -> Array:
        return np.einsum("ia...,i...->a...", self.slopes(at), rates[1:])

    def second_derivative(self, first: Array, second: Array) -> Array:
        raise NotImplementedError("only a quadratic has constant second derivatives")

    def _factors(self, at: Array, derived: bool = False) -> tuple[Array, Array]:
        """R and ∂R/∂t, each (corners, m, ...)."""
        values = np.empty((len(at), self.degree + 1, *at.shape[1:]))
        derivatives = np.zeros_like(values) if derived else values
        values[:, 0] = 1 + 0 * at  # NaN outside the mesh
        for m in range(1, self.degree + 1):
            factor = (self.degree * at - (m - 1)) / m
            if derived:
                derivatives[:, m] = derivatives[:, m - 1] * factor + values[:, m - 1] * (self.degree / m)
            values[:, m] = values[:, m - 1] * factor
        return values, derivatives


def _product(factors: Array | list[Array], indices: Array) -> Array:
    result = factors[0][indices[0]]
    for factor, index in zip(factors[1:], indices[1:], strict=True):
        result *= factor[index]
    return result


class _Linear(Element):
    def basis(self, at: Array) -> Array:
        return at

    def derivative(self, at: Array, rates: Array) -> Array:
        return rates


class _QuadraticTriangle(Element):
    def derivative(self, at: Array, rates: Array) -> Array:
        return np.concatenate([(4 * at - 1) * rates, _mixed(at, rates)])

    def second_derivative(self, first: Array, second: Array) -> Array:
        return np.concatenate([4 * first * second, _mixed(first, second)])


def _mixed(a: Array, b: Array) -> Array:
    return 4 * (a[NEXT] * b[PREVIOUS] + a[PREVIOUS] * b[NEXT])


@cache
def lagrange(degree: int, dimension: int = 2) -> Element:
    kind = _Linear if degree == 1 else _QuadraticTriangle if (degree, dimension) == (2, 2) else Element
    return kind(degree, dimension)
