"""The terms (d(y), v) of the state equation, in the domain and on the Neumann part.

The adjoint equation gains (d′(y) p, v), and Newton's observation block −(d″(y) p δy, v); see F. Tröltzsch, Optimal
Control of Partial Differential Equations, AMS (2010), chapter 4.
"""

from collections.abc import Iterator

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.equations.expansion import Expansion
from ocafem.discrete.integration.base import Integration
from ocafem.fem.assembly import sum_loads
from ocafem.fem.bilinear import mass
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import Field
from ocafem.formulas.calculus import state_derivative
from ocafem.formulas.datum import STATE, ZERO, Datum, apply, evaluate, number, substitute, where
from ocafem.mesh import Points

FRACTION_TO_POLE = 0.9
"""A step goes at most this part of the way to a pole. Beyond one, as of y/(K + y), lie solutions that mean nothing."""


def nonlinear_parts(integration: Integration) -> list[tuple[Cubature, Datum]]:
    """Return each nonlinearity d that the problem has, with the quadrature of its place."""
    equation, boundary = integration.problem.equation, integration.problem.boundary
    parts = []
    if equation.nonlinearity is not ZERO:
        parts.append((integration.cubature("nonlinearity"), equation.nonlinearity))
    if boundary.nonlinearity is not ZERO and boundary.neumann is not ZERO:
        parts.append((integration.on_boundary(boundary.neumann), boundary.nonlinearity))
    return parts


def derivatives(d: Datum, y: Datum) -> list[Datum]:
    """Return d, d′ and d″ at a state. A derivative that is not finite, as of |y|^1.5 at 0, counts as 0."""
    first = state_derivative(d)
    rates = (substitute(rate, STATE, y) for rate in (first, state_derivative(first)))
    return [substitute(d, STATE, y), *(where(apply("finite", rate), rate) for rate in rates)]


def denominators(d: Datum) -> list[Datum]:
    """Return the denominators in a formula that depend on the state. Of a power, the base is returned."""
    found = [node.arguments[1] for node in d.nodes() if node.operation == "/"]
    found += [node.arguments[0] for node in d.nodes() if _exponent(node) < 0]
    bases = [node.arguments[0] if _exponent(node) > 0 else node for node in found]
    return [node for node in dict.fromkeys(bases) if STATE in node.nodes()]


def _exponent(node: Datum) -> float:
    """Return the constant exponent of a power, and 0 for any other formula."""
    return (node.arguments[1].constant or 0) if node.operation == "**" else 0


class Absorption:
    """The terms d(y) as a `NonlinearTerm`."""

    def __init__(self, integration: Integration) -> None:
        self.space = integration.space
        self.parts = nonlinear_parts(integration)

    def _values(self, y: Array) -> Iterator[tuple[Points, Array]]:
        state = Field(self.space, y).datum
        for cubature, d in self.parts:
            value = substitute(d, STATE, state)
            yield from ((points, value(points)) for points in cubature)

    def load(self, y: Array) -> Array:
        return sum_loads(self.space, self._values(y))

    def admits(self, state: float) -> bool:
        return bool(np.isfinite(self.load(np.full(self.space.size, state))).all())

    def expansion(self, x: Array, convex: bool) -> Expansion:
        y, p = (Field(self.space, values).datum for values in x)
        has_curvature = x[1].any()
        values, slopes, curvatures = [], [], []
        for cubature, d in self.parts:
            value, first, second = derivatives(d, y)
            data = [value, first, apply("max", -second * p, 0 if convex else -np.inf)]
            for points in cubature:
                at_points, slope, curvature = evaluate(data, points)
                values.append((points, at_points))
                slopes.append((points, slope))
                if has_curvature:
                    curvatures.append((points, curvature))
        hessian = mass(self.space, curvatures) if has_curvature else None
        return Expansion(sum_loads(self.space, values), mass(self.space, slopes), hessian)

    def admissible_length(self, y: Array, step: Array) -> float:
        """Return the length of a step that stays away from the states at which a denominator changes its sign."""
        start, end = Field(self.space, y).datum, Field(self.space, y + step).datum
        length = 1.0
        for cubature, d in self.parts:
            for denominator in denominators(d):
                # Where another branch of a `where` holds, the term stays the same as the denominator passes 0.
                trials = (substitute(substitute(d, denominator, number(value)), STATE, end) for value in (-1, 2))
                matters = 1 - apply("==", *trials)
                change = where(matters, substitute(denominator, STATE, end) / substitute(denominator, STATE, start), 1)
                for points in cubature:
                    ratio = np.asarray(change(points))
                    worst = ratio.min(initial=1 - FRACTION_TO_POLE, where=np.isfinite(ratio) & (ratio <= 0))
                    length = min(length, FRACTION_TO_POLE / (1 - worst))
        return length
