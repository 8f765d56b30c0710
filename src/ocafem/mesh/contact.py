"""Contact between bodies: a mesh is cut open along some inner facets, so that a field may jump there.

Both faces of the cut are then boundary facets. Each has a twin with the same coordinates, and refinement keeps it so.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.errors import InputError
from ocafem.mesh.geometry import components
from ocafem.mesh.mesh import Mesh, edge_keys, numbered_facets
from ocafem.mesh.points import Points
from ocafem.mesh.refine import refined
from ocafem.mesh.simplex import FACETS, faces
from ocafem.mesh.validate import at

MAX_GAP = 0.1
"""Two faces match if their corners are no further apart than this fraction of the face's smallest height."""
MAX_ROUNDS = 12
"""Rounds of bisection in which a cut must have got vertices that can part."""


def across(points: Points) -> Points:
    """Return the same points on contact facets, as points of the cells on the other side."""
    mesh = points.mesh
    assert points.facets is not None and points.on_facet is not None
    twins = mesh.twin_facets.take(points.facets)
    ours, theirs = (mesh.twin_vertices.take(columns(mesh.facets, facets)) for facets in (points.facets, twins))
    is_same_corner = theirs[:, None] == ours  # their corner, our corner, facet
    on_twin = (is_same_corner[:, :, None] * points.on_facet).sum(axis=1)
    return Points.on_facets(mesh, twins, on_twin, points.fractions)


def welded(mesh: Mesh, name: str) -> tuple[Mesh, float]:
    """Join a named part of a first mesh's boundary to the faces opposite it, which have nodes of their own.

    Returns:
        The mesh, in which that part is an interface; and the widest gap that was closed by moving its nodes.

    Raises:
        InputError: If one of its facets has no match.
    """
    ours, theirs = _matching_corners(mesh, np.flatnonzero(mesh.boundaries[name]))
    gap = float(np.linalg.norm(mesh.straight[:, ours] - mesh.straight[:, theirs], axis=0).max())
    group = components(np.stack([ours.ravel(), theirs.ravel()]), mesh.vertex_count)
    points = np.empty((mesh.dimension, group.max() + 1))
    points[:, group] = mesh.straight
    points[:, group[theirs]] = mesh.straight[:, theirs]
    joined = _with_cells(mesh, points, group[mesh.cells])

    is_inner = joined.sides[1] >= 0
    seam = _carried(mesh.sides[1] < 0, mesh, joined) & is_inner
    interfaces = {key: mask & is_inner for key, mask in joined.boundaries.items() if (mask & is_inner).any()}
    return replace(
        joined,
        boundaries={key: mask & ~is_inner for key, mask in joined.boundaries.items()},
        # A facet whose corners all lie on the named part is closed with it, so it must be opened with it too.
        interfaces={**joined.interfaces, **interfaces, name: seam},
    ), gap


def _matching_corners(mesh: Mesh, facets: Array) -> tuple[Array, Array]:
    """Return the vertices (corners, n) of some boundary facets, and those of the facets that face them."""
    from scipy.spatial import KDTree

    def middles(numbers: Array) -> Array:
        return mesh.straight[:, mesh.facets[:, numbers]].mean(axis=1).T

    nearest = mesh.boundary_facets[KDTree(middles(mesh.boundary_facets)).query(middles(facets), 2)[1]]
    opposite = np.where(nearest[:, 0] == facets, nearest[:, 1], nearest[:, 0])
    ours, candidates = mesh.facets[:, facets], mesh.facets[:, opposite]
    distances = np.linalg.norm(mesh.straight[:, ours][:, :, None] - mesh.straight[:, candidates][:, None], axis=0)
    theirs = np.take_along_axis(candidates, distances.argmin(axis=1), axis=0)

    start, end = ours[faces(2, mesh.dimension - 1)]
    longest_edge = np.linalg.norm(mesh.straight[:, start] - mesh.straight[:, end], axis=0).max(axis=0)
    height = mesh.facet_size[facets] / longest_edge ** (mesh.dimension - 2)
    is_near = distances.min(axis=1).max(axis=0) <= MAX_GAP * height
    # The two sides of a thin sheet are near each other too, but they face away from each other.
    offsets = (middles(opposite) - middles(facets)).T
    is_ahead = (offsets * mesh.normals(facets)).sum(axis=0) > -1e-3 * mesh.height[mesh.neighbours(facets)]
    if not (is_near & is_ahead).all():
        lonely = facets[~(is_near & is_ahead)][:1]
        raise InputError(
            f"no face of another body matches its face at {at(middles(lonely)[0])}. A contact needs faces whose nodes "
            "lie on each other, or a surface inside the mesh; mesh the bodies together (in Gmsh: Coherence)"
        )
    return ours, theirs


