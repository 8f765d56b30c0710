"""Points that know where they lie in a mesh. Data and fields are evaluated on these."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ocafem.arrays import Array, Selection, columns
from ocafem.mesh.locate import barycentric_coordinates, locate
from ocafem.mesh.mesh import NEXT, PREVIOUS, Mesh
from ocafem.mesh.outline import nearest_on_boundary

INSIDE = 1e-9
"""How far a point is moved towards its cell's centre to take a one-sided limit."""


@dataclass(frozen=True, eq=False)
class Points:
    """Q points in each of n cells, which are cells or facets. Values on them broadcast to (Q, n)."""

    mesh: Mesh
    cells: Selection
    barycentric: Array
    """(3, Q, n), or (3, Q, 1) if all cells have the same."""
    facets: Array | None = None
    """The facet of each cell, if the cells are facets."""
    fractions: Array = field(default_factory=lambda: np.ones((1, 1)))
    """(Q, n) or (Q, 1) quadrature weights, as fractions of the cell's area or the facet's length."""
    along: Array | None = None
    """(Q, n) or (Q, 1) positions in [0, 1] from each facet's start, if the cells are facets."""
    _elsewhere: dict[Mesh, Points] = field(default_factory=dict, init=False)
    _tables: dict[Callable[[Array], Array], Array] = field(default_factory=dict, init=False)

    @classmethod
    def on_edges(cls, mesh: Mesh, facets: Array, along: Array, fractions: Array, side: int = 0) -> Points:
        """Points at the positions `along` (Q, n or 1) in [0, 1] of facets, seen from one side's cells."""
        local, cells = np.divmod(mesh.sides[side, facets], mesh.cell_count)
        t = 1 - along if side else along
        start, end = columns(np.eye(3)[PREVIOUS], local), columns(np.eye(3)[NEXT], local)
        return cls(mesh, cells, start[:, None] * (1 - t) + end[:, None] * t, facets, fractions, along)

    @classmethod
    def centres(cls, mesh: Mesh) -> Points:
        return cls(mesh, slice(None), np.full((3, 1, 1), 1 / 3))

    @classmethod
    def midpoints(cls, mesh: Mesh, facets: Array, side: int = 0) -> Points:
        return cls.on_edges(mesh, facets, np.full((1, 1), 0.5), np.ones((1, 1)), side)

    @classmethod
    def at(cls, mesh: Mesh, coordinates: Array) -> Points:
        """The points with given (2, n) coordinates. Values are NaN at those outside the mesh."""
        cells, barycentric = locate(mesh, coordinates)
        return cls(mesh, cells, barycentric[:, None])

    @classmethod
    def nearest(cls, mesh: Mesh, coordinates: Array) -> Points:
        """The same, but a point outside the mesh is moved onto its boundary."""
        cells, barycentric = locate(mesh, coordinates)
        if (outside := np.flatnonzero(np.isnan(barycentric[0]))).size:
            facets, moved = nearest_on_boundary(mesh, coordinates[:, outside])
            cells[outside] = mesh.neighbours(facets)
            barycentric[:, outside] = barycentric_coordinates(mesh, cells[outside], moved)
        return cls(mesh, cells, barycentric[:, None])

    def within(self, mesh: Mesh) -> Points:
        """The same points, flattened, as found in another mesh of the same domain."""
        if mesh not in self._elsewhere:
            self._elsewhere[mesh] = Points.at(mesh, self.inside().coordinates.reshape(2, -1))
        return self._elsewhere[mesh]

    def inside(self, by: float = INSIDE) -> Points:
        """The points moved just inside their cells, where data that jump at a facet have one value."""
        step: Array | float = by
        if self.mesh.rounding > 1e-14 * self.mesh.extent:  # far from the origin, so small a step would be lost
            height = self.pick(self.mesh.volume) / self.pick(self.mesh.diameter)
            step = (8 * self.mesh.rounding / height).clip(by, 1e-2)
        return replace(self, barycentric=self.barycentric * (1 - step) + step / 3)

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
            self.mesh, self.numbers[kept], *map(keep, (self.barycentric, self.facets, self.fractions, self.along))
        )

    def tabulate(self, function: Callable[[Array], Array]) -> Array:
        """A function of the barycentric coordinates, such as an element's basis. It is evaluated once."""
        if function not in self._tables:
            at = self.barycentric
            self._tables[function] = _shared_table(function, at.tobytes()) if at.shape[2] == 1 else function(at)
        return self._tables[function]

    def pick(self, per_cell: Array) -> Array:
        """The entries of an array (..., cells) that belong to these cells."""
        return columns(per_cell, self.cells)

    @cached_property
    def numbers(self) -> Array:
        """Of the cells' cells."""
        return (
            np.arange(self.mesh.cell_count)[self.cells] if isinstance(self.cells, slice) else self.cells
        )

    @cached_property
    def shape(self) -> tuple[int, int]:
        return self.barycentric.shape[1], len(self.origin)

    @cached_property
    def origin(self) -> Array:
        return self.pick(self.mesh.origin)

    @cached_property
    def coordinates(self) -> Array:
        """(2, Q, n)."""
        return np.stack([combine(self.barycentric, values) for values in self.corners])

    @cached_property
    def corners(self) -> Array:
        """(2, 3, n) the coordinates of the cells' corners."""
        return self.mesh.points.take(self.pick(self.mesh.cells), axis=1)

    @cached_property
    def normal(self) -> Array:
        """(2, n), pointing out of side 0 of the facets."""
        assert self.facets is not None
        return self.mesh.normals(self.facets)

    @cached_property
    def gradients(self) -> Array:
        """(2, 3, 1, n) the gradients of the barycentric coordinates."""
        x, y = self.corners
        turned_edges = np.stack([y[NEXT] - y[PREVIOUS], x[PREVIOUS] - x[NEXT]])
        return (turned_edges * (0.5 / self.pick(self.mesh.volume)))[:, :, None]

    def rates(self, direction: Array | list[Array]) -> Array:
        """(3, Q or 1, n) the derivatives of the barycentric coordinates in a direction (2, ...)."""
        return self.gradients[0] * direction[0] + self.gradients[1] * direction[1]

    @cached_property
    def size(self) -> Array:
        """(n,) the areas or lengths that `fractions` refers to."""
        return self.pick(self.mesh.volume) if self.facets is None else self.mesh.facet_size.take(self.facets)

    @cached_property
    def weights(self) -> Array:
        return self.fractions * self.size

    def integrate(self, values: Array | float) -> Array:
        """(n,) the integral over each cell."""
        return combine(self.fractions[:, None], np.broadcast_to(values, self.shape))[0] * self.size

    def add_integrals(self, per_cell: Array, values: Array | float) -> None:
        if isinstance(self.cells, slice):
            per_cell[self.cells] += self.integrate(values)
        else:
            np.add.at(per_cell, self.cells, self.integrate(values))


@lru_cache(maxsize=256)
def _shared_table(function: Callable[[Array], Array], barycentric: bytes) -> Array:
    return function(np.frombuffer(barycentric).reshape(3, -1, 1))


def combine(shapes: Array, coefficients: Array) -> Array:
    """Σ_a shapes[a] · coefficients[a], for shapes (a, Q, n or 1) and coefficients (a, n)."""
    if shapes.shape[2] == 1:
        return shapes[:, :, 0].T @ coefficients
    return np.einsum("aqn,an->qn", shapes, coefficients)
