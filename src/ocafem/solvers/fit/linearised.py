"""A fit of a few numbers θ, linearised at some values: J(θ + δ) ≈ J(θ) + g·δ + ½ δ·Hδ.

With the sensitivities S = ∂y/∂θ and the cost's observation O, the Gauss–Newton matrix is H = Sᵀ O S, plus the second
derivative of the numbers' own cost. Its rank tells which combinations of them the data determine.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.operators import Operator

LEAST_EFFECT = 1e-6
"""A number is not felt if a change by its size moves the observed state by less than this share of its range."""
LEAST_OBSERVED_SHARE = 1e-4
"""Nor is it felt if it moves the observed state by less than this fraction of what it does elsewhere."""
NO_EFFECT = 1e-130
"""A smaller sensitivity has a factor that is another parameter at 0."""
LEAST_SINGULAR_VALUE = 1e-5
"""A combination is not determined if its effects cancel to this fraction."""


@dataclass(frozen=True, kw_only=True, eq=False)
class LinearisedFit:
    state: Array
    sensitivities: Array
    """(numbers, unknowns) the rows of Sᵀ."""
    observation: Operator
    sizes: Array
    """About how large each number is. It is NaN for one of which nothing tells that."""
    prices: Array
    """The second derivative of each number's own cost."""

    @cached_property
    def gram(self) -> Array:
        """Return Sᵀ O S."""
        return np.array([self.sensitivities @ (self.observation @ row) for row in self.sensitivities])

    @cached_property
    def effects(self) -> Array:
        """Return the root mean square of each sensitivity where the state is observed."""
        return np.sqrt(self.gram.diagonal().clip(min=0) / (self.observation @ np.ones(self.state.size)).sum())

    @property
    def state_range(self) -> float:
        return float(max(np.ptp(self.state), 1e-6 * np.abs(self.state).max()))

    @cached_property
    def is_observed(self) -> Array:
        """Return the mask of the numbers that have an effect, of which a fair share shows where it is observed."""
        return self.effects > np.maximum(LEAST_OBSERVED_SHARE * np.abs(self.sensitivities).max(axis=1), NO_EFFECT)

    @cached_property
    def is_felt(self) -> Array:
        """Return the mask of the numbers that the observed state depends on by more than a fine mesh's error."""
        return self.is_observed & ~(self.effects * self.sizes <= LEAST_EFFECT * self.state_range)

    @cached_property
    def hessian(self) -> Array:
        """Return H. The effects of the numbers that are not felt count as zero."""
        return self.gram * np.outer(self.is_felt, self.is_felt) + np.diag(self.prices)


class Spectrum:
    """The eigenvalues of a positive semidefinite matrix on some of the numbers, scaled to a unit diagonal."""

    def __init__(self, matrix: Array, is_kept: Array, least_singular_value: float = LEAST_SINGULAR_VALUE) -> None:
        self.is_kept = is_kept & (matrix.diagonal() > 0)
        """All arrays but this one and the inverse have only the numbers that are kept."""
        self.norms = np.sqrt(matrix.diagonal()[self.is_kept])
        self.values, self.vectors = np.linalg.eigh(self.scaled(matrix))
        self.is_null = self.values < least_singular_value**2

    def scaled(self, matrix: Array) -> Array:
        return matrix[np.ix_(self.is_kept, self.is_kept)] / np.outer(self.norms, self.norms)

    @property
    def null_projection(self) -> Array:
        null = self.vectors[:, self.is_null]
        return null @ null.T

    @cached_property
    def inverse(self) -> Array:
        """Return the pseudo-inverse, which is zero for the numbers that are not kept."""
        vectors = self.vectors[:, ~self.is_null] / self.norms[:, None]
        inverse = np.zeros((self.is_kept.size,) * 2)
        inverse[np.ix_(self.is_kept, self.is_kept)] = vectors / self.values[~self.is_null] @ vectors.T
        return inverse
