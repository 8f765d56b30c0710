"""Meshes from users' files, with their groups as named places."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import MAX_FILE_BYTES, check_file, companion_files
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.groups import Numbering, boundary_masks, interface_masks, stray_cells, subdomain_masks
from ocafem.formats.meshes.higher_order import curves_of
from ocafem.formats.meshes.readers import read_contents
from ocafem.formats.meshes.splitting import split_into_simplices
from ocafem.formats.parsing import distinct_columns, index_of
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.validate import checked_mesh

__all__ = ["companion_files", "read_mesh", "read_point_fields"]


def read_mesh(path: Path) -> Mesh:
    """Read a file in any of the formats, as a mesh of triangles or tetrahedra.

    The file's groups become the mesh's `subdomains`, `boundaries` and `interfaces`, by name and by number. Whatever is
    skipped and could change the answer is named in its `source_warnings`.

    Raises:
        InputError: If the file cannot be used. The message names the file and the cause.
    """
    with _reading(path):
        mesh, _ = _build(read_contents(path, with_fields=False))
    return mesh


def read_point_fields(path: Path) -> tuple[Mesh, Array, Contents]:
    """Return a file's mesh, the file's node at each corner of it (corners, cells), and all that the file holds."""
    with _reading(path):
        contents = read_contents(path, with_fields=True)
        mesh, corner_nodes = _build(contents)
    return mesh, corner_nodes, contents


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Check the file and those that it refers to, and put its name in front of any error of the block."""
    for file in companion_files(path):
        if file == path or file.exists():
            check_file(file, MAX_FILE_BYTES)
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None


def _build(contents: Contents) -> tuple[Mesh, Array]:
    """Return the mesh, and the file's node at each of its corners (corners, cells)."""
    _check_indices(contents)
    split_into_simplices(contents)
    representative = _joined_across_pieces(contents)
    listed = contents.cells[contents.dimension].corners

    # Gmsh lists a cell once for each group that it is in, and pieces repeat their neighbours' cells.
    kept, cell_of = distinct_columns(np.sort(representative[listed], axis=0))
    nodes = listed[:, kept]
    used = np.flatnonzero(np.bincount(representative[nodes].ravel(), minlength=representative.size))
    if used.size == nodes.size:
        # Files of discontinuous fields give each cell nodes of its own, which must be joined.
        representative = _joined_everywhere(contents.points, used)
        used = np.unique(representative[nodes])
    vertex_of = index_of(used, representative)
    corners = vertex_of[nodes]
    try:
        mesh = checked_mesh(contents.points[:, used], corners)
    except InputError as error:
        # What the reader has skipped, such as a tie between two parts, may be the cause.
        raise InputError(". Note that ".join([error.reason, *contents.warnings])) from None

    corner_order = (mesh.cells[:, None] == corners).argmax(axis=1)
    numbering = Numbering(vertex_of, cell_of, corner_order)
    boundaries, warnings = boundary_masks(mesh, contents, numbering)
    mesh = replace(
        mesh,
        subdomains=subdomain_masks(mesh, contents, numbering),
        boundaries=boundaries,
        interfaces=interface_masks(mesh, contents, numbering),
        axisymmetric=contents.axisymmetric,
        warnings=warnings,
        source_warnings=(*contents.warnings, *stray_cells(mesh, contents, numbering)),
        curves=curves_of(mesh, contents, kept, corner_order),
    )
    return mesh, np.take_along_axis(nodes, corner_order, axis=0)


def _check_indices(contents: Contents) -> None:
    d = contents.dimension
    if not contents.cells[d].corners.size:
        raise InputError("it has no triangles or tetrahedra; export the mesh, not only its curves or points")
    if contents.points.ndim != 2 or len(contents.points) not in (d, 3):
        raise InputError("its nodes have too few or too many coordinates; export it again")
    for cells in (contents.cells[d - 1], contents.cells[d]):
        for corners in (cells.corners, *(block.corners for _, block in cells.others)):
            if ((corners < 0) | (corners >= contents.points.shape[1])).any():
                raise InputError("a cell refers to a node that is not in the file; export it again")


def _joined_across_pieces(contents: Contents) -> Array:
    """Return the node that stands for each node. Equal points within one piece stay apart, and so make a slit."""
    nodes = np.arange(contents.points.shape[1])
    if contents.pieces is None:
        return nodes
    first, point_of = distinct_columns(contents.points)
    is_shared = np.bincount(point_of, contents.pieces != contents.pieces[first][point_of]) > 0
    return np.where(is_shared[point_of], first[point_of], nodes)


def _joined_everywhere(points: Array, preferred: Array) -> Array:
    """Return the node that stands for each node, if all equal points are one. It is a preferred one where possible."""
    order = np.r_[preferred, np.setdiff1d(np.arange(points.shape[1]), preferred)]
    first, point_of = distinct_columns(points[:, order])
    representative = np.empty_like(order)
    representative[order] = order[first][point_of]
    return representative
