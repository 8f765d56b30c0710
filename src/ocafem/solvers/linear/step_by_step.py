"""A symmetric block Gauss–Seidel sweep over the steps, in which each step's state and adjoint are solved together.

A step's factors hold all of the barrier of a bound on the state, however it varies from node to node. A control that
acts in the domain gives that barrier more large eigenvalues than any reduced model can remove.
"""

from itertools import pairwise

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.system import Jacobian
from ocafem.fem.condensation import assembled
from ocafem.fem.factors import Factors
from ocafem.mesh.time_grid import TimeGrid
from ocafem.solvers.linear.preconditioner import Preconditioner


class StepByStep(Preconditioner):
    max_iterations = 200

    def __init__(self, grid: TimeGrid, free: Array) -> None:
        unknowns = np.flatnonzero(np.tile(free, 2))
        steps = unknowns % grid.size // (grid.degree + 1)
        self.unknowns = unknowns[np.argsort(steps, kind="stable")]
        """The free unknowns of both fields, step after step."""
        self.steps = [slice(*ends) for ends in pairwise(np.r_[0, np.bincount(steps).cumsum()])]

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        self.factors: list[Factors] = []  # two sets of factors would double the peak of the memory
        matrix = assembled(jacobian.blocks())[self.unknowns][:, self.unknowns]
        self.factors = [Factors(matrix[step, step], np.arange(step.stop - step.start)) for step in self.steps]
        self.from_before = [matrix[later, earlier] for earlier, later in pairwise(self.steps)]
        self.from_after = [matrix[earlier, later] for earlier, later in pairwise(self.steps)]

    def left(self, residual: Array) -> Array:
        loads = residual.ravel()[self.unknowns]
        parts: list[Array] = []
        for number, step in enumerate(self.steps):
            inflow = self.from_before[number - 1] @ parts[-1] if number else 0
            parts.append(self.factors[number].solve(loads[step] - inflow))
        for number in reversed(range(len(parts) - 1)):
            parts[number] -= self.factors[number].solve(self.from_after[number] @ parts[number + 1])
        solution = np.zeros(residual.size)
        solution[self.unknowns] = np.concatenate(parts)
        return solution.reshape(residual.shape)
