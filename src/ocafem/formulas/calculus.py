"""Derivatives of data."""

from ocafem.formulas.datum import NORMAL, STATE, ZERO, Datum, Vector, dot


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


def gradient(datum: Datum) -> Vector:
    """Return all three partial derivatives. In the plane, the third is ZERO."""
    return tuple(derivative(datum, axis) for axis in range(3))


def divergence(vector: Vector) -> Datum:
    return sum((derivative(component, axis) for axis, component in enumerate(vector)), ZERO)


def normal_derivative(datum: Datum) -> Datum:
    """Return ∇f·n, which has values on facets only."""
    return dot(gradient(datum), NORMAL)


def second_normal_derivative(datum: Datum) -> Datum:
    """Return n·(∇²f) n, which has values on facets only."""
    return dot(tuple(map(normal_derivative, gradient(datum))), NORMAL)
