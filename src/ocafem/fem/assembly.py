"""Matrices and load vectors of integrals over cells and facets, for any degree."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, columns
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, Datum, Matrix, evaluate
from ocafem.mesh import Points
from ocafem.mesh.simplex import combine


def operator(
    space: Space, cubature: Iterable[Points], diffusion: Datum | Matrix, velocity: Sequence[Datum], reaction: Datum
) -> sparse.csr_array:
    """Assemble the matrix of (κ∇v, ∇w) + (b·∇v, w) + (c v, w), whose rows belong to the test functions w.

    Args:
        space: The space of v and w.
        cubature: The quadrature points, block by block.
        diffusion: κ, a scalar or a matrix.
        velocity: The components of b.
        reaction: c.
    """

    def local_matrices(points: Points) -> Array:
        c, *b = evaluate([reaction, *velocity], points)
        values = points.tabulate(space.element.basis)[None]
        terms = []
        if diffusion is not ZERO:
            slopes = points.tabulate(space.element.reference_gradients)
            terms.append(products(points, slopes, _metric(points, diffusion), slopes))
        if any(component is not ZERO for component in velocity):
            terms.append(
                products(
                    points,
                    values,
                    points.directional_derivatives(b)[None, 1:],
                    points.tabulate(space.element.reference_gradients),
                )
            )
        if reaction is not ZERO or not terms:
            terms.append(products(points, values, c, values))
        return sum(terms[1:], terms[0])

    return assemble(space, ((points, local_matrices(points)) for points in cubature))


def _metric(points: Points, diffusion: Datum | Matrix) -> Array:
    """Return (d, d, Q or 1, n) the products ∇λ_i · κ∇λ_j of the barycentric coordinates from λ_1 on."""
    gradients = points.gradients[:, 1:]
    if isinstance(diffusion, Datum):
        return diffusion(points) * (gradients[:, :, None] * gradients[:, None]).sum(axis=0)
    fluxes = (points.directional_derivatives(evaluate([*row], points))[1:] for row in diffusion)
    return np.sum(np.broadcast_arrays(*(g[:, None] * flux for g, flux in zip(gradients, fluxes, strict=True))), axis=0)


def products(points: Points, test: Array, coefficients: Array | float, trial: Array) -> Array:
    """Integrate Σ_ij test[i, a] · coefficients[i, j] · trial[j, b] over each of the points' n cells.

    Args:
        points: The quadrature points, Q in each cell.
        test: (i, a, Q, n or 1) the test functions a, or their derivatives i.
        coefficients: Values that broadcast to (i, j, Q, n).
        trial: (j, b, Q, n or 1) the trial functions b, or their derivatives j.

    Returns:
        The local matrices (n, a, b).
    """
    test_count, trial_count = test.shape[1], trial.shape[1]
    weights = coefficients * np.ones((len(test), len(trial), 1, 1)) * points.density
    if test.shape[3] == points.fractions.shape[1] == 1:
        # All cells share their points, so one matrix product with a table on the reference cell does it.
        left = (test[..., 0] * points.fractions[:, 0])[:, None]  # (i, 1, a, Q)
        right = trial[None, ..., 0].transpose(0, 1, 3, 2)  # (1, j, Q, b)
        is_constant_on_cells = weights.shape[2] == 1
        # The table is (i, j, a, b) if it can be summed over the points now, and otherwise (i, j, Q, a, b).
        table = left @ right if is_constant_on_cells else left.transpose(0, 1, 3, 2)[..., None] * right[:, :, :, None]
        local = weights.reshape(-1, points.shape[1]).T @ table.reshape(-1, test_count * trial_count)
        return local.reshape(-1, test_count, trial_count)
    weighted = np.einsum("ijqn,jbqn->niqb", weights * points.fractions, trial)
    rows = test.transpose(3, 1, 0, 2).reshape(test.shape[3], test_count, -1)
    return rows @ weighted.reshape(len(weighted), -1, trial_count)


def assemble(space: Space, parts: Iterable[tuple[Points, Array]]) -> sparse.csr_array:
    """Sum local matrices into a global one. Each part is some points, and the (n, a, a) matrices of their cells."""
    size = space.element.size
    dofs = [np.empty((0, size), np.int32)]
    entries = [np.empty(0)]
    for points, local in parts:
        cells = points.numbers
        first = np.flatnonzero(np.diff(cells, prepend=-1))
        if first.size < cells.size:  # consecutive pieces of one cell are summed at once
            cells = cells[first]
            local = np.add.reduceat(local, first)
        dofs.append(columns(space.dofs, cells).T.astype(np.int32))
        entries.append(local.ravel())
    rows = np.concatenate(dofs)
    values = np.concatenate(entries)
    del entries  # free the blocks before the product needs its memory

    # Stack the rows of all local matrices, and add them up by a sparse product, which needs no sorting.
    starts = np.arange(rows.size + 1, dtype=np.int32 if rows.size * size < 2**31 else np.int64)
    stacked = sparse.csr_array((values, rows.repeat(size, axis=0).ravel(), size * starts), (rows.size, space.size))
    gather = sparse.csc_array((np.ones(rows.size), rows.ravel(), starts), (space.size, rows.size))
    return gather.tocsr() @ stacked


@dataclass(frozen=True)
class Mass:
    """The mass matrix of (c v, w) as an operator. It is assembled only on demand, which is costly at a high degree.

    The pieces of cut cells are the exception. They have so many points that their matrix soon repays itself.
    """

    space: Space
    parts: list[tuple[Points, Array | float]]
    """Each block of quadrature points, with the values of c there."""

    def __matmul__(self, vector: Array) -> Array:
        is_assembled = "_matrix" in vars(self)
        if is_assembled:
            return self._matrix @ vector

        def at(points: Points) -> Array:
            return combine(points.tabulate(self.space.element.basis), self.space.local(vector, points))

        on_whole_cells = sum_loads(self.space, ((points, c * at(points)) for points, c in self._parts(of_pieces=False)))
        return on_whole_cells + self._matrix_of_pieces @ vector

    def diagonal(self) -> Array:
        return sum_loads(self.space, self._parts(of_pieces=False), power=2) + self._matrix_of_pieces.diagonal()

    def tocsr(self) -> sparse.csr_array:
        return self._matrix

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._assembled(self._parts(of_pieces=False)) + self._matrix_of_pieces

    @cached_property
    def _matrix_of_pieces(self) -> sparse.csr_array:
        return self._assembled(self._parts(of_pieces=True))

    def _parts(self, of_pieces: bool) -> list[tuple[Points, Array | float]]:
        """Return the parts whose cells each have points of their own, or the others."""
        return [
            (points, c)
            for points, c in self.parts
            if (points.facets is None and points.barycentric.shape[2] > 1) == of_pieces
        ]

    def _assembled(self, parts: list[tuple[Points, Array | float]]) -> sparse.csr_array:
        bases = ((points, c, points.tabulate(self.space.element.basis)[None]) for points, c in parts)
        return assemble(self.space, ((points, products(points, basis, c, basis)) for points, c, basis in bases))


def load(space: Space, datum: Datum, cubature: Iterable[Points]) -> Array:
    """Return the load vector (f, v) of a datum f, over the basis functions v."""
    return sum_loads(space, [] if datum is ZERO else ((points, datum(points)) for points in cubature))


def sum_loads(space: Space, parts: Iterable[tuple[Points, Array | float]], power: int = 1) -> Array:
    """Return the vector (f, v^power) over the basis functions v. Each part is some points, and f's values there."""
    total = np.zeros(space.size)
    for points, values in parts:
        basis = points.tabulate(space.element.basis)
        weighted = values * points.weights
        basis = basis if power == 1 else basis**power
        local = basis[:, :, 0] @ weighted if basis.shape[2] == 1 else np.einsum("aqn,qn->an", basis, weighted)
        np.add.at(total, points.gather(space.dofs).ravel(), local.ravel())
    return total


