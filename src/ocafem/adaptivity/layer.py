"""Marks that keep the mesh the same from node to node along a Dirichlet control.

The discrete flux of the adjoint has an error of order h wherever neighbouring boundary nodes differ, and the reduced
Hessian divides it by about γ + h. So on edges much longer than the weight γ, the control oscillates by O(1) at every
irregularity, however fine the mesh is.
"""

import numpy as np

from ocafem.arrays import Array, columns
from ocafem.mesh import Mesh
from ocafem.mesh.outline import distance_to_edges
from ocafem.mesh.refine import closure
from ocafem.optimality.results import Layer

QUORUM = 0.2
"""Once this share of the long edges' length is marked, all are cut."""
DEPTH = 1.5
"""In edge lengths. The effect of an irregularity decays exponentially with its depth."""


def keep_even(mesh: Mesh, marked: Array, layer: Layer) -> Array:
    return _keep_crossed(mesh, np.concatenate([marked, _whole_layer(mesh, marked, layer)]), layer.edges)


def _whole_layer(mesh: Mesh, marked: Array, layer: Layer) -> Array:
    """The marks that refine all of the layer by one step, or none."""
    edges = layer.edges[mesh.edge_length[layer.edges] > layer.harmless]
    length, first = mesh.edge_length[edges], mesh.cell_facets[0, mesh.neighbours(edges)]
    wanted = closure(mesh, marked)[first]
    if length[wanted].sum() <= QUORUM * length.sum():
        return marked[:0]
    chosen = length > 0.6 * np.median(length[wanted])  # but not those that are a step ahead already
    distance, nearest = distance_to_edges(mesh, edges[chosen])
    length, crossed = length[chosen][nearest], (first == edges)[chosen][nearest]
    inside = (distance < DEPTH * length) & (mesh.diameter > 0.6 * length)
    # Two bisections repeat the pattern, and one makes it crossed. That doubles the layer, and the rest keeps pace.
    twice = np.where(inside, crossed, (distance >= DEPTH * length) & np.isin(mesh.cell_facets[0], marked))
    return np.concatenate([mesh.cell_facets[0, inside], mesh.cell_facets[1:, twice].ravel()])


def _keep_crossed(mesh: Mesh, marked: Array, boundary: Array) -> Array:
    """More marks, after which the triangles on some boundary edges have those as their refinement edges.

    That is the pattern of crossed squares. One bisection more or less makes every other boundary node differ.
    """
    own = columns(mesh.cell_facets, mesh.neighbours(boundary))
    crossed = own[0] == boundary
    marked, own = np.concatenate([marked, own[0, ~crossed]]), own[:, crossed]
    while True:
        cut = closure(mesh, marked)[own]
        if not (once := cut[0] & ~cut.all(axis=0)).any():
            return marked
        marked = np.concatenate([marked, own[1:, once].ravel()])
