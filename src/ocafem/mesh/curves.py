"""Curved cells: a smooth map Φ on each cell of a straight first mesh.

Refinement cuts the straight mesh and keeps Φ. So all levels have the same domain, and their spaces are nested.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.mesh.simplex import Element, combine

Tabulate = Callable[[Callable[[Array], Array]], Array]
"""A function that evaluates a function of the barycentric coordinates at some points, as `Points.tabulate` does."""

_element = cache(Element)


@dataclass(frozen=True, eq=False)
class Curves:
    """The map Φ on some cells, in one of two forms.

    Without a centre, Φ(x) = x + a polynomial displacement.

    With a centre c, Φ(x) = c + (x − c)/√(1 − s) for a quadratic s. This is exact for circles and spheres. If a facet's
    corners are at the distance R from c, then |x − c|² = R² − Σ λ_i λ_j ℓ_ij² on it, summed over its edges of lengths
    ℓ_ij. So s is that sum over R².

    To either form, a further displacement may be added. It has a degree of its own, and makes facets inside the mesh
    follow the interfaces between materials.
    """

    degree: int
    values: Array
    """(components, nodes, cells) the displacement, or s, at the nodes of `lattice`."""
    centre: Array | None = None
    added: Curves | None = None
    """The further displacement, as a map without a centre."""

    @classmethod
    def identity(cls, dimension: int, cell_count: int) -> Curves:
        """Return the map that leaves all cells straight."""
        return cls(1, np.zeros((dimension, dimension + 1, cell_count)))

    @property
    def element(self) -> Element:
        return _element(self.degree, len(self.values) if self.centre is None else len(self.centre))

    @property
    def highest_degree(self) -> int:
        return max(self.degree, self.added.degree) if self.added else self.degree

    @cached_property
    def is_curved(self) -> Array:
        """(cells,) the mask of the cells on which Φ is not the identity."""
        is_curved = (self.values != 0).any(axis=(0, 1))
        return is_curved | self.added.is_curved if self.added else is_curved

    def within(self, cells: Array, corners: Array) -> Curves:
        """Restrict the map to n simplices, each of which lies in one of (n,) cells.

        `corners` (barycentric coordinate, corner, n) has the simplices' corners within those cells.
        """
        values = columns(self.values, cells)
        is_whole_cell = (np.abs(corners - np.eye(len(corners))[:, :, None]) < 1e-14).all(axis=(0, 1))
        changed = np.flatnonzero(values.any(axis=(0, 1)) & ~is_whole_cell)
        for block in blocks(changed.size, self.element.size):
            part = changed[block]
            values[:, :, part] = self._at(self.element.nodes.T @ columns(corners, part), columns(values, part))
        return replace(self, values=values, added=self.added and self.added.within(cells, corners))

    def select(self, cells: Array, is_kept: Array | bool = True) -> Curves:
        """Return the map on some cells. On those outside a mask it becomes the identity."""
        has_added = self.added and (self.added.is_curved.take(cells) & is_kept).any()
        added = self.added.select(cells, is_kept) if self.added and has_added else None
        return replace(self, values=columns(self.values, cells) * is_kept, added=added)

    def plus(self, displacement: Curves) -> Curves:
        """Return the map with one more displacement added to it."""
        if self.added is None:
            return replace(self, added=displacement)
        degree = max(self.added.degree, displacement.degree)
        return replace(self, added=Curves(degree, self.added._at_nodes(degree) + displacement._at_nodes(degree)))

    def _at_nodes(self, degree: int) -> Array:
        """Return the values at the nodes of a degree that is at least the map's own."""
        if degree == self.degree:
            return self.values
        return self.element.basis(_element(degree, len(self.values)).nodes).T @ self.values

    def positions(self, corners: Array, tabulate: Tabulate) -> Array:
        """Return (d, Q, n) the values of Φ in cells with the straight corners (d, corners, n)."""
        straight = _straight(corners, tabulate)
        if self.centre is None:
            positions = straight + self._values(tabulate)
        else:
            stretch = 1 / np.sqrt(1 - self._values(tabulate)) - 1
            positions = straight + (straight - self.centre[:, None, None]) * stretch
        return positions + self.added._values(tabulate) if self.added else positions

    def jacobian(self, corners: Array, tabulate: Tabulate) -> Array:
        """Return (d, d, Q, n) the derivatives of Φ along the edges from corner 0."""
        spans = (corners[:, 1:] - corners[:, :1])[:, :, None]
        if self.centre is None:
            jacobian = spans + self._rates(tabulate)
        else:
            s = self._values(tabulate)
            radial = (_straight(corners, tabulate) - self.centre[:, None, None])[:, None]
            jacobian = (spans + radial * (self._rates(tabulate) / (2 - 2 * s))) / np.sqrt(1 - s)
        return jacobian + self.added._rates(tabulate) if self.added else jacobian

    def _values(self, tabulate: Tabulate) -> Array:
        """Return (components, Q, n) the displacement, or s, at the points."""
        if (at := tabulate(np.asarray)).shape[2] > 1:
            return self._at(at, self.values)
        return tabulate(self.element.basis)[:, :, 0].T @ self.values

    def _rates(self, tabulate: Tabulate) -> Array:
        """Return (components, d, Q, n) their derivatives along the edges from corner 0."""
        if (at := tabulate(np.asarray)).shape[2] > 1:
            at_nodes = self.element.differentiation @ self.values[:, None]
            return self._at(at, at_nodes.reshape(-1, *self.values.shape[1:])).reshape(
                len(self.values), -1, *at.shape[1:]
            )
        return tabulate(self.element.reference_gradients)[..., 0].transpose(0, 2, 1) @ self.values[:, None]

    def _at(self, at: Array, values: Array) -> Array:
        """Return (k, Q, n) polynomials with (k, nodes, n) values, at points (corners, Q, n) that differ by cell.

        At a high degree, the table of the basis is too large to keep for each cell.
        """
        basis = self.element.basis(np.ascontiguousarray(at.transpose(0, 2, 1)))
        return (np.ascontiguousarray(values.transpose(2, 0, 1)) @ basis.transpose(1, 0, 2)).transpose(1, 2, 0)


def _straight(corners: Array, tabulate: Tabulate) -> Array:
    """Return (d, Q, n) the coordinates of the points in the straight cells."""
    at = tabulate(np.asarray)
    return np.stack([combine(at, x) for x in corners])
