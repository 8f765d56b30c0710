"""Extending a displacement from the edges of a simplex to all of it."""

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.simplex import Element, faces


def edge_blending(element: Element) -> Array:
    """Return the matrix that extends displacements from the nodes on the edges to all nodes.

    The extension is a sum over the edges (i, j) of λ_i λ_j q(λ_j − λ_i), with a polynomial q for each edge.
    """
    corners = len(element.nodes)
    start, end = element.nodes[faces(2, corners - 1)]
    shapes = np.vstack([start * end * (end - start) ** power for power in range(element.degree - 1)]).T
    return shapes @ np.linalg.inv(shapes[corners : corners + shapes.shape[1]])
