"""A problem on one space, with the integrals that all parts of a method share, each set up once."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation, interpolate_on_facets, project
from ocafem.fem.assembly import load, operator
from ocafem.fem.cubature import RESOLUTION, Cubature, data_facet_points, facet_squares
from ocafem.fem.field import Field
from ocafem.fem.low_order import LowOrderAssembler
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum, Matrix, Vector, where
from ocafem.mesh import Points
from ocafem.mesh.outline import reentrant_corners
from ocafem.problem import Problem
from ocafem.problem.place import facets_in

Term = Literal["operator", "source", "cost", "control", "nonlinearity"]
"""Of the Lagrangian's integrals over the domain."""


class Discretisation:
    def __init__(self, problem: Problem, space: Space, singular_points: Sequence[tuple[float, float]]) -> None:
        self.problem, self.space, self.mesh, self.singular_points = problem, space, space.mesh, singular_points
        self._boundary_points: dict[Datum, Points] = {}
        self._masses: dict[Datum, sparse.csr_array] = {}

    @cached_property
    def assembler(self) -> LowOrderAssembler:
        return LowOrderAssembler(self.space)

    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> sparse.csr_array:
        """(κ∇v, ∇w) + (b·∇v, w) + (c v, w)."""
        space = self.space
        if not isinstance(diffusion, Datum) or diffusion.constant is None or reaction.constant is None:
            matrix = operator(space, Cubature.exact_to(2 * space.degree + 2, self.mesh), diffusion, (), reaction)
        else:
            matrix = self.assembler.diffusion_reaction(diffusion.constant, reaction.constant)
        if all(component is ZERO for component in velocity):
            return matrix
        degree = 2 * space.degree - 1 + 3 * any(component.constant is None for component in velocity)
        return matrix + operator(space, Cubature.exact_to(degree, self.mesh), ZERO, velocity, ZERO)

    @property
    def mass(self) -> sparse.csr_array:
        return self.mass_on(ONE)

    def mass_on(self, place: Datum) -> sparse.csr_array:
        if place not in self._masses:
            self._masses[place] = self.operator(ZERO, (), place, "cost")
        return self._masses[place]

    @cached_property
    def singular(self) -> Array:
        """The vertices at which data may be singular."""
        first = self.mesh.first
        named = [np.hypot(*(first.points.T - point).T).argmin() for point in self.singular_points]
        return np.union1d(reentrant_corners(first), np.array(named, np.intp))

    @cached_property
    def polynomials(self) -> Cubature:
        """Exact for products of two functions of the space."""
        return Cubature.exact_to(2 * self.space.degree, self.mesh)

    @cached_property
    def data_cubature(self) -> Cubature:
        return Cubature.for_data(self.mesh, self.singular, degree=2 * self.space.degree + 2)

    @cached_property
    def error_cubature(self) -> Cubature:
        return Cubature.for_data(self.mesh, self.singular, 2 * self.space.degree + 2, 2 * RESOLUTION)

    def cubature(self, term: Term) -> Cubature:
        """For a term whose data have gone through `project`; the desired control has not."""
        return (
            self.data_cubature
            if term == "control" and self.problem.control.desired.constant is None
            else self.polynomials
        )

    def points_on(self, place: Datum) -> Points:
        """Quadrature points on a part of the boundary."""
        if place not in self._boundary_points:
            self._boundary_points[place] = data_facet_points(self.mesh, self.facets_in(place), self.singular)
        return self._boundary_points[place]

    def on_boundary(self, place: Datum) -> Cubature:
        return Cubature(self.mesh, [], batches=[self.points_on(place)])

    def on_control(self) -> Cubature:
        distributed = not self.problem.control.on_boundary
        return self.cubature("control") if distributed else self.on_boundary(self.problem.control.where)

    def facets_in(self, place: Datum) -> Array:
        return facets_in(self.mesh, place)

    def squared_norm(self, datum: Datum, place: Datum, cubature: Cubature | None) -> float:
        """Over a part of the domain; or, without a cubature, of the boundary."""
        squares = cubature.squares(where(place, datum)) if cubature else facet_squares(self.points_on(place), datum)
        return squares.sum()

    def project(self, datum: Datum) -> Approximation:
        if datum.constant is not None:
            return Approximation(datum)
        return project(datum, self.space.degree, self.data_cubature)

    def own_coefficients(self, datum: Datum) -> Array | None:
        """The nodal values of a datum that is a function of the space; the mass matrix integrates those."""
        field = datum.payload
        plain = isinstance(field, Field) and field.support is field.bounds is field.law is None
        return field.values if plain and field.space == self.space else None

    def load(self, data: Approximation, term: Term) -> Array:
        values = self.own_coefficients(data.datum)
        return load(self.space, data.datum, self.cubature(term)) if values is None else self.mass @ values

    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        """The unknowns on a part of the boundary, and the values with which they stand for a datum."""
        facets = self.facets_in(place)
        values = interpolate_on_facets(datum, self.mesh, facets, self.space.degree).values
        fixed, first = np.unique(self.space.facet_dofs(facets), return_index=True)
        return fixed, values.ravel()[first]
