"""From a file's groups of cells, facets and nodes to a mesh's subdomains, named boundaries and interfaces."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.higher_order import lattice_indices
from ocafem.formats.parsing import index_of
from ocafem.mesh.geometry import components
from ocafem.mesh.mesh import Mesh, simplex_keys
from ocafem.mesh.simplex import faces
from ocafem.mesh.validate import at

SHARP_EDGE = np.cos(np.radians(50))
"""Two boundary facets belong to different sides of a body if the product of their normals is below this."""


class Numbering(NamedTuple):
    """Where the file's nodes and cells are in the mesh."""

    vertex_of: Array
    """(nodes,) the vertex at each node, or −1."""
    cell_of: Array
    """(listed cells,) the mesh's cell for each of the file's."""
    corner_order: Array
    """(corners, cells) which of the file's corners each corner of the mesh is."""


def subdomain_masks(mesh: Mesh, contents: Contents, numbering: Numbering) -> dict[str, Array]:
    """Return each group of cells as a mask over the mesh's cells."""
    return _masks(contents.cells[mesh.dimension].groups, numbering.cell_of, mesh.cell_count)


def boundary_masks(mesh: Mesh, contents: Contents, numbering: Numbering) -> tuple[dict[str, Array], dict[str, str]]:
    """Return each group of facets or nodes as a mask over the mesh's facets, and warnings by the group's name."""
    listed, boundary = contents.cells[mesh.dimension - 1], mesh.boundary_facets
    found = _find(mesh.facets[:, boundary], numbering.vertex_of[listed.corners])
    masks = _masks(listed.groups, np.where(found < 0, -1, boundary[found]), mesh.facet_count)
    warnings = {}
    for name, members in listed.groups.items():
        if (inner := members[found[members] < 0]).size:
            warnings[name] = _not_on_boundary(name, contents.points[: mesh.dimension, listed.corners[:, inner[0]]])

    node_sets = [name for name in contents.node_sets if name not in masks]
    midside = _midside_nodes(mesh, contents, numbering) if node_sets else np.empty((2, 0), int)
    for name in node_sets:
        masks[name], doubts = _from_nodes(name, contents, mesh, numbering.vertex_of, midside)
        if doubts:
            warnings[name] = ". Also, ".join(doubts)
    return masks, warnings


def interface_masks(mesh: Mesh, contents: Contents, numbering: Numbering) -> dict[str, Array]:
    """Return the facets inside the mesh of each group that has any, as masks over the mesh's facets."""
    listed, interior = contents.cells[mesh.dimension - 1], mesh.interior_facets
    wanted = numbering.vertex_of[listed.corners]
    # Few facets can be meant, and it is costly to search among all.
    candidates = interior[np.isin(mesh.facets[:, interior], wanted).all(axis=0)]
    found = _find(mesh.facets[:, candidates], wanted)
    masks = _masks(listed.groups, np.r_[candidates, -1][found], mesh.facet_count)
    for name, nodes in contents.node_sets.items():
        if name not in masks and name not in contents.node_sets_of_cells:
            masks[name] = _sheet_through(mesh, numbering.vertex_of[nodes], numbering.vertex_of[contents.quadrilaterals])
    return {name: mask for name, mask in masks.items() if mask.any()}


def _facets_within(mesh: Mesh, facets: Array, vertices: Array, quadrilaterals: Array) -> Array:
    """Return the mask of those of some facets whose corners are all among some vertices.

    A half of one of the (4, n) quadrilaterals counts only if the fourth corner is among them too.
    """
    facets = facets[np.isin(mesh.facets[:, facets], vertices).all(axis=0)]
    if quadrilaterals.size:
        partial = quadrilaterals[:, np.isin(quadrilaterals, vertices).sum(axis=0) == 3]
        halves = np.hstack([partial[:3], partial[[0, 2, 3]]])
        facets = facets[_find(halves, mesh.facets[:, facets]) < 0]
    mask = np.zeros(mesh.facet_count, bool)
    mask[facets] = True
    return mask


def _sheet_through(mesh: Mesh, vertices: Array, quadrilaterals: Array) -> Array:
    """Return the mask of the interior facets whose corners are all among some vertices.

    It is empty if these facets branch or the vertices hold a whole cell, since they then define no one surface.
    """
    if np.isin(mesh.cells, vertices).all(axis=0).any():
        return np.zeros(mesh.facet_count, bool)
    mask = _facets_within(mesh, mesh.interior_facets, vertices, quadrilaterals)
    rims = simplex_keys(mesh.facets[:, mask][faces(mesh.dimension - 1, mesh.dimension - 1)])
    branches = (np.unique(rims, return_counts=True)[1] > 2).any()
    return mask & ~branches


def stray_cells(mesh: Mesh, contents: Contents, numbering: Numbering) -> list[str]:
    """Return warnings about lines and triangles that are no edges or faces of the mesh, such as beams and shells."""
    warnings = []
    for dimension in range(1, mesh.dimension):
        nodes = contents.cells[dimension].corners
        nodes = nodes[:, ((nodes >= 0) & (nodes < numbering.vertex_of.size)).all(axis=0)]
        nodes = nodes[:, nodes[0] != nodes[1]]
        # Most lie on the boundary, which is far smaller than the mesh.
        on_boundary = mesh.facets[:, mesh.boundary_facets][faces(dimension + 1, mesh.dimension - 1)]
        nodes = nodes[:, _find(on_boundary.reshape(dimension + 1, -1), numbering.vertex_of[nodes]) < 0]
        if nodes.size:
            nodes = nodes[:, _find(mesh.edges if dimension == 1 else mesh.facets, numbering.vertex_of[nodes]) < 0]
        if nodes.size:
            kind, part = ("lines", "edges") if dimension == 1 else ("triangles", "faces")
            place = at(contents.points[: mesh.dimension, nodes[:, 0]].mean(axis=1))
            warnings.append(
                f"{np.unique(simplex_keys(nodes)).size} {kind}, as at {place}, are no {part} of its {mesh.cell_name} "
                f"and are left out; if they stand for a part of the body, fill that with {mesh.cell_name}"
            )
    return warnings


