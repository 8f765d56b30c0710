"""Triangles cut into pieces along the zero lines of linear functions."""

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.pieces import Pieces
from ocafem.mesh import Mesh
from ocafem.mesh.simplex import combine


def cut_along(mesh: Mesh, triangles: Array, level_sets: list[Array]) -> Pieces:
    """Pieces of some triangles, on each of which no function with the given vertex values changes sign."""
    pieces = Pieces.whole(triangles, 2)
    for values in level_sets:
        pieces = pieces.cut(np.einsum("kcn,kn->cn", pieces.corners, values[mesh.cells[:, pieces.within]]))
    return pieces


def at_centres(mesh: Mesh, pieces: Pieces, values: Array) -> Array:
    """A linear function at the centre of each piece."""
    return combine(pieces.corners.mean(axis=1, keepdims=True), values[mesh.cells[:, pieces.within]])[0]


def labels_of(z: Array, lower: Array, upper: Array) -> Array:
    """−1 where z is at or below the lower bound, +1 at or above the upper, and 0 between."""
    return np.where(z >= upper, np.int8(1), -(z <= lower).view(np.int8))


def partition(mesh: Mesh, z: Array, lower: Array, upper: Array, support: Array | None) -> tuple[Array, Pieces]:
    """The labels of each triangle's corners, and the pieces of the triangles whose labels differ."""
    labels = labels_of(z, lower, upper).take(mesh.cells)
    mixed = labels.min(axis=0) != labels.max(axis=0)
    crossed = np.flatnonzero(mixed if support is None else mixed & support)
    return labels, cut_along(mesh, crossed, [z - lower, z - upper])


def along_kinks(cubature: Cubature, field: Field | BoundaryField | None) -> Cubature:
    """A cubature that follows the kinks of a linear field, if that is clipped at every point."""
    if not isinstance(field, Field) or field.bounds is None:
        return cubature
    return cubature.with_pieces(partition(cubature.mesh, field.values, *field.bounds, field.support)[1])
