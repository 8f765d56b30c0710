"""Curved cells: a smooth map Φ on each cell of a straight first mesh.

Refinement cuts the straight mesh and keeps Φ. So all levels have the same domain, and their spaces are nested.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ocafem.arrays import Array, columns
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
    """

    degree: int
    values: Array
    """(components, nodes, cells) the displacement, or s, at the nodes of `lattice`."""
    centre: Array | None = None

    @property
    def element(self) -> Element:
        return _element(self.degree, len(self.values) if self.centre is None else len(self.centre))

    @cached_property
    def is_curved(self) -> Array:
        """(cells,) the mask of the cells on which Φ is not the identity."""
        return np.abs(self.values).max(axis=(0, 1)) > 0

    def within(self, cells: Array, corners: Array) -> Curves:
        """Restrict the map to n simplices, each of which lies in one of (n,) cells.

        `corners` (barycentric coordinate, corner, n) has the simplices' corners within those cells.
        """
        basis = self.element.basis(self.element.nodes.T @ corners)
        return replace(self, values=np.stack([combine(basis, values) for values in columns(self.values, cells)]))

    def positions(self, corners: Array, tabulate: Tabulate) -> Array:
        """Return (d, Q, n) the values of Φ in cells with the straight corners (d, corners, n)."""
        straight, values = self._sample(corners, tabulate)
        if self.centre is None:
            return straight + values
        return straight + (straight - self.centre[:, None, None]) * (1 / np.sqrt(1 - values) - 1)

    def jacobian(self, corners: Array, tabulate: Tabulate) -> Array:
        """Return (d, d, Q, n) the derivatives of Φ along the edges from corner 0."""
        spans = (corners[:, 1:] - corners[:, :1])[:, :, None]
        slopes = tabulate(self.element.reference_gradients)
        rates = np.array([[combine(slope, values) for slope in slopes] for values in self.values])
        if self.centre is None:
            return spans + rates
        straight, s = self._sample(corners, tabulate)
        return (spans + (straight - self.centre[:, None, None])[:, None] * (rates / (2 - 2 * s))) / np.sqrt(1 - s)

    def _sample(self, corners: Array, tabulate: Tabulate) -> tuple[Array, Array]:
        """Return the straight coordinates of the points, and there the displacement or s."""
        at = tabulate(np.asarray)
        basis = tabulate(self.element.basis)
        return np.stack([combine(at, x) for x in corners]), np.stack([combine(basis, v) for v in self.values])
