"""Integration over the slices of a mesh. What does not vary in time is integrated once, on the mesh itself."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.in_time.layers import layers_after_jumps, overshooting_cells
from ocafem.discrete.in_time.maximum_principle import driven_nodes
from ocafem.discrete.integration.base import Term
from ocafem.discrete.integration.subdividing import SubdividingIntegration, Subdivisions
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import load
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.pieces import Pieces
from ocafem.fem.space import Space
from ocafem.fem.subdivision import Subdivision
from ocafem.fem.time_operators import Repeated
from ocafem.formulas.datum import ZERO, Datum, Matrix, Vector
from ocafem.formulas.features import Features
from ocafem.mesh.slices import Slices
from ocafem.problem import Problem
from ocafem.problem.data import data_in


class SlicedSubdivisions(Subdivisions):
    """The subdivisions of some slices. Those for features that stay in place are copied from the mesh in space."""

    mesh: Slices

    def __init__(self, slices: Slices, in_space: Subdivisions) -> None:
        super().__init__(slices)
        self.in_space = in_space

    def _subdivide(self, features: Features, on_boundary: bool) -> Subdivision:
        if features.move:
            return super()._subdivide(features, on_boundary)
        coarse, fine, unresolved = self.in_space.following(features, on_boundary)
        return Subdivision(self._copied(coarse), self._copied(fine), self.mesh.in_all_slices(unresolved))

    def _copied(self, pieces: Pieces) -> Pieces:
        count = self.mesh.count
        return Pieces(
            self.mesh.in_all_slices(pieces.within), pieces.corners.repeat(count, axis=2), pieces.share.repeat(count)
        )


class IntegrationInTime(SubdividingIntegration):
    mesh: Slices
    _overshooting: Array | None = None

    def __init__(
        self, in_space: SubdividingIntegration, slices: Slices, subdivisions: Subdivisions | None = None
    ) -> None:
        """`in_space` integrates the same problem at the same degree on the mesh that the slices are copies of."""
        subdivisions = subdivisions or SlicedSubdivisions(slices, in_space.subdivisions)
        super().__init__(in_space.problem, Space(slices, in_space.space.degree), in_space.coarse, subdivisions)
        self.in_space = in_space
        vars(self.space)["in_space"] = in_space.space  # so that the unknowns are numbered only once

    @classmethod
    def of(cls, problem: Problem, space: Space, coarse: bool) -> IntegrationInTime:
        assert isinstance(space.mesh, Slices)
        return cls(SubdividingIntegration(problem, space.in_space, coarse), space.mesh)

    def at_degree(self, degree: int, coarse: bool) -> IntegrationInTime:
        return IntegrationInTime(self.in_space.at_degree(degree, coarse), self.mesh, self.subdivisions)

    def with_problem(self, problem: Problem) -> IntegrationInTime:
        in_space = self.in_space.with_problem(problem)
        if in_space.subdivisions is not self.in_space.subdivisions:
            return IntegrationInTime(in_space, self.mesh)
        other = copy(self)
        other.problem, other.in_space = problem, in_space
        return other

    def on(self, slices: Slices) -> IntegrationInTime:
        """Return the integration of the same problem on other slices of the same mesh."""
        return IntegrationInTime(self.in_space, slices)

    @property
    def parts_for_kinks(self) -> int:
        """A boundary control's kinks move from slice to slice, so their errors mostly cancel."""
        return 1

    def repeated(self, load_in_space: Array) -> Array:
        """Return the load of a datum that does not vary in time, from its load on the mesh in space."""
        return np.outer(load_in_space, self.mesh.weights).ravel()

    def operator(self, diffusion: Datum | Matrix, velocity: Vector, reaction: Datum, term: Term) -> Operator:
        if vary_in_time(diffusion, velocity, reaction) or _hold_fields(diffusion, velocity, reaction):
            return super().operator(diffusion, velocity, reaction, term)
        return Repeated(self.in_space.operator(diffusion, velocity, reaction, term).tocsr(), self.mesh.weights)

    def load(self, data: Approximation, term: Term) -> Array:
        if data.datum is ZERO or data.datum.varies_in_time:
            return super().load(data, term)
        return self.repeated(self.in_space.load(data, term))

    def load_on_control(self, shape: Datum) -> Array:
        """Return the load of an actuator's shape."""
        if shape.varies_in_time:
            return load(self.space, shape, self.on_control())
        return self.repeated(load(self.in_space.space, shape, self.in_space.on_control()))

    def boundary_values(self, datum: Datum, place: Datum) -> tuple[Array, Array]:
        if datum.varies_in_time:
            return super().boundary_values(datum, place)
        unknowns, values = self.in_space.boundary_values(datum, place)
        return self.mesh.in_all_slices(unknowns), values.repeat(self.mesh.count)

    @cached_property
    def unconstrained_cells(self) -> Array:
        return layers_after_jumps(self.problem, self.mesh)

    def constrained_nodes(self, sign: int) -> Array:
        return driven_nodes(self, sign)

    def overshooting_cells(self, state: Field) -> Array:
        return overshooting_cells(self.problem, state) if self._overshooting is None else self._overshooting

    def with_overshooting(self, mask: Array) -> IntegrationInTime:
        """Return the same integration, for which any state overshoots in the given cells."""
        other = copy(self)
        other._overshooting = mask
        return other


def vary_in_time(*parts: object) -> bool:
    """Return whether any datum in some data, vectors, matrices or parts of a problem is a formula in `t`."""
    return any(datum.varies_in_time for datum in data_in(parts))


def _hold_fields(*parts: object) -> bool:
    """Return whether some data are formulas in a field, as a diffusion at a given state is. It varies without a `t`."""
    return any(isinstance(node.payload, Field) for datum in data_in(parts) for node in datum.nodes())
