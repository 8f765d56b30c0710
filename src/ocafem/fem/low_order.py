"""Symmetric matrices of linear and quadratic triangles. Summing them edge by edge is faster than general assembly."""

from functools import cache

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks
from ocafem.fem.elements import Element
from ocafem.fem.rules import triangle_rule
from ocafem.fem.space import Space
from ocafem.mesh.simplex import NEXT, PREVIOUS

EDGE_DIRECTIONS = np.eye(3)[NEXT] - np.eye(3)[PREVIOUS]
"""(barycentric coordinate, edge) the derivatives of the barycentric coordinates along each edge."""


class LowOrderAssembler:
    """Assembles symmetric matrices of one space, and reuses their sparsity pattern."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._pattern: sparse.csr_array | None = None

    def diffusion_reaction(self, diffusion: float, reaction: float) -> sparse.csr_array:
        """Return the matrix of κ (∇v, ∇w) + c (v, w) for constant coefficients.

        It uses the cotangent formula |K| ∇v·∇w = Σ_k ½ cot(angle k) ∂_k v ∂_k w, with ∂_k along edge k.
        """
        mesh = self.space.mesh
        stiffness, mass = _reference_integrals(self.space.element)
        local = np.empty((len(mass), mesh.cell_count))
        for block in blocks(mesh.cell_count, len(mass)):
            np.multiply(reaction * mass[:, None], mesh.area[block], out=local[:, block])
            if diffusion:
                local[:, block] += diffusion * stiffness @ mesh.half_cotangents[:, block]
        return self.symmetric(local)

    def symmetric(self, local: Array) -> sparse.csr_array:
        """Sum local entries (pairs, triangles), which are in the order of `pairs`, into a matrix."""
        space = self.space
        size = self.space.element.size
        first, second = (nodes[size:] for nodes in pairs(space.element))
        diagonal = np.bincount(space.dofs.ravel(), local[:size].ravel(), space.size)
        # Two nodes lie in more than one triangle only if they lie on one edge: no sorting is needed.
        slots, count = self._slots()
        off_diagonal = np.bincount(slots.ravel(), local[size:].ravel(), count)
        if self._pattern is None:
            self._pattern = self._make_pattern(slots, count, first, second)
        entries = np.concatenate([diagonal, off_diagonal]).take(self._pattern.data)
        return sparse.csr_array((entries, self._pattern.indices.copy(), self._pattern.indptr), self._pattern.shape)

    def _slots(self) -> tuple[Array, int]:
        """Number the pairs of different nodes that share a triangle.

        Returns:
            The numbers (off-diagonal pairs, triangles), and how many there are.
        """
        space = self.space
        mesh = self.space.mesh
        edges, count = mesh.cell_facets, mesh.facet_count
        if not space.continuous:
            slots = np.arange(space.size * (space.element.size - 1) // 2)
            return slots.reshape(-1, mesh.cell_count), slots.size
        if space.degree == 1:
            return edges, count
        # An edge has three pairs: its two ends, and its midpoint with either end. A triangle has six more.
        rising = mesh.cells[NEXT] < mesh.cells[PREVIOUS]
        inner = 3 * count + np.arange(6 * mesh.cell_count).reshape(-1, 6).T
        slots = np.vstack([3 * edges, 3 * edges + 1 + rising, 3 * edges + 2 - rising, inner])
        return slots, 3 * count + inner.size

    def _make_pattern(self, slots: Array, count: int, first: Array, second: Array) -> sparse.csr_array:
        """Return a matrix whose entries are indices into the diagonal followed by the slots."""
        space = self.space
        if space.continuous and space.degree == 1:
            rows, cols = space.mesh.edges
        else:
            ends = np.empty((2, count), np.int32)
            dofs = space.dofs.astype(np.int32)
            ends[0, slots] = np.minimum(dofs[first], dofs[second])
            ends[1, slots] = np.maximum(dofs[first], dofs[second])
            rows, cols = ends
        nodes = np.arange(space.size)
        positions = space.size + np.arange(count)
        i, j = (np.concatenate([nodes, a, b], dtype=np.int32) for a, b in ((rows, cols), (cols, rows)))
        pattern = sparse.coo_array((np.concatenate([nodes, positions, positions]), (i, j)), (space.size,) * 2)
        pattern.has_canonical_format = True  # there are no duplicates, and the order does not matter
        return pattern.tocsr()


@cache
def pairs(element: Element) -> Array:
    """Return (2, pairs) the row and column of each distinct entry of a symmetric local matrix.

    The diagonal comes first, then the pairs of nodes on one edge, and then the rest.
    """
    corner = np.arange(3)
    after = np.array(NEXT)
    before = np.array(PREVIOUS)
    nodes = np.arange(element.size)
    groups = [(nodes, nodes), (after, before)]
    if element.degree == 2:
        groups += [(after, corner + 3), (before, corner + 3), (corner, corner + 3), (after + 3, before + 3)]
    return np.hstack(groups)


@cache
def _reference_integrals(element: Element) -> tuple[Array, Array]:
    """Return the means over a triangle of ∂_k v ∂_k w (pairs, 3) and of v w (pairs,)."""
    rule = triangle_rule(2 * element.degree)
    first, second = pairs(element)
    slopes = element.derivative(rule.points[:, None], EDGE_DIRECTIONS[:, :, None])
    values = element.basis(rule.points)
    return (slopes[first] * slopes[second] * rule.weights).sum(axis=-1), values[first] * values[second] @ rule.weights
