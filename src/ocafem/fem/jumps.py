"""Jumps and averages across facets. The jump [v] is side 0 less side 1, and the normal n points out of side 0."""

from functools import cache

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks
from ocafem.fem.assembly import scale_rows
from ocafem.fem.cubature import facet_points
from ocafem.fem.elements import Element
from ocafem.fem.field import Field
from ocafem.fem.low_order import EDGE_DIRECTIONS
from ocafem.fem.rules import facet_rule, gauss
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas.datum import Datum, Matrix
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import NEXT, PREVIOUS


def flux_jumps(field: Field, diffusion: Datum) -> Array:
    """Return (edges,) the squared norms ‖[κ ∂n w]‖²_E for a field w on triangles. They are zero on the boundary."""
    space = field.space
    mesh = field.space.mesh
    rule = gauss(space.degree)
    at, towards_next, towards_previous = _outflow_tables(space.element)
    outflow = np.empty((space.degree, 3, mesh.cell_count))
    for block in blocks(mesh.cell_count, at.shape[1]):
        points = Points(mesh, block, at)
        local = space.local(field.values, points)
        cotangents = mesh.half_cotangents[:, block]
        # |E_k| ∂n w = −2|K| ∇λ_k·∇w, in terms of the derivatives along the other two edges.
        flux = (towards_next @ local) * cotangents[NEXT] + (towards_previous @ local) * cotangents[PREVIOUS]
        if diffusion.constant is None:
            flux *= np.broadcast_to(diffusion(points.inside()), points.shape).reshape(flux.shape)
        outflow[:, :, block] = flux
    flat = outflow.reshape(space.degree, -1)
    jumps = flat.take(mesh.sides[0], axis=1)
    for q, jump in enumerate(jumps):
        jump += flat[-1 - q].take(mesh.sides[1])  # the neighbour runs through the edge backwards
    squares = (rule.weights * (diffusion.constant or 1) ** 2) @ np.square(jumps, out=jumps)
    squares[mesh.boundary_facets] = 0
    return np.divide(squares, mesh.edge_length, out=squares)


@cache
def _outflow_tables(element: Element) -> tuple[Array, Array, Array]:
    """Return the Gauss points of a triangle's three edges, and two tables of derivatives of the basis there.

    The tables are (Gauss points, edges, basis functions), along the next edge and along the previous one.
    """
    t = gauss(element.degree).points[:, None]
    corner = np.eye(3)[:, None]
    at = corner[:, :, NEXT] * (1 - t) + corner[:, :, PREVIOUS] * t

    def table(directions: Array) -> Array:
        slopes = np.broadcast_to(element.derivative(at, directions[:, None]), (element.size, *at.shape[1:]))
        return np.ascontiguousarray(slopes.transpose(1, 2, 0))

    return at.reshape(3, -1, 1), table(-2 * EDGE_DIRECTIONS[:, NEXT]), table(2 * EDGE_DIRECTIONS[:, PREVIOUS])


class Skeleton:
    """Gauss points on some facets, and the matrices that give a function's jumps and averages there.

    The facets are all interior or all on the boundary. On the boundary, the jump and the average are both the trace.
    The matrices have a row for each point, facet by facet, and a column for each unknown of the space.
    """

    def __init__(self, space: Space, edges: Array, count: int, interior: bool = True) -> None:
        """`edges` are the facets' numbers. The rule is as exact as `count` Gauss points."""
        mesh = space.mesh
        rule = facet_rule(count, mesh.dimension)
        self.space = space
        self.edges = edges
        self.sides = [facet_points(mesh, edges, rule, side) for side in ((0, 1) if interior else (0,))]
        self.weights = self.sides[0].weights
        self.length = self.sides[0].size ** (1 / (mesh.dimension - 1))
        self._rates = [points.directional_derivatives(self.sides[0].normal) for points in self.sides]

    def differentiate_along(self, matrix: Matrix) -> None:
        """From now on, take derivatives along the conormal A n instead of n. Each side has its own value of A."""
        normal = self.sides[0].normal
        entries = [[self.one_sided(entry) for entry in row] for row in matrix]
        self._rates = []
        for side, points in enumerate(self.sides):
            conormal = [sum((a[side] * n for a, n in zip(row, normal, strict=True)), np.zeros(1)) for row in entries]
            self._rates.append(points.directional_derivatives(conormal))

    def one_sided(self, datum: Datum) -> list[Array]:
        """Return a datum's limits at the points from each side."""
        return [datum(points if datum.constant is not None else points.inside()) for points in self.sides]

    def jump(self, order: int, factors: list[Array] | None = None) -> sparse.csr_array:
        """Return the matrix of the jump of the normal derivative of an order, times a factor on each side."""
        first, second = factors or (1.0, 1.0)
        return self._sampling(order, [first, -second])

    def average(self, order: int) -> sparse.csr_array:
        """Return the matrix of the average of the normal derivative of an order. Order 0 is the value."""
        return self._sampling(order, [1 / len(self.sides)] * 2)

    def _sampling(self, order: int, factors: list) -> sparse.csr_array:
        element = self.space.element
        size = self.space.element.size
        shape = (len(self.sides) * size, *self.weights.shape)
        # Fortran order is the matrix's own, so these need no copy.
        entries = np.empty(shape, order="F")
        dofs = np.empty(shape, np.int32, order="F")
        for side, (points, rates) in enumerate(zip(self.sides, self._rates, strict=True)):
            if order == 0:
                shapes = element.basis(points.barycentric)
            elif order == 1:
                shapes = element.derivative(points.barycentric, rates)
            else:
                shapes = element.second_derivative(rates, rates)
            entries[side * size : (side + 1) * size] = factors[side] * shapes
            dofs[side * size : (side + 1) * size] = points.gather(self.space.dofs)[:, None]
        return rows_matrix(entries, dofs, self.space.size)

    def squares(self, sampling: sparse.csr_array, values: Array) -> Array:
        """Return the squared L² norm of `sampling @ values` on each facet, for a jump's or average's matrix."""
        return self.sides[0].integrate(np.square(sampling @ values).reshape(self.weights.shape, order="F"))


def penalty_scaling(mesh: Mesh) -> Array:
    """Return the factor on each edge's penalty that keeps an interior penalty form coercive beside flat triangles.

    The trace inequality's constant is h_E²/|K|. The factor is 1 unless that exceeds its value for half a square.
    """
    return np.maximum(mesh.edge_length**2 / (4 * mesh.on_both_sides(mesh.area).min(axis=0)), 1)


def interior_penalty(
    jump: sparse.csr_array, average: sparse.csr_array, weights: Array, penalty: Array
) -> sparse.csr_array:
    """Return the matrix of ∫ penalty [v][w] − {v}[w] − [v]{w}.

    `jump` and `average` are matrices of one Skeleton, and `weights` (Q, facets) are its quadrature weights.
    """
    weights, penalty = (array.T.ravel() for array in np.broadcast_arrays(weights, penalty))
    # The form is B + Bᵀ with B = ∫ [w] (penalty/2 [v] − {v}). Both matrices have the same sparsity pattern.
    entries = scale_rows(jump, penalty / 2).data - average.data
    half = jump.T.tocsr() @ scale_rows(sparse.csr_array((entries, jump.indices, jump.indptr), jump.shape), weights)
    return half + half.T
