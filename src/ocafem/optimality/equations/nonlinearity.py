"""The terms (d(y), v) of the state equation, in the domain and on the Neumann part.

The adjoint equation gains (d′(y) p, v), and Newton's observation block −(d″(y) p δy, v); see F. Tröltzsch, Optimal
Control of Partial Differential Equations, AMS (2010), chapter 4.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import assemble, products, sum_loads
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import Field
from ocafem.formulas.calculus import state_derivative
from ocafem.formulas.datum import STATE, ZERO, Datum, apply, evaluate, number, substitute, where
from ocafem.mesh import Points
from ocafem.optimality.integration import Integration
from ocafem.solvers.system import Tangent

TRUST = 1.0
"""A step ends where the tangent's error reaches this multiple of its energy."""
TO_POLE = 0.9
"""And after this part of the way to a pole. Beyond one, as of y/(K + y), lie solutions that mean nothing."""


def nonlinear_parts(discrete: Integration) -> list[tuple[Cubature, Datum]]:
    problem, parts = discrete.problem, []
    if problem.equation.nonlinearity is not ZERO:
        parts.append((discrete.cubature("nonlinearity"), problem.equation.nonlinearity))
    if problem.boundary.nonlinearity is not ZERO and problem.boundary.neumann is not ZERO:
        parts.append((discrete.on_boundary(problem.boundary.neumann), problem.boundary.nonlinearity))
    return parts


def derivatives(d: Datum, y: Datum) -> list[Datum]:
    """d, d′ and d″ at a state. A derivative that is not finite, as of |y|^1.5 at 0, counts as 0."""
    first = state_derivative(d)
    rates = (substitute(rate, STATE, y) for rate in (first, state_derivative(first)))
    return [substitute(d, STATE, y), *(where(apply("finite", rate), rate) for rate in rates)]


def denominators(d: Datum) -> list[Datum]:
    """Those that depend on the state; of a power, its base."""
    found = [node.arguments[1] for node in d.nodes() if node.operation == "/"]
    found += [node.arguments[0] for node in d.nodes() if node.operation == "**" and _exponent(node) < 0]
    found = [node.arguments[0] if node.operation == "**" and _exponent(node) > 0 else node for node in found]
    return [node for node in dict.fromkeys(found) if STATE in node.nodes()]


def _exponent(power: Datum) -> float:
    return power.arguments[1].constant or 0


class Nonlinearity:
    def __init__(self, discrete: Integration, operator: sparse.csr_array) -> None:
        """`operator` is the linear part, whose energy a step is judged by."""
        self.space, self.operator, self.parts = discrete.space, operator, nonlinear_parts(discrete)

    def values(self, y: Array) -> Iterator[tuple[Points, Array]]:
        state = Field(self.space, y).datum
        for cubature, d in self.parts:
            value = substitute(d, STATE, state)
            yield from ((points, value(points)) for points in cubature)

    @np.errstate(all="ignore")
    def load(self, y: Array) -> Array:
        return sum_loads(self.space, self.values(y))

    @np.errstate(all="ignore")
    def at(self, x: Array, convex: bool) -> Tangent:
        y, p = (Field(self.space, values).datum for values in x)
        values, slopes, curvatures, curved = [], [], [], x[1].any()
        for cubature, d in self.parts:
            value, first, second = derivatives(d, y)
            data = [value, first, apply("max", -second * p, 0 if convex else -np.inf)]
            for points in cubature:
                basis, (value, slope, curvature) = (
                    points.tabulate(self.space.element.basis)[None],
                    evaluate(data, points),
                )
                values.append((points, value))
                slopes.append((points, products(points, basis, slope, basis)))
                if curved:
                    curvatures.append((points, products(points, basis, curvature, basis)))
        load, matrix = sum_loads(self.space, values), assemble(self.space, slopes)
        cost = (hessian := assemble(self.space, curvatures), hessian @ x[0]) if curved else None
        return Tangent((matrix, matrix @ x[0] - load), cost, partial(self._trusted, x[0], load, matrix))

    def _short_of_poles(self, y: Array, step: Array) -> float:
        length, ends = 1.0, [Field(self.space, values).datum for values in (y, y + step)]
        for cubature, d in self.parts:
            for denominator in denominators(d):
                before, after = (substitute(denominator, STATE, end) for end in ends)
                # Where another branch of a `where` holds, the term stays the same as the denominator passes 0.
                felt = 1 - apply(
                    "==", *(substitute(substitute(d, denominator, number(c)), STATE, ends[1]) for c in (-1, 2))
                )
                for points in cubature:
                    ratio = np.asarray(where(felt, after / before, 1)(points))
                    length = min(
                        length, TO_POLE / (1 - ratio.min(initial=1 - TO_POLE, where=np.isfinite(ratio) & (ratio <= 0)))
                    )
        return length

    @np.errstate(all="ignore")
    def _trusted(self, y: Array, load: Array, matrix: sparse.csr_array, step: Array) -> tuple[float, float]:
        along = step @ (matrix @ step)
        energy, length = abs(step @ (self.operator @ step)) + abs(along), self._short_of_poles(y, step)
        rounding = 1e-14 * np.abs(step) @ (np.abs(load) + np.abs(matrix @ y))
        while length > 1e-9:
            error = abs(step @ (self.load(y + length * step) - load) - length * along) - rounding
            if error <= TRUST * length * energy:
                return length, max(error / (length * energy + 1e-300), 1e-300)
            length /= 2 if error < 1e3 * length * energy else 4
        return 0, np.inf  # the tangent is singular, or the term jumps
