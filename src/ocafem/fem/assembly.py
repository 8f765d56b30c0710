"""Matrices and load vectors of integrals over triangles and edges."""

from functools import cache

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks
from ocafem.fem.cubature import Cubature
from ocafem.fem.elements import Element
from ocafem.fem.rules import triangle_rule
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum, evaluate
from ocafem.mesh import Points
from ocafem.mesh.mesh import NEXT, PREVIOUS

EDGE_DIRECTIONS = np.eye(3)[NEXT] - np.eye(3)[PREVIOUS]
"""(λ, edge k) the rates of the barycentric coordinates along each edge."""


class Assembler:
    """Assembles the matrices of one space, which share their pattern."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._pattern: sparse.csr_array | None = None

    def mass(self, coefficient: Datum = ONE) -> sparse.csr_array:
        """(c v, w)."""
        return self.diffusion_reaction(ZERO, coefficient)

    def diffusion_reaction(self, diffusion: Datum, reaction: Datum) -> sparse.csr_array:
        """(κ∇v, ∇w) + (c v, w), with |K| ∇v·∇w = Σ_k ½ cot(angle k) ∂_k v ∂_k w along the edges k."""
        mesh, element = self.space.mesh, self.space.element
        varying = diffusion.constant is None or reaction.constant is None
        degree = 2 * element.degree + 2 * varying
        stiffness, mass = _reference_integrands(element, degree)
        if not varying:
            local, reference = np.empty((len(mass), mesh.triangle_count)), mass.sum(axis=-1)[:, None]
            for block in blocks(mesh.triangle_count, len(mass)):
                np.multiply(reaction.constant * reference, mesh.area[block], out=local[:, block])
                if diffusion is not ZERO:
                    local[:, block] += diffusion.constant * stiffness.sum(axis=-1) @ mesh.half_cotangents[:, block]
            return self.symmetric(local)
        local = np.empty((len(mass), mesh.triangle_count))
        for points in Cubature.exact_to(degree, mesh):
            kappa, c = (np.broadcast_to(v, points.shape) for v in evaluate([diffusion, reaction], points))
            along_edges = np.einsum("pkn,kn->pn", stiffness @ kappa, points.pick(mesh.half_cotangents))
            local[:, points.triangles] = along_edges + (mass @ c) * points.size
        return self.symmetric(local)

    def convection(self, velocity: tuple[Datum, Datum]) -> sparse.csr_array:
        """(b·∇v, w), with w for the rows."""
        space, element = self.space, self.space.element
        varying = any(component.constant is None for component in velocity)
        local = np.empty((element.size, element.size, space.mesh.triangle_count))
        for points in Cubature.exact_to(2 * element.degree - 1 + 3 * varying, space.mesh):
            transport = element.derivative(points.barycentric, points.rates(evaluate([*velocity], points)))
            test = (element.basis(points.barycentric) * points.fractions)[:, :, 0]
            transport = np.broadcast_to(transport, (element.size, *points.shape))
            local[:, :, points.triangles] = test @ transport * points.size
        dofs = space.dofs.astype(np.int32)
        trial, test = np.broadcast_arrays(dofs[:, None], dofs[None])
        return sparse.csr_array((local.ravel(), (test.ravel(), trial.ravel())), shape=(space.size,) * 2)

    def symmetric(self, local: Array) -> sparse.csr_array:
        """The matrix with given local entries (pairs, triangles), in the order of `pairs`."""
        space, size = self.space, self.space.element.size
        first, second = (nodes[size:] for nodes in pairs(space.element))
        diagonal = np.bincount(space.dofs.ravel(), local[:size].ravel(), space.size)
        # Two nodes lie in more than one triangle only if they lie on one edge: no sorting is needed.
        slots, count = self._slots()
        off_diagonal = np.bincount(slots.ravel(), local[size:].ravel(), count)
        if self._pattern is None:
            self._pattern = self._make_pattern(slots, count, first, second)
        entries = np.concatenate([diagonal, off_diagonal]).take(self._pattern.data)
        return sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr), self._pattern.shape)

    def _slots(self) -> tuple[Array, int]:
        """(pairs, triangles) one number for each pair of different nodes that share a triangle."""
        space, mesh = self.space, self.space.mesh
        edges, count = mesh.triangle_edges, mesh.edge_count
        if not space.continuous:
            slots = np.arange(space.size * (space.element.size - 1) // 2)
            return slots.reshape(-1, mesh.triangle_count), slots.size
        if space.degree == 1:
            return edges, count
        rising = mesh.triangles[NEXT] < mesh.triangles[PREVIOUS]
        own = 3 * count + np.arange(6 * mesh.triangle_count).reshape(-1, 6).T
        slots = np.vstack([3 * edges, 3 * edges + 1 + rising, 3 * edges + 2 - rising, own])
        return slots, 3 * count + own.size

    def _make_pattern(self, slots: Array, count: int, first: Array, second: Array) -> sparse.csr_array:
        """A matrix that holds, for each entry, its position among the diagonal and the slots."""
        space = self.space
        if space.continuous and space.degree == 1:
            rows, cols = space.mesh.edges
        else:
            ends = np.empty((2, count), np.int32)
            dofs = space.dofs.astype(np.int32)
            ends[0, slots], ends[1, slots] = (
                np.minimum(dofs[first], dofs[second]),
                np.maximum(dofs[first], dofs[second]),
            )
            rows, cols = ends
        nodes, positions = np.arange(space.size), space.size + np.arange(count)
        i, j = (np.concatenate([nodes, a, b], dtype=np.int32) for a, b in ((rows, cols), (cols, rows)))
        pattern = sparse.coo_array((np.concatenate([nodes, positions, positions]), (i, j)), (space.size,) * 2)
        pattern.has_canonical_format = True  # there are no duplicates, and the order does not matter
        return pattern.tocsr()


@cache
def pairs(element: Element) -> Array:
    """(2, pairs) the local entries of a symmetric matrix: the diagonal, then those on edges, then the rest."""
    corner, after, before = np.arange(3), np.array(NEXT), np.array(PREVIOUS)
    nodes = np.arange(element.size)
    groups = [(nodes, nodes), (after, before)]
    if element.degree == 2:
        groups += [(after, corner + 3), (before, corner + 3), (corner, corner + 3), (after + 3, before + 3)]
    return np.hstack(groups)


@cache
def _reference_integrands(element: Element, degree: int) -> tuple[Array, Array]:
    """Weighted products at the quadrature points: ∂_k v ∂_k w (pairs, 3, Q) and v w (pairs, Q)."""
    rule, (first, second) = triangle_rule(degree), pairs(element)
    slopes = element.derivative(rule.points[:, None], EDGE_DIRECTIONS[:, :, None])
    values = element.basis(rule.points)
    return slopes[first] * slopes[second] * rule.weights, values[first] * values[second] * rule.weights


def load(space: Space, datum: Datum, cubature: Cubature) -> Array:
    """(f, v) for each basis function v."""
    if datum is ZERO:
        return np.zeros(space.size)
    local = np.zeros(space.dofs.shape)
    for points in cubature:
        test = (space.element.basis(points.barycentric) * points.fractions)[:, :, 0]
        local[:, points.triangles] = test @ np.broadcast_to(datum(points), points.shape) * points.size
    return np.bincount(space.dofs.ravel(), local.ravel(), space.size)


def edge_load(space: Space, datum: Datum, points: Points, shapes: Array | None = None) -> Array:
    """∫ g v over some edges, for each basis function v or for other `shapes` of it."""
    if datum is ZERO or not points.shape[1]:
        return np.zeros(space.size)
    shapes = space.element.basis(points.barycentric) if shapes is None else shapes
    local = (shapes * (datum(points) * points.weights)).sum(axis=1)
    return np.bincount(points.pick(space.dofs).ravel(), local.ravel(), space.size)


def edge_mass(space: Space, coefficient: Datum, points: Points) -> sparse.csr_array:
    """∫ c v w over some edges."""
    values = space.values_at(points)
    return form(values, coefficient(points) * points.weights, values)


def form(test: sparse.csr_array, weights: Array, trial: sparse.csr_array) -> sparse.csr_array:
    """Σ weight · test · trial over the points (Q, n) that two sampling matrices share."""
    return test.T.tocsr() @ scale_rows(trial, weights.T.ravel())


def scale_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    entries = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)
