"""Where the solution of a second-order problem is less regular than the estimators assume."""

from functools import lru_cache

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import Field
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, Datum
from ocafem.mesh import Mesh, Points
from ocafem.mesh.outline import STRAIGHT, interior_angles, reentrant_corners
from ocafem.problem import Problem
from ocafem.problem.place import facets_in


def obstacle_to_h2(problem: Problem, mesh: Mesh) -> str:
    """What makes solutions singular, in words; empty if nothing does."""
    if (corners := reentrant_corners(mesh)).size:
        return "the re-entrant corner at ({:g}, {:g})".format(*mesh.points[:, corners[0]])
    dirichlet, neumann = (
        mesh.edges[:, facets_in(mesh, place)] for place in (problem.boundary.dirichlet, problem.boundary.neumann)
    )
    junctions = np.intersect1d(dirichlet, neumann)
    if (obtuse := junctions[interior_angles(mesh)[junctions] > np.pi / 2 + STRAIGHT]).size:
        return "the change from Dirichlet to Neumann at ({:g}, {:g})".format(*mesh.points[:, obtuse[0]])
    return "the jump in the diffusion" if diffusion_jumps(problem, mesh) else ""


def diffusion_jumps(problem: Problem, mesh: Mesh) -> bool:
    if problem.equation.diffusion.constant is not None:
        return False
    left, right = (problem.equation.diffusion(Points.midpoints(mesh, mesh.interior_facets, k).inside()) for k in (0, 1))
    return problem.equation.diffusion.may_jump or not np.allclose(left, right, rtol=1e-5, atol=0)


@lru_cache(maxsize=8)
def points_beyond_h1(problem: Problem, mesh: Mesh) -> Array:
    """(2, n) the points of a first mesh's boundary at which the state's energy is infinite, in general."""
    if problem.exact:
        return np.empty((2, 0))
    controlled = problem.control.dirichlet_place
    given = facets_in(mesh, problem.prescribed)
    control, neumann = (mesh.edges[:, facets_in(mesh, place)] for place in (controlled, problem.boundary.neumann))
    # A Dirichlet control follows the adjoint's flux. That is unbounded at a re-entrant corner and at an obtuse
    # angle with a Neumann part, and has no reason to meet a given value.
    beside_neumann = np.intersect1d(control, neumann)
    vertices = [
        np.intersect1d(control, reentrant_corners(mesh)),
        beside_neumann[interior_angles(mesh)[beside_neumann] > np.pi / 2 + STRAIGHT],
        np.intersect1d(control, mesh.edges[:, given]),
    ]
    return np.hstack([mesh.points[:, np.concatenate(vertices)], _jumps(problem.boundary.value, mesh, given)])


def state_weight(problem: Problem, mesh: Mesh) -> Datum:
    """The weight of the state's squared residuals and energy error: r² near points where it is not in H¹.

    Without it, η cannot fall, and every refinement goes to those points.
    """
    if not (points := points_beyond_h1(problem, mesh.first)).size:
        return ONE
    from scipy.spatial import KDTree

    distance = KDTree(points.T).query(Points.centres(mesh).coordinates[:, 0].T)[0]
    return Field(Space(mesh, 0, continuous=False), np.minimum(8 * distance / mesh.extent, 1) ** 2).datum


def weight_on_edges(weight: Datum) -> Array | float:
    return weight.constant or weight.payload.space.mesh.on_both_sides(weight.payload.values).mean(axis=0)


def _jumps(value: Datum, mesh: Mesh, edges: Array) -> Array:
    """(2, n) the points of some boundary edges at which a datum jumps."""
    if value.constant is not None or not edges.size:
        return np.empty((2, 0))

    def sample(along: Array) -> tuple[Array, Array]:
        points = Points.on_edges(mesh, edges, along, np.ones_like(along))
        return np.broadcast_to(value(points), points.shape), points.coordinates

    margin = np.maximum(1e-12, 8 * mesh.rounding / mesh.edge_length[edges])
    along = np.array([margin, np.full(edges.size, 0.5), 1 - margin])
    values, coordinates = sample(along)
    noticeable = 1e-3 * np.ptp(values) + 1e-8 * np.abs(values).max()
    _, ending, starting = np.intersect1d(mesh.edges[1, edges], mesh.edges[0, edges], return_indices=True)
    between = coordinates[:, 2, ending[np.abs(values[2, ending] - values[0, starting]) > noticeable]]
    for _ in range(int(-np.log2(margin.max()))):  # within an edge, follow the half over which it changes more
        start, end = np.where(np.diff(np.abs(np.diff(values, axis=0)), axis=0) > 0, along[1:], along[:2])
        values, coordinates = sample(along := np.array([start, (start + end) / 2, end]))
    return np.hstack([between, coordinates[:, 1, np.abs(values[2] - values[0]) > noticeable]])
