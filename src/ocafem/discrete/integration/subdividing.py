"""Integration of all data as they are, on pieces of the cells that follow their jumps, kinks and peaks."""

from __future__ import annotations

from copy import copy
from functools import cache
from typing import get_args

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration, Term
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import facet_load, facet_mass
from ocafem.fem.bilinear import operator
from ocafem.fem.cubature import Cubature
from ocafem.fem.factors import Factors
from ocafem.fem.operators import Operator
from ocafem.fem.pieces import Pieces
from ocafem.fem.roughness import steep_cells
from ocafem.fem.rules import facet_rule, simplex_rule
from ocafem.fem.space import Space
from ocafem.fem.subdivision import Subdivision, subdivide
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, Matrix, Vector, parts_without
from ocafem.formulas.features import Features, features_of
from ocafem.mesh import Mesh, Points
from ocafem.problem import Problem
from ocafem.problem.place import facets_in

SMALL_PIECE = 0.02
"""A piece with less than this share of its cell sees little of the polynomials, and takes a rule of order 4."""
HALVED_TETRAHEDRON = 0.13
"""Just above the share of a piece with half its tetrahedron's diameter. Such a piece takes order 6 at most."""
LOW_ORDER_ASSEMBLY_ABOVE = 2000
"""On more triangles than this, the special assembly of degrees 1 and 2 repays its setup."""
SMOOTH = Features()
"""The features of data that have no jump, kink or peak."""


def term_data(problem: Problem, term: Term) -> tuple[Datum, ...]:
    """Return the data in one of the integrals over the domain."""
    equation, objective = problem.equation, problem.objective
    match term:
        case "operator":
            entries = sum(equation.diffusion_law.rows, ()) if equation.diffusion_law else ()
            of_law = (part for entry in entries for part in parts_without(entry, STATE))
            return (
                equation.diffusion,
                *sum(equation.matrix, ()),
                *of_law,
                *equation.velocity,
                equation.reaction,
                equation.capacity,
            )
        case "source":
            return (equation.source,)
        case "nonlinearity":
            return parts_without(equation.nonlinearity, STATE)
        case "cost" if objective.in_domain:
            return objective.domain_term, objective.where, objective.target
        case "cost":
            return (objective.domain_term,)
        case "control":
            return () if problem.control.on_boundary else _control_data(problem)


def boundary_data(problem: Problem) -> tuple[Datum, ...]:
    """Return the data in all integrals over the boundary."""
    boundary, objective = problem.boundary, problem.objective
    data: tuple[Datum, ...] = boundary.value, boundary.transfer, boundary.flux, objective.boundary_term
    data += parts_without(boundary.nonlinearity, STATE)
    if problem.equation.contact:
        data += (problem.equation.contact.conductance,)
    if problem.control.on_boundary:
        data += _control_data(problem)
    if objective.on_boundary:
        data += objective.where, objective.target
    return data


def _control_data(problem: Problem) -> tuple[Datum, ...]:
    control = problem.control
    shapes = (actuator.shape for actuator in control.actuators)
    return control.where, control.lower, control.upper, control.desired, *shapes


def _all_features(problem: Problem) -> list[Features]:
    return [features_of(*term_data(problem, term)) for term in get_args(Term)] + [features_of(*boundary_data(problem))]


def cubature_on_pieces(mesh: Mesh, pieces: Pieces, features: Features, order: int) -> Cubature:
    """Return rules of an order on the pieces that follow some features. Small pieces at a jump take a lower order."""
    orders = np.where(pieces.share < 1, order, 0)  # no rule has order 0, which leaves out the whole cells
    is_curved = pieces.are_curved(mesh)
    if features.jumps or features.opaque or (features.straight and is_curved.any()):
        # Straight cuts through straight cells are exact, and a low order would be their only error.
        is_inexact = is_curved | bool(features.jumps or features.opaque)
        share = np.where(is_inexact & ~steep_cells(mesh, features)[pieces.within], pieces.share, 1)
        orders[share < SMALL_PIECE] = 4
        if mesh.dimension == 3:
            orders[(share < HALVED_TETRAHEDRON) & (orders > 6)] = 6
    whole_cells = [(simplex_rule(order, mesh.dimension), pieces.within[pieces.share == 1])]
    batches: list[Points] = []
    for own in sorted({4, 6, order}):
        for kind in (is_curved, ~is_curved):  # straight cells cost less in blocks of their own
            batches += pieces.select(kind & (orders == own)).in_batches(mesh, simplex_rule(own, mesh.dimension))
    return Cubature(mesh, whole_cells, batches=batches)


