"""Multigrid waveform relaxation: a V-cycle for a parabolic equation that coarsens in space alone.

The smoother is Jacobi's in space, and exact in time. So the cycle converges about as it does for the elliptic equation,
however long the steps are, and its cost grows only like the unknowns times the steps. The factors of a solid's matrix
grow like the square of its unknowns. See J. Janssen and S. Vandewalle, Multigrid waveform relaxation on spatial finite
element meshes: the discrete-time case, SIAM J. Sci. Comput. 17 (1996).
"""

from collections.abc import Callable
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator, coarsened
from ocafem.fem.space import Space
from ocafem.fem.sweeps import NodalSweeps, StepMeans, Sweeps
from ocafem.fem.time_operators import Repeated, Storage, parabolic_terms
from ocafem.solvers.linear.hierarchy import algebraic_prolongation, coarser_degree, prolongations
from ocafem.solvers.linear.multigrid import upwinded

DAMPING = 0.8
"""It suits [½, 2], the part of the spectrum that a coarser space misses. A second Jacobi step does not pay."""
TRIAL_REDUCTION = 1e-2
MAX_CYCLES = 30
"""A cycle that takes more repetitions for that reduction has stalled."""


class _Grid(NamedTuple):
    """One level of the hierarchy."""

    matrix: Operator
    smoother: NodalSweeps
    prolongation: sparse.csr_array
    restriction: sparse.csr_array
    """These two act in space, on each slice."""


class WaveformCycle(Factors):
    """An approximate inverse of a parabolic equation's matrix. Its `solve` is one V-cycle from zero."""

    is_exact = False

    def __init__(self, matrix: Operator, unknowns: Array, space: Space, symmetric: bool) -> None:
        """Set up the hierarchy.

        Args:
            matrix: The matrix on all slices.
            unknowns: The numbers of those to solve for, which must be the same on all slices.
            space: The space of one slice.
            symmetric: Whether the elliptic part is symmetric. If not, its coarse matrices are upwinded.
        """
        self.grid = parabolic_terms(matrix)[0].grid
        self.matrix = matrix
        self.symmetric = symmetric
        self.coarser_degree = coarser_degree(space)
        self.grids: list[_Grid] = []
        self.free = free = np.zeros(space.size, bool)
        free[unknowns // self.grid.size] = True
        for prolongation in prolongations(space, free):
            matrix, free = self._add_grid(matrix, free, prolongation)
        while (
            algebraic := algebraic_prolongation(self._in_space(matrix, free.size), free, space.mesh.dimension)
        ) is not None:
            matrix, free = self._add_grid(matrix, free, algebraic)
        self.coarsest = Sweeps(matrix, self._on_all_slices(free))

    def _on_all_slices(self, free: Array) -> Array:
        return np.flatnonzero(free.repeat(self.grid.size))

    def _in_space(self, matrix: Operator, size: int) -> sparse.csr_array:
        """Return the matrix of one implicit Euler step over the whole duration, with the last step's coefficients."""
        storage, others = parabolic_terms(matrix)
        nodes, last = np.arange(size), self.grid.step_count - 1
        mass, stiffness = (StepMeans(terms, self.grid, nodes)[last] for terms in ([storage.mass], others))
        return mass / self.grid.end + stiffness

    def _add_grid(self, matrix: Operator, free: Array, prolongation: sparse.csr_array) -> tuple[Operator, Array]:
        """Append the grid of a matrix, and return the next coarser matrix with the mask of its free unknowns."""
        restriction = prolongation.T.tocsr()
        self.grids.append(_Grid(matrix, NodalSweeps(matrix, self._on_all_slices(free)), prolongation, restriction))

        def coarse(term: Operator, symmetric: bool) -> Operator:
            if isinstance(term, Repeated):
                product = restriction @ term.matrix @ prolongation
                return Repeated(product if symmetric else upwinded(product), term.weights)
            on_slices = sparse.kron(prolongation, sparse.eye_array(self.grid.size), format="csr")
            product = coarsened(term, on_slices.T.tocsr(), on_slices, self.coarser_degree)
            return product if symmetric else upwinded(product)

        storage, others = parabolic_terms(matrix)
        terms = [Storage(coarse(storage.mass, True), self.grid), *(coarse(term, self.symmetric) for term in others)]
        return reduce(add, terms), np.diff(restriction.indptr) > 0

    @cached_property
    def corrections(self) -> int:
        """Return how many more cycles on the residual leave only TRIAL_REDUCTION of a smooth and of a rough error."""
        smooth_and_rough = 1 + np.cos(np.arange(self.free.size) ** 2)
        error = trial = (smooth_and_rough * self.free).repeat(self.grid.size)
        for count in range(MAX_CYCLES):
            error = error - self.solve(self.matrix @ error)
            if np.linalg.norm(error) <= TRIAL_REDUCTION * np.linalg.norm(trial):
                return count
        raise ConvergenceError("multigrid stalled")

    def solve(self, right_sides: Array, transposed: bool = False) -> Array:
        return self._cycle(right_sides, transposed, depth=0)

    def _cycle(self, right_side: Array, transposed: bool, depth: int) -> Array:
        if depth == len(self.grids):
            return self.coarsest.solve(right_side, transposed)
        matrix, smoother, prolongation, restriction = self.grids[depth]
        if transposed:
            matrix = matrix.T
        x = DAMPING * smoother.solve(right_side, transposed)
        coarse = restriction @ (right_side - matrix @ x).reshape(-1, self.grid.size)
        x += (prolongation @ self._cycle(coarse.ravel(), transposed, depth + 1).reshape(coarse.shape)).ravel()
        return x + DAMPING * smoother.solve(right_side - matrix @ x, transposed)


InversionInTime = Callable[[Operator, Array], Sweeps | WaveformCycle]
