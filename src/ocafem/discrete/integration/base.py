"""The integrals of a problem's data on one space, which all parts of a method share."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import load
from ocafem.fem.bilinear import operator
from ocafem.fem.cubature import Cubature, facet_squares
from ocafem.fem.field import Field
from ocafem.fem.low_order import LowOrderAssembler
from ocafem.fem.operators import Operator
from ocafem.fem.pieces import Pieces
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum, Matrix, Vector, where
from ocafem.formulas.features import Features
from ocafem.mesh import Points
from ocafem.problem import Problem

Term = Literal["operator", "source", "cost", "control", "nonlinearity"]
"""The Lagrangian's integrals over the domain. Each may need its own quadrature."""


class Integration(ABC):
    """A problem with a space, and quadrature rules for its data. Rules and mass matrices are set up once."""

    def __init__(self, problem: Problem, space: Space) -> None:
        self.problem = problem
        self.space = space
        self.mesh = space.mesh
        self._boundary_points: dict[Datum, Points] = {}
        self._masses: dict[Datum, Operator] = {}
        self._on_control: Cubature | None = None

    # What the two kinds do differently

    @abstractmethod
    def approximate(self, datum: Datum) -> Approximation:
        """Return what stands for a datum in the integrals over the domain."""

    @abstractmethod
    def cubature(self, term: Term) -> Cubature:
        """Return the quadrature of a term over the domain, whose data have gone through `approximate`."""

    @abstractmethod
    def facets_in(self, place: Datum) -> Array:
        """Return the numbers of the facets in a part of the boundary, in ascending order."""

    @abstractmethod
    def _make_points_on(self, place: Datum) -> Points:
        """Set up the quadrature points on a part of the boundary."""

    @abstractmethod
    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> Operator:
        """Return the matrix of (κ∇v, ∇w) + (b·∇v, w) + (c v, w), whose coefficients are the data of a term."""

    @abstractmethod
    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        """Return the unknowns on a part of the boundary, and the values with which they stand for a datum."""

    # Quadrature

    def points_on(self, place: Datum) -> Points:
        """Return the quadrature points on a part of the boundary."""
        if place not in self._boundary_points:
            self._boundary_points[place] = self._make_points_on(place)
        return self._boundary_points[place]

    def on_boundary(self, place: Datum) -> Cubature:
        """Return those points as a cubature, which adds each facet's integral to its cell."""
        return Cubature(self.mesh, [], batches=[self.points_on(place)])

    @property
    def error_cubature(self) -> Cubature:
        """Return a quadrature for errors on the observed part of the domain."""
        return self.cubature("cost")

    def on_control(self) -> Cubature:
        """Return the quadrature of the control's place, in the domain or on the boundary."""
        control = self.problem.control
        if self._on_control:
            return self._on_control
        return self.on_boundary(control.where) if control.on_boundary else self.cubature("control")

    def with_cubature_on_control(self, cubature: Cubature) -> Self:
        """Return a copy whose `on_control` is another quadrature. It shares all other rules and matrices."""
        other = copy(self)
        other._on_control = cubature
        return other

    def pieces(self, features: Features, on_boundary: bool) -> Pieces:
        """Return the parts of the cells, or of the boundary facets, on which data with some features are integrated."""
        return Pieces.of(self.mesh, on_boundary)

    @cached_property
    def unconstrained_cells(self) -> Array:
        """Return the mask of the cells in which the state's bounds are not imposed, because any state overshoots."""
        return np.zeros(self.mesh.cell_count, bool)

    def constrained_nodes(self, sign: int) -> Array:
        """Return the mask of the unknowns at which the upper (sign +1) or the lower bound (−1) has to be imposed."""
        return np.ones(self.space.size, bool)

    def overshooting_cells(self, state: Field) -> Array:
        """Return the mask of the cells in which a state overshoots after a jump in time."""
        return np.zeros(self.mesh.cell_count, bool)

    def squared_norm(self, datum: Datum, place: Datum, cubature: Cubature | None) -> float:
        """Return the squared L² norm over a part of the domain; or, without a cubature, of the boundary."""
        squares = cubature.squares(where(place, datum)) if cubature else facet_squares(self.points_on(place), datum)
        return squares.sum()

    # Matrices and loads

    @cached_property
    def assembler(self) -> LowOrderAssembler:
        return LowOrderAssembler(self.space)

    def _low_order_operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum) -> sparse.csr_array:
        """Assemble as `operator` does, on straight triangles of degree 1 or 2. Constant coefficients need no rule."""
        space = self.space
        if isinstance(diffusion, Datum) and diffusion.constant is not None and reaction.constant is not None:
            matrix = self.assembler.diffusion_reaction(diffusion.constant, reaction.constant)
        else:
            matrix = operator(
                space, Cubature.exact_to(2 * space.degree + 2, self.mesh), diffusion, (), reaction
            ).tocsr()
        if all(component is ZERO for component in velocity):
            return matrix
        is_constant = all(component.constant is not None for component in velocity)
        order = 2 * space.degree - 1 if is_constant else 2 * space.degree + 2
        return matrix + operator(space, Cubature.exact_to(order, self.mesh), ZERO, velocity, ZERO).tocsr()

    @property
    def mass(self) -> Operator:
        return self.mass_on(ONE)

    def mass_on(self, place: Datum) -> Operator:
        """Return the mass matrix of a part of the domain."""
        if place not in self._masses:
            self._masses[place] = self.operator(ZERO, (), place, "cost")
        return self._masses[place]

    def coefficients_of(self, datum: Datum) -> Array | None:
        """Return the nodal values of a datum that is a function of this space, and None for any other."""
        field = datum.payload
        if not isinstance(field, Field) or field.space != self.space:
            return None
        is_plain = field.support is None and field.bounds is None and field.law is None
        return field.values if is_plain else None

    def load(self, data: Approximation, term: Term) -> Array:
        """Return (f, v) for each basis function v, where f is a datum of a term."""
        values = self.coefficients_of(data.datum)
        return load(self.space, data.datum, self.cubature(term)) if values is None else self.mass @ values
