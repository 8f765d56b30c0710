"""A solid mesh from a plane one, which is swept along an axis."""

from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points
from ocafem.mesh.simplex import Element

# The three tetrahedra of a prism. Each corner is one of the triangle's, in the order of their numbers, and lies at the
# bottom or at the top. Two prisms then cut their common side along the same diagonal.
_CORNERS = np.array([[0, 1, 2, 2], [0, 1, 1, 2], [0, 0, 1, 2]]).T
_AT_TOP = np.array([[0, 0, 0, 1], [0, 0, 1, 1], [0, 1, 1, 1]]).T


def extruded(section: Mesh, axis: int, heights: Array, max_degree: int) -> Mesh:
    """Return a first mesh without names, of prisms over the triangles of a first mesh.

    Args:
        section: The plane mesh. Its coordinates become those other than `axis`.
        axis: The direction of the prisms.
        heights: The ascending coordinates at which one layer of prisms ends and the next begins.
        max_degree: The section's curves are interpolated by polynomials of at most this degree.
    """
    count, layers = section.vertex_count, heights.size - 1
    points = np.insert(np.tile(section.straight, heights.size), axis, heights.repeat(count), axis=0)
    in_one_layer = np.sort(section.cells, axis=0)[_CORNERS] + count * _AT_TOP[:, :, None]
    cells = in_one_layer.transpose(0, 2, 1)[:, :, None] + count * np.arange(layers)[:, None]
    solid = Mesh.from_cells(points, cells.reshape(4, -1))
    if section.curves is None:
        return solid

    # A point is displaced as the one below it in the section.
    triangles = np.arange(section.cell_count).repeat(3 * layers)
    curved = np.flatnonzero(section.is_curved[triangles])
    is_above = section.cells[:, None, triangles[curved]] == solid.cells[:, curved] % count
    element = Element(min(section.curves.highest_degree, max_degree), 3)
    below = Points(section, triangles[curved], element.nodes.T @ is_above)
    displacement = np.zeros((3, element.size, solid.cell_count))
    displacement[:, :, curved] = np.insert(below.displacement, axis, 0, axis=0)
    return replace(solid, curves=Curves.identity(3, solid.cell_count).plus(Curves(element.degree, displacement)))
