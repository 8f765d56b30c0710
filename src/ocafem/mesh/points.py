"""Points that know where they lie in a mesh. Data and fields are evaluated on these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from math import factorial
from typing import Any

import numpy as np

from ocafem.arrays import Array, Selection, columns
from ocafem.mesh.curves import Curves
from ocafem.mesh.locate import locate, nearest_on_boundary
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import FACETS, cofactors, combine

INSIDE = 1e-9
"""How far a point is moved towards its cell's centre to take a one-sided limit."""


@dataclass(frozen=True, eq=False)
class Points:
    """Q points in each of n cells, or on each of n facets. Values on them broadcast to (Q, n)."""

    mesh: Mesh
    cells: Selection
    barycentric: Array
    """(corners, Q, n), or (corners, Q, 1) if all cells have the same."""
    facets: Array | None = None
    """The numbers of the facets, if the points lie on such."""
    fractions: Array = field(default_factory=lambda: np.ones((1, 1)))
    """(Q, n) or (Q, 1) quadrature weights, as fractions of the straight cell or facet."""
    on_facet: Array | None = None
    """The barycentric coordinates in the facets."""
    _elsewhere: dict[Mesh, Points] = field(default_factory=dict, init=False)
    _tables: dict[Callable[[Array], Array], Array] = field(default_factory=dict, init=False)

    @classmethod
    def on_facets(cls, mesh: Mesh, facets: Array, at: Array, fractions: Array | None = None, side: int = 0) -> Points:
        """Points with the barycentric coordinates (corners, Q, n or 1) in facets, seen from one side's cells."""
        local, cells = np.divmod(mesh.sides[side, facets], mesh.cell_count)
        if side:
            same = columns(mesh.cells, cells) == columns(mesh.facets, facets)[:, None]
        else:
            same = np.arange(mesh.dimension + 1)[:, None] == columns(FACETS[mesh.dimension], local)[:, None]
        first, *others = (corner[:, None] * weight for corner, weight in zip(same, at, strict=True))
        return cls(mesh, cells, sum(others, first), facets, np.ones((1, 1)) if fractions is None else fractions, at)

    @classmethod
    def on_edges(cls, mesh: Mesh, edges: Array, along: Array, fractions: Array, side: int = 0) -> Points:
        """The same in the plane, at the positions `along` (Q, n or 1) in [0, 1]."""
        return cls.on_facets(mesh, edges, np.stack([1 - along, along]), fractions, side)

    @classmethod
    def centres(cls, mesh: Mesh) -> Points:
        return cls(mesh, slice(None), np.full((mesh.dimension + 1, 1, 1), 1 / (mesh.dimension + 1)))

    @classmethod
    def midpoints(cls, mesh: Mesh, facets: Array, side: int = 0) -> Points:
        return cls.on_facets(mesh, facets, np.full((mesh.dimension, 1, 1), 1 / mesh.dimension), side=side)

    @classmethod
    def at(cls, mesh: Mesh, coordinates: Array) -> Points:
        """The points with given (dimension, n) coordinates. Values are NaN at those outside the mesh."""
        cells, barycentric = locate(mesh, coordinates)
        return cls(mesh, cells, barycentric[:, None])

    @classmethod
    def nearest_on_boundary(cls, mesh: Mesh, coordinates: Array, facets: Array | None = None) -> Points:
        """On some of the boundary's facets, or on any."""

        def nearest(aims: Array) -> Points:
            found, at = nearest_on_boundary(mesh, aims, facets)
            return cls.on_facets(mesh, found, at[:, None])

        points = nearest(coordinates)
        for _ in range(12 * bool(mesh.curves)):  # the search knows flat facets only, so aim off by the curves' bulge
            flat = np.einsum("xcn,cn->xn", mesh.points[:, points.pick(mesh.cells)], points.barycentric[:, 0])
            miss, normal = coordinates - points.coordinates[:, 0], points.normal.reshape(flat.shape)
            off = (miss * normal).sum(axis=0)
            points = nearest(flat + (miss - off * normal) / (1 + 2 * np.abs(off) / mesh.extent))
        return points

    @classmethod
    def nearest(cls, mesh: Mesh, coordinates: Array) -> Points:
        """As `at`, but a point outside the mesh is moved onto its boundary."""
        cells, barycentric = locate(mesh, coordinates)
        if (outside := np.flatnonzero(np.isnan(barycentric[0]))).size:
            moved = cls.nearest_on_boundary(mesh, coordinates[:, outside])
            cells[outside], barycentric[:, outside] = moved.numbers, moved.barycentric[:, 0]
        return cls(mesh, cells, barycentric[:, None])

    def within(self, mesh: Mesh) -> Points:
        """The same points, flattened, as found in another mesh of the same domain."""
        if mesh not in self._elsewhere:
            straight = np.stack([combine(self.inside().barycentric, values) for values in self.corners])
            cells, barycentric = locate(mesh, straight.reshape(len(straight), -1), straight=True)
            self._elsewhere[mesh] = Points(mesh, cells, barycentric[:, None])
        return self._elsewhere[mesh]

    def inside(self, by: float = INSIDE) -> Points:
        """The points moved just inside their cells, where data that jump at a facet have one value."""
        step: Array | float = by
        if self.mesh.rounding > 1e-14 * self.mesh.extent:  # far from the origin, so small a step would be lost
            step = (8 * self.mesh.rounding / self.pick(self.mesh.height)).clip(by, 1e-2)
        return replace(self, barycentric=self.barycentric * (1 - step) + step / len(self.barycentric))

    def where(self, inside: Array | float) -> Points:
        """The cells with a point at which `inside` is not zero. Their other points get no weight."""
        inside = np.broadcast_to(np.not_equal(inside, 0), self.shape)
        if inside.all():
            return self
        kept = np.flatnonzero(inside.any(axis=0))
        points = self.select(kept)
        return points if inside[:, kept].all() else replace(points, fractions=points.fractions * inside[:, kept])

    def select(self, kept: Array) -> Points:
        """Some of the cells, by their positions."""

        def keep(array: Any) -> Any:
            return array if array is None or array.shape[-1] < self.shape[1] else columns(array, kept)

        return Points(
            self.mesh, self.numbers[kept], *map(keep, (self.barycentric, self.facets, self.fractions, self.on_facet))
        )

    def tabulate(self, function: Callable[[Array], Array]) -> Array:
        """A function of the barycentric coordinates, such as an element's basis. It is evaluated once."""
        if function not in self._tables:
            at = self.barycentric
            self._tables[function] = (
                _shared_table(function, at.tobytes(), len(at)) if at.shape[2] == 1 else function(at)
            )
        return self._tables[function]

    def pick(self, per_cell: Array) -> Array:
        """The entries of an array (..., cells) that belong to these cells."""
        return columns(per_cell, self.cells)

    @cached_property
    def numbers(self) -> Array:
        """Of the cells."""
        return np.arange(*self.cells.indices(self.mesh.cell_count)) if isinstance(self.cells, slice) else self.cells

    @property
    def along(self) -> Array:
        """In the plane, the positions in [0, 1] from each edge's start."""
        assert self.on_facet is not None
        return self.on_facet[1]

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.barycentric.shape[1], len(self.origin)

    @cached_property
    def origin(self) -> Array:
        return self.pick(self.mesh.origin)

    # Geometry. On curved cells, all of it varies from point to point.

    @cached_property
    def corners(self) -> Array:
        """(dimension, corners, n) the coordinates of the straight cells' corners."""
        return self.mesh.straight.take(self.pick(self.mesh.cells), axis=1)

    @cached_property
    def curves(self) -> Curves | None:
        return self.mesh.curves_on(self.numbers) if self.mesh.curves and self.pick(self.mesh.is_curved).any() else None

    @cached_property
    def coordinates(self) -> Array:
        """(dimension, Q, n)."""
        if self.curves:
            return self.curves.positions(self.corners, self.tabulate)
        return np.stack([combine(self.barycentric, values) for values in self.corners])

    @cached_property
    def _derivatives(self) -> tuple[Array, Array | float]:
        spans = (self.corners[:, 1:] - self.corners[:, :1])[:, :, None]
        jacobian = self.curves.jacobian(self.corners, self.tabulate) if self.curves else spans
        normals, straight = cofactors(jacobian), factorial(self.mesh.dimension) * self.pick(self.mesh.volume)
        determinant = (normals[:, 0] * jacobian[:, 0]).sum(axis=0) if self.curves else straight
        normals /= determinant
        gradients = np.concatenate([-normals.sum(axis=1, keepdims=True), normals], axis=1)
        return gradients, determinant / straight if self.curves else 1.0

    @property
    def gradients(self) -> Array:
        """(dimension, corners, Q or 1, n) the gradients of the barycentric coordinates."""
        return self._derivatives[0]

    def rates(self, direction: Array | Sequence[Array]) -> Array:
        """(corners, Q or 1, n) the derivatives of the barycentric coordinates in a direction (dimension, ...)."""
        first, *others = (gradient * component for gradient, component in zip(self.gradients, direction, strict=False))
        return sum(others, first)

    @cached_property
    def _bent_normal(self) -> Array:
        """F⁻ᵀ n, with F = ∇Φ and the straight normal n (Nanson's formula)."""
        assert self.facets is not None
        heights = ((self.corners - self.corners[:, :1]) * self.mesh.normals(self.facets)[:, None]).sum(axis=0)
        return (self.gradients * heights[:, None]).sum(axis=1)

    @cached_property
    def normal(self) -> Array:
        """(dimension, n) or (dimension, Q, n), pointing out of side 0 of the facets."""
        assert self.facets is not None
        if self.curves:
            return self._bent_normal / np.linalg.norm(self._bent_normal, axis=0)
        return self.mesh.normals(self.facets)

    @cached_property
    def size(self) -> Array:
        """(n,) the measures that `fractions` refers to."""
        return self.pick(self.mesh.volume) if self.facets is None else self.mesh.facet_size.take(self.facets)

    @cached_property
    def density(self) -> Array:
        """(n,) or (Q, n) the weights over the `fractions`."""
        if not self.curves:
            return self.size
        return self.size * self._derivatives[1] * (self.facets is None or np.linalg.norm(self._bent_normal, axis=0))

    @property
    def weights(self) -> Array:
        return self.fractions * self.density

    def integrate(self, values: Array | float) -> Array:
        """(n,) the integral over each cell or facet."""
        if self.curves:
            return (values * self.weights).sum(axis=0)
        return combine(self.fractions[:, None], np.broadcast_to(values, self.shape))[0] * self.size

    def add_integrals(self, per_cell: Array, values: Array | float) -> None:
        if isinstance(self.cells, slice):
            per_cell[self.cells] += self.integrate(values)
        else:
            np.add.at(per_cell, self.cells, self.integrate(values))


@lru_cache(maxsize=256)
def _shared_table(function: Callable[[Array], Array], barycentric: bytes, corners: int) -> Array:
    return function(np.frombuffer(barycentric).reshape(corners, -1, 1))
