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
        changed = np.flatnonzero(self.is_curved.take(cells) & ~is_whole_cell)
        for block in blocks(changed.size, self.element.size**2 // 4):
            part = changed[block]
            basis = self.element.basis(self.element.nodes.T @ columns(corners, part))
            values[:, :, part] = [combine(basis, component) for component in columns(values, part)]
        added = self.added.within(cells, corners) if self.added and self.added.is_curved.take(cells).any() else None
        return replace(self, values=values, added=added)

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
        basis = tabulate(self.element.basis)
        return np.stack([combine(basis, values) for values in self.values])

    def _rates(self, tabulate: Tabulate) -> Array:
        """Return (components, d, Q, n) their derivatives along the edges from corner 0."""
        slopes = tabulate(self.element.reference_gradients)
        return np.array([[combine(slope, values) for slope in slopes] for values in self.values])


def _straight(corners: Array, tabulate: Tabulate) -> Array:
    """Return (d, Q, n) the coordinates of the points in the straight cells."""
    at = tabulate(np.asarray)
    return np.stack([combine(at, x) for x in corners])
