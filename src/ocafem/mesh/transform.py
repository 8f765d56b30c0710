"""A first mesh in another unit of length, or as the section of a body of revolution."""

from dataclasses import replace

import numpy as np

from ocafem.errors import InputError
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.points import Points
from ocafem.mesh.simplex import lattice
from ocafem.mesh.validate import at

ON_AXIS = 1e-6
"""A radius below this fraction of the largest one is 0, up to the rounding of a file."""
EDGE_SAMPLES = 16
"""A curved edge is tested for negative radii at so many steps."""


def scaled(mesh: Mesh, factor: float) -> Mesh:
    """Return a file's mesh with all its coordinates multiplied by a positive factor."""
    curves = mesh.curves and replace(mesh.curves, values=factor * mesh.curves.values)
    return replace(mesh, straight=factor * mesh.straight, curves=curves)


def revolved(mesh: Mesh) -> Mesh:
    """Return a plane mesh as the section of a body of revolution. Vertices that round to the axis are put on it.

    Raises:
        InputError: If the mesh is a solid, or reaches a negative radius.
    """
    if mesh.dimension > 2:
        raise InputError("a body of revolution is given by its plane section, and this domain is a solid already")
    rounding = ON_AXIS * np.abs(mesh.straight[0]).max()
    nodes = lattice(EDGE_SAMPLES, 1)[:, :, None] / EDGE_SAMPLES
    outline = Points.on_facets(mesh, mesh.boundary_facets, nodes).coordinates.reshape(2, -1)
    innermost = outline[:, np.nan_to_num(outline[0]).argmin()]
    if innermost[0] < -rounding:
        raise InputError(
            f"x is the radius of a body of revolution, and the domain reaches a negative one at {at(innermost)}; "
            "give only the half of the section with x ≥ 0, with y along the axis"
        )
    # A mesh may be graded towards the axis, and its small cells must keep their width.
    width = np.full(mesh.vertex_count, np.inf)
    np.minimum.at(width, mesh.cells.ravel(), np.tile(np.ptp(mesh.straight[0, mesh.cells], axis=0), 3))
    straight = mesh.straight.copy()
    straight[0, straight[0] <= np.minimum(rounding, 0.01 * width)] = 0
    return replace(mesh, straight=straight, axisymmetric=True)