def _find(known: Array, wanted: Array) -> Array:
    """Return the index of each wanted simplex among the known ones, or −1. Both are (corners, n) vertices or −1."""
    keys = simplex_keys(1 + np.hstack([known, wanted]))
    return index_of(keys[: known.shape[1]], keys[known.shape[1] :])


def _masks(groups: dict[str, Array], target: Array, count: int) -> dict[str, Array]:
    """Turn groups into masks of a length. `target` has the position in a mask of each possible member, or −1."""
    masks = {}
    for name, members in groups.items():
        positions = target[members]
        masks[name] = np.zeros(count, bool)
        masks[name][positions[positions >= 0]] = True
    return masks


def _not_on_boundary(name: str, corners: Array) -> str:
    kind = "curve" if len(corners) == 2 else "surface"
    return (
        f"part of the group '{name}', as at {at(corners.mean(axis=1))}, is not on the boundary and is left out: "
        f"a {kind} inside the domain is no place, except in equation.contact"
    )


def _midside_nodes(mesh: Mesh, contents: Contents, numbering: Numbering) -> Array:
    """Return (2, n) pairs of a boundary facet and a node on it that is no corner."""
    pairs = [np.empty((2, 0), int)]
    for members, block in contents.cells[mesh.dimension].higher_order:
        if (indices := lattice_indices(contents.points[: mesh.dimension], block.nodes.T)) is None:
            continue
        cells = numbering.cell_of[members]
        local, row = np.nonzero(mesh.sides[1, mesh.cell_facets[:, cells]] < 0)
        # A node lies on a facet if its barycentric coordinate of the opposite corner is zero.
        is_on_facet = indices[numbering.corner_order[local, cells[row]]] == 0
        is_on_facet[:, : mesh.dimension + 1] = False
        facet, column = np.nonzero(is_on_facet)
        pairs.append(np.stack([mesh.cell_facets[local, cells[row]][facet], block.nodes[row[facet], column]]))
    joined = np.hstack(pairs)
    return joined[:, joined[1] < contents.listed_points.shape[1]]


def _from_nodes(name: str, contents: Contents, mesh: Mesh, vertex_of: Array, midside: Array) -> tuple[Array, list[str]]:
    """Return the mask of the boundary facets whose nodes are all in a set, and any doubts about it.

    Some sets on cells of higher order list the corners only. Then the corners decide.
    """
    nodes = contents.node_sets[name]
    vertices = vertex_of[nodes]
    vertices = vertices[vertices >= 0]
    mask = _facets_within(mesh, mesh.boundary_facets, vertices, vertex_of[contents.quadrilaterals])

    doubts = []
    is_listed = np.isin(midside[1], nodes)
    complete = mask.copy()
    complete[midside[0, ~is_listed]] = False
    if is_listed.any() and complete.any():
        mask = complete
    elif is_listed.any() and mask.any():
        doubts.append(f"the node set '{name}' holds no facet with all its mid-side nodes, so the corners alone decide")
    elif name not in contents.node_sets_of_cells and (doubtful := _doubtful_facets(mesh, np.flatnonzero(mask))).size:
        place = at(mesh.straight[:, mesh.facets[:, doubtful[0]]].mean(axis=1))
        doubts.append(
            f"the node set '{name}' takes {doubtful.size} facets, as at {place}, whose corners all lie on its other "
            "sides too, as on the rim of a thin part; if they are not meant, define a surface of element faces"
        )
    if (left_out := vertices[~np.isin(vertices, mesh.facets[:, mask])]).size:
        doubts.append(_not_on_boundary(name, mesh.straight[:, left_out[:1]]))
    return mask, doubts


def _doubtful_facets(mesh: Mesh, facets: Array) -> Array:
    """Return those of some boundary facets without which the others would still have the same vertices.

    The facets are divided into patches at sharp edges, and a patch is kept or left out as a whole.
    """
    if not facets.size:
        return facets
    corners = mesh.facets[:, facets]
    rims = simplex_keys(corners[faces(mesh.dimension - 1, mesh.dimension - 1)]).ravel()
    order = np.argsort(rims)
    neighbours = np.stack([order[:-1], order[1:]])[:, np.diff(rims[order]) == 0] % facets.size
    first, second = mesh.normals(facets[neighbours]).swapaxes(0, 1)
    patch = components(neighbours[:, (first * second).sum(axis=0) > SHARP_EDGE], facets.size).astype(np.int64)

    # A patch is certain if one of its vertices is in no other patch.
    patch_of, vertex = np.divmod(np.unique(patch * mesh.vertex_count + corners), mesh.vertex_count)
    certain = patch_of[np.bincount(vertex)[vertex] == 1]
    return facets[~np.isin(patch, certain)]
