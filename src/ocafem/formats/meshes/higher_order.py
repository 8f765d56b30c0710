"""From the nodes of cells of higher order to a mesh's curves.

Every format has its own order of nodes, and not every writer keeps to it. But all list the corners first, and all cells
of a file alike. So each further column is matched to the Lagrange node of the straight cells that it lies nearest to.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.parsing import index_of
from ocafem.mesh.blending import edge_blending
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import Element, lattice

MAX_DEGREE = 10
SAMPLE = 1000
"""The order of the nodes is told from about this many cells."""
WITHOUT_BUBBLES = {(2, 7): 6, (3, 15): 10}
"""For VTK's quadratic cells with nodes at their centres, by (dimension, nodes): how many of the nodes are used."""
MESHER_TOLERANCE = 1e-9
"""Meshers find the middle of a straight edge by iteration, to about this fraction of the mesh's extent."""
MAX_ROUNDING = 1e-3
"""Rounding is taken to be at most this fraction of a typical cell: typed coordinates are exact despite few digits."""


class _Match(NamedTuple):
    """How the nodes of a file's cells correspond to the Lagrange nodes of one degree."""

    misfit: float
    degree: int
    order: Array
    """The file's column for each Lagrange node."""


def curves_of(mesh: Mesh, contents: Contents, kept: Array, corner_order: Array) -> Curves | None:
    """Return the displacements of the curved cells from the straight ones, or None if all cells are straight.

    Where the shape of a cell is not known it is NaN, which matters only to a method that uses the curves.

    Args:
        mesh: The straight mesh.
        contents: The file that it was made from.
        kept: (cells,) the file's cell for each of the mesh's.
        corner_order: (corners, cells) which of the file's corners each corner of the mesh is.
    """
    d = mesh.dimension
    if not contents.cells[d].higher_order:
        return None
    # The last point stands for every node that is not in the file.
    points = np.c_[contents.points[:d], np.full(d, np.nan)]
    rounding = node_rounding(contents.listed_points[:d], np.median(mesh.diameter))
    parts = []
    for members, block in contents.cells[d].higher_order:
        cells = index_of(kept, members)
        size = block.nodes.shape[1]
        nodes = block.nodes[cells >= 0, : WITHOUT_BUBBLES.get((d, size), size)].T
        if nodes.size:
            element, values = _displacements(points, nodes.clip(-1, points.shape[1] - 1), block.bezier, rounding)
            parts.append((cells[cells >= 0], element, values))
    if not any(values.any() for _, _, values in parts):
        return None

    # Interpolate all cells with the highest degree, and with their corners in the mesh's order.
    common = max((element for _, element, _ in parts), key=lambda element: element.degree)
    displacements = np.zeros((d, common.size, mesh.cell_count))
    permutation_of = np.ravel_multi_index(tuple(corner_order), (d + 1,) * (d + 1))
    for cells, element, values in parts:
        for permutation in np.unique(permutation_of[cells]):
            alike = np.flatnonzero(permutation_of[cells] == permutation)
            basis = element.basis(common.nodes[np.argsort(corner_order[:, cells[alike[0]]])])
            displacements[:, :, cells[alike]] = basis.round(13).T @ columns(values, alike)
    return Curves(common.degree, displacements)


def lattice_indices(points: Array, nodes: Array) -> Array | None:
    """Return (corners, nodes of a cell) the barycentric coordinates of each of a file's nodes, times the degree.

    `nodes` (nodes of a cell, cells) are indices into the (dimension, n) points. None means that no element fits.
    """
    if (match := _best_match(points, nodes.clip(0, points.shape[1] - 1))) is None:
        return None
    return lattice(match.degree, len(points))[:, np.argsort(match.order)]


