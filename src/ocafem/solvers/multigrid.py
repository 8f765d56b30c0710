"""V-cycles with Galerkin coarse matrices, for K alone and for the coupled Newton matrix."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.assembly import scale_rows
from ocafem.fem.space import Space
from ocafem.solvers.direct import Factors
from ocafem.solvers.gmres import gmres
from ocafem.solvers.hierarchy import algebraic_prolongation, prolongations
from ocafem.solvers.system import PATIENCE, Jacobian, Preconditioner, absolute

DAMPING = [1 / (1.25 + sign * 0.75 / 2**0.5) for sign in (1, -1)]
"""Two Jacobi steps at the Chebyshev points of [½, 2], the part of the spectrum that a coarser space misses."""
WEAK = 0.01
"""The smoother ignores a coupling of the fields that is below this fraction of K's diagonal."""
MASS = 1.5
"""Times its diagonal, a mass matrix is about in the middle of its spectrum."""
PINNED = 0.1
"""The product of the two couplings over K's squared diagonal, from which a node needs no coarse correction."""


@dataclass
class _Grid:
    """In single precision, which halves the memory traffic. Only the coarsest solve needs more."""

    matrix: sparse.csr_array
    prolongation: sparse.csr_array
    restriction: sparse.csr_array
    inverse_diagonal: Array
    adjoint: sparse.sparray
    """The matrix again, or its transpose if that differs."""
    coupling: Array | None = None
    """(2, n) diagonals that stand for the blocks N/(αβ) and −βO, on grids where they matter."""
    blocks: list[sparse.csr_array] | None = None
    """Those blocks, if they are kept."""

    def residual(self, right_side: Array, x: Array) -> Array:
        residual = np.empty_like(x)
        for field, row in enumerate(x):
            np.subtract(right_side[field], (self.adjoint if field else self.matrix) @ row, out=residual[field])
            if self.blocks:
                residual[field] -= self.blocks[field] @ x[1 - field]
        if not self.blocks and self.coupling is not None:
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

    def __init__(self, matrix: sparse.csr_array, space: Space, free: Array, symmetric: bool = True) -> None:
        self.matrix, self.grids, self.symmetric, self.dimension = matrix, list[_Grid](), symmetric, space.mesh.dimension
        self.unit = 2.0 ** np.round(np.log2(np.abs(matrix.diagonal()).max() or 1))
        """The grids hold their matrices in this unit, since single precision's range is narrow."""
        self.lumps_well = space.degree <= 2 if space.mesh.dimension == 2 else space.degree == 1
        geometric = prolongations(space, free)
        while (
            prolongation := geometric.pop(0)
            if geometric
            else algebraic_prolongation(matrix, free, space.mesh.dimension)
        ) is not None:
            matrix, free = self._add_grid(matrix, free, prolongation)
        self.coarsest, self.coarsest_free = matrix, free
        self.factors: Factors | None = None

    def _add_grid(
        self, matrix: sparse.csr_array, free: Array, prolongation: sparse.csr_array
    ) -> tuple[sparse.csr_array, Array]:
        """Gives the coarser matrix, and the mask of its unknowns."""
        single, restriction = _single(matrix, self.unit), prolongation.T.tocsr()
        # Half the absolute row sum is the diagonal of a Laplacian, and bounds any spectrum by 2.
        inverse = np.divide(2 * self.unit, absolute(matrix) @ free, out=np.zeros(free.size), where=free).astype(
            np.float32
        )
        adjoint = single if self.symmetric else single.T
        self.grids.append(_Grid(single, _single(prolongation), _single(restriction), inverse, adjoint))
        coarse = restriction @ matrix @ prolongation
        return coarse if self.symmetric else _upwinded(coarse), np.diff(restriction.indptr) > 0

    def couple(self, coupling: Array, diagonals: Callable[[], Array]) -> None:
        """From now on cycle on [[K, diag(coupling[0])], [diag(coupling[1]), Kᵀ]], given the two blocks' row sums.

        A mass matrix of a high degree has rows that sum to zero or less, so there its `diagonals` stand for it.
        """
        signs, coupling = np.array([[1], [-1]]), coupling / self.unit
        for grid in self.grids:
            strong = (np.abs(coupling) * grid.inverse_diagonal).max() > WEAK
            own = (
                MASS * diagonals() / self.unit if strong and grid is self.grids[0] and not self.lumps_well else coupling
            )
            grid.coupling = (signs * (signs * own).clip(min=0)).astype(np.float32) if strong else None
            coupling = _each(grid.restriction, coupling)
        self._factor(*map(sparse.diags_array, coupling * self.unit))

    def with_blocks(self, blocks: list[sparse.csr_array]) -> "Multigrid":
        """A cycle on the Newton matrix itself, whose coarse spaces vanish where the coupling rivals K.

        Lumping does not do for a penalty that pins single nodes. R. Kornhuber, Numer. Math. 69 (1994), truncates so.
        """
        cycle, matrix, free = copy(self), self.matrix, self.grids[0].inverse_diagonal > 0
        cycle.grids = []
        for grid in self.grids:
            coupling = np.stack([block.diagonal() for block in blocks]) * free
            weak = -coupling.prod(axis=0) < PINNED * np.square(absolute(matrix) @ free / 2)
            prolongation = scale_rows(grid.prolongation, 1.0 * (weak & free))
            prolongation.eliminate_zeros()
            matrix, free = cycle._add_grid(matrix, free, prolongation)
            cycle.grids[-1].coupling, cycle.grids[-1].blocks = (
                (MASS * coupling / self.unit).astype(np.float32),
                [_single(block, self.unit) for block in blocks],
            )
            blocks = [cycle.grids[-1].restriction @ block @ prolongation for block in blocks]
        cycle.coarsest, cycle.coarsest_free = matrix, free
        cycle._factor(*blocks)
        return cycle

    def _factor(self, upper: sparse.sparray, lower: sparse.sparray) -> None:
        matrix = sparse.block_array([[self.coarsest, upper], [lower, self.coarsest.T]])
        self.factors = Factors(matrix, np.flatnonzero(np.tile(self.coarsest_free, 2)))

    def cycle(self, right_side: Array) -> Array:
        """One V-cycle from zero, on (1, n), or on (2, n) once coupled."""
        scale = max(right_side.max(), -right_side.min()) or 1  # single precision's range is narrow
        scaled = np.multiply(right_side, 1 / scale, out=np.empty(right_side.shape, np.float32))
        return np.multiply(self._cycle(scaled, 0), scale / self.unit, dtype=float)

    def _cycle(self, right_side: Array, depth: int) -> Array:
        if depth == len(self.grids):
            self.factors = self.factors or Factors(self.coarsest, np.flatnonzero(self.coarsest_free))
            return (
                self.factors.solve(right_side.ravel().astype(float) * self.unit)
                .astype(np.float32)
                .reshape(right_side.shape)
            )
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


