"""How far a smooth surface may bulge beyond the flat facets that stand for it."""

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.mesh.mesh import Mesh

SMOOTH = np.cos(np.radians(61))
"""Facets whose normals have at least this product may lie on one smooth surface, as six around a coarse rod do."""
SAFETY = 1.5
"""The sag of a circle's chord is multiplied by this, since a triangle on a sphere sags by a third more."""


def facet_sag(mesh: Mesh, facets: Array) -> Array:
    """Estimate the sag of some boundary facets, from how their neighbours bend away. It is 0 on curved cells.

    A chord of width w, after which the next one turns by the angle θ, has a sag of about w θ / 8.
    """
    boundary = mesh.boundary_facets
    own, other = (_incidence(mesh, facets) @ _incidence(mesh, boundary).T).nonzero()
    normal, other_normal = mesh.normals(facets[own]), mesh.normals(boundary[other])
    corners, other_corners = (mesh.straight[:, mesh.facets[:, each]] for each in (facets[own], boundary[other]))
    is_convex = ((other_corners - corners).mean(axis=1) * normal).sum(axis=0) < 0
    is_smooth = (normal * other_normal).sum(axis=0) >= SMOOTH
    width_times_angle = np.ptp((corners * (other_normal - normal)[:, None]).sum(axis=0), axis=0)
    sag = np.zeros(facets.size)
    np.maximum.at(sag, own, SAFETY * width_times_angle / 8 * (is_convex & is_smooth))
    return np.where(mesh.is_curved[mesh.neighbours(facets)], 0, sag)


def _incidence(mesh: Mesh, facets: Array) -> sparse.csr_array:
    """Return the (facets, vertices) matrix that has a one for each corner of a facet."""
    rows = np.tile(np.arange(facets.size), mesh.dimension)
    entries = np.ones(rows.size), (rows, mesh.facets[:, facets].ravel())
    return sparse.csr_array(entries, shape=(facets.size, mesh.vertex_count))
