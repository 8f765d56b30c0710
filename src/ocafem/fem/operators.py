"""Finite element matrices that are kept as sums over the cells, and what the solvers ask of any matrix.

At a high degree, assembling a matrix costs as much as a whole solve, and its entries take most of the memory.
So those degrees use a `CellOperator`. The low degrees use sparse matrices, and the functions here take either kind.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from ocafem.arrays import Array, columns
from ocafem.fem.cell_forms import CellForm
from ocafem.fem.space import Space, interpolation
from ocafem.threads import in_parallel


class Block(NamedTuple):
    """A form on some cells."""

    cells: Array
    """(n,) the cells' numbers, none of them twice."""
    dofs: Array
    """(a, n) their unknowns."""
    form: CellForm

    @classmethod
    def on(cls, space: Space, cells: Array, form: CellForm) -> Block:
        return cls(cells, columns(space.dofs, cells), form)

    def select(self, mask: Array) -> Block:
        kept = np.flatnonzero(mask)
        return self if mask.all() else Block(self.cells[kept], columns(self.dofs, kept), self.form.select(kept))


@dataclass(frozen=True, eq=False)
class CellOperator:
    """The sum of some forms on cells, and of a sparse matrix. It has the methods of a sparse matrix that are needed."""

    space: Space
    blocks: tuple[Block, ...]
    rest: sparse.csr_array | None = None
    """The terms that are assembled, such as those on the boundary."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.space.size, self.space.size

    def __matmul__(self, vector: Array) -> Array:
        total = np.zeros(vector.size, vector.dtype) if self.rest is None else self.rest @ vector
        return self._add_to(total, lambda block: block.form @ vector.take(block.dofs))

    def _add_to(self, total: Array, local: Callable[[Block], Array]) -> Array:
        """Add the local vectors (a, n) of all blocks to a global one."""
        for block, values in zip(self.blocks, in_parallel(local, self.blocks), strict=True):
            np.add.at(total, block.dofs.ravel(), values.ravel())
        return total

    def __add__(self, other: Operator) -> CellOperator:
        blocks, rest = (other.blocks, other.rest) if isinstance(other, CellOperator) else ((), other)
        if self.rest is not None:
            rest = self.rest if rest is None else self.rest + rest
        return CellOperator(self.space, self.blocks + blocks, rest)

    __radd__ = __add__

    def __mul__(self, factor: float) -> CellOperator:
        return self.scaled(factor, float)

    def scaled(self, factor: float, dtype: DTypeLike) -> CellOperator:
        blocks = tuple(block._replace(form=block.form.scaled(factor, dtype)) for block in self.blocks)
        return CellOperator(self.space, blocks, None if self.rest is None else _scaled(self.rest, factor, dtype))

    @cached_property
    def T(self) -> CellOperator:
        blocks = tuple(block._replace(form=block.form.transposed()) for block in self.blocks)
        return CellOperator(self.space, blocks, None if self.rest is None else self.rest.T)

    def diagonal(self) -> Array:
        total = np.zeros(self.space.size) if self.rest is None else self.rest.diagonal()
        return self._add_to(total, lambda block: block.form.diagonals())

    @cached_property
    def row_sums(self) -> Array:
        """The sums of the absolute values in each row of all local matrices, which bound those of the global one."""
        ones = np.ones(self.space.element.size)
        total = np.zeros(self.space.size) if self.rest is None else absolute_row_sums(self.rest)
        return self._add_to(total, lambda block: (np.abs(block.form.matrices()) @ ones).T)

    def tocsr(self) -> sparse.csr_array:
        """Assemble the matrix."""
        parts = ((block.dofs, block.form.matrices()) for block in self.blocks)
        matrix = assemble(self.space.size, self.space.element.size, parts)
        return matrix if self.rest is None else matrix + self.rest

    def assembled_near(self, unknowns: Array) -> CellOperator:
        """Return the same operator, with all entries in the rows and columns of some unknowns in its sparse part."""
        is_named = np.zeros(self.space.size, bool)
        is_named[unknowns] = True
        masks: list[tuple[Block, Array]]
        masks = [(block, np.any(is_named.take(block.dofs), axis=0)) for block in self.blocks]
        near = tuple(block.select(mask) for block, mask in masks if mask.any())
        far = tuple(block.select(~mask) for block, mask in masks if not mask.all())
        if not near and self.rest is not None:
            return self
        return CellOperator(self.space, far, replace(self, blocks=near).tocsr())


Operator: TypeAlias = sparse.csr_array | CellOperator


def assemble(size: int, local_size: int, parts: Iterable[tuple[Array, Array]]) -> sparse.csr_array:
    """Sum local matrices into a global one. Each part has the unknowns (a, n) and the matrices (n, a, a) of n cells."""
    dofs = [np.empty((0, local_size), np.int32)]
    entries = [np.empty(0)]
    for unknowns, matrices in parts:
        dofs.append(unknowns.T.astype(np.int32))
        entries.append(matrices.ravel())
    rows = np.concatenate(dofs)
    values = np.concatenate(entries)
    del entries  # free the blocks before the product needs its memory

    # Stack the rows of all local matrices, and add them up by a sparse product, which needs no sorting.
    starts = np.arange(rows.size + 1, dtype=np.int32 if rows.size * local_size < 2**31 else np.int64)
    indices = rows.repeat(local_size, axis=0).ravel()
    stacked = sparse.csr_array((values, indices, local_size * starts), (rows.size, size))
    gather = sparse.csc_array((np.ones(rows.size), rows.ravel(), starts), (size, rows.size))
    return gather.tocsr() @ stacked


def absolute_row_sums(matrix: Operator, weights: Array | None = None) -> Array:
    """Return the sum of the absolute values in each row, or a close upper bound. `weights` may mask the columns."""
    if isinstance(matrix, CellOperator) or not sparse.issparse(matrix):
        return matrix.row_sums
    # Unlike `abs`, this does not spend time on sorting the indices.
    absolute = type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    return absolute @ (np.ones(matrix.shape[1]) if weights is None else weights)


def in_single_precision(matrix: Operator, unit: float = 1) -> Operator:
    """Return a matrix divided by a unit, which must bring it into the narrow range of single precision."""
    if isinstance(matrix, CellOperator):
        return matrix.scaled(1 / unit, np.float32)
    return _scaled(matrix, 1 / unit, np.float32)


def _scaled(matrix: sparse.csr_array, factor: float, dtype: DTypeLike) -> sparse.csr_array:
    """Unlike `astype`, this does not spend time on sorting the indices."""
    entries = np.multiply(matrix.data, factor, out=np.empty(matrix.data.size, dtype))
    return type(matrix)((entries, matrix.indices, matrix.indptr), matrix.shape)


def assembled_near(matrix: Operator, unknowns: Array) -> Operator:
    """Return the same matrix, with the rows and the columns of some unknowns assembled."""
    return matrix.assembled_near(unknowns) if isinstance(matrix, CellOperator) else matrix


def entries_near(matrix: Operator, unknowns: Array) -> sparse.csr_array:
    """Return a sparse matrix that agrees with a given one in the rows and the columns of some unknowns."""
    return matrix.assembled_near(unknowns).rest if isinstance(matrix, CellOperator) else matrix


def changed_near(matrix: Operator, unknowns: Array, change: Callable[[sparse.csr_array], sparse.csr_array]) -> Operator:
    """Apply a linear map of sparse matrices that alters only the rows and the columns of some unknowns."""
    if not isinstance(matrix, CellOperator):
        return change(matrix)
    split = matrix.assembled_near(unknowns)
    return replace(split, rest=change(split.rest))


def coarsened(
    matrix: Operator, restriction: sparse.csr_array, prolongation: sparse.csr_array, degree: int
) -> sparse.csr_array:
    """Return the Galerkin product restriction · matrix · prolongation.

    A `CellOperator` evaluates its forms at the coarse space's `degree` instead. So on its cells, the prolongation must
    be the embedding of that degree, apart from the fixed unknowns, whose entries are then arbitrary.
    """
    if not isinstance(matrix, CellOperator):
        return restriction @ matrix @ prolongation
    space = Space(matrix.space.mesh, degree)
    basis = interpolation(space.element, matrix.space.element)
    blocks = tuple(Block.on(space, block.cells, block.form.in_basis(basis)) for block in matrix.blocks)
    return CellOperator(
        space, blocks, None if matrix.rest is None else restriction @ matrix.rest @ prolongation
    ).tocsr()
