"""V-cycles with Galerkin coarse matrices, for a symmetric K alone and for the coupled Newton matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.space import Space
from ocafem.solvers.direct import Factors
from ocafem.solvers.gmres import gmres
from ocafem.solvers.hierarchy import prolongations
from ocafem.solvers.system import Jacobian, Preconditioner

DAMPING = 1 / (1.25 + 0.75 * np.array([1, -1]) / np.sqrt(2))
"""Two Jacobi steps at the Chebyshev points of [½, 2], the part of the spectrum that a coarser space misses."""
WEAK = 0.01
"""The smoother ignores a coupling of the fields that is below this fraction of K's diagonal."""


@dataclass
class _Grid:
    matrix: sparse.csr_array
    prolongation: sparse.csr_array
    inverse_diagonal: Array
    coupling: Array | None = None
    """(2, n) the lumped blocks βN and −βO, on grids where they matter."""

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
        self.grids = []
        for prolongation in prolongations(space, free):
            # Half the absolute row sum is the diagonal of a Laplacian, and bounds any spectrum by 2.
            row_sums = (
                sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape) @ free
            )
            inverse = np.divide(2, row_sums, out=np.zeros(free.size), where=free)
            self.grids.append(_Grid(matrix, prolongation, inverse))
            restriction = prolongation.T.tocsr()
            matrix, free = restriction @ matrix @ prolongation, np.diff(restriction.indptr) > 0
        self.coarsest, self.coarsest_free = matrix, free
        self.factors: Factors | None = None

    def couple(self, coupling: Array) -> None:
        """From now on cycle on [[K, diag(coupling[0])], [diag(coupling[1]), K]]."""
        signs = np.array([[1], [-1]])
        for grid in self.grids:
            strong = (np.abs(coupling) * grid.inverse_diagonal).max() > WEAK
            grid.coupling = signs * (signs * coupling).clip(min=0) if strong else None
            coupling = _each(grid.prolongation.T, coupling)
        upper, lower = map(sparse.diags_array, coupling)
        matrix = sparse.block_array([[self.coarsest, upper], [lower, self.coarsest]])
        self.factors = Factors(matrix, np.flatnonzero(np.tile(self.coarsest_free, 2)))

    def cycle(self, right_side: Array, depth: int = 0) -> Array:
        """One V-cycle from zero, on (1, n), or on (2, n) once coupled."""
        if depth == len(self.grids):
            self.factors = self.factors or Factors(self.coarsest, np.flatnonzero(self.coarsest_free))
            return self.factors.solve(right_side.ravel()).reshape(right_side.shape)
        grid = self.grids[depth]
        x = grid.relax(right_side.copy(), DAMPING[0])
        x += grid.relax(grid.residual(right_side, x), DAMPING[1])
        coarse = self.cycle(_each(grid.prolongation.T, grid.residual(right_side, x)), depth + 1)
        for row, correction in zip(x, coarse, strict=True):
            row += grid.prolongation @ correction
        for damping in DAMPING[::-1]:
            x += grid.relax(grid.residual(right_side, x), damping)
        return x

    def solve(self, right_side: Array, tolerance: float) -> Array:
        """K⁻¹ times a vector, to a relative tolerance."""
        matrix = self.grids[0].matrix if self.grids else self.coarsest
        guess = self.cycle(right_side[None])
        result = gmres(
            lambda v: self.cycle(_each(matrix, v)), guess, tolerance * float(np.linalg.norm(guess))
        )
        if not result.converged:
            raise ConvergenceError("multigrid stalled")
        return result.solution[0]


def _each(matrix: sparse.sparray, rows: Array) -> Array:
    return np.stack([matrix @ row for row in rows])


class CoupledCycle(Preconditioner):
    """One V-cycle on the Newton matrix. Its off-diagonal blocks are lumped, so only K is ever coarsened."""

    def __init__(self, multigrid: Multigrid) -> None:
        self.multigrid = multigrid

    def update(self, jacobian: Jacobian) -> None:
        ones = jacobian.system.free.astype(float)
        self.multigrid.couple(
            jacobian.beta * np.stack([jacobian.couple(ones), -(jacobian.system.observation @ ones)])
        )

    def left(self, residual: Array) -> Array:
        return self.multigrid.cycle(residual)
