"""Data that the mesh does not resolve yet.

A method that interpolates a datum cannot see what lies between the nodes, and its η may even vanish.
"""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.approximation import interpolate_on_edges
from ocafem.fem.cubature import Cubature, edge_points
from ocafem.fem.rules import gauss, triangle_rule
from ocafem.fem.space import Space
from ocafem.mesh import Points
from ocafem.mesh.points import combine
from ocafem.problem import Datum
from ocafem.problem.datum import apply, where
from ocafem.problem.place import edges_in, triangles_in

COARSE = 24
"""Only cells longer than this fraction of the domain are examined, which keeps the cost from growing."""


class Interpolated(NamedTuple):
    datum: Datum
    place: Datum
    on_boundary: bool
    factor: float = 1
    """Of its squared error in the objective's norm."""


def unresolved(space: Space, data: list[Interpolated]) -> Array:
    """‖f − I f‖² on each triangle, summed over some data."""
    mesh, longest = space.mesh, space.mesh.extent / COARSE
    squares = np.zeros(mesh.triangle_count)
    if not (coarse := mesh.diameter > longest).any():
        return squares
    for datum, place, on_boundary, factor in (item for item in data if item.datum.constant is None):
        datum = where(apply("finite", datum), datum)
        if on_boundary:
            edges = edges_in(mesh, place)
            edges = edges[mesh.edge_length[edges] > longest]
            points = edge_points(mesh, edges, gauss(3, 4))
            missed = datum(points) - interpolate_on_edges(datum, mesh, edges, space.degree).datum(points)
            np.add.at(squares, mesh.neighbours(edges), factor * points.integrate(missed**2))
            continue
        for points in Cubature(mesh, [(triangle_rule(2, 2), np.flatnonzero(coarse & triangles_in(mesh, place)))]):
            nodes = Points(mesh, points.triangles, space.element.nodes[:, :, None]).inside()
            interpolant = combine(space.element.basis(points.barycentric), np.broadcast_to(datum(nodes), nodes.shape))
            squares[points.triangles] += factor * points.integrate((datum(points) - interpolant) ** 2)
    return squares
