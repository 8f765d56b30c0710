"""Meshes from users' files, with their groups as named places."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.contents import Contents
from ocafem.mesh.files import MAX_FILE_BYTES, check_file, companion_files
from ocafem.mesh.formats import read_contents
from ocafem.mesh.mesh import Mesh, edge_keys
from ocafem.mesh.validate import checked_mesh

__all__ = ["companion_files", "read_mesh", "read_point_fields"]


def read_mesh(path: Path) -> Mesh:
    """The triangles of a Gmsh, VTU, VTK, XDMF, Medit or FreeFEM file. Groups go by name and by number."""
    with _reading(path):
        return _build(read_contents(path, with_fields=False))[0]


def read_point_fields(path: Path) -> tuple[Mesh, Array, dict[str, Array]]:
    """A file's mesh, the file's node at each corner (3, triangles), and its fields (nodes, ...)."""
    with _reading(path):
        contents = read_contents(path, with_fields=True)
        return *_build(contents), contents.fields


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    for file in filter(lambda file: file == path or file.exists(), companion_files(path)):
        check_file(file, MAX_FILE_BYTES)
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None


def _build(contents: Contents) -> tuple[Mesh, Array]:
    lines, triangles = contents.cells[1], contents.cells[2]
    if not triangles.corners.size:
        raise InputError("it has no triangles; export the meshed surface, not only its curves or points")
    if contents.points.ndim != 2 or len(contents.points) not in (2, 3):
        raise InputError("its nodes do not have two or three coordinates; export it again")
    count = contents.points.shape[1]
    if any(((c.corners < 0) | (c.corners >= count)).any() for c in (lines, triangles)):
        raise InputError("a cell refers to a node that is not in the file; export it again")

    # Gmsh 2.2 lists a triangle once for each group that it is in.
    kept, triangle_of = _distinct(np.sort(triangles.corners, axis=0))
    nodes = triangles.corners[:, kept]
    used = np.flatnonzero(np.bincount(nodes.ravel(), minlength=count))
    # Files of discontinuous fields give each triangle three nodes of its own, which must be joined.
    separate = used.size == nodes.size
    first, joined = _distinct(contents.points[:, used]) if separate else (np.arange(used.size),) * 2
    vertex_of = np.full(count, -1)
    vertex_of[used] = joined
    corners = vertex_of[nodes]
    mesh = checked_mesh(contents.points[:, used[first]], corners)

    edge_of = _boundary_edges(mesh, vertex_of[lines.corners])
    named = replace(
        mesh,
        subdomains=_masks(triangles.groups, triangle_of, mesh.triangle_count),
        boundaries=_masks(lines.groups, edge_of, mesh.edge_count),
    )
    turn = (mesh.triangles[:, None] == corners).argmax(axis=1)
    return named, np.take_along_axis(nodes, turn, axis=0)


def _distinct(table: Array) -> tuple[Array, Array]:
    """The columns that repeat no earlier one, and for every column its position among those."""
    order = np.lexsort(table)
    new = np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)]
    original = np.empty_like(order)
    original[order] = order[new][np.cumsum(new) - 1]
    is_original = original == np.arange(order.size)
    return np.flatnonzero(is_original), (np.cumsum(is_original) - 1)[original]


def _boundary_edges(mesh: Mesh, ends: Array) -> Array:
    """The boundary edge between each pair of vertices, or −1."""
    known, wanted = edge_keys(*mesh.edges[:, mesh.boundary_edges]), edge_keys(*ends)
    order = np.argsort(known)
    found = order.take(np.searchsorted(known[order], wanted), mode="clip")
    return np.where(known[found] == wanted, mesh.boundary_edges[found], -1)


def _masks(groups: dict[str, Array], target: Array, count: int) -> dict[str, Array]:
    masks = {}
    for name, positions in groups.items():
        members = target[positions]
        masks[name] = np.zeros(count, bool)
        masks[name][members[members >= 0]] = True
    return masks
