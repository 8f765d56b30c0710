"""The inverse of a parabolic equation's matrix, by a sweep over the steps: forwards, or backwards for its transpose.

A step of the length τ has the matrix (R/τ) ⊗ M + I ⊗ K, with the small matrix R of the derivative at its nodes. In the
eigenvectors of R that falls apart into the matrices (λ/τ) M + K, and of two conjugate eigenvalues λ only one needs a
solve.

Steps of one length share their factors. If M or K varies in time, each step takes their means, and the sweep is only
an approximate inverse.
"""

from collections.abc import Callable
from functools import cache, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator, absolute_row_sums
from ocafem.fem.time_operators import Repeated, parabolic_terms
from ocafem.mesh.time_grid import TimeGrid, time_element

MAX_MISMATCH = 0.05
"""A step takes the factors of an earlier one if they solve its own matrix to this relative error."""


class _Modes(NamedTuple):
    """The eigenvalues of a step's small matrix, one of each conjugate pair."""

    values: Array
    analysis: Array
    """(modes, nodes) takes nodal values to the modes."""
    synthesis: Array
    """(nodes, modes) the real part of its product with the modes gives the nodal values."""

    @classmethod
    def of(cls, matrix: Array) -> "_Modes":
        values, vectors = np.linalg.eig(matrix)
        kept = values.imag >= 0
        return cls(values[kept], np.linalg.inv(vectors)[kept], (vectors * np.where(values.imag > 0, 2, 1))[:, kept])


@cache
def _modes(degree: int) -> _Modes:
    return _Modes.of(time_element(degree).rate)


class _Step(NamedTuple):
    mass: sparse.sparray
    """M/τ."""
    solve: Callable[[Array, str], Array]
    """Solves with the matrices of all modes, on one diagonal. The second argument is "T" for their transposes."""


class Sweeps(Factors):
    def __init__(self, operator: Operator, unknowns: Array) -> None:
        """The `unknowns` must be the same on all slices."""
        storage, others = parabolic_terms(operator)
        self.grid = grid = storage.grid
        self.free = unknowns[:: grid.size] // grid.size
        self.modes = _modes(grid.degree)
        self.is_exact = all(isinstance(term, Repeated) for term in (storage.mass, *others))
        self.steps = self._steps(storage.mass, others)

    @property
    def corrections(self) -> int:
        """Return how many more sweeps on the residual give the solution to about two digits."""
        return 0 if self.is_exact else 1

    def _steps(self, mass: Operator, others: list[Operator]) -> list[_Step]:
        masses, stiffnesses = (StepMeans(terms, self.grid, self.free) for terms in ([mass], others))
        steps = []
        by_length: dict[str, _Step] = {}
        for number, length in enumerate(self.grid.lengths):
            key = f"{length:.9e}"
            step = by_length.get(key)
            if step is None or not self.is_exact:
                step = self._step(masses[number] / length, stiffnesses[number], step)
            steps.append(step)
            by_length[key] = step
        return steps

    def _step(self, mass: sparse.csr_array, stiffness: sparse.csr_array, earlier: _Step | None) -> _Step:
        """Factor a step's matrices, unless the factors of an earlier step fit them."""
        values = self.modes.values
        if not self.free.size:
            return _Step(mass, lambda load, _: load)
        if earlier is not None:
            smooth_and_rough = np.stack([np.ones(self.free.size), np.cos(np.arange(self.free.size) ** 2)], axis=1)
            images = np.concatenate(
                [value * (mass @ smooth_and_rough) + stiffness @ smooth_and_rough for value in values]
            )
            trials = np.tile(smooth_and_rough, (values.size, 1))
            if (norm(earlier.solve(images, "N") - trials, axis=0) <= MAX_MISMATCH * norm(trials, axis=0)).all():
                return _Step(mass, earlier.solve)
        matrix = sparse.block_diag([complex(value) * mass + stiffness for value in values], format="csr")
        return _Step(mass, Factors(matrix, np.arange(matrix.shape[0])).lu.solve)

    def solve(self, right_sides: Array, transposed: bool = False) -> Array:
        grid, element = self.grid, self.grid.element
        _, analysis, synthesis = self.modes
        loads = right_sides.reshape(-1, grid.size)
        solution = np.zeros(loads.shape)
        if not self.free.size:
            return solution.ravel()

        # A step takes the state at its start through `entering`, and hands on `leaving` of its own nodal values.
        entering, leaving = element.inflow, np.eye(grid.degree + 1)[-1]
        if transposed:
            entering, leaving, analysis, synthesis = leaving, entering, synthesis.T, analysis.T
        loads = loads[self.free] / (1 if transposed else grid.weights)
        modes = analysis @ grid.by_step(loads).transpose(1, 2, 0).astype(complex)
        entering, leaving = (analysis @ entering)[:, None], leaving @ synthesis

        carried = np.zeros(self.free.size)
        for number in reversed(range(grid.step_count)) if transposed else range(grid.step_count):
            mass, solve = self.steps[number]
            load = modes[number] + entering * (carried if transposed else mass @ carried)
            modes[number] = solve(load.ravel(), "T" if transposed else "N").reshape(load.shape)
            carried = (leaving @ modes[number]).real
            if transposed:
                carried = mass @ carried
        values = (synthesis @ modes).real.reshape(grid.size, -1).T
        solution[self.free] = values / (grid.weights if transposed else 1)
        return solution.ravel()


