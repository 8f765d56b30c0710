"""The least and greatest values of state and control, also between the nodes, and their values at a point."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import KnownValues
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule, lattice_rule
from ocafem.formulas.datum import ONE, Datum
from ocafem.mesh import Points
from ocafem.outputs.jumps import cells_beside_jumps
from ocafem.outputs.meter import MIN_RANGE, Difference, Meter, Reading, state_scale
from ocafem.outputs.search import Peak, peak_among, points_in, search_peak

CANDIDATE_PIECES = 6
"""The search between the nodes goes on in this many pieces, which have the best values at their nodes."""
SMALL_PIECE = 0.05
"""A piece with less than this share of its cell is no larger than the nodes' spacing, and is sampled at its corners."""


class _Samples(NamedTuple):
    """A field's values at the nodes of some pieces, times the extreme's sign. They are −inf where they do not count."""

    pieces: Pieces
    points: Points
    values: Array


class _Search(NamedTuple):
    samples: list[_Samples]
    peak: Peak
    is_given: bool
    """Whether the peak is one of the boundary values, where they stand for the state."""


class Extreme(Meter):
    """A minimum or a maximum. The code looks for the greatest value of the field times `sign`."""

    may_be_infinite = True
    _latest: tuple[Solution, _Search] | None = None

    @property
    def sign(self) -> int:
        return 1 if self.output.statistic == "max" else -1

    def towards_infinity(self, value: float) -> float:
        return self.sign * value

    def read(self, solution: Solution) -> Reading:
        value, point = self._search(solution).peak
        return Reading(self.sign * value, solution, cell=int(point.numbers[0]))

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """Return how far the extreme moves if the field moves by the difference, up or down.

        Downwards each piece takes its largest difference, because that at the extreme may vanish by chance.
        """
        search = self._search(reading.solution)
        sampled = lowered = -np.inf
        raised = np.full(self.mesh.cell_count, -np.inf)
        for _, points, values in search.samples:
            errors = np.where(np.isfinite(values), np.abs(values - self.sign * self.field(other).at(points)), 0)
            sampled = max(sampled, values.max())
            lowered = max(lowered, (values - errors.max(axis=0) * self._is_unknown(points)).max())
            highest = np.minimum(values + errors, self.sign * self._bound()(points))
            np.maximum.at(raised, points.numbers, highest.max(axis=0))
        if search.is_given:
            sampled = lowered = search.peak.value
        if known := self.discrete.control.known_values:
            self._raise_to(known, raised, shortfall=search.peak.value - sampled)
        at_peak = sampled - lowered
        # The boundary values are only sampled, and pieces follow a curved border only approximately.
        if (search.is_given or self._cuts_cells) and other_meter is not self:
            at_peak += abs(reading.value - other_meter.read(other).value)

        # That part counts for all cells around the nearest vertex, towards which the marking can then grade the mesh.
        vertex = self.mesh.cells[search.peak.point.barycentric.argmax(), reading.cell]
        by_cell = np.maximum(raised - sampled, at_peak * (self.mesh.cells == vertex).any(axis=0))
        return Difference(float(by_cell.max()), by_cell)

    def known_error(self, reading: Reading) -> float:
        """Return how far the given boundary values pass the extreme at a vertex. All degrees fall short of a cusp."""
        value = self.problem.boundary.value
        if self.output.of != "state" or value.constant is not None:
            return 0
        facets = self.discrete.integration.facets_in(self.problem.prescribed)
        if not facets.size:
            return 0
        vertices = Points.on_facets(self.mesh, facets, np.eye(self.mesh.dimension)[:, :, None]).inside()
        excess = self.sign * (value(vertices) - reading.value)
        return float(np.max(np.where(self.place(vertices) != 0, excess, 0), initial=0))

    def state_derivative(self, reading: Reading) -> Array | None:
        if self.output.of != "state":
            return None
        return self.discrete.space.values_at(self._search(reading.solution).peak.point).toarray()[0]

    def is_known_to_be_infinite(self, reading: Reading) -> bool:
        """At a sensor the adjoint is a multiple of Green's function, and so is a control that no bound cuts off."""
        control, sensors = self.problem.control, self.problem.objective.sensors
        if self.output.of != "control" or sensors is None or control.actuators or not control.is_load:
            return False
        # In time, each sensor has a reading on each slice.
        points, _, weights, _ = self.discrete.cost.readings
        coordinates, residuals = reading.solution.sensors[:-2], np.nan_to_num(reading.solution.sensors[-1])
        if control.is_steady:  # it answers to the mean over time
            weights = np.broadcast_to(weights, residuals.shape).reshape(sensors.values.size, -1)
            means = (weights * residuals.reshape(weights.shape)).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
            residuals = means.repeat(weights.shape[1])
        is_reached = np.ones(residuals.size, bool)
        if self.on_boundary:
            nearest = Points.nearest_on_boundary(self.mesh.in_space, coordinates)
            points = nearest.at_times(np.asarray(points.times))
            is_reached = np.abs(points.coordinates[:, 0] - coordinates).max(axis=0) <= 1e-9 * self.mesh.extent
        pulls_this_way = -self.sign * residuals > MIN_RANGE * state_scale(reading.solution)
        is_free = (self.place(points) != 0) & np.isinf(self._bound()(points))
        is_felt = np.abs(reading.solution.adjoint.at(points)) > 0  # the adjoint vanishes on the Dirichlet part
        return bool((is_reached & pulls_this_way & is_free & is_felt).any())

    # Sampling

    def _raise_to(self, known: KnownValues, raised: Array, shortfall: float) -> None:
        """Include known values of a Dirichlet control, which are the state's too, in the cells' greatest values.

        The samples, with which those are compared, miss the peak by `shortfall`.
        """
        points = known.points
        counts = (points.fractions > 0) & (self.place(points) != 0)
        values = np.where(counts, self.sign * known.values(points) - shortfall, -np.inf)
        np.maximum.at(raised, points.numbers, np.broadcast_to(values, points.shape).max(axis=0))

    def _bound(self) -> Datum:
        """Return what the field cannot pass."""
        if self.output.of == "state":
            return self.sign * np.inf * ONE
        return self.problem.control.upper if self.sign > 0 else self.problem.control.lower

    def _signed(self, field: Field | BoundaryField, points: Points) -> Array:
        """The state is continuous across the place's border, but a control drops to zero there, and is left out."""
        values = self.sign * field.at(points)
        if self.output.of == "state" or self.problem.control.where is ONE:
            return values
        return np.where(self.problem.control.where(points) != 0, values, -np.inf)

    def _is_unknown(self, points: Points) -> Array | bool:
        """Return the mask of the nodes at which the state is no given constant."""
        fixed = self.discrete.equation.fixed_values[0]
        if self.output.of != "state" or self.problem.boundary.value.constant is None or not fixed.size:
            return True
        is_free = np.ones(self.discrete.space.size)
        is_free[fixed] = 0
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

    # The search

    def _search(self, solution: Solution) -> _Search:
        """Sample the field at the nodes, and search the best pieces between them. The latest result is kept."""
        if self._latest and self._latest[0] is solution:
            return self._latest[1]
        field = self.field(solution)
        beside_jumps = np.zeros(self.mesh.cell_count, bool)
        if self.output.of == "state" or self.problem.control.is_dirichlet:
            beside_jumps = cells_beside_jumps(self.discrete.integration, solution.state)
        samples = self._samples(field, beside_jumps)
        peak = max((self._peak_near(group, field) for group in samples), key=lambda peak: peak.value)
        search = _Search(samples, peak, is_given=False)
        given = self._peak_of_given_values() if self.output.of == "state" and beside_jumps.any() else None
        if given and given.value > peak.value:
            search = _Search(samples, given, is_given=True)
        self._latest = solution, search
        return search

    def _samples(self, field: Field | BoundaryField, beside_jumps: Array) -> list[_Samples]:
        """Sample the whole cells or facets in the place, and the pieces of cut ones, but none beside a jump."""
        pieces = self._pieces_in_place
        is_left_out = beside_jumps[self.mesh.neighbours(pieces.within) if self.on_boundary else pieces.within]
        is_kept = ~is_left_out | is_left_out.all()
        is_whole, is_small = pieces.share == 1, pieces.share < SMALL_PIECE
        degree = self.discrete.space.degree
        samples = []
        for of_size, parts in ((is_whole, degree), (~is_whole & ~is_small, degree), (is_small, 1)):
            mask = is_kept & of_size
            if mask.any():
                group = pieces if mask.all() else pieces.select(mask)
                points = points_in(self.mesh, group, lattice_rule(parts, pieces.dimension).points[:, :, None])
                samples.append(_Samples(group, points, self._signed(field, points)))
        return samples

    def _peak_near(self, samples: _Samples, field: Field | BoundaryField) -> Peak:
        if self.discrete.space.degree < 2 and field.law is None:
            return peak_among(samples.points, samples.values)
        count = min(CANDIDATE_PIECES, samples.pieces.within.size)
        chosen = np.argpartition(-samples.values.max(axis=0), count - 1)[:count]
        given = (self.problem.boundary.value if self.output.of == "state" else self._bound()).constant
        plateau = None if given is None else self.sign * given
        return search_peak(partial(self._signed, field), self.mesh, samples.pieces.select(chosen), plateau)

    def _peak_of_given_values(self) -> Peak | None:
        """Return the extreme of the boundary values, which stand for the state in the cells beside their jumps."""
        given = self.discrete.integration.points_on(self.problem.prescribed)
        if not given.shape[1]:
            return None
        is_used = (given.fractions > 0) & (self.place(given.inside()) != 0)
        values = np.where(is_used, self.sign * self.problem.boundary.value(given), -np.inf)
        return peak_among(given, np.broadcast_to(values, given.shape))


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
