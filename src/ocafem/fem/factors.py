"""Sparse LU factorisations of finite element matrices."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import spilu, splu

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.operators import Operator

# The matrices have a symmetric pattern and a strong diagonal. Saying so, and keeping supernodes small,
# makes SuperLU several times faster than with its defaults.
_NO_PIVOTING = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}


class Factors:
    """The LU factors of a principal submatrix."""

    is_exact = True
    """Whether `solve` gives the solution up to rounding."""

    def __init__(self, matrix: Operator, unknowns: Array, drop: float = 0, pivoting: bool = False) -> None:
        """Factor some rows and columns of a matrix, or raise ConvergenceError if they are singular.

        Args:
            matrix: A square matrix.
            unknowns: The numbers of the rows and columns to keep.
            drop: A positive drop tolerance makes the factors incomplete. They then eliminate in the order of
                `unknowns`.
            pivoting: Whether to pivot, which is several times slower.
        """
        self.unknowns = unknowns
        self.is_exact = not drop
        submatrix = matrix.tocsr()
        if unknowns.size < submatrix.shape[0] or drop:
            submatrix = submatrix[unknowns][:, unknowns]
        submatrix = submatrix.tocsc()
        if not unknowns.size:
            return
        try:
            if drop:
                settings = {"drop_tol": drop, "drop_rule": "basic", "fill_factor": 20, "panel_size": 1}
                self.lu = spilu(submatrix, permc_spec="NATURAL", **settings, **_NO_PIVOTING)
            elif pivoting:
                self.lu = splu(submatrix)
            else:
                self.lu = splu(submatrix, permc_spec="MMD_AT_PLUS_A", panel_size=4, **_NO_PIVOTING)
        except RuntimeError as error:
            raise ConvergenceError(f"the discrete system cannot be factored: {error}") from None

    def solve(self, right_sides: Array, transposed: bool = False) -> Array:
        """Solve for one right side (n,) or several (fields, n). The solution is zero outside the kept unknowns."""
        solution = np.zeros(right_sides.shape)
        if self.unknowns.size:
            kept = right_sides.take(self.unknowns, axis=-1).T
            solution.T[self.unknowns] = self.lu.solve(kept, "T" if transposed else "N")
        return solution


Inversion = Callable[[Operator, Array], Factors]
"""Sets up an exact or approximate inverse of a matrix, on the unknowns with some numbers."""