def facet_load(space: Space, datum: Datum, points: Points, shapes: Array | None = None) -> Array:
    """Return the vector ∫ g v over the points' facets. `shapes` may replace the basis functions v there."""
    if datum is ZERO or not points.shape[1]:
        return np.zeros(space.size)
    shapes = points.tabulate(space.element.basis) if shapes is None else shapes
    local = (shapes * (datum(points) * points.weights)).sum(axis=1)
    return np.bincount(points.gather(space.dofs).ravel(), local.ravel(), space.size)


def facet_mass(space: Space, coefficient: Datum, points: Points) -> sparse.csr_array:
    """Return the matrix of ∫ c v w over the points' facets."""
    values = space.values_at(points)
    return form(values, coefficient(points) * points.weights, values)


def form(test: sparse.csr_array, weights: Array, trial: sparse.csr_array) -> sparse.csr_array:
    """Return testᵀ · diag(weights) · trial, for two sampling matrices of the same points and their (Q, n) weights."""
    return test.T.tocsr() @ scale_rows(trial, weights.T.ravel())


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """Return a copy of a matrix with each row multiplied by its factor."""
    entries = matrix.data * factors.repeat(np.diff(matrix.indptr))
    # Two matrices must not share their indices: scipy may sort them in place, for example in a sum.
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
