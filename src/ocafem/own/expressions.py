"""The calculus that users' functions are written in: gradients, jumps, new fields, and integrals of expressions.

An expression is a field, a datum of the problem or a number, or any arithmetic of those. A `Vector` has one per axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ocafem.arrays import Array, blocks
from ocafem.discrete.integration.subdividing import SMOOTH, Subdivisions, cubature_on_pieces
from ocafem.fem import approximation
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import facet_rule
from ocafem.fem.space import Space
from ocafem.formulas import datum as data
from ocafem.formulas.calculus import derivative
from ocafem.formulas.datum import NORMAL, ZERO, Datum, Expression, X, Y, Z, apply, as_datum, leaf
from ocafem.formulas.features import Features, features_of
from ocafem.mesh import Mesh, Points
from ocafem.own.vectors import Vector
from ocafem.problem.place import Place

Scalar = Expression | float


# Derivatives and vectors


def grad(expression: Scalar, mesh: Mesh | None = None) -> Vector:
    """Return the gradient on each cell, as a tuple with one entry for each axis.

    The mesh is needed only for an expression without any field, such as a datum of the problem.
    """
    datum = as_datum(expression)
    meshes = [space.mesh for space in _spaces_in(datum)] if mesh is None else [mesh]
    if not meshes:
        raise TypeError("this expression holds no field that tells the dimension; use grad(expression, mesh)")
    return Vector(derivative(datum, axis) for axis in range(meshes[0].dimension))


def div(vector: Sequence[Scalar]) -> Datum:
    """Return a vector's divergence on each cell."""
    return sum((derivative(as_datum(entry), axis) for axis, entry in enumerate(vector)), ZERO)


def dot(first: Sequence[Scalar], second: Sequence[Scalar]) -> Datum:
    """Return the scalar product of two vectors."""
    if len(first) != len(second):
        raise ValueError(f"the vectors have {len(first)} and {len(second)} entries")
    return sum((apply("*", a, b) for a, b in zip(first, second, strict=True)), ZERO)


def coordinates(mesh: Mesh) -> Vector:
    """Return x and y, and in 3D z."""
    return Vector((X, Y, Z)[: mesh.dimension])


def normal(mesh: Mesh) -> Vector:
    """Return each facet's unit normal. On the boundary it points outwards."""
    return Vector(NORMAL[: mesh.dimension])


def where(condition: Scalar, inside: Scalar, outside: Scalar = 0) -> Datum:
    """Return `inside` where a place or a condition such as `np.less(a, b)` holds, and `outside` elsewhere."""
    return data.where(as_datum(condition), as_datum(inside), as_datum(outside))


def clip(expression: Scalar, lower: Scalar, upper: Scalar) -> Datum:
    """Return an expression limited to the range between two others."""
    return data.clip(as_datum(expression), as_datum(lower), as_datum(upper))


# Jumps


@dataclass(frozen=True)
class Argument:
    """The state or the test function in a weak form, or one of their first derivatives. It has no values."""

    role: str
    space: Space
    axis: int | None = None
    side: int = 0
    positional = False

    def at(self, points: Points) -> Array:
        raise TypeError("the state and the test function of a method's terms have no values, and cannot be integrated")

    def derivative(self, axis: int) -> Datum:
        if self.axis is not None:
            raise TypeError("a method's terms may have first derivatives only")
        return leaf(replace(self, axis=axis))


@dataclass(frozen=True)
class _Opposite:
    """An expression as the cell on the far side of each interior facet sees it."""

    expression: Datum
    positional = False

    def at(self, points: Points) -> Array:
        if points.facets is None or (points.mesh.sides[1, points.facets] < 0).any():
            raise TypeError("a jump or an average exists only on interior facets; use facet_integrals")
        return np.broadcast_to(self.expression(opposite_points(points)), points.shape)

    def derivative(self, axis: int) -> Datum:
        return _opposite(derivative(self.expression, axis))


def opposite_points(points: Points) -> Points:
    """Return the same points on interior facets, just inside the cells on the far side."""
    assert points.facets is not None and points.on_facet is not None
    return Points.on_facets(points.mesh, points.facets, points.on_facet, points.fractions, side=1).inside()


def _opposite(datum: Datum) -> Datum:
    if isinstance(datum.payload, Argument):
        return leaf(replace(datum.payload, side=1))
    if any(isinstance(node.payload, Argument) for node in datum.nodes()):
        return apply(datum.operation, *map(_opposite, datum.arguments))
    return datum if datum.constant is not None else leaf(_Opposite(datum))


def jump(expression: Scalar) -> Datum:
    """Return an expression's value on the side that the normal points away from, less that on the other side."""
    datum = as_datum(expression)
    return datum - _opposite(datum)


def average(expression: Scalar) -> Datum:
    """Return the mean of an expression's values on the two sides of a facet."""
    datum = as_datum(expression)
    return (datum + _opposite(datum)) / 2


# New fields


def cell_field(values: ArrayLike, mesh: Mesh) -> Field:
    """Return the field that has one constant value on each cell."""
    return Field(Space(mesh, 0, continuous=False), _one_each(values, mesh.cell_count, "cell"))


def vertex_field(values: ArrayLike, mesh: Mesh) -> Field:
    """Return the continuous, piecewise linear field with the given values at the vertices."""
    return Field(Space(mesh, 1), _one_each(values, mesh.vertex_count, "vertex"))