def _displacements(points: Array, nodes: Array, bezier: bool, rounding: float) -> tuple[Element, Array]:
    """Return the element, and the (dimension, element size, cells) displacements with corners in the file's order."""
    d = len(points)
    size, count = nodes.shape
    if (match := _best_match(points, nodes)) is None:
        return Element(2, d), np.full((d, comb(2 + d, d), count), np.nan)
    element = Element(match.degree, d)
    nodes = nodes[match.order]
    values: Array = np.empty((d, size, count))
    for block in blocks(count, size):
        listed = points.take(nodes[:, block], axis=1)
        offsets = listed - element.nodes[:, :size].T @ listed[:, : d + 1]
        values[:, :, block] = np.where(np.abs(offsets).max(axis=0) <= rounding, 0, offsets)
    if size < element.size:
        values = edge_blending(element) @ values[:, d + 1 :]
    if bezier:
        values = np.linalg.solve(element.bernstein, values)
    return element, values


def _best_match(points: Array, nodes: Array) -> _Match | None:
    """Find the degree and the order of (nodes of a cell, cells) nodes. None means that no degree has so many."""
    d = len(points)
    size = len(nodes)
    sample = normalised_sample(points, nodes, d + 1)
    matches = []
    for degree in range(2, MAX_DEGREE + 1):
        # An incomplete cell has nodes on its edges only, and may have as many as a complete one of lower degree.
        complete = comb(degree + d, d)
        incomplete = d + 1 + comb(d + 1, 2) * (degree - 1)
        if size in (complete, incomplete):
            matches.append(_match(sample, degree))
    return min(matches, key=lambda match: match.misfit, default=None)


def _match(sample: Array, degree: int) -> _Match:
    """Match (dimension, nodes of a cell, cells) coordinates to the Lagrange nodes of one degree."""
    d, size, _ = sample.shape
    straight = (lattice(degree, d)[:, d + 1 : size].T / degree) @ sample[:, : d + 1]
    further = matched_columns(straight, sample[:, d + 1 :]) + d + 1
    misfit = float(np.square(sample[:, further] - straight).sum())
    return _Match(misfit, degree, np.r_[: d + 1, further])


def normalised_sample(points: Array, nodes: Array, corner_count: int) -> Array:
    """Return (dimension, nodes of a cell, n) the coordinates of some of the cells, moved to 0 and scaled to size 1."""
    sample = points[:, nodes[:, :: nodes.shape[1] // SAMPLE + 1]]
    sample = np.nan_to_num(sample - sample[:, :1])
    return sample / np.abs(sample[:, :corner_count]).max(axis=(0, 1)).clip(np.finfo(float).tiny)


def matched_columns(expected: Array, listed: Array) -> Array:
    """Return which listed node lies nearest to each expected one. Both are (dimension, nodes of a cell, cells)."""
    from scipy.optimize import linear_sum_assignment

    # The sum of the squared distances is least where that of the scalar products is greatest.
    return linear_sum_assignment(np.einsum("xan,xbn->ab", expected, listed), maximize=True)[1]


def node_rounding(points: Array, cell_size: float) -> float:
    """Estimate how far a node in the middle of a straight edge may be off, from the digits that the file has."""
    points = points[:, np.isfinite(points).all(axis=0)]
    size = np.abs(points).max()
    values = np.abs(points[:, :: points.shape[1] // 10_000 + 1])
    values = values[values > np.finfo(float).eps ** 2 * size]
    is_single = size < np.finfo(np.float32).max and (values.astype(np.float32) == values).all()
    epsilon = np.finfo(np.float32 if is_single else float).eps
    mantissas = values / 10 ** np.floor(np.log10(values))
    last_digit = 0.0
    for decimals in range(3, int(-np.log10(epsilon))):
        if (np.abs(mantissas - mantissas.round(decimals)) <= 4 * epsilon * mantissas).all():
            last_digit = 10 ** (np.floor(np.log10(size * (1 - 1e-12))) - decimals)
            break
    rounding = max(last_digit + 4 * epsilon * size, MESHER_TOLERANCE * np.ptp(points, axis=1).max())
    return float(min(rounding, MAX_ROUNDING * cell_size))
