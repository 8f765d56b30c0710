"""Points in barycentric coordinates of a mesh's cells. Data and fields are evaluated on these."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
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
from ocafem.mesh.slices import Slices

INSIDE = 1e-9
"""To take a one-sided limit, a point is moved this fraction of the way towards its cell's centre."""
PROJECTION_STEPS = 12
"""The number of iterations that project a point onto a curved boundary."""


@dataclass(frozen=True, eq=False)
class Points:
    """Q points in each of n cells, or on each of n facets. Values on them broadcast to (Q, n).

    With their weights, they are a quadrature rule. They also give the geometry of curved cells at each point.
    """

    mesh: Mesh
    cells: Selection
    """The n cells, as their numbers or as a slice."""
    barycentric: Array
    """(corners, Q, n), or (corners, Q, 1) if all cells have the same."""
    facets: Array | None = None
    """(n,) the numbers of the facets, if the points lie on facets."""
    fractions: Array = field(default_factory=lambda: np.ones((1, 1)))
    """(Q, n) or (Q, 1) quadrature weights, as fractions of the straight cell or facet."""
    on_facet: Array | None = None
    """(corners of a facet, Q, n or 1) the barycentric coordinates in the facets."""
    instants: Array | None = None
    """The times of points on a mesh that has none itself. They broadcast with the points' shape."""
    _in_other_meshes: dict[Mesh, Points] = field(default_factory=dict, init=False)
    _tables: dict[Callable[[Array], Array], Array] = field(default_factory=dict, init=False)

    @classmethod
    def on_facets(cls, mesh: Mesh, facets: Array, at: Array, fractions: Array | None = None, side: int = 0) -> Points:
        """Return points on some facets, as points of the cells on one side.

        Args:
            mesh: The mesh.
            facets: (n,) the facets' numbers.
            at: (corners of a facet, Q, n or 1) barycentric coordinates in the facets.
            fractions: (Q, n or 1) quadrature weights that sum to one on each facet.
            side: 0 or 1, as in `Mesh.sides`.
        """
        local, cells = np.divmod(mesh.sides[side, facets], mesh.cell_count)
        # is_same[i, j] tells whether corner i of the facet is corner j of the cell.
        if side:
            is_same = columns(mesh.cells, cells) == columns(mesh.facets, facets)[:, None]
        else:
            is_same = np.arange(mesh.dimension + 1)[:, None] == columns(FACETS[mesh.dimension], local)[:, None]
        first, *others = (corner[:, None] * weight for corner, weight in zip(is_same, at, strict=True))
        return cls(mesh, cells, sum(others, first), facets, np.ones((1, 1)) if fractions is None else fractions, at)

    @classmethod
    def on_edges(cls, mesh: Mesh, edges: Array, along: Array, fractions: Array, side: int = 0) -> Points:
        """Return points on edges in the plane, at the positions `along` (Q, n or 1) in [0, 1]. See `on_facets`."""
        return cls.on_facets(mesh, edges, np.stack([1 - along, along]), fractions, side)

    @classmethod
    def centres(cls, mesh: Mesh) -> Points:
        """Return the barycentre of every cell."""
        return cls(mesh, slice(None), np.full((mesh.dimension + 1, 1, 1), 1 / (mesh.dimension + 1)))

    @classmethod
    def midpoints(cls, mesh: Mesh, facets: Array, side: int = 0) -> Points:
        """Return the barycentres of some facets."""
        return cls.on_facets(mesh, facets, np.full((mesh.dimension, 1, 1), 1 / mesh.dimension), side=side)

    @classmethod
    def at(cls, mesh: Mesh, coordinates: Array) -> Points:
        """Return the points with given (dimension, n) coordinates. Values are NaN at those outside the mesh."""
        cells, barycentric = locate(mesh, coordinates)
        return cls(mesh, cells, barycentric[:, None])

    @classmethod
    def nearest_on_boundary(cls, mesh: Mesh, coordinates: Array, facets: Array | None = None) -> Points:
        """Project (dimension, n) coordinates onto some boundary facets, or by default onto the whole boundary."""

        def on_flat_facets(targets: Array) -> Points:
            found, at = nearest_on_boundary(mesh, targets, facets)
            return cls.on_facets(mesh, found, at[:, None])

        points = on_flat_facets(coordinates)
        if mesh.curves is None:
            return points
        # The search knows flat facets only. Move its target by the tangential part of the remaining offset, damped.
        for _ in range(PROJECTION_STEPS):
            flat = np.einsum("xcn,cn->xn", mesh.points[:, points.gather(mesh.cells)], points.barycentric[:, 0])
            offset = coordinates - points.coordinates[:, 0]
            normal = points.normal.reshape(flat.shape)
            distance = (offset * normal).sum(axis=0)
            points = on_flat_facets(flat + (offset - distance * normal) / (1 + 2 * np.abs(distance) / mesh.extent))
        return points

    @classmethod
    def nearest(cls, mesh: Mesh, coordinates: Array) -> Points:
        """As `at`, but a point outside the mesh is moved onto its boundary."""
        cells, barycentric = locate(mesh, coordinates)
        if (outside := np.flatnonzero(np.isnan(barycentric[0]))).size:
            moved = cls.nearest_on_boundary(mesh, coordinates[:, outside])
            cells[outside] = moved.numbers
            barycentric[:, outside] = moved.barycentric[:, 0]
        return cls(mesh, cells, barycentric[:, None])

    def within(self, mesh: Mesh) -> Points:
        """Locate the same points in another mesh of the same domain. The result may be flattened to (1, Q · n)."""
        if isinstance(self.mesh, Slices) and self.mesh.base is mesh:
            count = self.mesh.count
            facets = None if self.facets is None else self.facets // count
            return replace(self, mesh=mesh, cells=self.numbers // count, facets=facets, instants=np.asarray(self.times))
        if mesh not in self._in_other_meshes:
            straight = np.stack([combine(self.inside().barycentric, values) for values in self.corners])
            cells, barycentric = locate(mesh, straight.reshape(len(straight), -1), straight=True)
            self._in_other_meshes[mesh] = Points(mesh, cells, barycentric[:, None])
        return self._in_other_meshes[mesh]

    def at_times(self, instants: Array) -> Points:
        """Return the same points of a mesh in space at some times, which broadcast with their shape."""
        points = copy(self)  # unlike `replace`, this keeps the geometry that has been computed
        vars(points)["instants"] = instants
        return points

    def in_slices(self, slices: Slices, numbers: Array) -> Points:
        """Return these points of a mesh in some of its slices, of which each cell has the one with the given number."""
        facets = None if self.facets is None else self.facets * slices.count + numbers
        return replace(self, mesh=slices, cells=self.numbers * slices.count + numbers, facets=facets, instants=None)

    def inside(self, by: float = INSIDE) -> Points:
        """Return the points moved just inside their cells, where data that jump at a facet have one value."""
        step: Array | float = by
        if self.mesh.rounding > 1e-14 * self.mesh.extent:  # far from the origin, so small a step would be lost
            step = (8 * self.mesh.rounding / self.gather(self.mesh.height)).clip(by, 1e-2)
        return replace(self, barycentric=self.barycentric * (1 - step) + step / len(self.barycentric))

    def where(self, inside: Array | float) -> Points:
        """Keep the cells that have a point at which `inside` (Q, n) is not zero. Their other points get no weight."""
        inside = np.broadcast_to(np.not_equal(inside, 0), self.shape)
        if inside.all():
            return self
        kept = np.flatnonzero(inside.any(axis=0))
        points = self.select(kept)
        return points if inside[:, kept].all() else replace(points, fractions=points.fractions * inside[:, kept])

    def select(self, kept: Array) -> Points:
        """Keep some of the n cells or facets, given by their indices."""

        def keep(array: Any) -> Any:
            return array if array is None or array.shape[-1] < self.shape[1] else columns(array, kept)

        return Points(
            self.mesh, self.numbers[kept], *map(keep, (self.barycentric, self.facets, self.fractions, self.on_facet))
        )

    def tabulate(self, function: Callable[[Array], Array]) -> Array:
        """Evaluate a function of the barycentric coordinates, such as an element's basis. The result is cached."""
        if function not in self._tables:
            at = self.barycentric
            if at.shape[2] == 1:
                self._tables[function] = _shared_table(function, at.tobytes(), len(at))
            else:
                self._tables[function] = function(at)
        return self._tables[function]

    def gather(self, per_cell: Array) -> Array:
        """Return the entries of an array (..., cells) that belong to these cells."""
        return columns(per_cell, self.cells)

    @cached_property
    def numbers(self) -> Array:
        """(n,) the numbers of the cells."""
        return np.arange(*self.cells.indices(self.mesh.cell_count)) if isinstance(self.cells, slice) else self.cells

    @property
    def along(self) -> Array:
        """In the plane, the positions in [0, 1] from each edge's start."""
        assert self.on_facet is not None
        return self.on_facet[1]

    @cached_property
    def shape(self) -> tuple[int, int]:
        """(Q, n)."""
        return self.barycentric.shape[1], len(self.origin)

    @property
    def times(self) -> Array | float:
        """The points' times. A mesh without any stands for the start."""
        if self.instants is not None:
            return self.instants
        return 0.0 if self.mesh.times is None else self.gather(self.mesh.times)

    @cached_property
    def origin(self) -> Array:
        """(n,) the cell of the first mesh that each cell lies in."""
        return self.gather(self.mesh.origin)

    # Geometry. On curved cells, all of it varies from point to point.

    @cached_property
    def corners(self) -> Array:
        """(dimension, corners, n) the coordinates of the straight cells' corners."""
        return self.mesh.straight.take(self.gather(self.mesh.cells), axis=1)

    @cached_property
    def curves(self) -> Curves | None:
        """The curves on these cells, or None if all are straight."""
        return (
            self.mesh.curves_on(self.numbers) if self.mesh.curves and self.gather(self.mesh.is_curved).any() else None
        )

    @cached_property
    def coordinates(self) -> Array:
        """(dimension, Q, n) the true coordinates."""
        if self.curves:
            return self.curves.positions(self.corners, self.tabulate)
        return np.stack([combine(self.barycentric, values) for values in self.corners])

    @property
    def displacement(self) -> Array:
        """(dimension, Q, n) how far the curves move the points."""
        return self.coordinates - np.stack([combine(self.barycentric, values) for values in self.corners])

    @cached_property
    def _derivatives(self) -> tuple[Array, Array | float]:
        """The barycentric coordinates' gradients, and the Jacobian determinant over the straight cell's."""
        straight_determinant = factorial(self.mesh.dimension) * self.gather(self.mesh.volume)
        if self.curves:
            jacobian = self.curves.jacobian(self.corners, self.tabulate)
            gradients = cofactors(jacobian)
            determinant = (gradients[:, 0] * jacobian[:, 0]).sum(axis=0)
            ratio = determinant / straight_determinant
        else:
            gradients = cofactors((self.corners[:, 1:] - self.corners[:, :1])[:, :, None])
            determinant = straight_determinant
            ratio = 1.0
        gradients /= determinant
        # The barycentric coordinates sum to one, which gives the gradient of the first.
        return np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1), ratio

    @property
    def gradients(self) -> Array:
        """(dimension, corners, Q or 1, n) the gradients of the barycentric coordinates."""
        return self._derivatives[0]

    def directional_derivatives(self, direction: Array | Sequence[Array]) -> Array:
        """Return (corners, Q or 1, n) the barycentric coordinates' derivatives in a direction (dimension, ...)."""
        first, *others = (gradient * component for gradient, component in zip(self.gradients, direction, strict=False))
        return sum(others, first)

    @cached_property
    def _mapped_normal(self) -> Array:
        """The curved facets' normals before scaling: F⁻ᵀ n by Nanson's formula, with F = ∇Φ and the straight n."""
        assert self.facets is not None
        heights = ((self.corners - self.corners[:, :1]) * self.mesh.normals(self.facets)[:, None]).sum(axis=0)
        return (self.gradients * heights[:, None]).sum(axis=1)

    @cached_property
    def normal(self) -> Array:
        """(dimension, n) or (dimension, Q, n) unit normals, which point out of side 0 of the facets."""
        assert self.facets is not None
        if self.curves:
            return self._mapped_normal / np.linalg.norm(self._mapped_normal, axis=0)
        return self.mesh.normals(self.facets)

    @cached_property
    def size(self) -> Array:
        """(n,) the measures of the straight cells or facets."""
        return self.gather(self.mesh.volume) if self.facets is None else self.mesh.facet_size.take(self.facets)

    @cached_property
    def density(self) -> Array:
        """(n,) or (Q, n) the factor that turns `fractions` into quadrature weights.

        In the section of a body of revolution, each point stands for its whole circle around the axis. On slices, it
        stands for a duration.
        """
        density = self._density_in_mesh
        if self.mesh.durations is not None:
            density = density * self.gather(self.mesh.durations)
        return 2 * np.pi * self.coordinates[0] * density if self.mesh.axisymmetric else density

    @property
    def _density_in_mesh(self) -> Array:
        if not self.curves:
            return self.size
        _, ratio = self._derivatives
        if self.facets is None:
            return self.size * ratio
        return self.size * ratio * np.linalg.norm(self._mapped_normal, axis=0)

    @property
    def weights(self) -> Array:
        """(Q, n) the quadrature weights."""
        return self.fractions * self.density

    def integrate(self, values: Array | float) -> Array:
        """From values at the points, return (n,) their integral over each cell or facet."""
        if self.curves or self.mesh.axisymmetric:
            return (values * self.weights).sum(axis=0)
        return combine(self.fractions[:, None], np.broadcast_to(values, self.shape))[0] * self.density

    def add_integrals(self, per_cell: Array, values: Array | float) -> None:
        """Add those integrals to an array (cells,) over the whole mesh."""
        self.add_to_cells(per_cell, self.integrate(values))

    def add_to_cells(self, per_cell: Array, values: Array) -> None:
        """Add one value (n,) for each of these cells or facets to an array (cells,) over the whole mesh."""
        if isinstance(self.cells, slice):
            per_cell[self.cells] += values
        else:
            np.add.at(per_cell, self.cells, values)


@lru_cache(maxsize=256)
def _shared_table(function: Callable[[Array], Array], barycentric: bytes, corners: int) -> Array:
    """Cache a table by the bytes of its points, so that all blocks of cells with one rule share it."""
    return function(np.frombuffer(barycentric).reshape(corners, -1, 1))
