"""Nested coarse spaces, read off a mesh's record of which edge each vertex has halved.

A coarser space leaves out every vertex that is no other's parent. That undoes two bisections everywhere
at once, whenever they were made, so the sizes fall geometrically even if the mesh is strongly graded.
Below a large first mesh, which has no such record, the coarser spaces are algebraic.
"""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import scale_rows
from ocafem.fem.space import Space, rows_matrix
from ocafem.solvers import coarsening

COARSEST = 400
ALGEBRAIC_ABOVE = {2: 5000, 3: 1500}
"""By dimension, the unknowns up to which factoring the first mesh's matrix costs less than coarsening it."""


def prolongations(space: Space, free: Array) -> list[sparse.csr_array]:
    """From the finest space down. Rows and columns of fixed unknowns are empty."""
    mesh, matrices = space.mesh, []
    parents, count = mesh.parents, mesh.vertex_count
    roots = count - parents.shape[1]
    if space.degree > 3 and mesh.dimension > 2:  # the smoother alone would take twice the iterations
        below = Space(mesh, 2)
        own = below.transfer(1.0 * free, space) > 0.5
        return [_without_fixed_columns(scale_rows(space.embedding(2), free), own), *prolongations(below, own)]
    if space.size > count:
        embedding = scale_rows(space.embedding(1), free)
        free = free[:count] if space.continuous else np.ones(count, bool)
        matrices.append(_without_fixed_columns(embedding, free))
    while count > max(roots, COARSEST):
        kept = np.zeros(count, bool)
        kept[:roots] = kept[parents] = True
        number = np.cumsum(kept, dtype=np.int32) - 1
        parents = number.take(parents)
        ends = np.empty((2, count), np.int32)
        ends[:, :roots], ends[:, roots:] = 0, parents
        np.copyto(ends[0], number, where=kept)
        second = 0.5 * (free & ~kept)
        matrix = rows_matrix(np.stack([free - second, second]), ends, count := number[-1] + 1)
        parents, free = parents.compress(kept[roots:], axis=1), free[kept]
        matrices.append(_without_fixed_columns(matrix, free))
    return matrices


def algebraic_prolongation(matrix: sparse.csr_array, free: Array, dimension: int) -> sparse.csr_array | None:
    """Return the prolongation from the next coarser algebraic space, or None if the matrix should be factored."""
    if np.count_nonzero(free) <= ALGEBRAIC_ABOVE[dimension]:
        return None
    unknowns = np.flatnonzero(free)
    part = matrix if free.all() else matrix[unknowns][:, unknowns]
    weights = coarsening.interpolation(part)
    if weights is None:
        return None if dimension == 2 else sparse.csr_array((free.size, 0))  # factoring a solid's matrix costs too much
    starts = np.r_[0, np.cumsum(free)]
    return sparse.csr_array((weights.data, weights.indices, weights.indptr[starts]), (free.size, weights.shape[1]))


def _without_fixed_columns(matrix: sparse.csr_array, free: Array) -> sparse.csr_array:
    matrix = matrix.copy()
    if not free.all():
        matrix.data *= free.take(matrix.indices)
    matrix.eliminate_zeros()
    return matrix
