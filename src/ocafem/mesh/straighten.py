"""Mend a file's mesh in which a few curved cells are turned inside out, by making those cells straight."""

from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.blending import edge_blending
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.validate import at
from ocafem.mesh.validate_curves import inverted_cells

FEW = 0.2
"""If more than this share of the curved cells must be straightened, the mesh is left as it is, to be refused."""


def with_inverted_cells_straightened(mesh: Mesh) -> Mesh:
    """Return a file's mesh with its few inverted cells made straight, and a warning about them.

    Their neighbours lose the curves that they share with them. If that inverts these, they are straightened in turn.
    """
    if mesh.curves is None or np.isnan(mesh.curves.values).any():
        return mesh
    mended = mesh
    straightened = np.empty(0, int)
    suspects = np.flatnonzero(mesh.is_curved)
    while (inverted := inverted_cells(mended, suspects)[0]).size:
        straightened = np.r_[straightened, inverted]
        if straightened.size > FEW * mesh.is_curved.sum():
            return mesh
        neighbours = np.flatnonzero(np.isin(mesh.cell_edges, mesh.cell_edges[:, inverted]).any(axis=0))
        mended = replace(mesh, curves=_without_curves(mended, inverted, neighbours))
        suspects = neighbours[mended.is_curved[neighbours]]
    if not straightened.size:
        return mesh
    return replace(mended, source_warnings=(*mesh.source_warnings, _warning(mesh, straightened)))


def _without_curves(mesh: Mesh, cells: Array, neighbours: Array) -> Curves:
    """Return the curves with some cells made straight. `neighbours` are all cells that have an edge of those."""
    assert mesh.curves is not None
    element, d = mesh.curves.element, mesh.dimension
    values = mesh.curves.values[:, :, neighbours]

    # Higher degrees have nodes off the edges too. These move along, so that the faces stay smooth.
    blending = edge_blending(element)
    on_edges = slice(d + 1, d + 1 + blending.shape[1])
    has_straight_edge = np.isin(mesh.cell_edges[:, neighbours], mesh.cell_edges[:, cells])
    is_on_straight_edge = has_straight_edge.repeat(element.degree - 1, axis=0)
    values -= blending.round(13) @ (values[:, on_edges] * is_on_straight_edge)

    # A node lies on a facet if its barycentric coordinate of the opposite corner is zero.
    has_straight_facet = np.isin(mesh.cell_facets[:, neighbours], mesh.cell_facets[:, cells])
    values[:, (element.indices == 0).T @ has_straight_facet] = 0
    all_values = mesh.curves.values.copy()
    all_values[:, :, neighbours] = values
    all_values[:, :, cells] = 0
    return replace(mesh.curves, values=all_values)


def _warning(mesh: Mesh, straightened: Array) -> str:
    assert mesh.curves is not None
    bulges = np.linalg.norm(mesh.curves.values[:, :, straightened], axis=0).max(axis=0)
    place = at(mesh.straight[:, mesh.cells[:, straightened[bulges.argmax()]]].mean(axis=1))
    return (
        f"{straightened.size} of its {mesh.is_curved.sum()} curved cells would be turned inside out, and are made "
        f"straight; that moves edges by up to {bulges.max():.3g}, near {place} in the file's own units. The error bars "
        "do not count that. To keep the shape, use smaller cells there or optimise the curves (in Gmsh: "
        "Mesh.HighOrderOptimize = 2)"
    )
