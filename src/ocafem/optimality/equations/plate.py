"""The simply supported plate, by the quadratic C⁰ interior penalty method."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import facet_load, load
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.jumps import Skeleton, flatness, interior_penalty
from ocafem.fem.low_order import pairs
from ocafem.fem.rules import EDGE_MIDPOINTS, SIMPSON
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE
from ocafem.optimality.discretisation import Discretisation


class Plate:
    def __init__(self, discrete: Discretisation, penalty: float, midpoint_rule: bool) -> None:
        """With `midpoint_rule`, the loads take the edge-midpoint rule on triangles, and Simpson's on edges."""
        self.discrete, self.problem, self.space, self.mesh = discrete, discrete.problem, discrete.space, discrete.mesh
        self.penalty, self.midpoint_rule = penalty * flatness(self.mesh)[self.mesh.interior_facets], midpoint_rule
        fixed = np.unique(self.space.facet_dofs(self.mesh.boundary_facets))
        self.fixed_values = fixed, np.zeros(fixed.size)

    @cached_property
    def source(self) -> Approximation:
        return self.discrete.project(self.problem.equation.source)

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        """The interior edges, and the matrix of [v_n] on them."""
        skeleton = Skeleton(self.space, self.mesh.interior_facets, 2)
        return skeleton, skeleton.jump(1)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        """a_h(w, v) = Σ ∫ D²w : D²v − Σ ∫ ({w_nn}[v_n] + {v_nn}[w_n]) + Σ (σ/h) ∫ [w_n][v_n]."""
        problem, space, element, (skeleton, slope_jump) = (self.problem, self.space, self.space.element, self.interior)
        first, second = pairs(element)
        local = np.empty((first.size, self.mesh.cell_count))
        for points in self.discrete.polynomials:
            dx, dy = points.gradients[:, :, 0]
            xx, xy, yy = (element.second_derivative(*rates) for rates in ((dx, dx), (dx, dy), (dy, dy)))
            products = xx[first] * xx[second] + 2 * xy[first] * xy[second] + yy[first] * yy[second]
            local[:, points.cells] = products * points.size
        edges = interior_penalty(slope_jump, skeleton.average(2), skeleton.weights, self.penalty / skeleton.length)

        coarse = self.midpoint_rule
        points = facet_points(self.mesh, self.mesh.boundary_facets, SIMPSON) if coarse else self.discrete.points_on(ONE)
        moment = facet_load(space, problem.boundary.moment, points, space.normal_slopes(points))
        source = self.midpoint_load(problem.equation.source) if coarse else self.discrete.load(self.source, "source")
        return self.discrete.assembler.symmetric(local) + edges, source + moment

    def midpoint_load(self, datum: Datum) -> Array:
        return load(self.space, datum, Cubature(self.mesh, [(EDGE_MIDPOINTS, None)]))
