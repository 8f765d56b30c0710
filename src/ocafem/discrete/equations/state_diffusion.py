"""The term (κ(y)∇y, ∇v) of a diffusion that depends on the state.

Its derivative along δy is (κ(y)∇δy + δy κ′(y)∇y, ∇v), so the adjoint equation gains a transport by κ′(y)∇y.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.discrete.equations.expansion import Expansion
from ocafem.discrete.integration.base import Integration
from ocafem.errors import InputError
from ocafem.fem.bilinear import operator
from ocafem.fem.field import Field
from ocafem.fem.operators import CellOperator
from ocafem.formulas.calculus import gradient
from ocafem.formulas.datum import STATE, ZERO, Datum, Matrix, Vector, apply, dot, evaluate, number, substitute, where
from ocafem.mesh import Points
from ocafem.problem.diffusion import DiffusionLaw

VANISHING = 1e-3
"""Newton's iteration gives up if it can go only this fraction of a step without losing the diffusion's positivity."""


class NotPositive(InputError):
    """The state reaches a value at which the diffusion is not positive."""


class _Fault(NamedTuple):
    """A point at which the diffusion is not positive."""

    position: Array
    state: float
    value: float

    def error(self, law: DiffusionLaw) -> NotPositive:
        what = "is not positive definite" if len(law.rows) > 1 else f"is {self.value:.3g}"
        return NotPositive(
            f"{what} at {point_text(self.position, 4)}, where the state reaches {self.state:.6g}, but must stay "
            "positive and finite. Give a formula that holds there, as with max(…), or bound the control",
            "equation.diffusion",
        )


class StateDiffusion:
    """A `NonlinearTerm`. An initial guess may pass the states that κ allows, and κ then counts as 0 at those points."""

    def __init__(self, integration: Integration) -> None:
        equation = integration.problem.equation
        assert equation.diffusion_law is not None
        self.space = integration.space
        self.cubature = integration.cubature("operator")
        self.equation = equation
        self.law = equation.diffusion_law
        pivot = self.law.least_pivot
        self.is_positive = apply("and", apply("<", 0, pivot), apply("finite", pivot))

    def _where_positive(self, law: DiffusionLaw, state: Datum) -> Matrix:
        is_positive = substitute(self.is_positive, STATE, state)
        return tuple(tuple(where(is_positive, entry) for entry in row) for row in law.at(state))

    def _flux(self, law: DiffusionLaw, state: Datum, w: Datum) -> Vector:
        fluxes = self.equation.with_diffusion(self._where_positive(law, state)).diffusive_flux(w)
        return fluxes[: self.space.mesh.dimension]

    def _stiffness(self, state: Datum) -> CellOperator:
        frozen = self.equation.with_diffusion(self._where_positive(self.law, state))
        return operator(self.space, self.cubature, frozen.matrix or frozen.diffusion, (), ZERO)

    def load(self, y: Array) -> Array:
        return self._stiffness(Field(self.space, y).datum) @ y

    def expansion(self, x: Array, convex: bool) -> Expansion:
        y, p = (Field(self.space, values).datum for values in x)
        first = self.law.derivative()
        stiffness = self._stiffness(y)
        transport = operator(self.space, self.cubature, ZERO, self._flux(first, y, y), ZERO)
        curvature = None
        if x[1].any() and not convex:
            # −a″ is −(κ″∇y·∇p δy, w) − (κ′∇p·∇δy, w) − (κ′∇p·∇w, δy), the sum of one matrix and its transpose.
            second = self._flux(first.derivative(), y, y)
            reaction = dot(second, gradient(p))
            half = operator(self.space, self.cubature, ZERO, [-flux for flux in self._flux(first, y, p)], -reaction / 2)
            curvature = half + half.T
        return Expansion(stiffness @ x[0], stiffness + transport.T, curvature)

    def admits(self, state: float) -> bool:
        is_positive = substitute(self.is_positive, STATE, number(state))
        return all(np.all(is_positive(points)) for points in self.cubature)

    def admissible_length(self, y: Array, step: Array) -> float:
        """Halve a step until κ stays positive wherever it is so now.

        Raises:
            NotPositive: If the state presses against the end of the range in which κ is positive.
        """
        was_positive = substitute(self.is_positive, STATE, Field(self.space, y).datum)
        length = 1.0
        while fault := self._fault(y + length * step, was_positive, self.cubature):
            length /= 2
            if length < VANISHING:
                raise fault.error(self.law)
        return length

    def check(self, y: Array) -> None:
        """Raise NotPositive unless κ is positive at all quadrature points and nodes."""
        nodes = Points(self.space.mesh, slice(None), self.space.element.nodes[:, :, None]).inside()
        if fault := self._fault(y, number(1), [nodes, *self.cubature]):
            raise fault.error(self.law)

    def _fault(self, y: Array, counts: Datum, batches: Iterable[Points]) -> _Fault | None:
        """Return the worst point of the first batch in which κ is not positive at some of the points that count."""
        state = Field(self.space, y).datum
        is_faulty = where(counts, 1 - substitute(self.is_positive, STATE, state))
        for points in batches:
            if (faulty := np.broadcast_to(is_faulty(points), points.shape) != 0).any():
                values = evaluate([state, substitute(self.law.least_pivot, STATE, state)], points)
                *position, states, pivots = (a[faulty] for a in np.broadcast_arrays(*points.coordinates, *values))
                worst = pivots.argmin()
                return _Fault(np.array(position)[:, worst], states[worst], pivots[worst])
        return None
