"""Piecewise polynomial approximations of data: interpolants and L² projections."""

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
    """A piecewise polynomial f_h that approximates a datum f.

    For the L² projection, ‖f + v‖²_K = ‖f_h + v‖²_K + remainder for every polynomial v of f_h's degree. So the loads,
    costs and residuals of the true f all follow from one pass over its formula.
    """

    datum: Datum
    remainder: Array | float = 0.0
    """(cells,) ‖f − f_h‖²_K for a projection. It is zero for an interpolant, which replaces f."""

    def plus(self, polynomial: Datum) -> "Approximation":
        """Return the approximation of f plus a piecewise polynomial of at most f_h's degree."""
        return self._replace(datum=self.datum + polynomial)


def project(datum: Datum, degree: int, cubature: Cubature) -> Approximation:
    """Return the L² projection of a datum onto the polynomials of a degree on each cell."""
    if datum.constant is not None:
        return Approximation(datum)
    mesh = cubature.mesh
    element = lagrange(degree, cubature.mesh.dimension)
    values = np.zeros((element.size, mesh.cell_count))
    remainder = np.zeros(mesh.cell_count)
    for points in cubature:
        basis = element.basis(points.barycentric[:, :, 0])
        samples = np.broadcast_to(datum(points), points.shape)
        local = _inverse_mass(element) @ (basis * points.fractions.T) @ samples
        values[:, points.cells] = local
        remainder[points.cells] = points.integrate(np.square(samples - basis.T @ local))
    return Approximation(Field(Space(mesh, degree, continuous=False), values.ravel()).datum, remainder)


def interpolate(datum: Datum, space: Space) -> Approximation:
    """Return the nodal interpolant of a datum. It is discontinuous if the datum is given by places."""
    if datum.constant is not None:
        return Approximation(datum)
    space = space if datum.positional else Space(space.mesh, space.degree, continuous=False)
    return Approximation(Field(space, space.interpolate(datum)).datum)


@cache
def _inverse_mass(element: Element) -> Array:
    """Return the inverse of the element's mass matrix on a cell of measure one."""
    rule = simplex_rule(2 * element.degree, len(element.nodes) - 1)
    basis = element.basis(rule.points)
    return np.linalg.inv(basis * rule.weights @ basis.T)


def interpolate_on_facets(datum: Datum, mesh: Mesh, facets: Array, degree: int = 1) -> BoundaryField:
    """Return the nodal interpolant of a datum on each of some boundary facets."""
    nodes = Points.on_facets(mesh, facets, lagrange(degree, mesh.dimension - 1).nodes[:, :, None])
    return BoundaryField(mesh, facets, np.array(np.broadcast_to(datum(nodes), nodes.shape)))


def project_on_edges(datum: Datum, points: Points) -> BoundaryField:
    """Return the L² projection of a datum onto the linear functions on each of the points' edges."""
    assert points.facets is not None
    values = datum(points)
    start, end = (points.integrate(values * hat) / points.size for hat in (1 - points.along, points.along))
    # The inverse of the mass matrix on [0, 1] is [[4, −2], [−2, 4]].
    return BoundaryField(points.mesh, points.facets, np.array([4 * start - 2 * end, 4 * end - 2 * start]))
