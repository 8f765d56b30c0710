"""Checks of a file's curved cells, for a method that uses the curves."""

import numpy as np

from ocafem.arrays import Array, blocks
from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points
from ocafem.mesh.simplex import Element, determinant, lattice
from ocafem.mesh.validate import ON_EDGE, at

SINGULAR = 1e-9
"""A Jacobian determinant below this fraction of the straight cell's counts as not positive."""
SAMPLING_DEGREE = 12
"""The degree of the lattice on which a Jacobian determinant is sampled, where its bounds leave a doubt."""
STRAIGHTEN = "or save the mesh with cells of first order"


def check_curves(mesh: Mesh) -> None:
    """Refuse curved cells whose shape is unknown, that are inverted, or that do not fit their neighbours."""
    if mesh.curves is None:
        return
    if (unknown := np.isnan(mesh.curves.values).any(axis=(0, 1))).any():
        raise InputError(
            f"the curves of the cell {at(mesh.straight[:, mesh.cells[:, unknown.argmax()]])} cannot be read: it has "
            f"missing nodes, an unusual number of them, or rational weights; save Lagrange cells, {STRAIGHTEN}"
        )
    inverted, places = inverted_cells(mesh, np.flatnonzero(mesh.is_curved))
    if inverted.size:
        raise InputError(
            f"{inverted.size} of its {mesh.is_curved.sum()} curved cells are turned inside out, as at "
            f"{at(places[:, 0])}: the Jacobian is not positive, and too many would have to be straightened; use "
            f"smaller cells there, optimise the curves (in Gmsh: Mesh.HighOrderOptimize = 2), {STRAIGHTEN}"
        )
    _check_continuity(mesh, mesh.curves.degree)


def inverted_cells(mesh: Mesh, cells: Array) -> tuple[Array, Array]:
    """Return those of some curved cells whose Jacobian is not positive, and (dimension, n) where it is least."""
    assert mesh.curves is not None
    d = mesh.dimension
    if (degree := d * (mesh.curves.degree - 1)) < SAMPLING_DEGREE:
        cells = _doubtful(mesh, cells, Element(degree, d))
    least = np.empty(cells.size)
    places = np.empty((d, cells.size))
    for block in blocks(cells.size, SAMPLING_DEGREE**d // d):
        points, ratios = _jacobians(mesh, cells[block], lattice(SAMPLING_DEGREE, d) / SAMPLING_DEGREE)
        least[block] = ratios.min(axis=0)
        places[:, block] = points.coordinates[:, ratios.argmin(axis=0), np.arange(ratios.shape[1])]
    return cells[least <= SINGULAR], places[:, least <= SINGULAR]


def _jacobians(mesh: Mesh, cells: Array, nodes: Array) -> tuple[Points, Array]:
    """Return the points at (corners, Q) nodes in some cells, and there the Jacobian over the straight cell's."""
    points = Points(mesh, cells, nodes[:, :, None])
    assert points.curves is not None
    straight = determinant(points.corners[:, 1:] - points.corners[:, :1])
    return points, determinant(points.curves.jacobian(points.corners, points.tabulate)) / straight


def _doubtful(mesh: Mesh, cells: Array, element: Element) -> Array:
    """Return those of some cells whose Jacobian determinant is not proved to be positive.

    It is a polynomial of the given element, and so is at least its smallest Bernstein coefficient.
    """
    least = np.empty(cells.size)
    for block in blocks(cells.size, element.size):
        least[block] = (element.bernstein @ _jacobians(mesh, cells[block], element.nodes)[1]).min(axis=0)
    return cells[least <= SINGULAR]


def _check_continuity(mesh: Mesh, degree: int) -> None:
    """Both neighbours of an interior facet must map it to the same place."""
    facets = np.flatnonzero(mesh.on_both_sides(mesh.is_curved).any(axis=0) & (mesh.sides[1] >= 0))
    nodes = lattice(degree, mesh.dimension - 1)[:, :, None] / degree
    for block in blocks(facets.size, nodes.shape[1]):
        one, other = (Points.on_facets(mesh, facets[block], nodes, side=side) for side in (0, 1))
        gaps = np.abs(one.coordinates - other.coordinates).max(axis=0) / one.gather(mesh.diameter)
        if gaps.max() > ON_EDGE:
            raise InputError(
                f"two cells are curved differently where they meet, at "
                f"{at(one.coordinates.reshape(mesh.dimension, -1)[:, gaps.argmax()])}; give all cells one order and "
                f"let them share their nodes, {STRAIGHTEN}"
            )
