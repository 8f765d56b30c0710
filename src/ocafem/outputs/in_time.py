"""Outputs of a problem in time: at one instant, the extremes over all times, and the misfit at the end.

An integral or a mean over all times needs nothing here, since its steady meter integrates over the slices.
"""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.cost import Cost
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.in_time.layers import jumps_of, overshooting_cells
from ocafem.discrete.in_time.problem import DiscretisedInTime
from ocafem.discrete.in_time.snapshots import on_slices
from ocafem.discrete.problem import DiscreteProblem, Discretised
from ocafem.discrete.solution import Solution
from ocafem.fem.field import Field
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE
from ocafem.mesh import Mesh
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import SHORTEST_STEP, TimeGrid
from ocafem.outputs.extremes import Extreme, _Search
from ocafem.outputs.integrals import MisfitRms
from ocafem.outputs.meter import Difference, Meter, Reading
from ocafem.problem.outputs import Output

SAMPLES_PER_STEP = 13
"""An extreme is first sought at so many times in each step, its ends among them."""
CANDIDATE_TIMES = 3
"""The search in space goes on at so many of the best times."""
SAME_VALUE = 0.02
"""A place holds a given value if its samples come this near to it, as a fraction of the range of all given values."""


def instant_of(grid: TimeGrid, time: float) -> Array:
    """Return (1,) the instant at which an output with a time is read. It lies just inside the step that ends there."""
    return np.clip([time], *grid.within_steps(np.array([0.0, 1.0]))[grid.step_of(np.array(time))])


@lru_cache(maxsize=4)
def _slices_at(mesh: Mesh, instants: tuple[float, ...]) -> Slices:
    """The meters of two degrees compare their fields on one mesh, so they must get the same object."""
    return Slices.at(mesh, np.array(instants))


def _at_instants(discrete: DiscretisedInTime, instants: Array, overshooting: Array | None = None) -> DiscreteProblem:
    """Return as much of a problem as a meter needs, on slices at some instants."""
    integration = discrete.integration.on(_slices_at(discrete.slices.base, tuple(instants)))
    if overshooting is not None:
        integration = integration.with_overshooting(overshooting)
    return Discretised(
        integration=integration, equation=Elliptic(integration), cost=Cost(integration), control=discrete.control
    )


def _carried(solution: Solution, to: DiscreteProblem, with_control: bool) -> Solution:
    degree = solution.state.space.degree
    return on_slices(solution, to.space if degree == to.space.degree else Space(to.mesh, degree), with_control)


def _with_initial_state(discrete: DiscretisedInTime, solution: Solution) -> Solution:
    """Return a solution on one slice, with the initial state as it is given in place of its own."""
    assert discrete.problem.time is not None
    return replace(solution, state=replace(solution.state, law=discrete.problem.time.initial))


def _share_of_jump(grid: TimeGrid, times: Array) -> Array:
    """Return the polynomial that is 1 at each step's start and 0 at its nodes, at some times.

    The state less its jumps times this is continuous, and is one order more accurate between the nodes.
    """
    steps = grid.step_of(times)
    positions = (times - grid.borders[steps]) / grid.lengths[steps]
    return np.prod(1 - positions[..., None] / grid.element.nodes, axis=-1)


def _has_place(meter: Extreme) -> bool:
    """Return whether an output's place, which may depend on time, holds anywhere on a meter's slices."""
    return bool(meter._pieces_in_place.within.size)


