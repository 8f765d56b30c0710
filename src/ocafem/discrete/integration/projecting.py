"""The papers' integration: data are projected on each cell, and boundary values are interpolated."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration, Term
from ocafem.fem.approximation import Approximation, interpolate_on_facets, project
from ocafem.fem.cubature import RESOLUTION, Cubature, data_facet_points
from ocafem.fem.space import Space
from ocafem.formulas.datum import Datum, Matrix, Vector
from ocafem.mesh import Points
from ocafem.mesh.outline import reentrant_corners
from ocafem.problem import Problem
from ocafem.problem.place import facets_in


class ProjectingIntegration(Integration):
    """For plane polygons. Each datum is evaluated once, by a rule that is graded towards singular vertices."""

    def __init__(self, problem: Problem, space: Space, singular_points: Sequence[tuple[float, float]] = ()) -> None:
        super().__init__(problem, space)
        self.singular_points = singular_points

    @cached_property
    def singular_vertices(self) -> Array:
        """Return the vertices at which data may be singular: re-entrant corners, and those that the user named."""
        first = self.mesh.first
        named = [np.hypot(*(first.points.T - point).T).argmin() for point in self.singular_points]
        return np.union1d(reentrant_corners(first), np.array(named, np.intp))

    @cached_property
    def polynomials(self) -> Cubature:
        """Return a rule that is exact for products of two functions of the space."""
        return Cubature.exact_to(2 * self.space.degree, self.mesh)

    @cached_property
    def data_cubature(self) -> Cubature:
        return Cubature.for_data(self.mesh, self.singular_vertices, degree=2 * self.space.degree + 2)

    @cached_property
    def error_cubature(self) -> Cubature:
        return Cubature.for_data(self.mesh, self.singular_vertices, 2 * self.space.degree + 2, 2 * RESOLUTION)

    def approximate(self, datum: Datum) -> Approximation:
        if datum.constant is not None:
            return Approximation(datum)
        return project(datum, self.space.degree, self.data_cubature)

    def cubature(self, term: Term) -> Cubature:
        if term == "control" and self.problem.control.desired.constant is None:  # the desired control is not projected
            return self.data_cubature
        return self.polynomials

    def facets_in(self, place: Datum) -> Array:
        return facets_in(self.mesh, place)

    def _make_points_on(self, place: Datum) -> Points:
        return data_facet_points(self.mesh, self.facets_in(place), self.singular_vertices)

    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> sparse.csr_array:
        return self._low_order_operator(diffusion, velocity, reaction)

    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        facets = self.facets_in(place)
        values = interpolate_on_facets(datum, self.mesh, facets, self.space.degree).values
        unknowns, first_occurrence = np.unique(self.space.facet_dofs(facets), return_index=True)
        return unknowns, values.ravel()[first_occurrence]
