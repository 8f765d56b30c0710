"""The cost of a problem in time: the steady one on all slices, with sensors' series and a target at the end."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.cost import Cost, CostValue, Readings
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.in_time.series import projection_of
from ocafem.discrete.integration.subdividing import SubdividingIntegration
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.time_operators import Sum
from ocafem.mesh import Points


class CostInTime(Cost):
    integration: IntegrationInTime

    @cached_property
    def readings(self) -> Readings:
        """Return each sensor on each slice. A series is replaced by its L² projection in time."""
        sensors, slices = self.objective.sensors, self.integration.mesh
        assert sensors is not None
        count = sensors.values.size
        in_space = Points.nearest(slices.base, sensors.coordinates).select(np.arange(count).repeat(slices.count))
        points = in_space.in_slices(slices, np.tile(np.arange(slices.count), count))
        if not sensors.series or slices.grid is None:
            return Readings(
                points, sensors.values.repeat(slices.count), sensors.weight * np.tile(slices.weights, count)
            )
        projections = [projection_of(series, slices.grid) for series in sensors.series]
        values = np.concatenate([projection.values for projection in projections])
        weights = sensors.weight * np.concatenate([projection.weights for projection in projections])
        return Readings(
            points, values, weights, sensors.weight * sum(projection.remainder for projection in projections)
        )

    def spread_of_readings(self) -> sparse.sparray:
        sensors, slices = self.objective.sensors, self.integration.mesh
        assert sensors is not None and slices.grid is not None
        if not sensors.series:
            return sparse.kron(sparse.eye_array(sensors.values.size), np.ones((slices.count, 1)), format="csr")
        return sparse.block_diag([projection_of(series, slices.grid).matrix for series in sensors.series], "csr")

    def as_measured(self, state: Field) -> Array:
        """A sensor without a series measures the mean. Readings outside the duration stay as they are."""
        sensors, grid = self.objective.sensors, self.integration.mesh.grid
        assert sensors is not None and grid is not None
        states = state.at(self.readings.points)[0].reshape(-1, grid.size)
        if not sensors.series:
            return states @ grid.weights / grid.end
        measured = [series.values.astype(float) for series in sensors.series]
        for values, series, result in zip(states, sensors.series, measured, strict=True):
            is_inside = np.isfinite(grid.clipped(series.times))
            result[is_inside] = grid.interpolate(values, series.times[is_inside])
        return np.concatenate(measured)

    def residuals_of_readings(self, state: Field) -> Array:
        sensors, grid = self.objective.sensors, self.integration.mesh.grid
        assert sensors is not None and grid is not None
        if not sensors.series:
            return self.as_measured(state) - sensors.values
        times, values = np.hstack(sensors.series)
        return (self.as_measured(state) - values)[np.isfinite(grid.clipped(times))]

    @cached_property
    def at_end(self) -> Cost | None:
        """Return the final target's term, without its weight, as the cost of a steady problem on the mesh in space."""
        if self.objective.final is None:
            return None
        in_space = self.integration.in_space
        problem = replace(self.problem, objective=self.objective.final.objective, unregularised=None, time=None)
        return Cost(SubdividingIntegration(problem, in_space.space, in_space.coarse, in_space.subdivisions))

    @property
    def _final_weight(self) -> float:
        assert self.objective.final is not None
        return self.objective.final.weight

    def final_state(self, state: Field) -> Field:
        return Field(state.space.in_space, self.integration.mesh.by_slice(state.values)[:, -1])

    def tracking(self) -> tuple[Operator, Array]:
        observation, target = super().tracking()
        if self.at_end is None:
            return observation, target
        last = np.zeros(self.integration.mesh.count)
        last[-1] = self._final_weight
        matrix, vector = self.at_end.tracking()
        on_last_slice = sparse.kron(matrix.tocsr(), sparse.csr_array(np.diag(last)), format="csr")
        return Sum((on_last_slice,)) + observation, target + np.outer(vector, last).ravel()

    def value(self, state: Field, squared_control_cost: float, control_l1: float) -> CostValue:
        running = super().value(state, squared_control_cost, control_l1)
        if self.at_end is None:
            return running
        squares = self._final_weight * self.at_end.value(self.final_state(state), 0, 0).misfit ** 2
        return running._replace(
            objective=running.objective + squares / 2,
            size=running.size + squares / 2,
            misfit=np.sqrt(running.misfit**2 + squares),
        )

    def observed_squares(self, change: Field) -> Array:
        squares = super().observed_squares(change)
        if self.at_end is not None:
            at_end = self._final_weight * self.at_end.observed_squares(self.final_state(change))
            self.integration.mesh.by_slice(squares)[:, -1] += at_end
        return squares
