"""The reference simplex: its edges and facets, and its polynomials as functions of the barycentric coordinates λ.

λ has the shape (corners, ...). A direction enters through `rates`: the derivatives of λ in that direction.
"""

from functools import cache, cached_property
from itertools import combinations, pairwise, product
from math import factorial

import numpy as np

from ocafem.arrays import Array

NEXT, PREVIOUS = [1, 2, 0], [2, 0, 1]
"""A triangle's edge k lies opposite corner k, and runs from corner NEXT[k] to corner PREVIOUS[k]."""
FACETS = {2: np.array([NEXT, PREVIOUS]), 3: np.array([[1, 0, 0, 0], [2, 3, 1, 2], [3, 2, 3, 1]])}
"""By dimension, (corners, facets). Facet k lies opposite corner k, and its corners' order makes it face outwards."""


@cache
def faces(corners: int, dimension: int) -> Array:
    """(corners, faces) a simplex's faces with a number of corners, in the order of `lattice`."""
    return np.array([*combinations(range(dimension + 1), corners)][::-1]).T


def cofactors(matrix: Array) -> Array:
    """Of (d, d, ...) matrices. Column j is normal to all other columns."""
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([[d, -c], [-b, a]])
    result = np.empty_like(matrix)
    for i, j in product(range(3), repeat=2):
        np.multiply(matrix[i - 2, j - 2], matrix[i - 1, j - 1], out=result[i, j])
        result[i, j] -= matrix[i - 2, j - 1] * matrix[i - 1, j - 2]
    return result


def determinant(matrix: Array) -> Array:
    return (cross(matrix[:, 1:]) * matrix[:, 0]).sum(axis=0)


def cross(vectors: Array) -> Array:
    """(d, ...) the normal of (d, d − 1, ...) vectors, as long as the measure that they span."""
    if len(vectors) == 2:
        return np.stack([vectors[1, 0], -vectors[0, 0]])
    return vectors[NEXT, 0] * vectors[PREVIOUS, 1] - vectors[PREVIOUS, 0] * vectors[NEXT, 1]


def barycentric_in(corners: Array, points: Array) -> Array:
    """(d + 1, ...) the coordinates of points (d, ...) in simplices with the corners (d, d + 1, ...)."""
    spans = corners[:, 1:] - corners[:, :1]
    normals = cofactors(spans)
    rest = (normals * (points - corners[:, 0])[:, None]).sum(axis=0) / (normals[:, 0] * spans[:, 0]).sum(axis=0)
    return np.concatenate([1 - rest.sum(axis=0, keepdims=True), rest])


def combine(shapes: Array, coefficients: Array) -> Array:
    """Σ_a shapes[a] · coefficients[a], for shapes (a, Q, n or 1) and coefficients (a, n)."""
    if shapes.shape[2] == 1:
        return shapes[:, :, 0].T @ coefficients
    return np.einsum("aqn,an->qn", shapes, coefficients)


@cache
def lattice(degree: int, dimension: int) -> Array:
    """(corners, points) the whole numbers that sum to the degree: corners first, then edges, and so on inwards.

    Facet k lies opposite corner k.
    """

    def place(index: tuple[int, ...]) -> tuple[int, list[int], tuple[int, ...]]:
        support = [corner for corner, count in enumerate(index) if count]
        return len(support), support if len(support) == 1 else [-corner for corner in support], index[::-1]

    bars = combinations(range(degree + dimension), dimension)
    indices = (tuple(b - a - 1 for a, b in pairwise((-1, *each, degree + dimension))) for each in bars)
    return np.array(sorted(indices, key=place)).T


class Element:
    """φ_α = Π_i R(α_i, λ_i), with R(m, t) = Π_{j<m} (k t − j)/(j + 1). P. Silvester, Int. J. Eng. Sci. 7 (1969)."""

    def __init__(self, degree: int, dimension: int) -> None:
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
