"""Derivatives and jumps of data."""

from dataclasses import dataclass
from functools import lru_cache

from ocafem.arrays import Array
from ocafem.formulas.datum import NORMAL, ONE, STATE, ZERO, Datum, Vector, apply, dot, leaf, where
from ocafem.mesh import Points
from ocafem.mesh.contact import across


def derivative(datum: Datum, axis: int) -> Datum:
    """Return the partial derivative along x, y or z (axis 0, 1 or 2). Jumps contribute nothing to it."""
    if datum.operation == "number":
        return ZERO
    if datum.operation == "leaf":
        return datum.payload.derivative(axis)
    from ocafem.formulas.symbolic import differentiate  # sympy is slow to load, and most problems need none

    return differentiate(datum, axis)


def state_derivative(datum: Datum) -> Datum:
    """Return the derivative of a nonlinearity with respect to the state."""
    if STATE not in datum.nodes():
        return ZERO
    from ocafem.formulas.symbolic import differentiate

    return differentiate(datum, STATE)


@lru_cache(maxsize=1024)
def leaf_derivative(datum: Datum, by: Datum) -> Datum:
    """Return the derivative with respect to a leaf. Sums, products and branches need no sympy."""
    if by not in datum.nodes():
        return ZERO
    match datum.operation, datum.arguments:
        case "leaf", _:
            return ONE
        case "require", (a,):
            return leaf_derivative(a, by)
        case "+" | "-", (a, b):
            return apply(datum.operation, leaf_derivative(a, by), leaf_derivative(b, by))
        case "*", (a, b):
            return leaf_derivative(a, by) * b + a * leaf_derivative(b, by)
        case "/", (a, b):
            return (leaf_derivative(a, by) - datum * leaf_derivative(b, by)) / b
        case "where", (condition, a, b):
            return where(condition, leaf_derivative(a, by), leaf_derivative(b, by))
    from ocafem.formulas.symbolic import differentiate

    # Where a formula has a cusp, as a distance has at its centre, the derivative counts as 0.
    rate = differentiate(datum, by)
    return where(apply("finite", rate), rate)


def gradient(datum: Datum) -> Vector:
    """Return all three partial derivatives. In the plane, the third is ZERO."""
    return tuple(derivative(datum, axis) for axis in range(3))


def divergence(vector: Vector) -> Datum:
    return sum((derivative(component, axis) for axis, component in enumerate(vector)), ZERO)


def normal_derivative(datum: Datum) -> Datum:
    """Return ∇f·n, which has values on facets only."""
    return dot(gradient(datum), NORMAL)


def jump(datum: Datum) -> Datum:
    """Return [f] on the faces of a contact: the value on this side less that on the other. It is 0 on other facets."""
    return leaf(_Jump(datum))


@dataclass(frozen=True)
class _Jump:
    datum: Datum
    positional = False

    def at(self, points: Points) -> Array:
        ours, theirs = points, across(points)
        if self.datum.may_jump:  # a formula tells the two sides apart by their coordinates
            ours, theirs = ours.inside(), theirs.inside()
        return self.datum(ours) - self.datum(theirs)

    def derivative(self, axis: int) -> Datum:
        return jump(derivative(self.datum, axis))


def second_normal_derivative(datum: Datum) -> Datum:
    """Return n·(∇²f) n, which has values on facets only."""
    return dot(tuple(map(normal_derivative, gradient(datum))), NORMAL)
