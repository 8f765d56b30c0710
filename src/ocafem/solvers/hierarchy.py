"""Nested coarse spaces, read off a mesh's record of which edge each vertex has halved.

A coarser space leaves out every vertex that is no other's parent. That undoes two bisections everywhere
at once, whenever they were made, so the sizes fall geometrically even if the mesh is strongly graded.
"""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import scale_rows
from ocafem.fem.space import Space, rows_matrix

COARSEST = 400


def prolongations(space: Space, free: Array) -> list[sparse.csr_array]:
    """From the finest space down. Rows and columns of fixed unknowns are empty."""
    mesh, matrices = space.mesh, []
    parents, count = mesh.parents, mesh.vertex_count
    roots = count - parents.shape[1]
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


def _without_fixed_columns(matrix: sparse.csr_array, free: Array) -> sparse.csr_array:
    matrix = matrix.copy()
    if not free.all():
        matrix.data *= free.take(matrix.indices)
    matrix.eliminate_zeros()
    return matrix
