"""Data that the mesh does not resolve yet.

A method that interpolates a datum cannot see what lies between the nodes, and its η may even vanish.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.fem.approximation import interpolate_on_facets
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.rules import Rule, gauss, triangle_rule
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import apply, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.refine import no_longer_than
from ocafem.mesh.simplex import combine
from ocafem.problem import Problem
from ocafem.problem.place import cells_in, facets_in

COARSE = 24
"""Only cells longer than this fraction of the domain are examined, which keeps the cost from growing."""
PROBE = 32
"""Roughness is judged on cells of this fraction of the domain, and on their halves."""


class Interpolated(NamedTuple):
    datum: Datum
    place: Datum
    on_boundary: bool
    factor: float = 1
    """What turns its squared error into the units of the objective."""


def target_of(problem: Problem) -> Interpolated:
    return Interpolated(problem.objective.target, problem.objective.where, problem.objective.on_boundary)


def control_data_of(problem: Problem) -> list[Interpolated]:
    data = problem.control.desired, problem.control.lower, problem.control.upper
    return [
        Interpolated(datum, problem.control.where, problem.control.on_boundary, problem.control.weight)
        for datum in data
    ]


def nodal_data(problem: Problem, mesh: Mesh, with_target: bool = False) -> list[Interpolated]:
    """The Dirichlet values, the control's data, and perhaps the target."""
    value = Interpolated(
        problem.boundary.value, problem.prescribed, True, mesh.extent if problem.objective.in_domain else 1
    )
    return [value, *control_data_of(problem), *([target_of(problem)] if with_target else [])]


def unresolved(space: Space, data: Iterable[Interpolated]) -> Array:
    """‖f − I f‖² on each triangle, summed over some data."""
    mesh, longest = space.mesh, space.mesh.extent / COARSE
    squares = np.zeros(mesh.cell_count)
    if not (coarse := mesh.diameter > longest).any():
        return squares
    for datum, place, on_boundary, factor in _varying(data):
        if on_boundary:
            edges = facets_in(mesh, place)
            edges = edges[mesh.edge_length[edges] > longest]
            points = facet_points(mesh, edges, gauss(3, 4))
            interpolant = interpolate_on_facets(datum, mesh, edges, space.degree).datum(points)
            np.add.at(squares, mesh.neighbours(edges), factor * _missed(points, datum, interpolant))
            continue
        for points in Cubature(mesh, [(triangle_rule(2, 2), np.flatnonzero(coarse & cells_in(mesh, place)))]):
            nodal = _as_interpolated(datum, Points(mesh, points.cells, space.element.nodes[:, :, None]))
            interpolant = combine(space.element.basis(points.barycentric), nodal)
            squares[points.cells] += factor * _missed(points, datum, interpolant)
    return squares


def _missed(points: Points, datum: Datum, interpolant: Array) -> Array:
    """Rounding errors do not count, so that a datum of the space is resolved even where η is zero."""
    missed = datum(points) - interpolant
    return points.integrate(np.where(np.abs(missed) > 1e-9 * np.abs(interpolant).max(initial=0), missed, 0) ** 2)


def is_rough(first: Mesh, data: Iterable[Interpolated]) -> bool:
    """Whether a datum jumps, as far as a mesh of an ordinary size can tell.

    Halving the cells divides a squared interpolation error by 16 if the datum is smooth, by 8 at a kink, and only
    by 2 at a jump. The objective of the interpolant then converges like h. So it does while a front or a peak is no
    wider than a cell, and the error is a good part of the datum's change across it.
    """
    for datum, place, on_boundary, _ in _varying(data):
        coarse = fine = size = 0.0
        try:
            for points in _lines(_probe(first), place, on_boundary):
                f = _as_interpolated(datum, points).reshape(5, -1)
                coarse += np.square(f[0] - 2 * f[2] + f[4]).sum()
                fine += np.square(f[0:3:2] - 2 * f[1::2] + f[2::2]).sum() / 2
                size += np.square(f[0] - f[4]).sum() + 1e-16 * np.square(f).sum()
        except InputError:  # the checks on the first mesh say what is wrong
            return False
        if fine > max(coarse / 5, 1e-7 * size) or fine > size / 200:
            return True
    return False


@lru_cache(maxsize=4)
def _probe(first: Mesh) -> Mesh:
    return no_longer_than(first, first.extent / PROBE)


def _lines(mesh: Mesh, place: Datum, on_boundary: bool) -> Iterable[Points]:
    """Five even points on each edge of a place, or on each median of its triangles."""
    t = np.linspace(0, 1, 5)
    if on_boundary:
        return [facet_points(mesh, facets_in(mesh, place), Rule(t, t))]
    medians = (np.eye(3)[:, None] * (1 - t[:, None]) + (1 - np.eye(3))[:, None] / 2 * t[:, None]).reshape(3, -1)
    return Cubature(mesh, [(Rule(medians, medians[0]), np.flatnonzero(cells_in(mesh, place)))])


def _varying(data: Iterable[Interpolated]) -> Iterator[Interpolated]:
    for item in (item for item in data if item.datum.constant is None):
        yield item._replace(datum=where(apply("finite", item.datum), item.datum))


def _as_interpolated(datum: Datum, points: Points) -> Array:
    """In the domain, a datum that is given by places is interpolated on each side of an edge separately."""
    as_given = datum.positional or points.facets is not None
    return np.broadcast_to(datum(points if as_given else points.inside()), points.shape)
