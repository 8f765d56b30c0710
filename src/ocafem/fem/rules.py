"""Quadrature rules on simplices and on [0, 1]. Weights sum to one."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.elements import lattice
from ocafem.fem.orbits import ORBITS

GRADING = 3
"""Near a singular point, the radius is t to this power. An L-shape's powers r^(k/3) are then polynomials in t."""


class Rule(NamedTuple):
    points: Array
    """(corners, Q) barycentric coordinates, or (Q,) positions in [0, 1]."""
    weights: Array
    """(Q,) the weights, which sum to one."""


EDGE_MIDPOINTS = Rule((1 - np.eye(3)) / 2, np.full(3, 1 / 3))
SIMPSON = Rule(np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)


@cache
def gauss(count: int, parts: int = 1) -> Rule:
    """Return the Gauss rule with `count` points on each of `parts` equal parts of [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    shifted = np.add.outer(np.arange(parts), (points + 1) / 2).ravel()
    return Rule(shifted / parts, np.tile(weights, parts) / (2 * parts))


def graded(rule: Rule) -> Rule:
    """Transform a rule on [0, 1] so that its points crowd towards 0."""
    return Rule(rule.points**GRADING, rule.weights * GRADING * rule.points ** (GRADING - 1))


@cache
def simplex_rule(degree: int, dimension: int) -> Rule:
    """Return a rule with positive weights that is exact for polynomials of a degree.

    It is a symmetric rule if one is tabulated, and otherwise Stroud's conical product rule.
    """
    if sufficient := [known for known in ORBITS.get(dimension, ()) if known >= degree]:
        orbits = ORBITS[dimension][min(sufficient)]
        rows = [(weight, *point) for weight, orbit in orbits for point in sorted(set(permutations(orbit)))]
        table = np.array(rows).T
        weights, points = table[0], table[1:]
        return Rule(points / points.sum(axis=0), weights / weights.sum())
    if dimension == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    return _cone(_gauss_jacobi(degree // 2 + 1, dimension - 1), simplex_rule(degree, dimension - 1))


def _cone(radial: Rule, facet: Rule) -> Rule:
    """Return the product of a rule on the facet opposite corner 0, and one along the rays from that corner."""
    points = np.vstack([np.repeat(1 - radial.points, facet.weights.size), np.kron(radial.points, facet.points)])
    return Rule(points, np.kron(radial.weights, facet.weights))


def _gauss_jacobi(count: int, power: int) -> Rule:
    """Return the Gauss rule on [0, 1] for the weight r^power, by the Golub–Welsch algorithm.

    scipy.special has it too, but is slow to load.
    """
    n = np.arange(1, count)
    s = 2 * n + power
    diagonal = np.r_[power / (power + 2), power**2 / (s * (s + 2))]
    off_diagonal = 2 * n * (n + power) / (s * np.sqrt(s * s - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(off_diagonal, -1))
    return Rule((roots + 1) / 2, vectors[0] ** 2)


@cache
def triangle_rule(degree: int, subdivisions: int = 0) -> Rule:
    """Return a rule that is exact to a degree on each of the 4^subdivisions similar parts of a triangle."""
    if subdivisions:
        rule = triangle_rule(degree, subdivisions - 1)
        corners = np.eye(3)
        pieces = [(rule.points + corner[:, None]) / 2 for corner in corners] + [(1 - rule.points) / 2]
        return Rule(np.hstack(pieces), np.tile(rule.weights, 4) / 4)
    return simplex_rule(degree, 2)


def facet_rule(count: int, dimension: int, parts: int = 1) -> Rule:
    """Return a rule for the facets of a mesh of a dimension, in barycentric coordinates.

    On an edge it has `count` Gauss points on each of `parts` parts. On a triangle it is exact to the degree
    2 · count − 2, on each of at most `parts` parts.
    """
    if dimension == 2:
        t, weights = gauss(count, parts)
        return Rule(np.stack([1 - t, t]), weights)
    return triangle_rule(2 * count - 2, int(np.log2(parts)) // 2)


@cache
def lattice_rule(parts: int, dimension: int) -> Rule:
    """Return evenly spaced points with equal weights, including points on the boundary. It serves for sampling."""
    points = lattice(parts, dimension) / parts
    return Rule(points, np.full(points.shape[1], 1 / points.shape[1]))


@cache
def corner_rule(corner: int) -> Rule:
    """Return a graded, collapsed Gauss rule on a triangle, for integrands that are singular at one corner."""
    r, radial = graded(gauss(12))
    s, angular = gauss(8)
    points = np.array([np.outer(1 - r, np.ones_like(s)), np.outer(r, 1 - s), np.outer(r, s)]).reshape(3, -1)
    return Rule(np.roll(points, corner, axis=0), np.outer(2 * r * radial, angular).ravel())
