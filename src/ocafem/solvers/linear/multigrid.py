"""V-cycles with Galerkin coarse matrices, for K alone and for the coupled Newton matrix."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.assembly import scale_rows
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator, absolute_row_sums, assembled_near, coarsened, in_single_precision
from ocafem.fem.space import Space
from ocafem.solvers.linear.gmres import gmres
from ocafem.solvers.linear.hierarchy import algebraic_prolongation, coarser_degree, prolongations

DAMPING = [1 / (1.25 + sign * 0.75 / 2**0.5) for sign in (1, -1)]
"""For two Jacobi steps at the Chebyshev points of [½, 2], the part of the spectrum that a coarser space misses."""
NEGLIGIBLE_COUPLING = 0.01
"""The smoother ignores a coupling of the fields that is below this fraction of K's diagonal."""
MASS_DIAGONAL_FACTOR = 1.5
"""This multiple of a mass matrix's diagonal lies about in the middle of the matrix's spectrum."""
PINNED_COUPLING = 0.1
"""A node needs no coarse correction if the product of its two couplings, over K's squared diagonal, reaches this."""


@dataclass
class _Grid:
    """One level of the hierarchy. It is kept in single precision, which halves the memory traffic."""

    matrix: Operator
    prolongation: sparse.csr_array
    restriction: sparse.csr_array
    inverse_diagonal: Array
    adjoint: Operator
    """The adjoint's matrix, which is the same one if K is symmetric."""
    coupling: Array | None = None
    """The diagonals (2, n) that stand for the blocks N/(αβ) and −βO, on grids where these matter."""
    blocks: list[Operator] | None = None
    """Those two blocks themselves, if they are not lumped."""

    def residual(self, right_side: Array, x: Array) -> Array:
        residual = np.empty_like(x)
        for field, values in enumerate(x):
            matrix = self.adjoint if field else self.matrix
            np.subtract(right_side[field], matrix @ values, out=residual[field])
            if self.blocks:
                residual[field] -= self.blocks[field] @ x[1 - field]
        if not self.blocks and self.coupling is not None:
            residual -= self.coupling * x[::-1]
        return residual

    def jacobi_correction(self, residual: Array, damping: float) -> Array:
        """Return a damped Jacobi correction that solves for both fields of a node at once. Overwrites the residual."""
        residual *= damping * self.inverse_diagonal
        if self.coupling is None:
            return residual
        ratios = self.coupling * self.inverse_diagonal
        return (residual - ratios * residual[::-1]) / (1 - ratios[0] * ratios[1])


