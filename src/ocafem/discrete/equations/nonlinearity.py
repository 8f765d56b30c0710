"""All terms of the state equation that are nonlinear in the state, as one `StateTerm` of the optimality system."""

from collections.abc import Iterable
from functools import partial, reduce
from operator import add
from typing import Protocol

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.absorption import Absorption
from ocafem.discrete.equations.expansion import Expansion
from ocafem.discrete.equations.state_diffusion import StateDiffusion
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.system import Linearisation, TrustedStep
from ocafem.fem.operators import CellOperator, Operator

MIN_STEP_LENGTH = 1e-9


class NonlinearTerm(Protocol):
    """A form a(y, v) that is linear in v alone. All vectors hold nodal values."""

    def load(self, y: Array) -> Array:
        """Return a(y, v) for each basis function v. It may be infinite or NaN."""

    def expansion(self, x: Array, convex: bool) -> Expansion:
        """Return the form and its derivatives at x = (y, p). `convex` leaves out curvature that may be negative."""

    def admissible_length(self, y: Array, step: Array) -> float:
        """Return the fraction of a step that stays among the states for which the form has a meaning."""

    def admits(self, state: float) -> bool:
        """Return whether a constant is such a state."""


class Nonlinearity:
    def __init__(self, integration: Integration, operator: Operator) -> None:
        """The `operator` is the equation's linear part. A step's linearisation error is measured against its energy."""
        self.operator = operator
        self.terms: list[NonlinearTerm] = [Absorption(integration)]
        if integration.problem.equation.diffusion_law:
            self.terms.append(StateDiffusion(integration))

    @np.errstate(all="ignore")
    def load(self, y: Array) -> Array:
        """Return the sum of the terms for each basis function. It may be infinite or NaN."""
        return reduce(add, (term.load(y) for term in self.terms))

    @np.errstate(all="ignore")
    def admits(self, state: float) -> bool:
        """Return whether Newton's iteration can start from a constant state."""
        return all(term.admits(state) for term in self.terms)

    @np.errstate(all="ignore")
    def linearise(self, x: Array, convex: bool) -> Linearisation:
        expansions = [term.expansion(x, convex) for term in self.terms]
        load = reduce(add, (expansion.load for expansion in expansions))
        tangent = self._sum(expansion.tangent for expansion in expansions)
        cost = None
        if curvatures := [expansion.curvature for expansion in expansions if expansion.curvature]:
            hessian = self._sum(curvatures)
            cost = hessian, hessian @ x[0]
        return Linearisation((tangent, tangent @ x[0] - load), cost, partial(self._trusted, x[0], load, tangent))

    def _sum(self, operators: Iterable[CellOperator]) -> Operator:
        """Return a matrix of the same kind as the equation's own, to which it will be added."""
        matrix = reduce(add, operators)
        return matrix.tocsr() if sparse.issparse(self.operator) else matrix

    @np.errstate(all="ignore")
    def _trusted(self, y: Array, load: Array, tangent: Operator, step: Array) -> TrustedStep:
        """Shorten a step until the linearisation's error along it is no larger than the step's energy."""
        predicted_slope = step @ (tangent @ step)
        energy = abs(step @ (self.operator @ step)) + abs(predicted_slope)
        rounding = 1e-14 * np.abs(step) @ (np.abs(load) + np.abs(tangent @ y))
        length = min(term.admissible_length(y, step) for term in self.terms)
        while length > MIN_STEP_LENGTH:
            error = abs(step @ (self.load(y + length * step) - load) - length * predicted_slope) - rounding
            if error <= length * energy:
                # The error is never quite 0, which would say that the term is linear.
                return TrustedStep(length, max(error / (length * energy + 1e-300), 1e-300))
            length /= 2 if error < 1e3 * length * energy else 4
        return TrustedStep(0, np.inf)  # the tangent is singular, or the term jumps
