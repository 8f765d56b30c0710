"""Meshes from users' files, with their groups as named places."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import MAX_FILE_BYTES, check_file, companion_files
from ocafem.formats.meshes.contents import Contents, positions
from ocafem.formats.meshes.higher_order import curves_of
from ocafem.formats.meshes.readers import read_contents
from ocafem.mesh.mesh import Mesh, simplex_keys
from ocafem.mesh.validate import at, checked_mesh

__all__ = ["companion_files", "read_mesh", "read_point_fields"]


def read_mesh(path: Path) -> Mesh:
    """The triangles or tetrahedra of a file in any of the formats. Groups go by name and by number."""
    with _reading(path):
        return _build(read_contents(path, with_fields=False))[0]


def read_point_fields(path: Path) -> tuple[Mesh, Array, Contents]:
    """A file's mesh, the file's node at each corner (corners, cells), and all that the file holds."""
    with _reading(path):
        contents = read_contents(path, with_fields=True)
        return *_build(contents), contents


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    for file in filter(lambda file: file == path or file.exists(), companion_files(path)):
        check_file(file, MAX_FILE_BYTES)
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None


def _build(contents: Contents) -> tuple[Mesh, Array]:
    facets, cells = contents.cells[contents.dimension - 1], contents.cells[contents.dimension]
    if not cells.corners.size:
        raise InputError("it has no triangles or tetrahedra; export the mesh, not only its curves or points")
    if contents.points.ndim != 2 or len(contents.points) not in (contents.dimension, 3):
        raise InputError("its nodes have too few or too many coordinates; export it again")
    count = contents.points.shape[1]
    if any(((c.corners < 0) | (c.corners >= count)).any() for c in (facets, cells)):
        raise InputError("a cell refers to a node that is not in the file; export it again")

    # Gmsh lists a cell once for each group that it is in, and pieces repeat their neighbours' cells.
    same = _across_pieces(contents)
    kept, cell_of = _distinct(np.sort(same[cells.corners], axis=0))
    nodes = cells.corners[:, kept]
    used = np.flatnonzero(np.bincount(same[nodes].ravel(), minlength=count))
    if used.size == nodes.size:
        # Files of discontinuous fields give each cell nodes of its own, which must be joined.
        order = np.r_[used, np.setdiff1d(np.arange(count), used)]
        first, joined = _distinct(contents.points[:, order])
        same[order] = order[first][joined]
        used = np.unique(same[nodes])
    vertex_of = positions(used, same)
    corners = vertex_of[nodes]
    mesh = checked_mesh(contents.points[:, used], corners)

    boundaries, warnings = _boundaries(mesh, contents, vertex_of)
    subdomains = _masks(cells.groups, cell_of, mesh.cell_count)
    turn = (mesh.cells[:, None] == corners).argmax(axis=1)
    curves = curves_of(mesh, contents, kept, turn)
    named = replace(mesh, subdomains=subdomains, boundaries=boundaries, warnings=warnings, curves=curves)
    return named, np.take_along_axis(nodes, turn, axis=0)


def _across_pieces(contents: Contents) -> Array:
    """The node that stands for each node. Equal points within one piece stay apart, as a slit."""
    own = np.arange(contents.points.shape[1])
    if contents.pieces is None:
        return own
    first, point = _distinct(contents.points)
    shared = np.bincount(point, contents.pieces != contents.pieces[first][point]) > 0
    return np.where(shared[point], first[point], own)


def _distinct(table: Array) -> tuple[Array, Array]:
    """The columns that repeat no earlier one, and for every column its position among those."""
    order = np.lexsort(table)
    new = np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)]
    original = np.empty_like(order)
    original[order] = order[new][np.cumsum(new) - 1]
    is_original = original == np.arange(order.size)
    return np.flatnonzero(is_original), (np.cumsum(is_original) - 1)[original]


def _boundaries(mesh: Mesh, contents: Contents, vertex_of: Array) -> tuple[dict[str, Array], dict[str, str]]:
    """The masks of the groups of facets and of nodes, and a warning for each that is not all on the boundary."""
    listed, outer, d = contents.cells[mesh.dimension - 1], mesh.boundary_facets, mesh.dimension
    corners = mesh.facets[:, outer]
    found = positions(*np.split(simplex_keys(1 + np.hstack([corners, vertex_of[listed.corners]])), [outer.size]))
    masks = _masks(listed.groups, np.where(found < 0, -1, outer[found]), mesh.facet_count)
    dropped = {name: listed.corners[:, cells[found[cells] < 0]] for name, cells in listed.groups.items()}
    for name, nodes in contents.cells[0].groups.items() if 0 in contents.cells else ():
        if name not in masks:
            nodes = nodes[vertex_of[nodes] >= 0]
            masks[name] = np.zeros(mesh.facet_count, bool)
            masks[name][outer] = np.isin(corners, vertex_of[nodes]).all(axis=0)
            dropped[name] = nodes[None, ~np.isin(vertex_of[nodes], mesh.facets[:, masks[name]])]
    return masks, {
        name: f"part of the group '{name}', as at {at(contents.points[:d, nodes[:, 0]].mean(axis=1))}, is not on the "
        f"boundary and is left out: a {'curve' if d == 2 else 'surface'} inside the domain is no place"
        for name, nodes in dropped.items()
        if nodes.size
    }


def _masks(groups: dict[str, Array], target: Array, count: int) -> dict[str, Array]:
    masks = {}
    for name, cells in groups.items():
        members = target[cells]
        masks[name] = np.zeros(count, bool)
        masks[name][members[members >= 0]] = True
    return masks