def _upwinded(matrix: sparse.csr_array) -> sparse.csr_array:
    """With the diffusion added that keeps a coarse matrix stable under convection (Kuzmin's discrete upwinding)."""
    excess = (abs(matrix - matrix.T) - abs(matrix + matrix.T)).maximum(0) * 0.5
    return sparse.csr_array(matrix - excess + sparse.diags_array(excess.sum(axis=1)))


def _single(matrix: sparse.csr_array, unit: float = 1) -> sparse.csr_array:
    """Unlike `astype`, this does not sort the indices."""
    entries = np.multiply(matrix.data, 1 / unit, out=np.empty(matrix.data.size, np.float32))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _each(matrix: sparse.sparray, rows: Array) -> Array:
    return np.stack([matrix @ row for row in rows])


class CoupledCycle(Preconditioner):
    """One V-cycle on the Newton matrix. Its off-diagonal blocks are lumped, so only K is ever coarsened."""

    tolerance = 1e-2

    def __init__(self, multigrid: Multigrid) -> None:
        self.multigrid, self.patience = multigrid, PATIENCE[multigrid.dimension]
        self.coupled: tuple[float, Array] | None = None

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        ones, beta = jacobian.system.free.astype(float), jacobian.beta
        lumped = jacobian.couple(ones)
        # After a warm start, only a few nodes change sides, which the cycle does not need to know.
        if self.coupled and self.coupled[0] == beta and abs(lumped - self.coupled[1]).sum() <= 1e-3 * abs(lumped).sum():
            return
        self.coupled = beta, lumped
        factors, observation = np.array([[jacobian.coupling_factor], [-beta]]), jacobian.system.observation
        self.multigrid.couple(
            factors * [lumped, observation @ ones],
            lambda: factors * [jacobian.coupling_diagonal(), observation.diagonal()] * ones,
        )

    def left(self, residual: Array) -> Array:
        return self.multigrid.cycle(residual)


class PinnedCycle(CoupledCycle):
    """The same without lumping, for bounds on the state."""

    def update(self, jacobian: Jacobian) -> None:
        Preconditioner.update(self, jacobian)
        blocks = [jacobian.coupling_factor * jacobian.coupling_matrix, -jacobian.beta * jacobian.system.observation]
        self.cycle = self.multigrid.with_blocks(blocks).cycle

    def left(self, residual: Array) -> Array:
        return self.cycle(residual)
