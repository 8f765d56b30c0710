"""Derivatives of data."""

from ocafem.formulas.datum import NORMAL, STATE, ZERO, Datum, dot


def derivative(datum: Datum, axis: int) -> Datum:
    if datum.operation == "number":
        return ZERO
    if datum.operation == "leaf":
        return datum.payload.derivative(axis)
    from ocafem.formulas.symbolic import differentiate  # sympy is slow to load, and most problems need none

    return differentiate(datum, axis)


def state_derivative(datum: Datum) -> Datum:
    if STATE not in datum.nodes():
        return ZERO
    from ocafem.formulas.symbolic import differentiate

    return differentiate(datum, STATE)


def gradient(datum: Datum) -> tuple[Datum, Datum]:
    return derivative(datum, 0), derivative(datum, 1)


def divergence(vector: tuple[Datum, Datum]) -> Datum:
    return derivative(vector[0], 0) + derivative(vector[1], 1)


def normal_derivative(datum: Datum) -> Datum:
    return dot(gradient(datum), NORMAL)


def second_normal_derivative(datum: Datum) -> Datum:
    dx, dy = gradient(datum)
    return dot((normal_derivative(dx), normal_derivative(dy)), NORMAL)
