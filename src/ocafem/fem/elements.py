"""Lagrange elements of any degree on any simplex, with faster formulas for the lowest degrees."""

from functools import cache

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.simplex import NEXT, PREVIOUS, Element, lattice

__all__ = ["Element", "lagrange", "lattice"]


class _Linear(Element):
    def basis(self, at: Array) -> Array:
        return at

    def derivative(self, at: Array, rates: Array) -> Array:
        return rates


class _QuadraticTriangle(Element):
    def derivative(self, at: Array, rates: Array) -> Array:
        return np.concatenate([(4 * at - 1) * rates, _edge_products(at, rates)])

    def second_derivative(self, first: Array, second: Array) -> Array:
        return np.concatenate([4 * first * second, _edge_products(first, second)])


def _edge_products(a: Array, b: Array) -> Array:
    """Apply the product rule to the edges' basis functions 4 λ_i λ_j, with `a` in one factor and `b` in the other."""
    return 4 * (a[NEXT] * b[PREVIOUS] + a[PREVIOUS] * b[NEXT])


@cache
def lagrange(degree: int, dimension: int) -> Element:
    """Return the Lagrange element. Equal arguments give the same object."""
    if degree == 1:
        return _Linear(degree, dimension)
    if degree == 2 and dimension == 2:
        return _QuadraticTriangle(degree, dimension)
    return Element(degree, dimension)
