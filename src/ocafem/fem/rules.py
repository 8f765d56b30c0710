"""Quadrature rules on simplices and on [0, 1]. Weights sum to one."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.elements import lattice

GRADING = 3
"""Near a singular point the radius is t³, which makes the powers r^(k/3) of an L-shape polynomials."""


class Rule(NamedTuple):
    points: Array
    """(corners, Q) barycentric coordinates, or (Q,) positions in [0, 1]."""
    weights: Array


# Orbits (weight, barycentric point) of the symmetric rules in D. A. Dunavant, IJNME 21 (1985).
_SYMMETRIC: dict[int, list[tuple[float, tuple[float, float, float]]]] = {
    1: [(1, (1 / 3, 1 / 3, 1 / 3))],
    2: [(1 / 3, (2 / 3, 1 / 6, 1 / 6))],
    4: [
        (0.223381589678011, (0.108103018168070, 0.445948490915965, 0.445948490915965)),
        (0.109951743655322, (0.816847572980459, 0.091576213509771, 0.091576213509771)),
    ],
    6: [
        (0.116786275726379, (0.501426509658179, 0.249286745170910, 0.249286745170910)),
        (0.050844906370207, (0.873821971016996, 0.063089014491502, 0.063089014491502)),
        (0.082851075618374, (0.053145049844817, 0.310352451033784, 0.636502499121399)),
    ],
}

EDGE_MIDPOINTS = Rule((1 - np.eye(3)) / 2, np.full(3, 1 / 3))
SIMPSON = Rule(np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6)


@cache
def gauss(count: int, parts: int = 1) -> Rule:
    """The Gauss rule with `count` points on each of `parts` equal parts of [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    shifted = np.add.outer(np.arange(parts), (points + 1) / 2).ravel()
    return Rule(shifted / parts, np.tile(weights, parts) / (2 * parts))


def graded(rule: Rule) -> Rule:
    """A rule on [0, 1] whose points crowd towards 0."""
    return Rule(rule.points**GRADING, rule.weights * GRADING * rule.points ** (GRADING - 1))


@cache
def simplex_rule(degree: int, dimension: int = 2) -> Rule:
    """A rule with positive weights that is exact to `degree`."""
    if dimension == 2 and degree <= max(_SYMMETRIC):
        return triangle_rule(degree)
    if dimension == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    # A cone over the rule of a facet, with the Gauss rule for the weight r^(dimension − 1) along the rays (Stroud).
    facet, (r, radial) = simplex_rule(degree, dimension - 1), _gauss_jacobi(degree // 2 + 1, dimension - 1)
    points = np.vstack([np.repeat(1 - r, facet.weights.size), np.kron(r, facet.points)])
    return Rule(points, np.kron(radial, facet.weights))


@cache
def closed_rule(count: int, dimension: int = 2) -> Rule:
    """The same with Gauss–Lobatto rules of `count` points, so that corners and facets have points too."""
    if dimension == 0:
        return simplex_rule(0, 0)
    # The inner points are the roots of the polynomial that is orthogonal for the weight r^dimension (1 − r).
    fine, weights = _gauss_jacobi(count + 1, dimension - 1)
    basis = np.polynomial.legendre.legvander(2 * fine - 1, count - 1).T
    gram = (basis[:-2] * weights * fine * (1 - fine)) @ basis[:-1].T
    inner = np.polynomial.legendre.legroots(np.r_[np.linalg.solve(gram[:, :-1], -gram[:, -1]), 1])
    r = np.r_[0, (inner + 1) / 2, 1]
    radial = np.linalg.solve(np.polynomial.legendre.legvander(2 * r - 1, count - 1).T, basis @ weights)
    facet = closed_rule(count, dimension - 1)
    points = np.vstack([np.repeat(1 - r[1:], facet.weights.size), np.kron(r[1:], facet.points)])
    return Rule(np.hstack([np.eye(dimension + 1, 1), points]), np.r_[radial[0], np.kron(radial[1:], facet.weights)])


def _gauss_jacobi(count: int, power: int) -> Rule:
    """The Gauss rule on [0, 1] for the weight r^power, by Golub and Welsch; scipy.special is slow to load."""
    n = np.arange(1, count)
    s = 2 * n + power
    diagonal = np.r_[power / (power + 2), power**2 / (s * (s + 2))]
    beside = 2 * n * (n + power) / (s * np.sqrt(s * s - 1))
    roots, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return Rule((roots + 1) / 2, vectors[0] ** 2)


@cache
def triangle_rule(degree: int, subdivisions: int = 0) -> Rule:
    """A symmetric rule exact to `degree` (at most 6) on each piece of some red subdivisions."""
    if subdivisions:
        rule, corners = triangle_rule(degree, subdivisions - 1), np.eye(3)
        pieces = [(rule.points + corner[:, None]) / 2 for corner in corners] + [(1 - rule.points) / 2]
        return Rule(np.hstack(pieces), np.tile(rule.weights, 4) / 4)
    orbits = _SYMMETRIC[min(known for known in _SYMMETRIC if known >= degree)]
    table = np.array([(w, *point) for w, orbit in orbits for point in sorted(set(permutations(orbit)))]).T
    return Rule(table[1:] / table[1:].sum(axis=0), table[0] / table[0].sum())


@cache
def lattice_rule(parts: int, dimension: int = 2) -> Rule:
    """Evenly spaced samples, with those on the border."""
    points = lattice(parts, dimension) / parts
    return Rule(points, np.full(points.shape[1], 1 / points.shape[1]))


@cache
def corner_rule(corner: int) -> Rule:
    """A collapsed Gauss rule for integrands that are singular at one corner."""
    (r, radial), (s, angular) = graded(gauss(12)), gauss(8)
    points = np.array([np.outer(1 - r, s**0), np.outer(r, 1 - s), np.outer(r, s)]).reshape(3, -1)
    return Rule(np.roll(points, corner, axis=0), np.outer(2 * r * radial, angular).ravel())
