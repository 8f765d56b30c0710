"""Sparse LU factorisations."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.solvers.system import Jacobian, Preconditioner

# The matrices have a symmetric pattern and a strong diagonal. Saying so, and keeping supernodes small,
# makes SuperLU several times faster than with its defaults.
_NO_PIVOTING = {"diag_pivot_thresh": 0, "relax": 1, "options": {"SymmetricMode": True}}
REFACTOR = 0.03
"""The part of the free set that must change before new factors cost less than more iterations."""


class Factors:
    """The LU factors of the rows and columns `unknowns` of a matrix. Solutions are zero elsewhere.

    With a `drop` tolerance they are incomplete, and eliminate in the order of `unknowns`.
    """

    def __init__(self, matrix: sparse.sparray, unknowns: Array, drop: float = 0, pivoting: bool = False) -> None:
        self.unknowns = unknowns
        part = sparse.csr_array(matrix)[unknowns][:, unknowns].tocsc()
        if not unknowns.size:
            return
        try:
            if drop:
                settings = {"drop_tol": drop, "drop_rule": "basic", "fill_factor": 20, "panel_size": 1}
                self.lu = spilu(part, permc_spec="NATURAL", **settings, **_NO_PIVOTING)
            elif pivoting:
                self.lu = splu(part)
            else:
                self.lu = splu(part, permc_spec="MMD_AT_PLUS_A", panel_size=4, **_NO_PIVOTING)
        except RuntimeError as error:
            raise ConvergenceError(f"the discrete system cannot be factored: {error}") from None

    def solve(self, right_sides: Array, transposed: bool = False) -> Array:
        """For one right side (unknowns,) or several (fields, unknowns)."""
        solution = np.zeros_like(right_sides)
        if self.unknowns.size:
            solution.T[self.unknowns] = self.lu.solve(
                right_sides.take(self.unknowns, axis=-1).T, "T" if transposed else "N"
            )
        return solution


class Direct(Preconditioner):
    """The exact inverse: for small levels, as a cross-check, and when all else stalls.

    Pivoting is several times slower, and is needed only at weights so small that the coupling dwarfs K.
    """

    tolerance = 1e-10

    def __init__(self, pivoting: bool = False) -> None:
        self.pivoting = pivoting
        self.matrix: sparse.csr_array | None = None

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        matrix = jacobian.matrix()
        if self.matrix is None or (matrix != self.matrix).nnz:
            self.factors = Factors(matrix, np.flatnonzero(np.tile(jacobian.system.free, 2)), pivoting=self.pivoting)
            self.matrix = matrix

    def left(self, residual: Array) -> Array:
        return self.factors.solve(residual.ravel()).reshape(residual.shape)


class Reused(Preconditioner):
    """The factors of an earlier Newton matrix, for as long as the active set stays close to that matrix's."""

    tolerance, patience, expected_to_stall = 1e-3, 20, True

    def __init__(self) -> None:
        self.factored: tuple[float, Array] = 0, np.empty(0)
        self.uses = 0

    def update(self, jacobian: Jacobian) -> None:
        super().update(jacobian)
        coupling = np.stack([jacobian.coupling_matrix.diagonal(), jacobian.system.observation.diagonal()])
        (weight, before), slow, self.uses = self.factored, self.uses > self.patience / 2, 0
        if weight == jacobian.weight:
            changes, totals = np.abs([coupling - before, coupling]).sum(axis=2)
            if (changes <= REFACTOR * totals * (not slow)).all():
                return
        self.factors = Factors(jacobian.matrix(), np.flatnonzero(np.tile(jacobian.system.free, 2)))
        self.factored = jacobian.weight, coupling

    def left(self, residual: Array) -> Array:
        self.uses += 1
        return self.factors.solve(residual.ravel()).reshape(residual.shape)
