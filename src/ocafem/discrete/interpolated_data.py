"""Data that a method interpolates, and that the mesh may not resolve yet.

Such a method cannot see what lies between the nodes, and its η may even vanish.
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
from ocafem.formulas.datum import Datum, apply, where
from ocafem.mesh import Mesh, Points
from ocafem.mesh.refine import no_longer_than
from ocafem.mesh.simplex import combine
from ocafem.problem import Problem
from ocafem.problem.place import cells_in, facets_in

COARSE_CELLS_ACROSS = 24
"""Only cells longer than the domain's size over this number are examined, which keeps the cost from growing."""
PROBE_CELLS_ACROSS = 32
"""Roughness is judged on a mesh with this many cells across the domain, and on their halves."""


class Interpolated(NamedTuple):
    """A datum that is interpolated on a place."""

    datum: Datum
    place: Datum
    on_boundary: bool
    factor: float = 1
    """The factor that turns its squared error into the units of the objective."""


def target_of(problem: Problem) -> Interpolated:
    objective = problem.objective
    return Interpolated(objective.target, objective.where, objective.on_boundary)


def control_data_of(problem: Problem) -> list[Interpolated]:
    control = problem.control
    data = control.desired, control.lower, control.upper
    return [Interpolated(datum, control.where, control.on_boundary, control.weight) for datum in data]


def nodal_data(problem: Problem, mesh: Mesh, with_target: bool = False) -> list[Interpolated]:
    """Return the Dirichlet values and the control's data, and the target if that is asked for."""
    depth = mesh.extent if problem.objective.in_domain else 1  # how far a boundary value reaches into the observation
    data = [Interpolated(problem.boundary.value, problem.prescribed, True, depth), *control_data_of(problem)]
    return [*data, target_of(problem)] if with_target else data


def interpolation_errors(space: Space, data: Iterable[Interpolated]) -> Array:
    """Return ‖f − I f‖² on each coarse triangle, summed over some data f. It is 0 on all other triangles."""
    mesh = space.mesh
    longest = mesh.extent / COARSE_CELLS_ACROSS
    squares = np.zeros(mesh.cell_count)
    is_coarse = mesh.diameter > longest
    if not is_coarse.any():
        return squares
    for datum, place, on_boundary, factor in _varying(data):
        if on_boundary:
            edges = facets_in(mesh, place)
            edges = edges[mesh.edge_length[edges] > longest]
            points = facet_points(mesh, edges, gauss(3, 4))
            interpolant = interpolate_on_facets(datum, mesh, edges, space.degree).datum(points)
            np.add.at(squares, mesh.neighbours(edges), factor * _squared_errors(points, datum, interpolant))
        else:
            for points in Cubature(mesh, [(triangle_rule(2, 2), np.flatnonzero(is_coarse & cells_in(mesh, place)))]):
                nodal = _values_to_interpolate(datum, Points(mesh, points.cells, space.element.nodes[:, :, None]))
                interpolant = combine(space.element.basis(points.barycentric), nodal)
                squares[points.cells] += factor * _squared_errors(points, datum, interpolant)
    return squares


def _squared_errors(points: Points, datum: Datum, interpolant: Array) -> Array:
    """Rounding errors do not count, so that a datum of the space is resolved even where η is zero."""
    error = datum(points) - interpolant
    rounding = 1e-9 * np.abs(interpolant).max(initial=0)
    return points.integrate(np.where(np.abs(error) > rounding, error, 0) ** 2)


def is_rough(first: Mesh, data: Iterable[Interpolated]) -> bool:
    """Return whether a datum jumps, as far as a mesh of an ordinary size can tell.

    Halving the cells divides a squared interpolation error by 16 if the datum is smooth, by 8 at a kink, and only
    by 2 at a jump. The objective of the interpolant then converges like h. So it does while a front or a peak is no
    wider than a cell, and the error is a good part of the datum's change across it.
    """
    for datum, place, on_boundary, _ in _varying(data):
        # The sums of squared second differences on whole and on half lines, and of the squared changes along them.
        coarse = fine = change = 0.0
        try:
            for points in _lines(_probe_mesh(first), place, on_boundary):
                f = _values_to_interpolate(datum, points).reshape(5, -1)
                coarse += np.square(f[0] - 2 * f[2] + f[4]).sum()
                fine += np.square(f[0:3:2] - 2 * f[1::2] + f[2::2]).sum() / 2
                change += np.square(f[0] - f[4]).sum() + 1e-16 * np.square(f).sum()
        except InputError:  # the checks on the first mesh say what is wrong
            return False
        if fine > max(coarse / 5, 1e-7 * change) or fine > change / 200:
            return True
    return False


@lru_cache(maxsize=4)
def _probe_mesh(first: Mesh) -> Mesh:
    return no_longer_than(first, first.extent / PROBE_CELLS_ACROSS)


def _lines(mesh: Mesh, place: Datum, on_boundary: bool) -> Iterable[Points]:
    """Return five evenly spaced points on each edge of a place, or on each median of its triangles."""
    t = np.linspace(0, 1, 5)
    if on_boundary:
        return [facet_points(mesh, facets_in(mesh, place), Rule(t, t))]
    vertices = np.eye(3)[:, None]
    midpoints = (1 - vertices) / 2
    medians = (vertices * (1 - t[:, None]) + midpoints * t[:, None]).reshape(3, -1)
    return Cubature(mesh, [(Rule(medians, medians[0]), np.flatnonzero(cells_in(mesh, place)))])


def _varying(data: Iterable[Interpolated]) -> Iterator[Interpolated]:
    """Yield the data that are not constant, with 0 in place of an infinite bound."""
    for item in data:
        if item.datum.constant is None:
            yield item._replace(datum=where(apply("finite", item.datum), item.datum))


def _values_to_interpolate(datum: Datum, points: Points) -> Array:
    """In the domain, a datum that is given by places is interpolated on each side of an edge separately."""
    if not datum.positional and points.facets is None:
        points = points.inside()
    return np.broadcast_to(datum(points), points.shape)
