"""Whether a second-order problem is H² regular, as estimators in L² norms assume."""

import numpy as np

from ocafem.mesh import Mesh, Points
from ocafem.mesh.outline import STRAIGHT, interior_angles, reentrant_corners
from ocafem.problem import Problem
from ocafem.problem.place import edges_in


def obstacle_to_h2(problem: Problem, mesh: Mesh) -> str:
    """What makes solutions singular, in words; empty if nothing does."""
    if (corners := reentrant_corners(mesh)).size:
        return "the re-entrant corner at ({:g}, {:g})".format(*mesh.points[:, corners[0]])
    dirichlet, neumann = (mesh.edges[:, edges_in(mesh, place)] for place in (problem.dirichlet, problem.neumann))
    junctions = np.intersect1d(dirichlet, neumann)
    if (obtuse := junctions[interior_angles(mesh)[junctions] > np.pi / 2 + STRAIGHT]).size:
        return "the change from Dirichlet to Neumann at ({:g}, {:g})".format(*mesh.points[:, obtuse[0]])
    if problem.diffusion.constant is None:
        left, right = (problem.diffusion(Points.midpoints(mesh, mesh.interior_edges, k).inside()) for k in (0, 1))
        if problem.diffusion.may_jump or not np.allclose(left, right, rtol=1e-5, atol=0):
            return "the jump in the diffusion"
    return ""