class NodalSweeps(Sweeps):
    """The sweep with diagonal matrices in place of M and K, in which each node follows its own equation in time.

    Half the absolute row sum is the diagonal of a Laplacian, and bounds the spectrum of any matrix by 2.
    """

    def _steps(self, mass: Operator, others: list[Operator]) -> list[_Step]:
        masses = self._diagonals([mass]) / self.grid.lengths[:, None]
        return [*map(self._diagonal_step, masses, self._diagonals(others))]

    def _diagonals(self, terms: list[Operator]) -> Array:
        """Return (steps, free unknowns) the mean over each step of the diagonal that stands for some terms."""
        row_sums = reduce(add, map(absolute_row_sums, terms)).reshape(-1, self.grid.size)[self.free]
        return (self.grid.by_step(row_sums).sum(axis=2) / (2 * self.grid.lengths)).T

    def _diagonal_step(self, mass: Array, stiffness: Array) -> _Step:
        inverse = 1 / (np.outer(self.modes.values, mass) + stiffness).ravel()
        return _Step(sparse.diags_array(mass), lambda load, _: inverse * load)


class StepMeans:
    """The mean over each step of some matrices that do not join the slices, on the free unknowns."""

    def __init__(self, terms: list[Operator], grid: TimeGrid, free: Array) -> None:
        self.size = free.size
        repeated = [term.matrix * (term.weights[0] / grid.weights[0]) for term in terms if isinstance(term, Repeated)]
        self.constant = reduce(add, repeated)[free][:, free] if repeated else sparse.csr_array((free.size,) * 2)
        self.stacked = None
        """The means of the other terms, one step below the other."""
        if varying := [term.tocsr() for term in terms if not isinstance(term, Repeated)]:
            entries = reduce(add, varying).tocoo()
            position = np.full(entries.shape[0] // grid.size, -1)
            position[free] = np.arange(free.size)
            rows, columns = position[entries.row // grid.size], position[entries.col // grid.size]
            steps = entries.row % grid.size // (grid.degree + 1)
            kept = (rows >= 0) & (columns >= 0)
            means = (entries.data / grid.lengths[steps])[kept], ((steps * free.size + rows)[kept], columns[kept])
            self.stacked = sparse.csr_array(means, (grid.step_count * free.size, free.size))

    def __getitem__(self, step: int) -> sparse.csr_array:
        if self.stacked is None:
            return self.constant
        return self.constant + self.stacked[step * self.size : (step + 1) * self.size]
