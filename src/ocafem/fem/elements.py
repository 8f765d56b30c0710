"""Lagrange elements of any degree on any simplex, with shorter formulas for the lowest."""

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
        return np.concatenate([(4 * at - 1) * rates, _mixed(at, rates)])

    def second_derivative(self, first: Array, second: Array) -> Array:
        return np.concatenate([4 * first * second, _mixed(first, second)])


def _mixed(a: Array, b: Array) -> Array:
    return 4 * (a[NEXT] * b[PREVIOUS] + a[PREVIOUS] * b[NEXT])


@cache
def lagrange(degree: int, dimension: int) -> Element:
    kind = _Linear if degree == 1 else _QuadraticTriangle if (degree, dimension) == (2, 2) else Element
    return kind(degree, dimension)
