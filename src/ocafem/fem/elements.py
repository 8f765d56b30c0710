"""Lagrange elements, as functions of the barycentric coordinates λ, of shape (3, ...).

A direction enters through `rates`: the derivatives of λ in that direction.
"""

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.mesh import NEXT, PREVIOUS


class Element:
    degree: int
    nodes: Array
    """(3, basis functions) the barycentric coordinates of the Lagrange nodes."""
    bernstein: Array
    """From nodal values to Bernstein coefficients, which bound the polynomial on the triangle."""

    @property
    def size(self) -> int:
        return self.nodes.shape[1]

    def basis(self, at: Array) -> Array:
        raise NotImplementedError

    def derivative(self, at: Array, rates: Array) -> Array:
        raise NotImplementedError

    def second_derivative(self, first: Array, second: Array) -> Array:
        raise NotImplementedError


class Constant(Element):
    degree, nodes, bernstein = 0, np.full((3, 1), 1 / 3), np.eye(1)

    def basis(self, at: Array) -> Array:
        return 1 + 0 * at[:1]  # NaN outside the mesh, like the others


class Linear(Element):
    degree, nodes, bernstein = 1, np.eye(3), np.eye(3)

    def basis(self, at: Array) -> Array:
        return at

    def derivative(self, at: Array, rates: Array) -> Array:
        return rates


class Quadratic(Element):
    """Nodes 0 to 2 are the corners, and node 3 + k is the midpoint of edge k."""

    degree = 2
    nodes = np.hstack([np.eye(3), (1 - np.eye(3)) / 2])
    bernstein = np.block([[np.eye(3), np.zeros((3, 3))], [(np.eye(3) - 1) / 2, 2 * np.eye(3)]])

    def basis(self, at: Array) -> Array:
        return np.concatenate([at * (2 * at - 1), 4 * at[NEXT] * at[PREVIOUS]])

    def derivative(self, at: Array, rates: Array) -> Array:
        return np.concatenate([(4 * at - 1) * rates, _mixed(at, rates)])

    def second_derivative(self, first: Array, second: Array) -> Array:
        return np.concatenate([4 * first * second, _mixed(first, second)])


def _mixed(a: Array, b: Array) -> Array:
    return 4 * (a[NEXT] * b[PREVIOUS] + a[PREVIOUS] * b[NEXT])


ELEMENTS = (Constant(), Linear(), Quadratic())
"""By degree."""