class Multigrid:
    """An approximate inverse of K on the free unknowns of a space."""

    def __init__(self, matrix: Operator, space: Space, free: Array, symmetric: bool = True) -> None:
        """Set up the hierarchy.

        Args:
            matrix: K, with the rows and columns of all unknowns.
            space: The space of K. Its mesh gives the coarser spaces.
            free: The mask (unknowns,) of the unknowns to solve for.
            symmetric: Whether K is symmetric. If not, the coarse matrices are upwinded.
        """
        self.matrix = matrix
        self.symmetric = symmetric
        self.dimension = space.mesh.dimension
        self.coarser_degree = coarser_degree(space)
        self.mass_can_be_lumped = space.degree <= (2 if self.dimension == 2 else 1)
        self.unit = 2.0 ** np.round(np.log2(np.abs(matrix.diagonal()).max() or 1))
        """The grids hold their matrices in this unit, since the range of single precision is narrow."""
        self.grids: list[_Grid] = []
        for prolongation in prolongations(space, free):
            matrix, free = self._add_grid(matrix, free, prolongation)
        while (algebraic := algebraic_prolongation(matrix, free, self.dimension)) is not None:
            matrix, free = self._add_grid(matrix, free, algebraic)
        self.coarsest = matrix
        self.coarsest_free = free
        self.coarsest_factors: Factors | None = None

    def _add_grid(
        self, matrix: Operator, free: Array, prolongation: sparse.csr_array
    ) -> tuple[sparse.csr_array, Array]:
        """Append the grid of a matrix, and return the next coarser matrix with the mask of its free unknowns."""
        restriction = prolongation.T.tocsr()
        single = in_single_precision(matrix, self.unit)
        # Half the absolute row sum is the diagonal of a Laplacian, and bounds the spectrum of any matrix by 2.
        inverse_diagonal = np.divide(
            2 * self.unit, absolute_row_sums(matrix, free), out=np.zeros(free.size), where=free
        )
        grid = _Grid(
            matrix=single,
            prolongation=in_single_precision(prolongation),
            restriction=in_single_precision(restriction),
            inverse_diagonal=inverse_diagonal.astype(np.float32),
            adjoint=single if self.symmetric else single.T,
        )
        self.grids.append(grid)
        coarse = coarsened(matrix, restriction, prolongation, self.coarser_degree)
        coarse_free = np.diff(restriction.indptr) > 0
        return (coarse if self.symmetric else upwinded(coarse)), coarse_free

    @cached_property
    def transposed(self) -> "Multigrid":
        """The cycle for Kᵀ, on the same grids."""
        if self.symmetric:
            return self
        cycle = copy(self)
        cycle.matrix = self.matrix.T
        cycle.grids = [replace(grid, matrix=grid.adjoint, adjoint=grid.matrix) for grid in self.grids]
        cycle.coarsest = self.coarsest.T
        cycle.coarsest_factors = None
        return cycle

    def couple(self, row_sums: Array, diagonals: Callable[[], Array]) -> None:
        """From now on, cycle on the Newton matrix with its two off-diagonal blocks lumped.

        Args:
            row_sums: The row sums (2, unknowns) of the blocks N/(αβ) and −βO.
            diagonals: Returns the blocks' diagonals. They are used on the finest grid at a high degree, where the rows
                of a mass matrix sum to zero or less.
        """
        signs = np.array([[1], [-1]])
        lumped = row_sums / self.unit
        for grid in self.grids:
            grid.coupling = None
            if (np.abs(lumped) * grid.inverse_diagonal).max() > NEGLIGIBLE_COUPLING:
                needs_diagonals = grid is self.grids[0] and not self.mass_can_be_lumped
                coupling = MASS_DIAGONAL_FACTOR * diagonals() / self.unit if needs_diagonals else lumped
                grid.coupling = (signs * (signs * coupling).clip(min=0)).astype(np.float32)
            lumped = _times_each(grid.restriction, lumped)
        upper, lower = lumped * self.unit
        self._factor_coarsest(sparse.diags_array(upper), sparse.diags_array(lower))

    def truncated(self, blocks: list[Operator]) -> "Multigrid":
        """Return a cycle on the Newton matrix with the given off-diagonal blocks, which are not lumped.

        Lumping fails for a barrier that pins single nodes. The coarse spaces are truncated to vanish at such nodes, as
        in R. Kornhuber, Numer. Math. 69 (1994).
        """
        cycle = copy(self)
        cycle.grids = []
        matrix = self.matrix
        free = self.grids[0].inverse_diagonal > 0
        for grid in self.grids:
            coupling = np.stack([block.diagonal() for block in blocks]) * free
            is_unpinned = -coupling.prod(axis=0) < PINNED_COUPLING * np.square(absolute_row_sums(matrix, free) / 2)
            prolongation = scale_rows(grid.prolongation, 1.0 * (is_unpinned & free))
            prolongation.eliminate_zeros()
            # Beside a pinned node, the coarse functions are no polynomials, so the entries there are assembled.
            pinned = np.flatnonzero(free & ~is_unpinned)
            matrix, *blocks = (assembled_near(each, pinned) for each in (matrix, *blocks))
            matrix, free = cycle._add_grid(matrix, free, prolongation)
            added = cycle.grids[-1]
            added.coupling = (MASS_DIAGONAL_FACTOR * coupling / self.unit).astype(np.float32)
            added.blocks = [in_single_precision(block, self.unit) for block in blocks]
            blocks = [coarsened(block, added.restriction, prolongation, self.coarser_degree) for block in blocks]
        cycle.coarsest = matrix
        cycle.coarsest_free = free
        cycle._factor_coarsest(*blocks)
        return cycle

    def _factor_coarsest(self, upper: sparse.sparray, lower: sparse.sparray) -> None:
        matrix = sparse.block_array([[self.coarsest, upper], [lower, self.coarsest.T]])
        self.coarsest_factors = Factors(matrix, np.flatnonzero(np.tile(self.coarsest_free, 2)))

    def cycle(self, right_side: Array) -> Array:
        """Return the result of one V-cycle from zero. The right side has the shape (1, n), or (2, n) once coupled."""
        scale = max(right_side.max(), -right_side.min()) or 1  # the range of single precision is narrow
        scaled = np.multiply(right_side, 1 / scale, out=np.empty(right_side.shape, np.float32))
        return np.multiply(self._cycle(scaled, depth=0), scale / self.unit, dtype=float)

    def _cycle(self, right_side: Array, depth: int) -> Array:
        if depth == len(self.grids):
            return self._solve_coarsest(right_side)
        grid = self.grids[depth]
        x = grid.jacobi_correction(right_side.copy(), DAMPING[0])
        x += grid.jacobi_correction(grid.residual(right_side, x), DAMPING[1])
        coarse = self._cycle(_times_each(grid.restriction, grid.residual(right_side, x)), depth + 1)
        for field, correction in zip(x, coarse, strict=True):
            field += grid.prolongation @ correction
        for damping in reversed(DAMPING):
            x += grid.jacobi_correction(grid.residual(right_side, x), damping)
        return x

    def _solve_coarsest(self, right_side: Array) -> Array:
        if self.coarsest_factors is None:
            self.coarsest_factors = Factors(self.coarsest, np.flatnonzero(self.coarsest_free))
        solution = self.coarsest_factors.solve(right_side.ravel().astype(float) * self.unit)
        return solution.astype(np.float32).reshape(right_side.shape)

    def solve(self, right_side: Array, tolerance: float) -> Array:
        """Return K⁻¹ times a vector (n,), to a relative tolerance. Raises ConvergenceError if GMRES stalls."""
        solution = np.zeros((1, right_side.size))
        for _ in range(2):  # one round gains no more digits than single precision has
            error = self.cycle(right_side - _times_each(self.matrix, solution))
            goal = tolerance**0.5 * float(np.linalg.norm(error))
            result = gmres(lambda v: self.cycle(_times_each(self.matrix, v)), error, goal)
            if not result.converged:
                raise ConvergenceError("multigrid stalled")
            solution += result.solution
        return solution[0]


def upwinded(matrix: sparse.csr_array) -> sparse.csr_array:
    """Add the diffusion that keeps a coarse matrix stable under convection. This is Kuzmin's discrete upwinding."""
    excess = (abs(matrix - matrix.T) - abs(matrix + matrix.T)).maximum(0) * 0.5
    return sparse.csr_array(matrix - excess + sparse.diags_array(excess.sum(axis=1)))


def _times_each(matrix: Operator, fields: Array) -> Array:
    return np.stack([matrix @ field for field in fields])
