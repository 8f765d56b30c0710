"""The least and greatest values of state and control, also between the nodes, and their values at a point."""

from functools import cache, cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.solution import Solution
from ocafem.fem.field import Field
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.formulas.datum import ONE, Datum
from ocafem.mesh import Mesh, Points
from ocafem.outputs.jumps import cells_beside_jumps
from ocafem.outputs.meter import MIN_RANGE, Difference, Meter, Reading, state_scale

CANDIDATE_PIECES = 6
"""The search between the nodes goes on in this many pieces, which have the best values at their nodes."""
SEARCH_ROUNDS = 5
STENCIL_RADIUS = {1: 16, 2: 5, 3: 3}
"""By dimension, each round looks this many steps around its best point, and the next takes steps that much shorter."""
INSIDE_PIECE = 1e-9
"""Samples lie this far inside a cut piece, where they see a jump from the piece's own side."""
INSIDE_CELL = 1e-12


class _Samples(NamedTuple):
    """The nodes of some pieces."""

    pieces: Pieces
    points: Points
    is_used: Array
    """(nodes, pieces) the mask of those that count."""


class _Best(NamedTuple):
    value: float
    point: Points | None


class Extreme(Meter):
    """A minimum or a maximum. The code looks for the greatest value of the field times `sign`."""

    may_be_infinite = True

    @property
    def sign(self) -> int:
        return 1 if self.output.statistic == "max" else -1

    def read(self, solution: Solution) -> Reading:
        best = self._search(solution)
        return Reading(self.sign * best.value, solution, cell=int(best.point.numbers[0]) if best.point else None)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """Return how far the extreme moves if the field moves by the largest difference in each piece, up or down."""
        field, other_field = self.field(reading.solution).datum, self.field(other).datum
        bound = self._bound()
        extreme = self.sign * reading.value
        sampled = lowered = -np.inf
        raised = np.full(self.mesh.cell_count, -np.inf)
        for _, points, is_used in self._samples(reading.solution):
            values = self._signed(field, points, is_used)
            errors = np.where(is_used, np.abs((field - other_field)(points)), 0).max(axis=0) * self._is_unknown(points)
            sampled = max(sampled, values.max())
            lowered = max(lowered, (values - errors).max())
            np.maximum.at(raised, points.numbers, np.minimum(values + errors, self.sign * bound(points)).max(axis=0))
        by_cell = (raised - sampled).clip(min=0)
        downwards = sampled - lowered if np.isfinite(sampled) and reading.cell is not None else 0.0
        if self._cuts_cells and other_meter is not self:  # pieces follow a curved border only approximately
            downwards = max(downwards, abs(extreme - self.sign * other_meter.read(other).value))
        if reading.cell is not None:
            by_cell[reading.cell] = max(by_cell[reading.cell], downwards)
        return Difference(float(by_cell.max()), by_cell)

    def state_derivative(self, reading: Reading) -> Array | None:
        point = self._search(reading.solution).point if self.output.of == "state" else None
        return None if point is None else self.discrete.space.values_at(point).toarray()[0]

    def is_known_to_be_infinite(self, reading: Reading) -> bool:
        """At a sensor the adjoint is a multiple of Green's function, and so is a control that no bound cuts off."""
        control, sensors = self.problem.control, self.problem.objective.sensors
        if self.output.of != "control" or sensors is None or control.actuators or not control.is_load:
            return False
        points = self.discrete.cost.sensor_points
        is_reached = np.ones(sensors.values.size, bool)
        if self.on_boundary:
            points = Points.nearest_on_boundary(self.mesh, sensors.coordinates)
            is_reached = np.abs(points.coordinates[:, 0] - sensors.coordinates).max(axis=0) <= 1e-9 * self.mesh.extent
        pulls_this_way = -self.sign * reading.solution.sensors[-1] > MIN_RANGE * state_scale(reading.solution)
        is_free = (self.place(points) != 0) & np.isinf(self._bound()(points))
        is_felt = np.abs(reading.solution.adjoint.at(points)) > 0  # the adjoint vanishes on the Dirichlet part
        return bool((is_reached & pulls_this_way & is_free & is_felt).any())

    # Sampling

    def _bound(self) -> Datum:
        """Return what the field cannot pass."""
        if self.output.of == "state":
            return self.sign * np.inf * ONE
        return self.problem.control.upper if self.sign > 0 else self.problem.control.lower

    def _signed(self, field: Datum, points: Points, is_used: Array | bool) -> Array:
        return np.where(is_used, self.sign * field(points), -np.inf) + np.zeros(points.shape)

    def _is_unknown(self, points: Points) -> Array | bool:
        """Return the mask of the points at which the state is no given constant."""
        if self.output.of != "state" or self.problem.boundary.value.constant is None:
            return True
        is_free = np.ones(self.discrete.space.size)
        is_free[self.discrete.equation.fixed_values[0]] = 0
        return np.abs(Field(self.discrete.space, is_free).at(points)) > 1e-6

    @cached_property
    def _pieces_in_place(self) -> Pieces:
        pieces = self.pieces()
        if self.place is ONE:
            return pieces
        centres = pieces.points(
            self.mesh, Rule(np.full((pieces.dimension + 1, 1), 1 / (pieces.dimension + 1)), np.ones(1))
        )
        return pieces.select(np.broadcast_to(self.place(centres), centres.shape)[0] != 0)

    @property
    def _cuts_cells(self) -> bool:
        return self.output.place is not ONE and bool((self._pieces_in_place.share < 1).any())

    def _is_in_place(self, points: Points) -> Array | bool:
        """The state is continuous across the place's border, but a control drops to zero there."""
        return self.output.of == "state" or self.problem.control.where(points) != 0

    def _samples(self, solution: Solution) -> list[_Samples]:
        """Return the nodes of the pieces in the place, without those beside a jump of the boundary values."""
        pieces = self._pieces_in_place
        if self.output.of == "state" or self.problem.control.is_dirichlet:
            cells = self.mesh.neighbours(pieces.within) if self.on_boundary else pieces.within
            is_reliable = ~cells_beside_jumps(self.discrete.integration, solution.state)[cells]
            if is_reliable.any() and not is_reliable.all():
                pieces = pieces.select(is_reliable)
        nodes = lattice_rule(self.discrete.space.degree, pieces.dimension).points[:, :, None]
        groups = [(pieces.select(pieces.share == 1), True), (pieces.select(pieces.share < 1), False)]
        samples = []
        for group, are_whole in groups:
            if group.within.size:
                points = _points_in(self.mesh, group, nodes, are_whole)
                samples.append(_Samples(group, points, np.broadcast_to(self._is_in_place(points), points.shape)))
        return samples

    # The search

    def _search(self, solution: Solution) -> _Best:
        field = self.field(solution)
        is_linear = self.discrete.space.degree < 2 and field.law is None
        found = []
        for pieces, points, is_used in self._samples(solution):
            values = self._signed(field.datum, points, is_used)
            count = 1 if is_linear else min(CANDIDATE_PIECES, pieces.within.size)
            chosen = np.argpartition(-values.max(axis=0), count - 1)[:count]
            nodes = lattice_rule(self.discrete.space.degree, pieces.dimension).points
            start = nodes[:, values[:, chosen].argmax(axis=0)]
            found.append(self._climb(field.datum, pieces.select(chosen), start, 0 if is_linear else SEARCH_ROUNDS))
        return max(*found, self._of_given_values(solution), key=lambda best: best.value)

    def _climb(self, field: Datum, pieces: Pieces, start: Array, rounds: int) -> _Best:
        """Look on ever finer stencils around one point (corners, pieces) in each piece."""
        radius = STENCIL_RADIUS[pieces.dimension]
        are_whole = bool((pieces.share == 1).all())
        step = 1 / self.discrete.space.degree
        best = start
        for _ in range(rounds):
            step /= radius
            local = (best[:, None] + step * _stencil(pieces.dimension)[:, :, None]).clip(min=0)
            local /= local.sum(axis=0)
            points = _points_in(self.mesh, pieces, local, are_whole)
            winners = self._signed(field, points, self._is_in_place(points)).argmax(axis=0)
            best = local[:, winners, np.arange(winners.size)]
        points = _points_in(self.mesh, pieces, best[:, None], are_whole)
        values = self._signed(field, points, self._is_in_place(points))[0]
        return _Best(float(values.max()), points.select(values.argmax(keepdims=True)))

    def _of_given_values(self, solution: Solution) -> _Best:
        """Return the extreme of the boundary values, which stand for the state in the cells beside their jumps."""
        integration = self.discrete.integration
        if self.output.of == "state" and cells_beside_jumps(integration, solution.state).any():
            given = integration.points_on(self.problem.prescribed)
            if given.shape[1]:
                is_used = (given.fractions > 0) & (self.place(given.inside()) != 0)
                return _Best(float(self._signed(self.problem.boundary.value, given, is_used).max()), None)
        return _Best(-np.inf, None)