def opened(mesh: Mesh, cuts: Mapping[str, Array]) -> Mesh:
    """Return a first mesh that is cut open along some named masks of its inner facets. They become its `contacts`.

    The two faces of an interface that is cut become a part of the boundary with its name.
    """
    names = {f"cut {number}": name for number, name in enumerate(cuts)}
    # While the mesh is refined, the cuts are carried along as interfaces.
    mesh = replace(mesh, interfaces={**mesh.interfaces, **{key: cuts[name] for key, name in names.items()}})
    for _ in range(MAX_ROUNDS):
        is_cut = np.any([mesh.interfaces[key] for key in names], axis=0)
        cells, count = _parted(mesh, mesh.cells, is_cut)
        stuck = _stuck_cells(mesh, cells, is_cut)
        if not stuck.size:
            break
        marked = mesh.cell_facets[:, stuck].ravel() if mesh.dimension == 2 else stuck
        mesh = refined(mesh, marked, foci=np.empty((2, 0), int)).mesh.as_first()
    else:
        raise InputError("is too narrow for the mesh to be cut open along it; refine the mesh there")

    points = np.empty((mesh.dimension, count))
    points[:, cells] = mesh.straight[:, mesh.cells]
    cut = _with_cells(mesh, points, cells)
    is_open = cut.sides[1] < 0
    interfaces = {key: mask for key, mask in cut.interfaces.items() if key not in names}
    nothing = np.zeros(cut.facet_count, bool)
    sides = {key: cut.boundaries.get(key, nothing) | (mask & is_open) for key, mask in interfaces.items()}
    return replace(
        cut,
        contacts={name: cut.interfaces[key] for key, name in names.items()},
        boundaries={**cut.boundaries, **sides},
        interfaces={key: mask & ~is_open for key, mask in interfaces.items() if (mask & ~is_open).any()},
        warnings={
            key: text for key, text in cut.warnings.items() if not (interfaces.get(key, nothing) & is_open).any()
        },
    )


def _parted(mesh: Mesh, table: Array, is_cut: Array) -> tuple[Array, int]:
    """Number anew the cells' vertices or edges (local number, cells), so that no two cells share one across a cut.

    Two cells keep one in common if a chain of uncut facets around it joins them. Returns the table, and the count.
    """
    per_facet = FACETS[mesh.dimension] if table is mesh.cells else _edges_of_facets(mesh.dimension)
    facets = mesh.interior_facets[~is_cut[mesh.interior_facets]]
    sides = []
    for side in (0, 1):
        local, cells = np.divmod(mesh.sides[side, facets], mesh.cell_count)
        entries = per_facet[:, local] * mesh.cell_count + cells
        sides.append(np.take_along_axis(entries, table.ravel()[entries].argsort(axis=0), axis=0).ravel())
    group = components(np.stack(sides), table.size)
    # The old order keeps neighbours close in memory.
    _, numbers = np.unique(table.ravel().astype(np.int64) * table.size + group, return_inverse=True)
    return numbers.reshape(table.shape), int(numbers.max()) + 1


def _edges_of_facets(dimension: int) -> Array:
    """Return (edges of a facet, facets) the local numbers of the edges that do not touch each corner."""
    start, end = faces(2, dimension)
    return np.array([np.flatnonzero((start != corner) & (end != corner)) for corner in range(dimension + 1)]).T


def _stuck_cells(mesh: Mesh, cells: Array, is_cut: Array) -> Array:
    """Return the cells with a facet or an edge that should part, but cannot because none of its vertices does."""
    facets = numbered_facets(cells)
    is_stuck = (is_cut[mesh.cell_facets] & (np.bincount(facets.ravel())[facets] > 1)).any(axis=0)
    if mesh.dimension > 2:
        wanted, _ = _parted(mesh, mesh.cell_edges, is_cut)
        _, edges = np.unique(edge_keys(*cells[faces(2, 3)]), return_inverse=True)
        edges = edges.reshape(wanted.shape)
        copies = np.bincount(np.unique(np.stack([edges.ravel(), wanted.ravel()]), axis=1)[0])
        is_stuck |= (copies[edges] > 1).any(axis=0)
    return np.flatnonzero(is_stuck)


def _with_cells(mesh: Mesh, points: Array, cells: Array) -> Mesh:
    """Return a first mesh with the same cells, corner by corner, on other vertices. It keeps all names."""
    new = replace(mesh, straight=points, cells=cells, cell_facets=numbered_facets(cells), parents=mesh.parents[:, :0])
    return replace(
        new,
        boundaries={name: _carried(mask, mesh, new) for name, mask in mesh.boundaries.items()},
        interfaces={name: _carried(mask, mesh, new) for name, mask in mesh.interfaces.items()},
    )


def _carried(mask: Array, old: Mesh, new: Mesh) -> Array:
    """Turn a mask over the facets of a mesh into one over those of another with the same cells."""
    carried = np.zeros(new.facet_count, bool)
    carried[new.cell_facets[mask[old.cell_facets]]] = True
    return carried
