"""Covering points that lie just outside the data, because coordinates were rounded when a file was written."""

from collections.abc import Callable

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.geometry import within
from ocafem.mesh.locate import project
from ocafem.mesh.simplex import FACETS

SIX_DIGITS = 1e-5
"""The last of six significant digits is at most this fraction of a number."""
SIX_DECIMALS = 1e-6
MAX_TOLERANCE = 1e-3
"""However coarsely their coordinates are written, data reach at most this fraction of their extent further."""


def rounding_tolerance(coordinates: Array) -> float:
    """Return how far coordinates (..., n) may miss a boundary, if they or the mesh's were rounded."""
    size = np.abs(coordinates).max()
    extent = np.ptp(coordinates, axis=-1).max()

    def are_multiples_of(unit: Array | float) -> bool:
        return bool(np.abs(coordinates / unit - np.round(coordinates / unit)).max() < 1e-6)

    magnitudes = np.where(coordinates == 0, size, np.abs(coordinates))
    seventh_digit = 10 ** (np.floor(np.log10(magnitudes)) - 6)
    from_digits = SIX_DIGITS * (size if are_multiples_of(seventh_digit) else extent)
    from_decimals = SIX_DECIMALS if are_multiples_of(SIX_DECIMALS) else 0
    from_single_precision = np.finfo(np.float32).eps * size
    return min(max(from_digits, from_decimals, from_single_precision), MAX_TOLERANCE * extent)


def boundary_extension(
    points: Array, cells: Array, values: Array, is_boundary: Array, tolerance: float
) -> Callable[[Array, Array], Array]:
    """Return a function that extends a piecewise linear interpolant slightly beyond the boundary of its cells.

    That function takes (dimension, n) points and the interpolant's values there. It replaces each NaN by the value at
    the nearest point of the boundary, if that is within 1.5 times the tolerance.

    Args:
        points: (dimension, vertices) coordinates.
        cells: (corners, cells) vertices.
        values: (corners, cells) the interpolant's values.
        is_boundary: (corners, cells) whether the facet opposite each corner is on the boundary.
        tolerance: As from `rounding_tolerance`.
    """
    local, cell = np.nonzero(is_boundary)
    facet_corners = FACETS[len(points)][:, local]
    corners = points[:, cells[facet_corners, cell]]
    facet_values = values[facet_corners, cell]
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0) + 1.5 * tolerance

    def extend(wanted: Array, found: Array) -> Array:
        outside = np.flatnonzero(np.isnan(found))
        if not outside.size:
            return found
        least_square = np.full(outside.size, (1.5 * tolerance) ** 2)
        for facet, k in within(wanted[:, outside], centres, radii):
            weights, squares = project(wanted[:, outside[k]], corners[:, :, facet])
            np.minimum.at(least_square, k, squares)
            best = squares == least_square[k]
            found[outside[k[best]]] = (weights[:, best] * facet_values[:, facet[best]]).sum(axis=0)
        return found

    return extend