class PointValue(Meter):
    """The value at a point. A boundary control is read at the nearest point of its place."""

    @cached_property
    def _point(self) -> Points:
        coordinates = np.array(self.output.at)[:, None]
        if self.on_boundary:
            facets = self.discrete.integration.facets_in(self.place)
            return Points.nearest_on_boundary(self.mesh, coordinates, facets)
        return Points.nearest(self.mesh, coordinates)

    def read(self, solution: Solution) -> Reading:
        return Reading(self.field(solution).at(self._point).item(), solution, cell=int(self._point.numbers[0]))

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """Return the largest difference in the point's cell or facet."""
        point = self._point
        within = point.facets if self.on_boundary else point.numbers
        assert within is not None
        piece = Pieces.whole(within, self.mesh.dimension - self.on_boundary)
        nodes = piece.points(self.mesh, lattice_rule(2 * self.discrete.space.degree, piece.dimension)).inside()
        change = self.field(reading.solution).datum - self.field(other).datum
        by_cell = np.zeros(self.mesh.cell_count)
        by_cell[reading.cell] = max(np.abs(change(nodes)).max(), np.abs(change(point)).max())
        return Difference(float(by_cell.max()), by_cell)

    def state_derivative(self, reading: Reading) -> Array | None:
        return self.discrete.space.values_at(self._point).toarray()[0] if self.output.of == "state" else None


def _points_in(mesh: Mesh, pieces: Pieces, local: Array, are_whole: bool) -> Points:
    """Return the points with the barycentric coordinates (corners, points, pieces or 1) in some pieces."""
    if not are_whole:
        local = local * (1 - INSIDE_PIECE) + INSIDE_PIECE / len(local)
        local = (pieces.corners[:, :, None] * local).sum(axis=1)
    if pieces.dimension < mesh.dimension:
        return Points.on_facets(mesh, pieces.within, local).inside(INSIDE_CELL)
    return Points(mesh, pieces.within, local).inside(INSIDE_CELL)


@cache
def _stencil(dimension: int) -> Array:
    """Return (corners, points) the steps in barycentric coordinates, which sum to zero. The first is no step."""
    radius = STENCIL_RADIUS[dimension]
    free = np.array(sorted(product(range(-radius, radius + 1), repeat=dimension), key=any)).T
    steps = np.vstack([free, -free.sum(axis=0)])
    return steps[:, np.abs(steps[-1]) <= radius]