def interpolate(expression: Scalar, mesh: Mesh, degree: int = 1) -> Datum:
    """Return the Lagrange interpolant. That of an expression which jumps at facets is taken in each cell separately."""
    return approximation.interpolate(as_datum(expression), Space(mesh, degree)).datum


def _one_each(values: ArrayLike, count: int, entity: str) -> Array:
    array = np.array(values, float)
    if array.shape != (count,):
        raise ValueError(f"there must be one value for each {entity}, the shape ({count},), not {array.shape}")
    return array


# Sizes and integrals


def cell_sizes(mesh: Mesh) -> Array:
    """Return the diameter of each cell."""
    return mesh.diameter.copy()


def facet_sizes(mesh: Mesh) -> Array:
    """Return the length of each facet; in 3D, the root of its area."""
    return mesh.facet_size ** (1 / (mesh.dimension - 1))


def cell_integrals(expression: Scalar, mesh: Mesh, order: int | None = None) -> Array:
    """Return the integral of an expression over each cell.

    The rule is exact for polynomials of the given order. The default is 2k + 2, for the highest degree k among the
    fields. Cells are subdivided where the problem's data jump or peak, but not where a field has a kink.
    """
    datum = as_datum(expression)
    for node in datum.nodes():
        if node in NORMAL or isinstance(node.payload, BoundaryField) or _is_boundary_place(node):
            raise TypeError("this expression has values only on facets; use boundary_integrals or facet_integrals")
    return cell_cubature(mesh, order or _default_order(datum), datum).integrals(datum)[0]


def facet_integrals(expression: Scalar, mesh: Mesh, order: int | None = None) -> Array:
    """Return the integral of an expression over each interior facet, and 0 for each facet on the boundary."""
    datum = as_datum(expression)
    if any(isinstance(node.payload, BoundaryField) or _is_boundary_place(node) for node in datum.nodes()):
        raise TypeError("this expression has values only on the boundary; use boundary_integrals")
    payloads = [node.payload for node in datum.nodes()]
    if any(map(_has_two_values, payloads)) and not any(isinstance(payload, _Opposite) for payload in payloads):
        raise TypeError("this expression has two values on an interior facet; take its jump or its average")
    rule = facet_rule((order or _default_order(datum)) // 2 + 1, mesh.dimension)
    integrals = np.zeros(mesh.facet_count)
    for block in blocks(mesh.interior_facets.size, rule.weights.size):
        facets = mesh.interior_facets[block]
        points = facet_points(mesh, facets, rule).inside()
        integrals[facets] = points.integrate(np.broadcast_to(datum(points), points.shape))
    return integrals


def boundary_integrals(expression: Scalar, mesh: Mesh, order: int | None = None) -> Array:
    """Return the integral of an expression over each facet on the boundary, and 0 for each interior facet."""
    datum = as_datum(expression)
    rule = facet_rule((order or _default_order(datum)) // 2 + 1, mesh.dimension)
    pieces = _subdivisions(mesh).following(_features_of_data(datum), on_boundary=True).fine
    points = pieces.points(mesh, rule).inside()
    assert points.facets is not None
    return np.bincount(points.facets, points.integrate(np.broadcast_to(datum(points), points.shape)), mesh.facet_count)


def sum_over_facets(values: ArrayLike, mesh: Mesh) -> Array:
    """Given a value for each facet, return for each cell the sum over its own facets."""
    return mesh.sum_over_facets(_one_each(values, mesh.facet_count, "facet"))


def cell_cubature(mesh: Mesh, order: int, *expressions: Datum) -> Cubature:
    """Return rules of an order on the cells, which are subdivided where the data in some expressions are not smooth."""
    features = _features_of_data(*expressions)
    if features == SMOOTH:
        return Cubature.exact_to(order, mesh)
    return cubature_on_pieces(mesh, _subdivisions(mesh).following(features, on_boundary=False).fine, features, order)


@lru_cache(maxsize=1)
def _subdivisions(mesh: Mesh) -> Subdivisions:
    return Subdivisions(mesh)


def _is_boundary_place(node: Datum) -> bool:
    return isinstance(node.payload, Place) and node.payload.on_boundary


def _has_two_values(payload: Any) -> bool:
    """Return whether a leaf is a field's derivative, or a discontinuous field."""
    return hasattr(payload, "field") or (isinstance(payload, Field) and not payload.space.continuous)


def _spaces_in(datum: Datum) -> list[Space]:
    """Return the spaces of the fields in an expression."""
    spaces = []
    for node in datum.nodes():
        payload: Any = getattr(node.payload, "field", node.payload)  # a derivative holds its field
        if isinstance(payload, _Opposite):
            spaces += _spaces_in(payload.expression)
        elif isinstance(payload, Field | Argument):
            spaces.append(payload.space)
        elif isinstance(payload, BoundaryField):
            spaces.append(Space(payload.mesh, payload.element.degree))
    return spaces


def _default_order(datum: Datum) -> int:
    return 2 * max([1, *(space.degree for space in _spaces_in(datum))]) + 2


def _features_of_data(*expressions: Datum) -> Features:
    """Return the jumps and peaks of those parts of some expressions that hold no field."""

    def data_in(node: Datum) -> list[Datum]:
        if isinstance(node.payload, Field) and node.payload.law is not None:
            return [part for argument in node.payload.law.arguments for part in data_in(argument)]
        if not _spaces_in(node):
            return [node]
        return [part for argument in node.arguments for part in data_in(argument)]

    return features_of(*(part for expression in expressions for part in data_in(expression)))
