"""Actuators in a problem in time: with amplitudes that vary in time, and with constant ones."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.controls.actuators import Actuators, solution_of_actuators
from ocafem.discrete.controls.control import BangBang, ControlDifference, DiscreteControl
from ocafem.discrete.controls.laws import Box, NodalLaw
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.in_time.switching import SampledControl
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.assembly import scale_rows
from ocafem.fem.in_time import TimeFunction, grid_of
from ocafem.formulas.datum import Datum, apply, clip, leaf, number


class SteadyActuators(Actuators):
    """Each amplitude is one number, whose cost is integrated over time like that of any other control."""

    integration: IntegrationInTime

    def _column(self, shape: Datum) -> Array:
        return self.integration.load_on_control(shape)


class Schedules(DiscreteControl):
    """Each amplitude is a(t) = clip(−∫ shape · p(t)/α) at every time. Nodal values are (actuators, nodes)."""

    integration: IntegrationInTime

    def __init__(self, integration: IntegrationInTime) -> None:
        super().__init__(integration)
        actuators, slices = self.data.actuators, integration.mesh
        self.weights = slices.weights
        self.bounds = np.array([[[actuator.lower, actuator.upper]] for actuator in actuators], float).T.reshape(
            2, -1, 1
        )
        self.threshold = self.data.sparsity / self.weight
        columns = [self._columns(integration.load_on_control(actuator.shape)) for actuator in actuators]
        self.action = sparse.hstack(columns, format="csc")
        """B, which has a column for each actuator on each slice."""
        self.sensing = scale_rows(self.action.T, np.tile(1 / self.weights, len(actuators)))

    def _columns(self, load: Array) -> sparse.csc_array:
        """Divide one shape's load on all slices into one column for each."""
        rows = np.flatnonzero(load)
        return sparse.csc_array((load[rows], (rows, rows % self.weights.size)), (load.size, self.weights.size))

    @property
    def _box(self) -> Box:
        return Box(np.zeros(()), *self.bounds).finite()

    @property
    def law(self) -> NodalLaw:
        shape = len(self.data.actuators), self.weights.size
        box = Box(*(np.broadcast_to(values, shape).ravel() for values in self._box))
        return NodalLaw(box, self.action, self.sensing, self.threshold)

    def _sensitivities(self, adjoint: Array) -> Array:
        return (self.sensing @ adjoint / self.weight).reshape(-1, self.weights.size)

    def _amplitudes(self, adjoint: Array) -> Array:
        return self.law.control(-self._sensitivities(adjoint).ravel()).reshape(-1, self.weights.size)

    def solution(self, x: Array) -> Solution:
        grid = self.integration.mesh.grid
        assert grid is not None
        schedules = []
        for q, actuator in zip(self._sensitivities(x[1]), self.data.actuators, strict=True):
            z = leaf(TimeFunction(grid, -q))
            shrunk = z - apply("clip", z, -self.threshold, self.threshold) if self.threshold else z
            schedules.append(clip(shrunk, number(actuator.lower), number(actuator.upper)))
        solution = solution_of_actuators(self.integration, x, schedules)
        return replace(solution, amplitudes=self._amplitudes(x[1]), schedules=tuple(schedules))

    def baseline(self) -> Schedules:
        baseline = copy(self)
        baseline.threshold = 0
        return baseline

    # The norms are those of the amplitudes in time.

    def squared_distance(self, solution: Solution, other: Datum) -> float:
        """Actuators have no desired control, so the distance is that from zero."""
        return float((solution.amplitudes**2 @ self.weights).sum())

    def l1_norm(self, solution: Solution) -> float:
        return float((np.abs(solution.amplitudes) @ self.weights).sum())

    def bound_shares(self, solution: Solution) -> tuple[float, float]:
        amplitudes, shares = solution.amplitudes, self.weights / self.weights.sum()
        return float(np.mean((amplitudes == self.bounds).any(axis=0) @ shares)), float(
            np.mean((amplitudes == 0) @ shares)
        )

    # What the hierarchical estimator needs

    def difference(self, first: Iterate, second: Iterate) -> ControlDifference:
        """The amplitudes belong to no cell, so their squared difference is spread evenly over each slice."""
        squares = np.square(self._amplitudes(first.x[1]) - self._amplitudes(second.x[1])).sum(axis=0) * self.weights
        cells = self.integration.mesh.base.cell_count
        return ControlDifference(np.tile(squares / cells, cells), np.zeros(self.mesh.cell_count))

    def located(self, squares: Array, of_fields: Array) -> Array:
        slices = self.integration.mesh
        shares = slices.by_slice(of_fields) + 1e-300
        return (slices.by_slice(squares).sum(axis=0) * (shares / shares.sum(axis=0))).ravel()

    def lagrangian_density(self, solution: Solution) -> Datum:
        return solution.control.datum * solution.adjoint.datum

    def sampled_in_time(self, first: Array, second: Array) -> list[SampledControl]:
        sensitivities = self._sensitivities(first), self._sensitivities(second)
        return [SampledControl(sensitivities, lambda times: self._box, lambda times: np.ones(()))]

    def bang_bang(self, solution: Solution) -> BangBang:
        a, (lower, upper) = solution.amplitudes, self.bounds
        gap = np.maximum(np.maximum(a * (upper - a), a * (lower - a)), 0)
        return BangBang(
            float((gap @ self.weights).sum()), float((np.maximum(upper - a, a - lower) ** 2 @ self.weights).sum())
        )

    def pushed(self, solution: Solution, factor: float | None, respond: Callable[[Array], Array]) -> Solution:
        a = solution.amplitudes
        is_free = self._box.clip((factor or 2) * a) != a
        push = is_free * a if factor is None else self._box.clip(factor * a) - a
        state_change, adjoint_change = respond(self.action @ push.ravel())
        moved = a + push - is_free * self._sensitivities(adjoint_change)
        x = np.stack([solution.state.values + state_change, solution.adjoint.values])
        return solution_of_actuators(
            self.integration, x, [leaf(TimeFunction(grid_of(solution.state), row)) for row in moved]
        )
