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
    """(κ∇v, ∇w) + (b·∇v, w) + (c v, w), with w for the rows."""

    def local(points: Points) -> Array:
        c, *b = evaluate([reaction, *velocity], points)
        values, terms = points.tabulate(space.element.basis)[None], []
        if diffusion is not ZERO:
            slopes = points.tabulate(space.element.slopes)
            terms.append(products(points, slopes, _metric(points, diffusion), slopes))
        if any(component is not ZERO for component in velocity):
            terms.append(products(points, values, points.rates(b)[None, 1:], points.tabulate(space.element.slopes)))
        if reaction is not ZERO or not terms:
            terms.append(products(points, values, c, values))
        return sum(terms[1:], terms[0])

    return assemble(space, ((points, local(points)) for points in cubature))


def _metric(points: Points, diffusion: Datum | Matrix) -> Array:
    """∇λ_i · κ∇λ_j, without λ_0."""
    gradients = points.gradients[:, 1:]
    if isinstance(diffusion, Datum):
        return diffusion(points) * (gradients[:, :, None] * gradients[:, None]).sum(axis=0)
    fluxes = (points.rates(evaluate([*row], points))[1:] for row in diffusion)
    return np.sum(np.broadcast_arrays(*(g[:, None] * flux for g, flux in zip(gradients, fluxes, strict=True))), axis=0)


def products(points: Points, test: Array, coefficients: Array | float, trial: Array) -> Array:
    """(n, a, b) the integrals of Σ test[i, a] · coefficients[i, j] · trial[j, b] over each cell of the points."""
    weights = coefficients * np.ones((len(test), len(trial), 1, 1)) * points.density
    if test.shape[3] == points.fractions.shape[1] == 1:
        left, right = (test[..., 0] * points.fractions[:, 0])[:, None], trial[None, ..., 0].transpose(0, 1, 3, 2)
        table = left @ right if weights.shape[2] == 1 else left.transpose(0, 1, 3, 2)[..., None] * right[:, :, :, None]
        local = weights.reshape(-1, points.shape[1]).T @ table.reshape(-1, test.shape[1] * trial.shape[1])
        return local.reshape(-1, test.shape[1], trial.shape[1])
    weighted = np.einsum("ijqn,jbqn->niqb", weights * points.fractions, trial)
    rows = test.transpose(3, 1, 0, 2).reshape(test.shape[3], test.shape[1], -1)
    return rows @ weighted.reshape(len(weighted), -1, trial.shape[1])


def assemble(space: Space, parts: Iterable[tuple[Points, Array]]) -> sparse.csr_array:
    """The sum of local matrices (n, a, a), each on the cells of some points."""
    size = space.element.size
    dofs, entries = [np.empty((0, size), np.int32)], [np.empty(0)]
    for points, local in parts:
        cells = points.numbers
        if (first := np.flatnonzero(np.diff(cells, prepend=-1))).size < cells.size:  # pieces of one cell
            cells, local = cells[first], np.add.reduceat(local, first)
        dofs.append(columns(space.dofs, cells).T.astype(np.int32))
        entries.append(local.ravel())
    rows, entries = np.concatenate(dofs), [np.concatenate(entries)]
    starts = np.arange(rows.size + 1, dtype=np.int32 if rows.size * size < 2**31 else np.int64)
    gather = sparse.csc_array((np.ones(rows.size), rows.ravel(), starts), (space.size, rows.size))
    stacked = sparse.csr_array((entries[0], rows.repeat(size, axis=0).ravel(), size * starts), (rows.size, space.size))
    return gather.tocsr() @ stacked  # a sparse product adds equal positions up without sorting them


@dataclass(frozen=True)
class Mass:
    """The matrix of (c v, w), given c at each batch of points. At a high degree, forming it is what costs."""

    space: Space
    parts: list[tuple[Points, Array | float]]

    def __matmul__(self, vector: Array) -> Array:
        if "_matrix" in vars(self):
            return self._matrix @ vector
        space = self.space
        values = ((p, c * combine(p.tabulate(space.element.basis), space.local(vector, p))) for p, c in self.parts)
        return sum_loads(space, values)

    def diagonal(self) -> Array:
        return sum_loads(self.space, self.parts, power=2)

    def tocsr(self) -> sparse.csr_array:
        return self._matrix

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        bases = ((points, c, points.tabulate(self.space.element.basis)[None]) for points, c in self.parts)
        return assemble(self.space, ((points, products(points, basis, c, basis)) for points, c, basis in bases))


def load(space: Space, datum: Datum, cubature: Iterable[Points]) -> Array:
    """(f, v) for each basis function v."""
    return sum_loads(space, [] if datum is ZERO else ((points, datum(points)) for points in cubature))


def sum_loads(space: Space, parts: Iterable[tuple[Points, Array | float]], power: int = 1) -> Array:
    """(f, v^power), given the values of f at each batch of points."""
    total = np.zeros(space.size)
    for points, values in parts:
        basis, weighted = points.tabulate(space.element.basis), values * points.weights
        basis = basis if power == 1 else basis**power
        local = basis[:, :, 0] @ weighted if basis.shape[2] == 1 else np.einsum("aqn,qn->an", basis, weighted)
        np.add.at(total, points.pick(space.dofs).ravel(), local.ravel())
    return total


def facet_load(space: Space, datum: Datum, points: Points, shapes: Array | None = None) -> Array:
    """∫ g v over some facets, for each basis function v or for other `shapes` of it."""
    if datum is ZERO or not points.shape[1]:
        return np.zeros(space.size)
    shapes = points.tabulate(space.element.basis) if shapes is None else shapes
    local = (shapes * (datum(points) * points.weights)).sum(axis=1)
    return np.bincount(points.pick(space.dofs).ravel(), local.ravel(), space.size)


def facet_mass(space: Space, coefficient: Datum, points: Points) -> sparse.csr_array:
    """∫ c v w over some facets."""
    values = space.values_at(points)
    return form(values, coefficient(points) * points.weights, values)


def form(test: sparse.csr_array, weights: Array, trial: sparse.csr_array) -> sparse.csr_array:
    """Σ weight · test · trial over the points (Q, n) that two sampling matrices share."""
    return test.T.tocsr() @ scale_rows(trial, weights.T.ravel())


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    entries = matrix.data * factors.repeat(np.diff(matrix.indptr))
    # Two matrices must not share their indices: scipy sorts them in place when it likes, as for a sum.
    return sparse.csr_array((entries, matrix.indices.copy(), matrix.indptr.copy()), matrix.shape)
