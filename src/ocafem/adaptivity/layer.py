"""Marks that keep the mesh the same from node to node along a Dirichlet control.

The discrete flux of the adjoint has an error of order h wherever neighbouring boundary nodes differ, and the reduced
Hessian divides it by about α + h. So on edges much longer than the weight α, the control oscillates by O(1) at every
irregularity, however fine the mesh is.
"""

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.estimators.estimator import Layer
from ocafem.mesh import Mesh
from ocafem.mesh.outline import distance_to_edges
from ocafem.mesh.refine import closure

MIN_MARKED_SHARE = 0.2
"""Once this share of the long edges' length is marked, all of them are bisected."""
LAYER_DEPTH = 1.5
"""In edge lengths. The effect of an irregularity decays exponentially with its depth."""


def keep_regular(mesh: Mesh, marked: Array, layer: Layer) -> Array:
    """Return the marked edges, with those added that keep the layer of cells along some boundary edges regular."""
    return _keep_crossed(mesh, np.concatenate([marked, _whole_layer(mesh, marked, layer)]), layer.edges)


def _whole_layer(mesh: Mesh, marked: Array, layer: Layer) -> Array:
    """Return the marks that refine all of the layer by one step, or none if too little of it is marked."""
    edges = layer.edges[mesh.edge_length[layer.edges] > layer.harmless_length]
    length = mesh.edge_length[edges]
    refinement_edges = mesh.cell_facets[0, mesh.neighbours(edges)]
    is_refined = closure(mesh, marked)[refinement_edges]
    if length[is_refined].sum() <= MIN_MARKED_SHARE * length.sum():
        return marked[:0]
    chosen = length > 0.6 * np.median(length[is_refined])  # shorter edges are a step ahead already

    # For each triangle, look at the nearest of the chosen edges.
    distance, nearest = distance_to_edges(mesh, edges[chosen])
    nearest_length = length[chosen][nearest]
    is_crossed = (refinement_edges == edges)[chosen][nearest]
    is_near = distance < LAYER_DEPTH * nearest_length
    in_layer = is_near & (mesh.diameter > 0.6 * nearest_length)
    # Two bisections repeat the pattern, and one makes it crossed. That doubles the layer, and the rest keeps pace.
    twice = np.where(in_layer, is_crossed, ~is_near & np.isin(mesh.cell_facets[0], marked))
    return np.concatenate([mesh.cell_facets[0, in_layer], mesh.cell_facets[1:, twice].ravel()])


def _keep_crossed(mesh: Mesh, marked: Array, boundary: Array) -> Array:
    """Add marks after which the triangles on some boundary edges have those as their refinement edges.

    That is the pattern of crossed squares. One bisection more or less makes every other boundary node differ.
    """
    triangle_edges = columns(mesh.cell_facets, mesh.neighbours(boundary))
    is_crossed = triangle_edges[0] == boundary
    marked = np.concatenate([marked, triangle_edges[0, ~is_crossed]])
    triangle_edges = triangle_edges[:, is_crossed]
    while True:
        is_cut = closure(mesh, marked)[triangle_edges]
        is_partly_cut = is_cut[0] & ~is_cut.all(axis=0)
        if not is_partly_cut.any():
            return marked
        marked = np.concatenate([marked, triangle_edges[1:, is_partly_cut].ravel()])
