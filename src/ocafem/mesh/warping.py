"""Moving the vertices near a level set onto it, so that splitting the cells along it leaves no slivers.

A vertex moves along one of its edges, as in F. Labelle and J. R. Shewchuk, Isosurface stuffing: fast tetrahedral meshes
with good dihedral angles, ACM Trans. Graph. 26 (2007).
"""

from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.bending import are_distorted
from ocafem.mesh.constraints import Constraints
from ocafem.mesh.level_set import LevelSet, roots_on_segments
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.refine import crossed_edges

MAX_MOVE = 0.4937
"""A vertex moves by at most this fraction of an edge. It is no round number, so that rounding never decides."""
MIN_QUALITY = 0.2871
"""No move may leave a cell with less than this fraction of its quality."""


def warped(constraints: Constraints, level_set: LevelSet, values: Array) -> tuple[Mesh, Array]:
    """Return the constraints' mesh with some vertices moved onto a level set, and the mask of these.

    `values` are those of the level set at the vertices, and are zero at those that lie on it already.
    """
    mesh = constraints.mesh
    moves = _shortest_moves(constraints, level_set, values)
    while True:
        is_moved = np.count_nonzero(moves, axis=0) > 0
        moved = replace(mesh, straight=mesh.straight + moves)
        # A cell with all its corners on the level set would be flattened once its facets follow that.
        is_flattened = (is_moved | (values == 0))[mesh.cells].all(axis=0)
        is_spoilt = is_flattened | (quality(moved) < MIN_QUALITY * quality(mesh))
        is_changed = is_moved[mesh.cells].any(axis=0)
        curved = np.flatnonzero(is_changed & mesh.is_curved)
        is_spoilt[curved] |= are_distorted(moved, mesh, curved)
        corners = mesh.cells[:, is_spoilt & is_changed]
        if not corners.size:
            return moved, is_moved
        longest = _ranks(moves, mesh)[corners].argmax(axis=0)
        moves[:, corners[longest, np.arange(longest.size)]] = 0


def _shortest_moves(constraints: Constraints, level_set: LevelSet, values: Array) -> Array:
    """Return (dimension, vertices) the shortest allowed move of each vertex onto the level set, or zero."""
    mesh = constraints.mesh
    ends = mesh.edges[:, crossed_edges(mesh, values)]
    vertices, others = np.hstack([ends, ends[::-1]])
    directions = mesh.straight[:, others] - mesh.straight[:, vertices]

    # The curves stay with the cells' corners, and those of a disc or a ball stretch each move by a factor.
    shifted = replace(mesh, straight=mesh.straight + mesh.extent)
    stretch = (shifted.points[0] - mesh.points[0]) / mesh.extent if mesh.curves else np.ones(mesh.vertex_count)
    t = roots_on_segments(level_set, mesh.points[:, vertices], stretch[vertices] * directions)

    possible = (t < MAX_MOVE) & constraints.allow(constraints.on_vertices()[:, :, vertices], directions)
    vertices = vertices[possible]
    candidates = (t * directions)[:, possible]
    order = np.lexsort((_ranks(candidates, mesh), vertices))
    shortest = order[np.diff(vertices[order], prepend=-1) > 0]
    moves = np.zeros_like(mesh.straight)
    moves[:, vertices[shortest]] = candidates[:, shortest]
    return moves


def _ranks(moves: Array, mesh: Mesh) -> Array:
    """Return the lengths of some moves on a coarse scale. If rounding broke their ties, the units would matter."""
    with np.errstate(divide="ignore"):
        return np.floor(1e3 * np.log(np.linalg.norm(moves, axis=0) / mesh.extent) + 0.37)


def quality(mesh: Mesh) -> Array:
    """Return |K|/h_K^d for each cell, which is small for a thin one."""
    return mesh.height / mesh.diameter
