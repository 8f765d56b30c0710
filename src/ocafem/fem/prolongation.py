"""Finite element functions carried over to a refined mesh, whose space may have a higher degree."""

import numpy as np

from ocafem.arrays import Array, blocks, columns
from ocafem.fem.space import Space, interpolation
from ocafem.mesh.locate import barycentric_coordinates
from ocafem.mesh.slices import Slices
from ocafem.threads import in_parallel


def prolong(functions: Array, coarse: Space, fine: Space, parent: Array) -> Array:
    """Return the nodal values of some functions in a finer space.

    Args:
        functions: (functions, unknowns) their nodal values in the coarse space.
        coarse: Their space.
        fine: A space on a refinement of its mesh.
        parent: (fine cells,) the coarse cell that each fine one lies in.
    """
    mesh = fine.mesh
    if isinstance(mesh, Slices):
        return _prolong_in_time(functions, coarse, fine, parent)
    halved_edges = mesh.parents[:, coarse.mesh.parents.shape[1] :]
    if fine.continuous and fine.degree == 1 and halved_edges.max(initial=0) < coarse.mesh.vertex_count:
        start, end = halved_edges
        return np.hstack([functions, 0.5 * (columns(functions, start) + columns(functions, end))])

    # The cells that are not refined keep their polynomials.
    values = np.full((len(functions), fine.size), np.nan)
    is_cut = np.bincount(parent).take(parent) > 1
    kept = np.flatnonzero((columns(coarse.mesh.cells, parent) == mesh.cells).all(axis=0) & ~is_cut)
    local = columns(functions, columns(coarse.dofs, parent[kept]))
    values[:, columns(fine.dofs, kept)] = interpolation(coarse.element, fine.element).T @ local

    holding_nodes, holding_cells = fine.holders

    def at_nodes(unknowns: Array) -> Array:
        cells = holding_cells.take(unknowns)
        corners = mesh.straight[:, columns(mesh.cells, cells)]
        coordinates = (corners * columns(fine.element.nodes, holding_nodes.take(unknowns))).sum(axis=1)
        coarse_cells = parent.take(cells)
        basis = coarse.element.basis(barycentric_coordinates(coarse.mesh, coarse_cells, coordinates))
        return np.einsum("an,fan->fn", basis, columns(functions, columns(coarse.dofs, coarse_cells)))

    missing = np.flatnonzero(np.isnan(values[0]))
    parts = [missing[block] for block in blocks(missing.size, 2 * (mesh.dimension + 1))]
    for unknowns, found in zip(parts, in_parallel(at_nodes, parts), strict=True):
        values[:, unknowns] = found
    return values


def _prolong_in_time(functions: Array, coarse: Space, fine: Space, parent: Array) -> Array:
    """Prolong each slice in space, and then interpolate in time. `parent` is that of the cells in space."""
    old, new = coarse.mesh, fine.mesh
    assert isinstance(old, Slices) and isinstance(new, Slices) and old.grid is not None
    by_slice = old.by_slice(functions).swapaxes(1, 2).reshape(len(functions) * old.count, -1)
    in_space = prolong(by_slice, coarse.in_space, fine.in_space, parent).reshape(len(functions), old.count, -1)
    return old.grid.interpolate(in_space.swapaxes(1, 2), new.instants).reshape(len(functions), -1)
