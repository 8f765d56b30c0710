"""Where the solution of a second-order problem is less regular than the residual estimators assume."""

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
    """Return in words what keeps the solutions from being in H², or an empty string if nothing does."""
    corners = reentrant_corners(mesh)
    if corners.size:
        return "the re-entrant corner at ({:g}, {:g})".format(*mesh.points[:, corners[0]])
    junctions = _obtuse_junctions(mesh, problem.boundary.dirichlet, problem.boundary.neumann)
    if junctions.size:
        return "the change from Dirichlet to Neumann at ({:g}, {:g})".format(*mesh.points[:, junctions[0]])
    return "the jump in the diffusion" if diffusion_jumps(problem, mesh) else ""


def diffusion_jumps(problem: Problem, mesh: Mesh) -> bool:
    """Return whether the diffusion may jump inside cells, or does so across a facet."""
    diffusion = problem.equation.diffusion
    if diffusion.constant is not None:
        return False
    left, right = (diffusion(Points.midpoints(mesh, mesh.interior_facets, side).inside()) for side in (0, 1))
    return diffusion.may_jump or not np.allclose(left, right, rtol=1e-5, atol=0)


@lru_cache(maxsize=8)
def points_beyond_h1(problem: Problem, mesh: Mesh) -> Array:
    """Return the points (2, n) of a first mesh's boundary at which the state's energy is infinite, in general."""
    if problem.exact:
        return np.empty((2, 0))
    controlled = problem.control.dirichlet_place
    # A Dirichlet control follows the adjoint's flux. That is unbounded at a re-entrant corner and at an obtuse
    # angle with a Neumann part, and has no reason to meet a given value.
    vertices = [
        np.intersect1d(_vertices_in(mesh, controlled), reentrant_corners(mesh)),
        _obtuse_junctions(mesh, controlled, problem.boundary.neumann),
        np.intersect1d(_vertices_in(mesh, controlled), _vertices_in(mesh, problem.prescribed)),
    ]
    jumps = _jumps(problem.boundary.value, mesh, facets_in(mesh, problem.prescribed))
    return np.hstack([mesh.points[:, np.concatenate(vertices)], jumps])


def energy_weight(problem: Problem, mesh: Mesh) -> Datum:
    """Return the weight of the state's squared residuals and energy error, which is constant on each cell.

    It falls like r² towards the points at which the state is not in H¹. Without it, η could not fall, and every
    refinement would go to those points.
    """
    points = points_beyond_h1(problem, mesh.first)
    if not points.size:
        return ONE
    from scipy.spatial import KDTree

    distance = KDTree(points.T).query(Points.centres(mesh).coordinates[:, 0].T)[0]
    return Field(Space(mesh, 0, continuous=False), np.minimum(8 * distance / mesh.extent, 1) ** 2).datum


def weight_on_edges(weight: Datum) -> Array | float:
    """Return the mean of an `energy_weight` over the two cells beside each edge."""
    if weight.constant:
        return weight.constant
    field = weight.payload
    return field.space.mesh.on_both_sides(field.values).mean(axis=0)


def _vertices_in(mesh: Mesh, place: Datum) -> Array:
    return mesh.edges[:, facets_in(mesh, place)]


def _obtuse_junctions(mesh: Mesh, first: Datum, second: Datum) -> Array:
    """Return the vertices at which two parts of the boundary meet at more than a right angle."""
    junctions = np.intersect1d(_vertices_in(mesh, first), _vertices_in(mesh, second))
    return junctions[interior_angles(mesh)[junctions] > np.pi / 2 + STRAIGHT]


def _jumps(value: Datum, mesh: Mesh, edges: Array) -> Array:
    """Return the points (2, n) on some boundary edges at which a datum jumps."""
    if value.constant is not None or not edges.size:
        return np.empty((2, 0))

    def sample(along: Array) -> tuple[Array, Array]:
        points = Points.on_edges(mesh, edges, along, np.ones_like(along))
        return np.broadcast_to(value(points), points.shape), points.coordinates

    # Between two edges, compare the values just before and just after their common vertex.
    margin = np.maximum(1e-12, 8 * mesh.rounding / mesh.edge_length[edges])
    along = np.array([margin, np.full(edges.size, 0.5), 1 - margin])
    values, coordinates = sample(along)
    noticeable = 1e-3 * np.ptp(values) + 1e-8 * np.abs(values).max()
    _, ending, starting = np.intersect1d(mesh.edges[1, edges], mesh.edges[0, edges], return_indices=True)
    at_vertices = coordinates[:, 2, ending[np.abs(values[2, ending] - values[0, starting]) > noticeable]]

    # Within an edge, bisect, and follow the half over which the datum changes more.
    for _ in range(int(-np.log2(margin.max()))):
        first_half, second_half = np.abs(np.diff(values, axis=0))
        start, end = np.where(second_half > first_half, along[1:], along[:2])
        along = np.array([start, (start + end) / 2, end])
        values, coordinates = sample(along)
    return np.hstack([at_vertices, coordinates[:, 1, np.abs(values[2] - values[0]) > noticeable]])
