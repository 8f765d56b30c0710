"""A discretisation that integrates all data as they are, on pieces that follow their jumps, kinks and peaks."""

from functools import cache

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import facet_load, facet_mass, operator
from ocafem.fem.cubature import Cubature
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import facet_rule, simplex_rule
from ocafem.fem.space import Space
from ocafem.fem.subdivision import Subdivision, subdivide
from ocafem.formulas.datum import ONE, STATE, ZERO, Datum, Matrix, Vector, parts_without
from ocafem.formulas.features import Features, features_of
from ocafem.mesh import Mesh, Points
from ocafem.optimality.discretisation import Discretisation, Term
from ocafem.problem import Problem
from ocafem.problem.place import facets_in
from ocafem.solvers.direct import Factors

SMALL = 0.02
"""A piece with less than this share of its cell sees little of the polynomials, and takes a rule of degree 4. In 3D,
one of half the diameter takes degree 6."""


def data_of(problem: Problem, term: Term | None) -> tuple[Datum, ...]:
    """In one term over the domain; or, for none, on the boundary."""
    control = (
        problem.control.where,
        problem.control.lower,
        problem.control.upper,
        problem.control.desired,
        *(a.shape for a in problem.control.actuators),
    )
    observation = problem.objective.where, problem.objective.target
    distributed, in_domain = (not problem.control.on_boundary), problem.objective.in_domain
    match term:
        case "operator":
            return (
                problem.equation.diffusion,
                *sum(problem.equation.matrix, ()),
                *problem.equation.velocity,
                problem.equation.reaction,
            )
        case "source":
            return (problem.equation.source,)
        case "nonlinearity":
            return parts_without(problem.equation.nonlinearity, STATE)
        case "cost":
            return problem.objective.domain_term, *observation * in_domain
        case "control":
            return control * distributed
    own: tuple[Datum, ...] = (
        problem.boundary.value,
        problem.boundary.transfer,
        problem.boundary.flux,
        problem.objective.boundary_term,
    )
    own += parts_without(problem.boundary.nonlinearity, STATE)
    return own + control * (not distributed) + observation * (not in_domain)


class Tilings:
    """What the degrees on one mesh share."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.facets_in, self.of = mesh, cache(lambda place: facets_in(mesh, place)), cache(self._of)
        self.unresolved = np.zeros(mesh.cell_count, bool)
        """The cells in which some datum has a layer that no tiling follows."""

    def _of(self, features: Features, on_boundary: bool) -> Subdivision:
        found = subdivide(self.mesh, Pieces.of(self.mesh, on_boundary), features)
        self.unresolved[self.mesh.neighbours(found.unresolved) if on_boundary else found.unresolved] = True
        return found


class Integration(Discretisation):
    """Of two on one mesh, the `crude` one has the lower degree, the lower rule and the larger pieces."""

    def __init__(self, problem: Problem, space: Space, tilings: Tilings, crude: bool) -> None:
        super().__init__(problem, space, ())
        self.tilings, self.crude, self.order = tilings, crude, 2 * space.degree + 2
        self._cubatures: dict[tuple[Features, Datum], Cubature] = {}

    def cubature(self, term: Term) -> Cubature:
        place = self.problem.control.where if term == "control" else ONE
        return self.following(features_of(*data_of(self.problem, term)), place)

    def following(self, features: Features, place: Datum = ONE) -> Cubature:
        if (features, place) not in self._cubatures:
            if place is ONE:
                cubature = self._on_pieces(features)
            else:
                batches = (points.where(place(points)) for points in self.following(features))
                cubature = Cubature(self.mesh, [], batches=[points for points in batches if points.shape[1]])
            self._cubatures[features, place] = cubature
        return self._cubatures[features, place]

    def _on_pieces(self, features: Features) -> Cubature:
        plain = Cubature.exact_to(self.order, self.mesh)
        if features == Features():
            return plain.kept()
        pieces = self.pieces(features, on_boundary=False)
        if pieces.within.size == self.mesh.cell_count:
            return self.following(Features())
        pieces = pieces.select(np.argsort(pieces.within, kind="stable"))
        d, orders = self.mesh.dimension, np.where(pieces.share < 1, self.order, 0)
        if (features.jumps or features.opaque) and not features.steep:
            orders[pieces.share < SMALL] = 4
            orders[(pieces.share < 0.13) & (orders > 6) & (d > 2)] = 6
        rules = [(simplex_rule(order, d), pieces.select(orders == order)) for order in sorted({4, 6, self.order})]
        return Cubature(self.mesh, [(simplex_rule(self.order, d), pieces.within[pieces.share == 1])], rules).kept()

    def pieces(self, features: Features, on_boundary: bool) -> Pieces:
        subdivision = self.tilings.of(features, on_boundary)
        return subdivision.crude if self.crude else subdivision.fine

    def points_on(self, place: Datum) -> Points:
        if place not in self._boundary_points:
            if place is ONE:
                kinked = self.problem.control.kind == "neumann" and self.problem.control.is_nonsmooth
                rule = facet_rule(
                    self.space.degree + 2, self.mesh.dimension, (1 if self.crude else 2) * (4 if kinked else 1)
                )
                pieces = self.pieces(features_of(*data_of(self.problem, None)), on_boundary=True)
                points = pieces.points(self.mesh, rule)
            else:
                points = self.points_on(ONE).where(place(self.points_on(ONE)))
            self._boundary_points[place] = points
        return self._boundary_points[place]

    def facets_in(self, place: Datum) -> Array:
        return self.tilings.facets_in(place)

    def project(self, datum: Datum) -> Approximation:
        return Approximation(datum)

    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> sparse.csr_array:
        mesh, entries = self.mesh, (diffusion,) if isinstance(diffusion, Datum) else sum(diffusion, ())
        constant = all(datum.constant is not None for datum in (*entries, *velocity, reaction))
        if constant and self.space.degree <= 2 and mesh.cell_count > 2000 and mesh.dimension == 2 and not mesh.curves:
            return super().operator(diffusion, velocity, reaction, term)
        cubature = self.following(Features()) if constant else self.cubature(term)
        return operator(self.space, cubature, diffusion, velocity, reaction)

    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        """The L² projection, which sees what lies between the nodes."""
        fixed = np.unique(self.space.facet_dofs(self.facets_in(place)))
        if datum.constant is not None or not fixed.size or place is ZERO:
            return fixed, np.full(fixed.size, datum.constant or 0.0)
        points = self.points_on(place)
        mass = Factors(facet_mass(self.space, ONE, points), fixed)
        return fixed, mass.solve(facet_load(self.space, datum, points))[fixed]
