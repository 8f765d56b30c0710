"""The simply supported plate, by the quadratic C⁰ interior penalty method."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import facet_load, load
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.jumps import Skeleton, interior_penalty, penalty_scaling
from ocafem.fem.low_order import pairs
from ocafem.fem.rules import EDGE_MIDPOINTS, SIMPSON
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, Datum


def midpoint_load(space: Space, datum: Datum) -> Array:
    """Return (f, v) for each basis function v, by the edge-midpoint rule."""
    return load(space, datum, Cubature(space.mesh, [(EDGE_MIDPOINTS, None)]))


class Plate:
    """The form a_h(w, v) = Σ ∫ D²w : D²v − Σ ∫ ({w_nn}[v_n] + {v_nn}[w_n]) + Σ (σ/h) ∫ [w_n][v_n]."""

    def __init__(self, integration: ProjectingIntegration, penalty: float, midpoint_rule: bool) -> None:
        """With `midpoint_rule`, the loads take the edge-midpoint rule on triangles, and Simpson's on edges."""
        self.integration = integration
        self.problem = integration.problem
        self.space = integration.space
        self.mesh = integration.mesh
        self.midpoint_rule = midpoint_rule
        self.penalty = penalty * penalty_scaling(self.mesh)[self.mesh.interior_facets]
        """σ on each interior edge."""
        fixed = np.unique(self.space.facet_dofs(self.mesh.boundary_facets))
        self.fixed_values = fixed, np.zeros(fixed.size)

    @cached_property
    def source(self) -> Approximation:
        return self.integration.approximate(self.problem.equation.source)

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        """Return the interior edges, and the matrix of the jump [v_n] on them."""
        skeleton = Skeleton(self.space, self.mesh.interior_facets, 2)
        return skeleton, skeleton.jump(1)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        skeleton, slope_jump = self.interior
        edges = interior_penalty(slope_jump, skeleton.average(2), skeleton.weights, self.penalty / skeleton.length)
        return self._bending() + edges, self._loads()

    def _bending(self) -> sparse.csr_array:
        """Return Σ ∫ D²w : D²v. The second derivatives are constant on each triangle."""
        element = self.space.element
        first, second = pairs(element)
        local = np.empty((first.size, self.mesh.cell_count))
        for points in self.integration.polynomials:
            dx, dy = points.gradients[:, :, 0]
            xx = element.second_derivative(dx, dx)
            xy = element.second_derivative(dx, dy)
            yy = element.second_derivative(dy, dy)
            products = xx[first] * xx[second] + 2 * xy[first] * xy[second] + yy[first] * yy[second]
            local[:, points.cells] = products * points.size
        return self.integration.assembler.symmetric(local)

    def _loads(self) -> Array:
        if self.midpoint_rule:
            points = facet_points(self.mesh, self.mesh.boundary_facets, SIMPSON)
            source = midpoint_load(self.space, self.problem.equation.source)
        else:
            points = self.integration.points_on(ONE)
            source = self.integration.load(self.source, "source")
        return source + facet_load(self.space, self.problem.boundary.moment, points, self.space.normal_slopes(points))