class Subdivisions:
    """The subdivisions of one mesh. They do not depend on the degree, so two degrees share them."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.facets_in = cache(lambda place: facets_in(mesh, place))
        self._known: dict[tuple[Features, bool], Subdivision] = {}

    def following(self, features: Features, on_boundary: bool) -> Subdivision:
        """Return the subdivision of the cells, or of the boundary facets, that follows the features of some data."""
        key = features, on_boundary
        if key not in self._known:
            self._known[key] = self._subdivide(features, on_boundary)
        return self._known[key]

    def _subdivide(self, features: Features, on_boundary: bool) -> Subdivision:
        return subdivide(self.mesh, Pieces.of(self.mesh, on_boundary), features)


class SubdividingIntegration(Integration):
    """For any degree, dimension and geometry.

    Where two degrees are compared on one mesh, the lower one is `coarse`: it has larger pieces. So the comparison also
    shows the error of the quadrature.
    """

    def __init__(self, problem: Problem, space: Space, coarse: bool, subdivisions: Subdivisions | None = None) -> None:
        super().__init__(problem, space)
        self.coarse = coarse
        self.subdivisions = subdivisions or Subdivisions(space.mesh)
        self.order = 2 * space.degree + 2
        self._cubatures: dict[tuple[Features, Datum], Cubature] = {}

    def at_degree(self, degree: int, coarse: bool) -> SubdividingIntegration:
        """Return the integration of the same problem on the same mesh at another degree."""
        return SubdividingIntegration(self.problem, Space(self.mesh, degree), coarse, self.subdivisions)

    def with_problem(self, problem: Problem) -> SubdividingIntegration:
        """Return the integration of other data in the same space. It shares all rules, unless a feature has moved."""
        if _all_features(problem) != _all_features(self.problem):
            return SubdividingIntegration(problem, self.space, self.coarse)
        other = copy(self)
        other.problem = problem
        return other

    def approximate(self, datum: Datum) -> Approximation:
        return Approximation(datum)

    def cubature(self, term: Term) -> Cubature:
        place = self.problem.control.where if term == "control" else ONE
        return self.following(features_of(*term_data(self.problem, term)), place)

    def following(self, features: Features, place: Datum = ONE) -> Cubature:
        """Return the quadrature of a part of the domain for data with the given features."""
        key = features, place
        if key not in self._cubatures:
            if place is ONE:
                self._cubatures[key] = self._on_pieces(features)
            else:
                inside = (points.where(place(points)) for points in self.following(features))
                self._cubatures[key] = Cubature(self.mesh, [], batches=[points for points in inside if points.shape[1]])
        return self._cubatures[key]

    def _on_pieces(self, features: Features) -> Cubature:
        if features == SMOOTH:
            return Cubature.exact_to(self.order, self.mesh).cached()
        pieces = self.pieces(features, on_boundary=False)
        if pieces.within.size == self.mesh.cell_count:
            return self.following(SMOOTH)
        return cubature_on_pieces(self.mesh, pieces, features, self.order).cached()

    def pieces(self, features: Features, on_boundary: bool) -> Pieces:
        subdivision = self.subdivisions.following(features, on_boundary)
        return subdivision.coarse if self.coarse else subdivision.fine

    def unresolved_cells(self) -> Array:
        """Return the mask of the cells in which some datum has a layer that is too thin for any subdivision."""
        problem = self.problem
        groups = [(term_data(problem, term), False) for term in get_args(Term)]
        groups.append((boundary_data(problem), True))
        if problem.state_bounds:
            groups.append((problem.state_bounds.data, problem.state_bounds.on_boundary))
        unresolved = np.zeros(self.mesh.cell_count, bool)
        for data, on_boundary in groups:
            if (features := features_of(*data)) != SMOOTH:
                numbers = self.subdivisions.following(features, on_boundary).unresolved
                unresolved[self.mesh.neighbours(numbers) if on_boundary else numbers] = True
        return unresolved

    def facets_in(self, place: Datum) -> Array:
        return self.subdivisions.facets_in(place)

    @property
    def parts_for_kinks(self) -> int:
        """Points on a curve are cheap, unless they are also the unknowns of an interior point method."""
        return 16 if self.mesh.dimension == 2 and not self.problem.state_bounds else 4

    def _make_points_on(self, place: Datum) -> Points:
        if place is not ONE:
            everywhere = self.points_on(ONE)
            return everywhere.where(place(everywhere))
        control = self.problem.control
        parts = 1 if self.coarse else 2
        if control.kind == "neumann" and control.is_nonsmooth:  # no piece follows the control's own kinks
            parts *= self.parts_for_kinks
        rule = facet_rule(self.space.degree + 2, self.mesh.dimension, parts)
        return self.pieces(features_of(*boundary_data(self.problem)), on_boundary=True).points(self.mesh, rule)

    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> Operator:
        mesh, is_low_order = self.mesh, self.space.degree <= 2
        entries = (diffusion,) if isinstance(diffusion, Datum) else sum(diffusion, ())
        is_constant = all(datum.constant is not None for datum in (*entries, *velocity, reaction))
        has_straight_triangles = mesh.dimension == 2 and mesh.has_uniform_density
        if is_low_order and is_constant and has_straight_triangles and mesh.cell_count > LOW_ORDER_ASSEMBLY_ABOVE:
            return self._low_order_operator(diffusion, velocity, reaction)
        cubature = self.following(SMOOTH) if is_constant else self.cubature(term)
        on_cells = operator(self.space, cubature, diffusion, velocity, reaction)
        return on_cells.tocsr() if is_low_order else on_cells

    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        """Return the unknowns with the values of the L² projection, which sees what lies between the nodes."""
        unknowns = np.unique(self.space.facet_dofs(self.facets_in(place)))
        if datum.constant is not None or not unknowns.size or place is ZERO:
            return unknowns, np.full(unknowns.size, datum.constant or 0.0)
        points = self.points_on(place)
        mass = Factors(facet_mass(self.space, ONE, points), unknowns)
        return unknowns, mass.solve(facet_load(self.space, datum, points))[unknowns]
