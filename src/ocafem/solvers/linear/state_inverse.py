"""Solves with the state equation's matrix K alone, by its factors or by multigrid."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.problem import DiscreteProblem
from ocafem.errors import ConvergenceError
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator
from ocafem.solvers.linear.choice import FACTOR_UP_TO, inversions
from ocafem.solvers.linear.factored import solve_fully
from ocafem.solvers.linear.multigrid import Multigrid

FACTOR_LOW_DEGREE_UP_TO = {2: 20_000, 3: 3000}
"""By dimension, the unknowns up to which one solve with K is fastest by a factorisation, at degrees 1 and 2."""


def suits_multigrid(discrete: DiscreteProblem) -> bool:
    equation, dimension = discrete.problem.equation, discrete.mesh.dimension
    if discrete.problem.time or equation.is_plate or (equation.is_convective and dimension == 2):
        return False
    limits = FACTOR_UP_TO if discrete.space.degree > 2 else FACTOR_LOW_DEGREE_UP_TO
    return discrete.space.size > limits[dimension]


class StateInverse:
    """K⁻¹ and K⁻ᵀ on the unknowns of a mask `free`. Each solver is set up when it is first needed."""

    def __init__(
        self,
        discrete: DiscreteProblem,
        operator: Operator,
        free: Array,
        tolerance: float,
        factors: Factors | None = None,
    ) -> None:
        """The relative `tolerance` is for iterative solves. If K has been factored already, its `factors` serve."""
        self.space = discrete.space
        self.is_symmetric = discrete.problem.equation.is_symmetric
        self.operator = operator
        self.free = free
        self.tolerance = tolerance
        self.factors = factors
        self.untried = [*inversions(discrete)]
        self.may_cycle = suits_multigrid(discrete)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        right_side = right_side * self.free
        if not right_side.any():
            return right_side
        if self.factors is None and self.may_cycle:
            with suppress(ConvergenceError):
                return (self._backward if transposed else self._forward).solve(right_side, self.tolerance)
        while True:
            self.factors = self.factors or self.untried.pop(0)(self.operator, np.flatnonzero(self.free))
            try:
                return solve_fully(self.operator, self.factors, right_side, self.tolerance, transposed)
            except ConvergenceError:
                if not self.untried:
                    raise
                self.factors = None

    @cached_property
    def _forward(self) -> Multigrid:
        return Multigrid(self.operator, self.space, self.free, self.is_symmetric)

    @cached_property
    def _backward(self) -> Multigrid:
        return self._forward if self.is_symmetric else Multigrid(self.operator.T, self.space, self.free, False)
