"""From the further nodes of cells of higher order to a mesh's curves.

Every format has its own order of nodes, and not every writer keeps to it. But all list the corners first, and all cells
of a file alike. So each further column is matched to the point of the straight cells that it lies nearest to.
"""

from math import comb

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.formats.meshes.contents import Contents, positions
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.simplex import Element, faces, lattice

MAX_DEGREE = 10
SAMPLE = 1000
"""Cells from which the order of the nodes is told."""
BUBBLES = {(2, 7): 6, (3, 15): 10}
"""By dimension and size: VTK's quadratic cells with nodes at their centres, and how many of their nodes count."""
MESHER = 1e-9
"""Of the mesh's extent. Meshers find the middle of a straight edge by iteration, to about this."""
MAX_ROUNDING = 1e-3
"""Of a typical cell. Coordinates that are typed by hand have few digits, and yet are exact."""


def curves_of(mesh: Mesh, contents: Contents, kept: Array, turn: Array) -> Curves | None:
    """For a mesh of the file's cells `kept`, whose corners are the file's corners `turn`.

    Where the shape of a cell is not known it is NaN, which matters only to a method that uses the curves.
    """
    d, parts = mesh.dimension, []
    if not (higher := contents.cells[d].higher_order):
        return None
    points = np.c_[contents.points[:d], np.full(d, np.nan)]
    rounding = min(_rounding(points), MAX_ROUNDING * np.median(mesh.diameter))
    for members, block in higher:
        cells = positions(kept, members)
        nodes = block.nodes[cells >= 0, : BUBBLES.get((d, block.nodes.shape[1]))].T
        if nodes.size:
            element, values = _displacements(points, nodes.clip(-1, points.shape[1] - 1), block.bezier, rounding)
            parts.append((cells[cells >= 0], element, values))
    if not any(values.any() for _, _, values in parts):
        return None

    common = max((element for _, element, _ in parts), key=lambda element: element.degree)
    result, orders = np.zeros((d, common.size, mesh.cell_count)), np.ravel_multi_index(tuple(turn), (d + 1,) * (d + 1))
    for cells, element, values in parts:
        for order in np.unique(orders[cells]):
            own = np.flatnonzero(orders[cells] == order)
            basis = element.basis(common.nodes[np.argsort(turn[:, cells[own[0]]])])
            result[:, :, cells[own]] = basis.round(13).T @ columns(values, own)
    return Curves(common.degree, result)


def _displacements(points: Array, nodes: Array, bezier: bool, rounding: float) -> tuple[Element, Array]:
    """(d, nodes of the element, cells) from the straight cells, with their corners in the file's order."""
    d, (size, count) = len(points), nodes.shape
    sample = points[:, nodes[:, :: count // SAMPLE + 1]]
    # An incomplete cell has nodes on its edges only, and may have as many as a complete one of lower order.
    degrees = [p for p in range(2, MAX_DEGREE + 1) if size in (comb(p + d, d), d + 1 + comb(d + 1, 2) * (p - 1))]
    if not degrees:
        return Element(2, d), np.full((d, comb(2 + d, d), count), np.nan)
    _, degree, order = min((_matched(sample, degree) for degree in degrees), key=lambda match: match[0])
    element, nodes = Element(degree, d), nodes[order]
    values = np.empty((d, size, count))
    for block in blocks(count, size):
        listed = points.take(nodes[:, block], axis=1)
        apart = listed - element.nodes[:, :size].T @ listed[:, : d + 1]
        values[:, :, block] = np.where(np.abs(apart).max(axis=0) <= rounding, 0, apart)
    if size < element.size:
        values = _blend(element) @ values[:, d + 1 :]
    return element, np.linalg.solve(element.bernstein, values) if bezier else values


def _matched(sample: Array, degree: int) -> tuple[float, int, Array]:
    """For (d, nodes, cells) coordinates: the misfit to a degree's lattice, the degree, and the nodes in its order."""
    from scipy.optimize import linear_sum_assignment

    d, size, _ = sample.shape
    sample = np.nan_to_num(sample - sample[:, :1])
    sample /= np.abs(sample[:, : d + 1]).max(axis=(0, 1)).clip(1e-300)
    straight = (lattice(degree, d)[:, d + 1 : size].T / degree) @ sample[:, : d + 1]
    # The sum of the squared distances is least where that of the scalar products is greatest.
    further = linear_sum_assignment(np.einsum("xan,xbn->ab", straight, sample[:, d + 1 :]), maximize=True)[1] + d + 1
    return float(np.square(sample[:, further] - straight).sum()), degree, np.r_[: d + 1, further]


def _blend(element: Element) -> Array:
    """From the displacements on the edges to all, as a sum over the edges of λ_i λ_j q(λ_j − λ_i)."""
    corners = len(element.nodes)
    start, end = element.nodes[faces(2, corners - 1)]
    shapes = np.vstack([start * end * (end - start) ** power for power in range(element.degree - 1)]).T
    return shapes @ np.linalg.inv(shapes[corners : corners + shapes.shape[1]])


def _rounding(points: Array) -> float:
    """How far a node in the middle of a straight edge may be off, given the digits that the file has."""
    points = points[:, np.isfinite(points).all(axis=0)]
    values = np.abs(points[:, :: points.shape[1] // 10_000 + 1])
    size = np.abs(points).max()
    values = values[values > 1e-30 * size]
    relative = np.finfo(np.float32 if size < 1e38 and (values.astype(np.float32) == values).all() else float).eps
    mantissas, rounding = values / 10 ** np.floor(np.log10(values)), 0.0
    for decimals in range(3, int(-np.log10(relative))):
        if (np.abs(mantissas - mantissas.round(decimals)) <= 4 * relative * mantissas).all():
            rounding = 10 ** (np.floor(np.log10(size * (1 - 1e-12))) - decimals)
            break
    return float(max(rounding + 4 * relative * size, MESHER * np.ptp(points, axis=1).max()))
