"""Algebraic coarsening: a coarser space that is found from the matrix alone.

pyamg does this where it is installed. It has no wheel for Linux on ARM, so numpy can stand in for it.
"""

from importlib.util import find_spec

import numpy as np
from scipy import sparse

from ocafem.arrays import Array

STRENGTH_THRESHOLD = 0.25
"""Unknown i depends strongly on j if −aᵢⱼ is at least this fraction of the largest such value in row i."""
MAX_COARSE_FRACTION = 0.8
"""A coarser space that keeps more than this fraction of the unknowns is not worth its cost."""
TRUNCATION = 0.2
"""Interpolation weights below this fraction of their row's largest are dropped, to keep coarse matrices sparse."""


def interpolation(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """Return the interpolation (unknowns, coarse unknowns) of algebraic multigrid for a matrix.

    The result is None if the matrix does not coarsen. That happens where a reaction term dominates, so that no
    unknowns are strongly connected.
    """
    return _ruge_stueben(matrix) if find_spec("pyamg") else _pmis(matrix)


def _is_useful(is_coarse: Array) -> bool:
    return bool(0 < is_coarse.sum() < MAX_COARSE_FRACTION * is_coarse.size)


def _ruge_stueben(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """Coarsen as in J. W. Ruge and K. Stüben, Algebraic multigrid, in Multigrid Methods, SIAM (1987)."""
    from pyamg.classical import interpolate, split
    from pyamg.strength import classical_strength_of_connection

    indices = matrix.indices.astype(np.int32)
    row_starts = matrix.indptr.astype(np.int32)
    matrix = sparse.csr_array((matrix.data, indices, row_starts), matrix.shape)
    strong = classical_strength_of_connection(matrix, theta=STRENGTH_THRESHOLD, norm="min")
    is_coarse = split.RS(strong)
    if not _is_useful(is_coarse):
        return None
    return sparse.csr_array(interpolate.classical_interpolation(matrix, strong, is_coarse))


def _pmis(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """Coarsen by a maximal independent set, and improve direct interpolation by one Jacobi step.

    The splitting is that of H. De Sterck, U. M. Yang and J. J. Heys, SIAM J. Matrix Anal. Appl. 27 (2006).
    """
    strong = _strong_connections(matrix)
    is_coarse = _independent_set(strong)
    if not _is_useful(is_coarse):
        return None
    injection = sparse.eye_array(is_coarse.size, format="csr")[:, np.flatnonzero(is_coarse)]
    diagonal = matrix.diagonal()
    is_fine = ~is_coarse & (diagonal > 0)
    inverse_diagonal = np.divide(1, diagonal, out=np.zeros(diagonal.size), where=is_fine)
    # What a constant's interpolant should be: 1, less what a reaction or a Dirichlet neighbour absorbs.
    row_sums = np.where(is_fine, 1 - inverse_diagonal * matrix.sum(axis=1), is_coarse).clip(0, 1)
    direct = _with_row_sums(sparse.diags_array(1.0 * is_fine) @ strong @ injection + injection, row_sums)
    smoothed = sparse.csr_array(direct - sparse.diags_array(inverse_diagonal) @ matrix @ direct)
    return _with_row_sums(_large_entries(smoothed, TRUNCATION), smoothed.sum(axis=1))


def _strong_connections(matrix: sparse.csr_array) -> sparse.csr_array:
    """Return the values −aᵢⱼ of the strong connections."""
    off_diagonal = sparse.csr_array(sparse.diags_array(matrix.diagonal()) - matrix)
    return _large_entries(off_diagonal, STRENGTH_THRESHOLD)


def _independent_set(strong: sparse.csr_array) -> Array:
    """Return the mask of the coarse unknowns. Every other unknown that is connected depends strongly on one."""
    depends = sparse.csr_array((np.ones(strong.nnz), strong.indices, strong.indptr), strong.shape)
    graph = sparse.csr_array(depends + depends.T)
    # An unknown on which many others depend comes first. The seeded random part breaks ties.
    priority = depends.sum(axis=0) + np.random.default_rng(0).uniform(0.1, 1, graph.shape[0])
    undecided = np.diff(graph.indptr) > 0
    is_coarse = np.zeros_like(undecided)
    while undecided.any():
        of_neighbours = (priority * undecided)[graph.indices]
        highest = _row_maxima(sparse.csr_array((of_neighbours, graph.indices, graph.indptr), graph.shape))
        is_coarse |= undecided & (priority >= highest)
        undecided &= ~is_coarse & (depends @ is_coarse == 0)
    return is_coarse


def _row_maxima(matrix: sparse.csr_array) -> Array:
    return matrix.max(axis=1).toarray().ravel()


def _large_entries(matrix: sparse.csr_array, fraction: float) -> sparse.csr_array:
    """Return the positive entries that reach a fraction of the largest in their row."""
    large = matrix.copy()
    large.sum_duplicates()
    thresholds = np.repeat(fraction * _row_maxima(large).clip(min=0), np.diff(large.indptr))
    large.data[large.data < thresholds] = 0
    large.eliminate_zeros()
    return large


def _with_row_sums(matrix: sparse.sparray, row_sums: Array) -> sparse.csr_array:
    """Scale the rows so that they have the given sums. Empty rows stay empty."""
    present = matrix.sum(axis=1)
    factors = np.divide(row_sums, present, out=np.zeros(present.size), where=present > 0)
    return sparse.csr_array(sparse.diags_array(factors) @ matrix)
