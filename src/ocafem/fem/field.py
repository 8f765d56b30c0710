"""Finite element functions, on the domain and on parts of its boundary."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.elements import lagrange
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, Datum, leaf
from ocafem.mesh import Mesh, Points
from ocafem.mesh.locate import barycentric_coordinates
from ocafem.mesh.outline import project_on_segments
from ocafem.mesh.points import combine


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """A piecewise polynomial. Call it with arrays of x and y; it is NaN outside the domain."""

    space: Space
    values: Array
    """The values at `nodes`. If there are `bounds`, these are the values before clipping."""
    support: Array | None = None
    """The mask of cells outside which the field is zero."""
    bounds: tuple[Array, Array] | None = None
    """Nodal values of two functions between which the field is clipped, point by point."""
    law: Datum | None = None
    """The formula of a control that has no space of its own. `values` are then only samples of it."""
    positional = False

    def __repr__(self) -> str:
        return f"Field(degree {self.space.degree}, {self.space.size} values)"

    @property
    def nodes(self) -> Array:
        """(2, values) coordinates."""
        return self.space.nodes

    @property
    def datum(self) -> Datum:
        return leaf(self)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        coordinates = np.array(np.broadcast_arrays(x, y), float)
        return self.at(Points.at(self.space.mesh, coordinates.reshape(2, -1))).reshape(coordinates.shape[1:])

    def at(self, points: Points) -> Array:
        if points.mesh is not self.space.mesh:
            return self.at(points.within(self.space.mesh)).reshape(points.shape)
        if self.law is not None:
            return self.law(points) + 0 * points.barycentric[0] + np.zeros(points.shape)  # NaN outside the mesh
        basis = points.tabulate(self.space.element.basis)
        values = combine(basis, self.space.local(self.values, points))
        if self.bounds is not None:
            lower, upper = (
                bound[0] if bound.strides == (0,) else combine(basis, self.space.local(bound, points))
                for bound in self.bounds
            )
            values = values.clip(lower, upper)
        return values if self.support is None else values * points.pick(self.support)

    def derivative(self, axis: int) -> Datum:
        return _Derivative(self, ()).derivative(axis)

    def prolong(self, fine: Space, parent: Array) -> Array:
        """The coefficients of the same function on a refinement, given each fine cell's parent."""
        coarse, mesh = self.space.mesh, fine.mesh
        start, end = ends = mesh.parents[:, coarse.parents.shape[1] :]
        if fine.continuous and fine.degree == 1 and ends.max() < coarse.vertex_count:
            return np.concatenate([self.values, 0.5 * (self.values.take(start) + self.values.take(end))])
        values, holder = np.empty(fine.size), parent.take(fine.holders[1])
        for block in blocks(fine.size):
            barycentric = barycentric_coordinates(coarse, holder[block], fine.nodes[:, block])
            values[block] = self.at(Points(coarse, holder[block], barycentric[:, None]))[0]
        return values


@dataclass(frozen=True)
class _Derivative:
    """A partial derivative of a field, cell by cell."""

    field: Field
    axes: tuple[int, ...]
    positional = False

    def at(self, points: Points) -> Array:
        space = self.field.space
        if points.mesh is not space.mesh:
            return self.at(points.within(space.mesh)).reshape(points.shape)
        rates = [points.gradients[axis] for axis in self.axes]
        local = space.local(self.field.values, points)
        if len(rates) == 2:
            return combine(space.element.second_derivative(*rates), local)
        if space.degree == 1:
            return combine(rates[0], local)
        slopes = points.tabulate(space.element.slopes)
        return reduce(np.add, (combine(slope, local) * rate for slope, rate in zip(slopes, rates[0][1:], strict=True)))

    def derivative(self, axis: int) -> Datum:
        if len(self.axes) == self.field.space.degree:
            return ZERO
        return leaf(_Derivative(self.field, tuple(sorted((*self.axes, axis)))))


@dataclass(frozen=True, eq=False, repr=False)
class BoundaryField:
    """A polynomial on each of some boundary facets. Calling it takes the nearest point of those facets."""

    mesh: Mesh
    facets: Array
    """Edge numbers, ascending."""
    values: Array
    """(degree + 1, facets) the values at each facet's start, at its end, and evenly between them."""
    law: Datum | None = None
    """As for a Field."""
    positional = False

    def __repr__(self) -> str:
        return f"BoundaryField({self.facets.size} facets)"

    @property
    def nodes(self) -> Array:
        """(2, 2, facets) x and y at each facet's start and end."""
        return self.mesh.points[:, self.mesh.facets[:, self.facets]]

    @property
    def datum(self) -> Datum:
        """As a datum, the field is zero on the other facets."""
        return leaf(self) if self.facets.size else ZERO

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        coordinates = np.array(np.broadcast_arrays(x, y), float)
        flat, (start, end) = coordinates.reshape(2, -1), self.nodes.transpose(1, 0, 2)
        values = np.empty(flat.shape[1])
        for block in blocks(values.size, self.facets.size):
            along, distance = project_on_segments(flat[:, block], start, end)
            nearest = distance.argmin(axis=0)
            along = np.take_along_axis(along, nearest[None], axis=0)
            values[block] = self.at(Points.on_edges(self.mesh, self.facets[nearest], along, along))[0]
        return values.reshape(coordinates.shape[1:])

    def at(self, points: Points) -> Array:
        assert points.facets is not None and points.along is not None
        index = np.searchsorted(self.facets, points.facets).clip(max=self.facets.size - 1)
        if self.law is not None:
            values = np.broadcast_to(self.law(points), points.shape)
        else:
            basis = lagrange(len(self.values) - 1, 1).basis(np.stack([1 - points.along, points.along]))
            values = combine(basis, columns(self.values, index))
        return np.where(self.facets[index] == points.facets, values, 0)

    def derivative(self, axis: int) -> Datum:
        raise NotImplementedError("a boundary field has only a tangential derivative")
