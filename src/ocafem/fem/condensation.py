"""Static condensation: the unknowns inside each cell are eliminated before a matrix is factored.

With I for those unknowns and S for the ones on the skeleton, only the Schur complement A_SS − A_SI A_II⁻¹ A_IS needs a
sparse factorisation. All else is a batch of small dense matrices. At degree 6 in the plane, that halves the time.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.fem.factors import Factors
from ocafem.fem.operators import CellOperator, Operator, assemble
from ocafem.fem.space import Space

BlockMatrix = Sequence[Sequence[Operator]]
"""A square table of matrices on one space, with a row and a column for each field."""


class _NotLocal(Exception):
    """A matrix couples the inside of a cell to another cell, as a penalty on the gradient's jumps does."""


def factorise(matrix: Operator, unknowns: Array) -> Factors:
    """Return the factors of some rows and columns of a matrix, condensed if that is possible."""
    return factorise_blocks([[matrix]], unknowns)


def factorise_blocks(blocks: BlockMatrix, unknowns: Array) -> Factors:
    """The same for several coupled fields, each of which keeps the given unknowns."""
    first = blocks[0][0]
    if isinstance(first, CellOperator):
        inner_count = first.space.size - first.space.skeleton_size
        if 0 < inner_count == np.count_nonzero(unknowns >= first.space.skeleton_size):
            try:
                return CondensedFactors(first.space, blocks, unknowns)
            except _NotLocal:
                pass
    return Factors(assembled(blocks), _in_each_field(unknowns, first.shape[0], len(blocks)))


def assembled(blocks: BlockMatrix) -> sparse.csr_array:
    matrices = [[block.tocsr() for block in row] for row in blocks]
    return sparse.block_array(matrices, format="csr") if len(blocks) > 1 else matrices[0][0]


def _in_each_field(unknowns: Array, size: int, fields: int) -> Array:
    """Return the numbers of some unknowns in a vector that holds one field after the other."""
    return np.concatenate([unknowns + field * size for field in range(fields)])


class CondensedFactors(Factors):
    """The factors of the Schur complement, with what it takes to eliminate and to recover the inner unknowns."""

    def __init__(self, space: Space, blocks: BlockMatrix, unknowns: Array) -> None:
        self.space = space
        self.fields = fields = len(blocks)
        cells, size = space.mesh.cell_count, space.skeleton_size
        outer = space.element.size - (space.size - size) // cells
        self.dofs = _in_each_field(space.dofs[:outer], size, fields).T.copy()
        """(cells, fields · outer nodes) the numbers of each cell's unknowns on the skeleton."""

        local, on_skeleton = _coupled_local_matrices(space, blocks, outer)
        split = fields * outer
        try:
            self.inverse = np.linalg.inv(local[:, split:, split:])
        except np.linalg.LinAlgError:
            raise ConvergenceError("the discrete system cannot be factored: it is singular inside a cell") from None
        self.extension = self.inverse @ local[:, split:, :split]
        """A_II⁻¹ A_IS."""
        self.elimination = local[:, :split, split:] @ self.inverse
        """A_SI A_II⁻¹."""
        complements = local[:, :split, :split] - local[:, :split, split:] @ self.extension
        del local
        schur = assemble(fields * size, split, [(self.dofs.T, complements)])
        if any(matrix.tocsr().nnz for row in on_skeleton for matrix in row):
            schur = schur + assembled(on_skeleton)
        super().__init__(schur, _in_each_field(unknowns[unknowns < size], size, fields))

    def solve(self, right_sides: Array, transposed: bool = False) -> Array:
        if right_sides.ndim > 1:
            return np.stack([self.solve(each, transposed) for each in right_sides])
        inverse, elimination, extension = self.inverse, self.elimination, self.extension
        if transposed:
            inverse, elimination, extension = (
                matrices.swapaxes(1, 2) for matrices in (inverse, extension, elimination)
            )
        cells, size = len(self.dofs), self.space.skeleton_size
        by_field = right_sides.reshape(self.fields, -1)
        inner = by_field[:, size:].reshape(self.fields, cells, -1).swapaxes(0, 1).reshape(cells, -1, 1)
        eliminated = np.bincount(self.dofs.ravel(), (elimination @ inner).ravel(), self.fields * size)
        skeleton = super().solve(by_field[:, :size].ravel() - eliminated, transposed)
        inner = inverse @ inner - extension @ skeleton.take(self.dofs)[:, :, None]
        inner = inner.reshape(cells, self.fields, -1).swapaxes(0, 1)
        return np.hstack([skeleton.reshape(self.fields, -1), inner.reshape(self.fields, -1)]).ravel()


def _coupled_local_matrices(space: Space, blocks: BlockMatrix, outer: int) -> tuple[Array, BlockMatrix]:
    """Split all blocks as `_local_matrices` does, and join the local ones.

    Each joined matrix has the `outer` nodes of all fields first, and then their inner nodes.
    """
    fields, nodes = len(blocks), space.element.size
    inner = nodes - outer

    def places(field: int) -> list[tuple[slice, slice]]:
        """Return where a field's outer and inner nodes lie in the joined matrix, and in their own."""
        first_outer, first_inner = field * outer, fields * outer + field * inner
        return [
            (slice(first_outer, first_outer + outer), slice(outer)),
            (slice(first_inner, first_inner + inner), slice(outer, nodes)),
        ]

    joined = np.empty((space.mesh.cell_count, fields * nodes, fields * nodes))
    on_skeleton: list[list[Operator]] = [[] for _ in blocks]
    for row, column in product(range(fields), repeat=2):
        local, rest = _local_matrices(space, blocks[row][column])
        on_skeleton[row].append(rest)
        for (rows, own_rows), (columns, own_columns) in product(places(row), places(column)):
            joined[:, rows, columns] = local[:, own_rows, own_columns]
    return joined, on_skeleton


def _local_matrices(space: Space, matrix: Operator) -> tuple[Array, sparse.csr_array]:
    """Split a matrix into local matrices (cells, a, a), and a sparse one that has only the skeleton's unknowns."""
    size = space.skeleton_size
    local = np.zeros((space.mesh.cell_count, space.element.size, space.element.size))
    blocks, rest = (matrix.blocks, matrix.rest) if isinstance(matrix, CellOperator) else ((), matrix)
    on_skeleton = sparse.csr_array((size, size))
    if rest is not None:
        entries = rest.tocoo()
        last = np.maximum(*entries.coords)
        is_inner = last >= size
        cells = (last[is_inner] - size) // ((space.size - size) // len(local))
        candidates = space.dofs[:, cells]
        is_row, is_column = (candidates == unknowns[is_inner] for unknowns in entries.coords)
        if not (is_row.any(axis=0) & is_column.any(axis=0)).all():
            raise _NotLocal
        np.add.at(local, (cells, is_row.argmax(axis=0), is_column.argmax(axis=0)), entries.data[is_inner])
        on_skeleton = rest.tocsr()[:size, :size]
    for block in blocks:
        local[block.cells] += block.form.matrices()
    return local, on_skeleton
