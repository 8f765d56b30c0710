"""V-cycles with Galerkin coarse matrices, for a symmetric K alone and for the coupled Newton matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.space import Space
from ocafem.solvers.direct import Factors
from ocafem.solvers.gmres import gmres
from ocafem.solvers.hierarchy import algebraic_prolongation, prolongations
from ocafem.solvers.system import Jacobian, Preconditioner, absolute

DAMPING = [1 / (1.25 + sign * 0.75 / 2**0.5) for sign in (1, -1)]
"""Two Jacobi steps at the Chebyshev points of [½, 2], the part of the spectrum that a coarser space misses."""
WEAK = 0.01
"""The smoother ignores a coupling of the fields that is below this fraction of K's diagonal."""


@dataclass
class _Grid:
    """In single precision, which halves the memory traffic. Only the coarsest solve needs more."""

    matrix: sparse.csr_array
    prolongation: sparse.csr_array
    restriction: sparse.csr_array
    inverse_diagonal: Array
    coupling: Array | None = None
    """(2, n) the lumped blocks N/(αβ) and −βO, on grids where they matter."""

    def residual(self, right_side: Array, x: Array) -> Array:
        residual = np.empty_like(x)
        for field, row in enumerate(x):
            np.subtract(right_side[field], self.matrix @ row, out=residual[field])
        if self.coupling is not None:
            residual -= self.coupling * x[::-1]
        return residual

    def relax(self, residual: Array, damping: float) -> Array:
        """A Jacobi correction, which solves for both fields of a node at once. Overwrites the residual."""
        residual *= damping * self.inverse_diagonal
        if self.coupling is not None:
            ratios = self.coupling * self.inverse_diagonal
            return (residual - ratios * residual[::-1]) / (1 - ratios[0] * ratios[1])
        return residual


class Multigrid:
    """An approximate inverse of K on the free unknowns of a space."""

    def __init__(self, matrix: sparse.csr_array, space: Space, free: Array) -> None:
        self.matrix, self.grids = matrix, []
        geometric = prolongations(space, free)
        while (prolongation := geometric.pop(0) if geometric else algebraic_prolongation(matrix, free)) is not None:
            # Half the absolute row sum is the diagonal of a Laplacian, and bounds any spectrum by 2.
            row_sums = absolute(matrix) @ free
            inverse = np.divide(2, row_sums, out=np.zeros(free.size), where=free)
            restriction = prolongation.T.tocsr()
            self.grids.append(
                _Grid(_single(matrix), _single(prolongation), _single(restriction), inverse.astype(np.float32))
            )
            matrix, free = restriction @ matrix @ prolongation, np.diff(restriction.indptr) > 0
        self.coarsest, self.coarsest_free = matrix, free
        self.factors: Factors | None = None

    def couple(self, coupling: Array) -> None:
        """From now on cycle on [[K, diag(coupling[0])], [diag(coupling[1]), K]]."""
        signs = np.array([[1], [-1]])
        for grid in self.grids:
            strong = (np.abs(coupling) * grid.inverse_diagonal).max() > WEAK
            grid.coupling = (signs * (signs * coupling).clip(min=0)).astype(np.float32) if strong else None
            coupling = _each(grid.restriction, coupling)
        upper, lower = map(sparse.diags_array, coupling)
        matrix = sparse.block_array([[self.coarsest, upper], [lower, self.coarsest]])
        self.factors = Factors(matrix, np.flatnonzero(np.tile(self.coarsest_free, 2)))

    def cycle(self, right_side: Array) -> Array:
        """One V-cycle from zero, on (1, n), or on (2, n) once coupled."""
        scale = max(right_side.max(), -right_side.min()) or 1  # single precision's range is narrow
        scaled = np.multiply(right_side, 1 / scale, out=np.empty(right_side.shape, np.float32))
        return np.multiply(self._cycle(scaled, 0), scale, dtype=float)

    def _cycle(self, right_side: Array, depth: int) -> Array:
        if depth == len(self.grids):
            self.factors = self.factors or Factors(self.coarsest, np.flatnonzero(self.coarsest_free))
            return self.factors.solve(right_side.ravel().astype(float)).astype(np.float32).reshape(right_side.shape)
        grid = self.grids[depth]
        x = grid.relax(right_side.copy(), DAMPING[0])
        x += grid.relax(grid.residual(right_side, x), DAMPING[1])
        coarse = self._cycle(_each(grid.restriction, grid.residual(right_side, x)), depth + 1)
        for row, correction in zip(x, coarse, strict=True):
            row += grid.prolongation @ correction
        for damping in DAMPING[::-1]:
            x += grid.relax(grid.residual(right_side, x), damping)
        return x

    def solve(self, right_side: Array, tolerance: float) -> Array:
        """K⁻¹ times a vector, to a relative tolerance."""
        solution = np.zeros((1, right_side.size))
        # In two rounds, since one gains no more digits than single precision has.
        for _ in range(2):
            error = self.cycle(right_side - _each(self.matrix, solution))
            goal = tolerance**0.5 * float(np.linalg.norm(error))
            result = gmres(lambda v: self.cycle(_each(self.matrix, v)), error, goal)
            if not result.converged:
                raise ConvergenceError("multigrid stalled")
            solution += result.solution
        return solution[0]


def _single(matrix: sparse.csr_array) -> sparse.csr_array:
    """Unlike `astype`, this does not sort the indices."""
    return sparse.csr_array((matrix.data.astype(np.float32), matrix.indices, matrix.indptr), matrix.shape)


def _each(matrix: sparse.sparray, rows: Array) -> Array:
    return np.stack([matrix @ row for row in rows])


class CoupledCycle(Preconditioner):
    """One V-cycle on the Newton matrix. Its off-diagonal blocks are lumped, so only K is ever coarsened."""

    tolerance = 1e-2

    def __init__(self, multigrid: Multigrid) -> None:
        self.multigrid = multigrid
        self.coupled: tuple[float, Array] | None = None

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        ones, beta = jacobian.system.free.astype(float), jacobian.beta
        lumped = jacobian.couple(ones)
        # After a warm start, only a few nodes change sides, which the cycle does not need to know.
        if self.coupled and self.coupled[0] == beta and abs(lumped - self.coupled[1]).sum() <= 1e-3 * abs(lumped).sum():
            return
        self.coupled = beta, lumped
        self.multigrid.couple(
            np.stack([jacobian.coupling_factor * lumped, -beta * (jacobian.system.observation @ ones)])
        )

    def left(self, residual: Array) -> Array:
        return self.multigrid.cycle(residual)
