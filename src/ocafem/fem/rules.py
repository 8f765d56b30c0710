"""Quadrature rules on simplices and on [0, 1]. Weights sum to one."""

from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.elements import lattice
from ocafem.fem.orbits import ORBITS

GRADING = 3
"""Near a singular point the radius is t³, which makes the powers r^(k/3) of an L-shape polynomials."""


class Rule(NamedTuple):
    points: Array
    """(corners, Q) barycentric coordinates, or (Q,) positions in [0, 1]."""
    weights: Array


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
def simplex_rule(degree: int, dimension: int) -> Rule:
    """A rule with positive weights that is exact to `degree`."""
    if enough := [known for known in ORBITS.get(dimension, ()) if known >= degree]:
        orbits = ORBITS[dimension][min(enough)]
        table = np.array([(w, *point) for w, orbit in orbits for point in sorted(set(permutations(orbit)))]).T
        return Rule(table[1:] / table[1:].sum(axis=0), table[0] / table[0].sum())
    if dimension == 0:
        return Rule(np.ones((1, 1)), np.ones(1))
    # A cone over the rule of a facet, with the Gauss rule for the weight r^(dimension − 1) along the rays (Stroud).
    facet, (r, radial) = simplex_rule(degree, dimension - 1), _gauss_jacobi(degree // 2 + 1, dimension - 1)
    points = np.vstack([np.repeat(1 - r, facet.weights.size), np.kron(r, facet.points)])
    return Rule(points, np.kron(radial, facet.weights))


@cache
def closed_rule(count: int, dimension: int) -> Rule:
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
    """A rule exact to `degree` on each piece of some red subdivisions."""
    if subdivisions:
        rule, corners = triangle_rule(degree, subdivisions - 1), np.eye(3)
        pieces = [(rule.points + corner[:, None]) / 2 for corner in corners] + [(1 - rule.points) / 2]
        return Rule(np.hstack(pieces), np.tile(rule.weights, 4) / 4)
    return simplex_rule(degree, 2)


def facet_rule(count: int, dimension: int, parts: int = 1) -> Rule:
    """For a facet of a mesh of that dimension: as exact as `count` Gauss points, on `parts` parts or somewhat more."""
    if dimension == 2:
        t, weights = gauss(count, parts)
        return Rule(np.stack([1 - t, t]), weights)
    return triangle_rule(2 * count - 2, int(np.log2(parts)) // 2)


@cache
def lattice_rule(parts: int, dimension: int) -> Rule:
    """Evenly spaced samples, with those on the border."""
    points = lattice(parts, dimension) / parts
    return Rule(points, np.full(points.shape[1], 1 / points.shape[1]))


@cache
def corner_rule(corner: int) -> Rule:
    """A collapsed Gauss rule for integrands that are singular at one corner."""
    (r, radial), (s, angular) = graded(gauss(12)), gauss(8)
    points = np.array([np.outer(1 - r, s**0), np.outer(r, 1 - s), np.outer(r, s)]).reshape(3, -1)
    return Rule(np.roll(points, corner, axis=0), np.outer(2 * r * radial, angular).ravel())
