"""A diffusion that depends on the state, such as a conductivity that changes with the temperature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

from ocafem.formulas.calculus import state_derivative
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, Matrix, apply, substitute, where


@dataclass(frozen=True)
class DiffusionLaw:
    """κ as formulas in the variable `STATE`."""

    rows: Matrix
    """The rows of the symmetric matrix κ. A scalar has one row with one entry."""
    typical_state: float = 0
    """A state that the problem's data suggest, and at which κ is positive."""

    def at(self, state: Datum) -> Matrix:
        return tuple(tuple(substitute(entry, STATE, state) for entry in row) for row in self.rows)

    def derivative(self) -> DiffusionLaw:
        """Return κ′. Where that is not finite, as for a root at 0, it counts as 0."""
        slopes = (map(state_derivative, row) for row in self.rows)
        return DiffusionLaw(tuple(tuple(where(apply("finite", slope), slope) for slope in row) for row in slopes))

    @property
    def least_pivot(self) -> Datum:
        """Return the least pivot of κ's LDLᵀ factors. It has the units of κ, and is positive just if κ is definite."""
        pivots = (minor / before for before, minor in pairwise([ONE, *leading_minors(self.rows)]))
        return reduce(lambda least, pivot: where(apply("<", 0, least), apply("min", least, pivot), least), pivots)


def mean_eigenvalue(rows: Matrix) -> Datum:
    return sum((row[i] for i, row in enumerate(rows)), ZERO) / len(rows)


def leading_minors(a: Matrix) -> list[Datum]:
    """Return the leading principal minors, which by Sylvester's criterion are positive for a definite matrix."""
    minors = [a[0][0]]
    if len(a) > 1:
        minors.append(a[0][0] * a[1][1] - a[0][1] * a[0][1])
    if len(a) > 2:
        cofactors = [a[1][k - 2] * a[2][k - 1] - a[1][k - 1] * a[2][k - 2] for k in range(3)]
        minors.append(sum((a[0][k] * cofactors[k] for k in range(3)), ZERO))
    return minors
