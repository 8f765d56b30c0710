"""Triangles cut into pieces along the zero lines of linear functions, such as the border of a control's active set."""

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.pieces import Pieces
from ocafem.mesh import Mesh
from ocafem.mesh.simplex import combine


def cut_along(mesh: Mesh, triangles: Array, level_sets: list[Array]) -> Pieces:
    """Cut some triangles so that no level set changes its sign on a piece. Each is given by its (vertices,) values."""
    pieces = Pieces.whole(triangles, 2)
    for values in level_sets:
        pieces = pieces.cut(np.einsum("kcn,kn->cn", pieces.corners, values[mesh.cells[:, pieces.within]]))
    return pieces


def at_centres(mesh: Mesh, pieces: Pieces, values: Array) -> Array:
    """Return the value at each piece's centre of a piecewise linear function with (vertices,) values."""
    return combine(pieces.corners.mean(axis=1, keepdims=True), values[mesh.cells[:, pieces.within]])[0]


def labels_of(z: Array, lower: Array, upper: Array) -> Array:
    """Return −1 where z is at or below the lower bound, +1 where it is at or above the upper one, and else 0."""
    return np.where(z >= upper, np.int8(1), -(z <= lower).view(np.int8))


def partition(mesh: Mesh, z: Array, lower: Array, upper: Array, support: Array | None) -> tuple[Array, Pieces]:
    """Divide the triangles by where a piecewise linear z meets its bounds. All three have (vertices,) values.

    Returns:
        The (3, triangles) labels of the corners, as from `labels_of`. And the pieces of those triangles in the mask
        `support` whose labels differ.
    """
    labels = labels_of(z, lower, upper).take(mesh.cells)
    mixed = labels.min(axis=0) != labels.max(axis=0)
    crossed = np.flatnonzero(mixed if support is None else mixed & support)
    return labels, cut_along(mesh, crossed, [z - lower, z - upper])


def along_kinks(cubature: Cubature, field: Field | BoundaryField | None) -> Cubature:
    """If a field is linear and clipped point by point, make a cubature follow its kinks."""
    if not isinstance(field, Field) or field.bounds is None:
        return cubature
    return cubature.with_pieces(partition(cubature.mesh, field.values, *field.bounds, field.support)[1])