class AtInstant(Meter):
    """A steady meter on the one slice at an output's time."""

    discrete: DiscretisedInTime

    def __init__(self, output: Output, discrete: DiscreteProblem, kind: type[Meter]) -> None:
        super().__init__(output, discrete)
        assert output.time is not None
        grid = self.discrete.grid
        self.instant = instant_of(grid, output.time)
        self.meter = kind(output, _at_instants(self.discrete, self.instant))
        self.nodes, self.basis = (values[0] for values in grid.basis_at(self.instant))
        self.nearest = int(self.nodes[self.basis.argmax()])
        self._readings: dict[int, tuple[Solution, Reading]] = {}

    @property
    def may_be_infinite(self) -> bool:  # type: ignore[override]
        return self.meter.may_be_infinite

    def _at_instant(self, solution: Solution) -> Solution:
        carried = _carried(solution, self.meter.discrete, with_control=self.output.of != "state")
        is_given = self.output.time == 0 and self.output.of == "state"
        return _with_initial_state(self.discrete, carried) if is_given else carried

    def _steady(self, solution: Solution) -> Reading:
        if id(solution) not in self._readings:
            self._readings[id(solution)] = solution, self.meter.read(self._at_instant(solution))
        return self._readings[id(solution)][1]

    def read(self, solution: Solution) -> Reading:
        value, _, _, cell = self._steady(solution)
        return Reading(value, solution, cell=None if cell is None else cell * self.discrete.slices.count + self.nearest)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        assert isinstance(other_meter, AtInstant)
        total, in_space = self.meter.difference(
            self._steady(reading.solution), self._at_instant(other), other_meter.meter
        )
        by_cell = np.zeros((in_space.size, self.discrete.slices.count))
        by_cell[:, self.nearest] = in_space
        return Difference(total, by_cell.ravel())

    def size(self, reading: Reading) -> float:
        """The fields' scales are those over all times, since a field may vanish at one."""
        return self.meter.size(reading)

    def state_derivative(self, reading: Reading) -> Array | None:
        in_space = self.meter.state_derivative(self._steady(reading.solution))
        if in_space is None or self.output.time == 0:
            return None
        derivative = np.zeros((in_space.size, self.discrete.slices.count))
        derivative[:, self.nodes] = np.outer(in_space, self.basis)
        return derivative.ravel()

    def towards_infinity(self, value: float) -> float:
        return self.meter.towards_infinity(value)


