"""Finite element functions, on the domain and on parts of its boundary."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike

from ocafem.arrays import Array, columns
from ocafem.fem.elements import Element, lagrange
from ocafem.fem.space import Space
from ocafem.formulas.calculus import derivative
from ocafem.formulas.datum import ZERO, Datum, Expression, apply, leaf, number, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.simplex import combine
from ocafem.mesh.slices import Slices


@dataclass(frozen=True, eq=False, repr=False)
class Field(Expression):
    """A piecewise polynomial. Call it with arrays of x and y, and in 3D of z; it is NaN outside the domain.

    A field on slices is also a polynomial on each time step, and its call takes the times as `t`.
    """

    space: Space
    values: Array
    """The values at `nodes`. If there are `bounds`, these are the values before clipping."""
    support: Array | None = None
    """The mask of cells outside which the field is zero."""
    bounds: tuple[Array, Array] | None = None
    """The nodal values of a lower and an upper bound, to which the field is clipped point by point."""
    law: Datum | None = None
    """The formula of a control that has no space of its own. `values` are then only samples of it."""
    positional = False

    def __repr__(self) -> str:
        return f"Field(degree {self.space.degree}, {self.space.size} values)"

    @property
    def nodes(self) -> Array:
        """(dimension, values) the coordinates of the Lagrange nodes."""
        return self.space.nodes

    @property
    def datum(self) -> Datum:
        """The field as a Datum, for use in formulas and integrals."""
        return leaf(self)

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, t: ArrayLike | None = None) -> Array:
        mesh = self.space.mesh
        coordinates, times, shape = _flattened(mesh, (x, y, z), t)
        return self.at(replace(Points.at(mesh.in_space, coordinates), instants=times)).reshape(shape)

    def at(self, points: Points) -> Array:
        """Return (Q, n) the values at some points, which may belong to another mesh of the same domain."""
        mesh = self.space.mesh
        if self.law is not None and points.mesh.in_space is mesh.in_space:
            nan_outside = 0 * (points.barycentric[0] + points.times)
            return self.law(points) + nan_outside + np.zeros(points.shape)
        if points.mesh is not mesh:
            return _from_other_mesh(self, mesh, points)
        basis = points.tabulate(self.space.element.basis)

        def evaluated(nodal: Array) -> Array:
            return combine(basis, self.space.local(nodal, points))

        values = evaluated(self.values)
        if self.bounds is not None:
            # A constant bound is a broadcast number, and may be infinite.
            lower, upper = (bound[0] if bound.strides == (0,) else evaluated(bound) for bound in self.bounds)
            values = values.clip(lower, upper)
        return values if self.support is None else values * points.gather(self.support)

    def derivative(self, axis: int) -> Datum:
        """Return the partial derivative along an axis, cell by cell."""
        if self.law is not None:
            return derivative(self.law, axis)
        if self.support is not None:
            inside = Field(Space(self.space.mesh, 0, continuous=False), self.support.astype(float))
            return inside * replace(self, support=None).derivative(axis)
        if self.bounds is None:
            return _Derivative(self, ()).derivative(axis)
        unclipped = replace(self, bounds=None).datum
        lower, upper = (number(b[0]) if b.strides == (0,) else Field(self.space, b).datum for b in self.bounds)
        above_lower = where(apply("<", unclipped, upper), derivative(unclipped, axis), derivative(upper, axis))
        return where(apply("<", lower, unclipped), above_lower, derivative(lower, axis))


def _from_other_mesh(function: Field | BoundaryField | _Derivative, mesh: Mesh, points: Points) -> Array:
    """Evaluate a function on a mesh at the points of another. Between its slices, it is interpolated in time."""
    if not isinstance(mesh, Slices):
        return function.at(points.within(mesh)).reshape(points.shape)
    assert mesh.grid is not None
    in_space = points if points.mesh is mesh.base else points.within(mesh.base)
    nodes, basis = mesh.grid.basis_at(np.broadcast_to(points.times, points.shape[1]))
    pairs = zip(nodes.T, basis.T, strict=True)
    return reduce(np.add, (weight * function.at(in_space.in_slices(mesh, node)) for node, weight in pairs))


def _flattened(
    mesh: Mesh, coordinates: tuple[ArrayLike | None, ...], t: ArrayLike | None
) -> tuple[Array, Array | None, tuple[int, ...]]:
    """Return a user's x, y and z as (dimension, n) coordinates, the (n,) times, and the shape that all broadcast to.

    Times outside the problem's duration become NaN.
    """
    given = [values for values in coordinates if values is not None]
    if len(given) != mesh.dimension:
        raise TypeError(f"this field is in {mesh.dimension}D: call it with {', '.join('xyz'[: mesh.dimension])}")
    grid = mesh.grid if isinstance(mesh, Slices) else None
    if (t is None) != (grid is None):
        raise TypeError(
            "this field varies in time: call it with t=…" if grid else "this field is steady, and takes no t"
        )
    stacked = np.array(np.broadcast_arrays(*given, 0 if t is None else t), float)
    flat = stacked.reshape(mesh.dimension + 1, -1)
    return flat[:-1], grid.clipped(flat[-1]) if grid else None, stacked.shape[1:]


@cache
def _differentiation(element: Element, below: Element) -> Array:
    """Return the matrices from nodal values to those of the `reference_gradients`, in the element one degree lower."""
    return np.ascontiguousarray(element.reference_gradients(below.nodes).transpose(0, 2, 1))


@dataclass(frozen=True)
class _Derivative:
    """A partial derivative of a field, cell by cell."""

    field: Field
    axes: tuple[int, ...]
    positional = False

    def at(self, points: Points) -> Array:
        space = self.field.space
        if points.mesh is not space.mesh:
            return _from_other_mesh(self, space.mesh, points)
        rates = [points.gradients[axis] for axis in self.axes]
        local = space.local(self.field.values, points)
        if len(rates) == 2:
            return combine(space.element.second_derivative(*rates), local)
        if space.degree == 1:
            return combine(rates[0], local)
        if not points.curves:  # the derivative is a polynomial, which is cheaper to form than to sum at each point
            below = lagrange(space.degree - 1, space.mesh.dimension)
            along_edges = _differentiation(space.element, below) @ local
            return combine(points.tabulate(below.basis), (along_edges * rates[0][1:]).sum(axis=0))
        slopes = points.tabulate(space.element.reference_gradients)
        return reduce(np.add, (combine(slope, local) * rate for slope, rate in zip(slopes, rates[0][1:], strict=True)))

    @cached_property
    def _interpolant(self) -> Field:
        """Return this derivative as a discontinuous field. That is exact on straight cells."""
        space = self.field.space
        nodes = Points(space.mesh, slice(None), space.element.nodes[:, :, None])
        values = np.broadcast_to(self.at(nodes), nodes.shape)
        return Field(Space(space.mesh, space.degree, continuous=False), values.ravel())

    def derivative(self, axis: int) -> Datum:
        space = self.field.space
        if space.degree == 0 or axis >= space.mesh.dimension:
            return ZERO
        has_constant_hessian = space.degree <= 2 and space.mesh.dimension == 2 and not space.mesh.curves
        if self.axes and not has_constant_hessian:
            return self._interpolant.derivative(axis)
        if len(self.axes) == space.degree:
            return ZERO
        return leaf(_Derivative(self.field, tuple(sorted((*self.axes, axis)))))


@dataclass(frozen=True, eq=False, repr=False)
class BoundaryField(Expression):
    """A polynomial on each of some boundary facets. Calling it gives the value at the nearest point of those."""

    mesh: Mesh
    facets: Array
    """The facets' numbers, ascending."""
    values: Array
    """(nodes, facets) the values at each facet's corners, and then at the other nodes of `lattice`."""
    law: Datum | None = None
    """The formula of a control that has no space of its own. `values` are then only samples of it."""
    positional = False

    def __repr__(self) -> str:
        return f"BoundaryField({self.facets.size} facets)"

    @property
    def nodes(self) -> Array:
        """(dimension, corners, facets) the coordinates of each facet's corners."""
        return self.mesh.points[:, self.mesh.facets[:, self.facets]]

    @property
    def edges(self) -> Array:
        return self.facets

    @property
    def element(self) -> Element:
        """The element on a facet. Degree k has k + 1 nodes on an edge, and (k + 1)(k + 2)/2 on a triangle."""
        node_count = len(self.values)
        if self.mesh.dimension == 2:
            return lagrange(node_count - 1, 1)
        return lagrange(int((2 * node_count) ** 0.5) - 1, 2)

    @property
    def datum(self) -> Datum:
        """As a datum, the field is zero on the other facets."""
        return leaf(self) if self.facets.size else ZERO

    @property
    def facets_in_space(self) -> Array:
        """The facets' numbers in one slice, if the mesh consists of slices."""
        count = self.mesh.count if isinstance(self.mesh, Slices) else 1
        return self.facets[::count] // count

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, t: ArrayLike | None = None) -> Array:
        coordinates, times, shape = _flattened(self.mesh, (x, y, z), t)
        points = Points.nearest_on_boundary(self.mesh.in_space, coordinates, self.facets_in_space)
        if times is None:
            values = self.at(points)[0]
        elif self.law is not None:
            values = np.broadcast_to(self.law(replace(points, instants=times)) + 0 * times, points.shape)[0]
        else:
            values = _from_other_mesh(self, self.mesh, replace(points, instants=times))[0]
        return np.where(np.isfinite(coordinates).all(axis=0), values, np.nan).reshape(shape)

    def at(self, points: Points) -> Array:
        """Return (Q, n) the values at points on facets. They are zero on facets other than the field's."""
        assert points.facets is not None and points.on_facet is not None
        index = np.searchsorted(self.facets, points.facets).clip(max=self.facets.size - 1)
        if self.law is not None:
            values = np.broadcast_to(self.law(points), points.shape)
        else:
            values = combine(self.element.basis(points.on_facet), columns(self.values, index))
        return np.where(self.facets[index] == points.facets, values, 0)

    def derivative(self, axis: int) -> Datum:
        raise NotImplementedError("a boundary field has only a tangential derivative")
