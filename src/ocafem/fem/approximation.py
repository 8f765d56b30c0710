"""Piecewise polynomial stand-ins for data."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature
from ocafem.fem.elements import Element, lagrange
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import simplex_rule
from ocafem.fem.space import Space
from ocafem.formulas.datum import Datum
from ocafem.mesh import Mesh, Points


class Approximation(NamedTuple):
    """A datum f as a polynomial f_h on each cell, and the part of its norm that f_h leaves out.

    For the L² projection, ‖f + v‖²_K = ‖f_h + v‖²_K + remainder for every polynomial v of f_h's degree.
    So loads, costs and residuals of the true f all follow from one pass over its formula.
    """

    datum: Datum
    remainder: Array | float = 0.0

    def plus(self, polynomial: Datum) -> "Approximation":
        return self._replace(datum=self.datum + polynomial)


def project(datum: Datum, degree: int, cubature: Cubature) -> Approximation:
    """The L² projection on each cell."""
    if datum.constant is not None:
        return Approximation(datum)
    mesh, element = cubature.mesh, lagrange(degree, cubature.mesh.dimension)
    values, remainder = np.zeros((element.size, mesh.cell_count)), np.zeros(mesh.cell_count)
    for points in cubature:
        basis, samples = (element.basis(points.barycentric[:, :, 0]), np.broadcast_to(datum(points), points.shape))
        local = values[:, points.cells] = _inverse_mass(element) @ (basis * points.fractions.T) @ samples
        remainder[points.cells] = points.integrate(np.square(samples - basis.T @ local))
    return Approximation(Field(Space(mesh, degree, continuous=False), values.ravel()).datum, remainder)


def interpolate(datum: Datum, space: Space) -> Approximation:
    """The nodal interpolant, which replaces the datum. It is broken if the datum is given by places."""
    if datum.constant is not None:
        return Approximation(datum)
    space = space if datum.positional else Space(space.mesh, space.degree, continuous=False)
    return Approximation(Field(space, space.interpolate(datum)).datum)


@cache
def _inverse_mass(element: Element) -> Array:
    rule = simplex_rule(2 * element.degree, len(element.nodes) - 1)
    basis = element.basis(rule.points)
    return np.linalg.inv(basis * rule.weights @ basis.T)


def interpolate_on_facets(datum: Datum, mesh: Mesh, facets: Array, degree: int = 1) -> BoundaryField:
    nodes = Points.on_facets(mesh, facets, lagrange(degree, mesh.dimension - 1).nodes[:, :, None])
    return BoundaryField(mesh, facets, np.array(np.broadcast_to(datum(nodes), nodes.shape)))


def project_on_edges(datum: Datum, points: Points) -> BoundaryField:
    """The L² projection on the linear functions of each facet."""
    assert points.facets is not None
    values = datum(points)
    start, end = (points.integrate(values * hat) / points.size for hat in (1 - points.along, points.along))
    return BoundaryField(points.mesh, points.facets, np.array([4 * start - 2 * end, 4 * end - 2 * start]))