class ExtremeInTime(Extreme):
    """An extreme over all places and times. It is sought, and its errors are judged, at the nodes and between them."""

    discrete: DiscretisedInTime
    _latest_between: tuple[Solution, tuple[Extreme, Reading] | None] | None = None

    def read(self, solution: Solution) -> Reading:
        reading = super().read(solution)
        best = self.sign * reading.value
        if self.output.of == "state":
            best = max(best, self._peak_at_start(solution))
        if between := self._between_nodes(solution):
            best = max(best, self.sign * between[1].value)
        return reading._replace(value=self.sign * best)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """Add the error at the best times between the nodes, which counts for the nearest node.

        It may far exceed that one's. But the extreme cannot lose more by it than it has gained over the nodes.
        """
        at_nodes = super().difference(reading, other, other_meter)
        between = self._between_nodes(reading.solution)
        if between is None:
            return at_nodes
        meter, steady = between
        assert isinstance(meter.mesh, Slices)
        assert isinstance(other_meter, ExtremeInTime)
        carried = other_meter._between(other, meter.discrete, with_control=False)
        gain = self.sign * steady.value - self._search(reading.solution).peak.value
        by_instant = np.minimum(meter.difference(steady, carried, meter).by_cell, gain + at_nodes.total)
        by_instant -= self.sign * (reading.value - steady.value)
        nodes, basis = self.discrete.grid.basis_at(meter.mesh.instants)
        nearest = nodes[np.arange(len(nodes)), basis.argmax(axis=1)]
        by_cell = self.discrete.slices.by_slice(at_nodes.by_cell).copy()
        np.maximum.at(by_cell.T, nearest, meter.mesh.by_slice(by_instant).T)
        return Difference(float(by_cell.max()), by_cell.ravel())

    def _between_nodes(self, solution: Solution) -> tuple[Extreme, Reading] | None:
        """Return a meter at the best times between the nodes, with its reading. The latest result is kept."""
        if self._latest_between and self._latest_between[0] is solution:
            return self._latest_between[1]
        between, of_control = None, self.output.of == "control"
        is_at_bound = self.sign * self._search(solution).peak.value == self._bound().constant
        if not (of_control and (self.problem.control.is_steady or is_at_bound)):
            times = self._candidate_times(solution)
            meter = self._steady_meter(times, solution) if times.size else None
            if meter and _has_place(meter):
                between = meter, meter.read(self._between(solution, meter.discrete, with_control=of_control))
        self._latest_between = solution, between
        return between

    def _between(self, solution: Solution, to: DiscreteProblem, with_control: bool) -> Solution:
        """Return a solution at some instants. Its state is the continuous one, if that is what the output reads."""
        carried = _carried(solution, to, with_control)
        if self.output.of != "state":
            return carried
        assert isinstance(to.mesh, Slices)
        state = solution.state
        grid, jumps = self.discrete.grid, self._jumps(state)
        steps, shares = grid.step_of(to.mesh.instants), _share_of_jump(grid, to.mesh.instants)
        values = carried.state.values - (jumps[:, steps] * shares).ravel()
        return replace(carried, state=Field(carried.state.space, values))

    def _jumps(self, state: Field) -> Array:
        """Return (unknowns in space, steps) the jumps at the steps' starts, except where the true state jumps too.

        A jump counts only up to the part of the highest degree. A larger one is a layer that is far shorter than its
        step, and a polynomial through both of its sides would overshoot.
        """
        grid = self.discrete.grid
        by_slice, at_start = self.discrete.slices.by_slice(state.values), grid.element.basis(np.zeros(1))[0]
        top = np.abs(grid.by_step(grid.top_degree_part(by_slice)) @ at_start)
        jumps = grid.jumps(by_slice, self.discrete.equation.initial.values).clip(-top, top)
        jumps[:, grid.step_of(jumps_of(self.problem, self.mesh.first).times + SHORTEST_STEP * grid.end / 2)] = 0
        return jumps

    def _search(self, solution: Solution) -> _Search:
        """Search with a meter that leaves out only those overshoots which would falsify this extreme."""
        if self.output.of == "state" and not (self._latest and self._latest[0] is solution):
            integration = self.discrete.integration.with_overshooting(self._overshooting(solution))
            meter = Extreme(self.output, replace(self.discrete, integration=integration))
            self._latest = solution, meter._search(solution)
        return super()._search(solution)

    def _steady_meter(self, instants: Array, solution: Solution) -> Extreme:
        """Return a meter at some instants. It leaves out the cells in which a solution overshoots in their steps."""
        mask = None
        if self.output.of == "state":
            by_step = self.discrete.grid.by_step(self.discrete.slices.by_slice(self._overshooting(solution)))
            mask = by_step[:, self.discrete.grid.step_of(instants), 0].ravel()
        return Extreme(self.output, _at_instants(self.discrete, instants, mask))

    def _peak_at_start(self, solution: Solution) -> float:
        """Return the greatest value of the initial state in the place, times the sign."""
        meter = Extreme(self.output, _at_instants(self.discrete, np.zeros(1)))
        initial = _with_initial_state(self.discrete, _carried(solution, meter.discrete, with_control=False))
        return self.sign * meter.read(initial).value if _has_place(meter) else -np.inf

    def _overshooting(self, solution: Solution) -> Array:
        """Return the mask of the cells for which a given value stands. The place must hold that value."""
        jumps = jumps_of(self.problem, self.mesh.first)
        is_held = True
        if jumps.times.size and self.place is not ONE:
            on_boundary = self._peak_of_given_values()
            held = max(self._peak_at_start(solution), on_boundary.value if on_boundary else -np.inf)
            is_held = held >= jumps.greatest(self.sign) - SAME_VALUE * np.ptp(jumps.given)
        return overshooting_cells(self.problem, solution.state, [self.sign] if is_held else [])

    def _candidate_times(self, solution: Solution) -> Array:
        """Return the times of the best local extremes of the samples, and those of the parabolas through them."""
        grid = self.discrete.grid
        times = grid.within_steps(np.linspace(0, 1, SAMPLES_PER_STEP))
        values = self._greatest_samples(solution, times)
        steps = np.argsort(-values.max(axis=1))[:CANDIDATE_TIMES]
        steps = steps[np.isfinite(values[steps].min(axis=1))]
        best = values[steps].argmax(axis=1)
        middle = best.clip(1, SAMPLES_PER_STEP - 2)
        before, at, after = (values[steps, middle + offset] for offset in (-1, 0, 1))
        bend = 2 * at - before - after
        shift = np.divide(after - before, 2 * bend, out=np.zeros(steps.size), where=bend > 0).clip(-1, 1)
        vertices = times[steps, middle] + shift * (times[steps, middle + 1] - times[steps, middle])
        return np.unique(np.r_[times[steps, best], vertices.clip(times[steps, 0], times[steps, -1])])

    def _greatest_samples(self, solution: Solution, times: Array) -> Array:
        """Return the field's greatest value at some times (steps, samples), among each step's best places.

        Those are the best nodes on the step's own slices, and on the two beside them.
        """
        slices, grid = self.discrete.slices, self.discrete.grid
        greatest = np.full(times.shape, -np.inf)
        for _, points, values in self._search(solution).samples:
            # The best column of each slice is the last in this order.
            slice_of, peaks = points.numbers % slices.count, values.max(axis=0)
            order = np.lexsort((peaks, slice_of))
            best = order[np.r_[np.diff(slice_of[order]) != 0, True]]
            best = best[np.isfinite(peaks[best])]
            steps = (slice_of[best] + np.array([[-1], [0], [1]])).clip(0, grid.size - 1) // (grid.degree + 1)
            columns, steps = np.unique(np.stack([np.tile(best, 3), steps.ravel()]), axis=1)
            repeated = points.select(columns.repeat(times.shape[1])).within(slices.base).at_times(times[steps].ravel())
            signed = self._signed(self.field(solution), repeated)
            if self.output.of == "state":
                in_steps = points.select(columns).within(slices.base).in_slices(slices, steps * (grid.degree + 1))
                jumps = self._jumps(solution.state).repeat(grid.degree + 1, axis=1)
                at_points = Field(solution.state.space, jumps.ravel()).at(in_steps).repeat(times.shape[1], axis=1)
                signed = signed - self.sign * at_points * _share_of_jump(grid, times[steps].ravel())
            if self.place.varies_in_time:
                signed = np.where(self.place(repeated) != 0, signed, -np.inf)
            sampled = np.broadcast_to(signed, repeated.shape).max(axis=0)
            np.maximum.at(greatest, steps, sampled.reshape(steps.size, -1))
        return greatest


class FinalMisfit(Meter):
    """The root mean square of the final state less its target."""

    discrete: DiscretisedInTime

    @cached_property
    def meter(self) -> MisfitRms:
        cost = self.discrete.cost.at_end
        assert cost is not None
        integration = cost.integration
        steady = Discretised(
            integration=integration, equation=Elliptic(integration), cost=cost, control=self.discrete.control
        )
        return MisfitRms(self.output, steady)

    def _at_end(self, solution: Solution) -> Solution:
        return replace(solution, state=self.discrete.cost.final_state(solution.state))

    def read(self, solution: Solution) -> Reading:
        return Reading(self.meter.read(self._at_end(solution)).value, solution)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        assert isinstance(other_meter, FinalMisfit)
        steady = reading._replace(solution=self._at_end(reading.solution))
        total, in_space = self.meter.difference(steady, other_meter._at_end(other), other_meter.meter)
        by_cell = np.zeros((in_space.size, self.discrete.slices.count))
        by_cell[:, -1] = in_space
        return Difference(total, by_cell.ravel())

    def size(self, reading: Reading) -> float:
        return self.meter.size(reading)
