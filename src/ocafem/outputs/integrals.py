"""Integrals and means of state and control, and the root mean square of the misfit."""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.integration.subdividing import SMOOTH, cubature_on_pieces
from ocafem.discrete.solution import Solution
from ocafem.fem.assembly import load
from ocafem.fem.cubature import Cubature
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import facet_rule
from ocafem.formulas.datum import ONE, where
from ocafem.formulas.features import features_of
from ocafem.outputs.meter import MIN_SIZE, Difference, Meter, Reading, magnitude, state_scale
from ocafem.solvers.result import Result


def control_cubature(integration: Integration, u: Field | BoundaryField) -> Cubature:
    """Return the quadrature of a control on its place. That of a linear control follows its kinks."""
    if isinstance(u, Field) and u.law is None and u.space.degree < 2:
        return along_kinks(Cubature.exact_to(1, integration.mesh), u)
    return integration.on_control()


class Sum(Meter):
    """An output that is a sum over the cells."""

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """The cells' differences may share their sign or not, so both their sum and their Euclidean norm count."""
        theirs = other_meter.read(other)
        assert reading.by_cell is not None and theirs.by_cell is not None
        by_cell = np.abs(reading.by_cell - theirs.by_cell)
        return Difference(abs(reading.value - theirs.value) + float(np.hypot.reduce(by_cell)), by_cell)

    @cached_property
    def cubature(self) -> Cubature:
        """Return a quadrature that follows the border of the place."""
        if self.on_boundary and features_of(self.place) == SMOOTH:
            return self.discrete.integration.on_boundary(ONE)
        degree, pieces = self.discrete.space.degree, self.pieces()
        if self.on_boundary:
            return Cubature(
                self.mesh, [], batches=[pieces.points(self.mesh, facet_rule(degree + 2, self.mesh.dimension))]
            )
        return cubature_on_pieces(self.mesh, pieces, SMOOTH, 2 * degree + 2)


class Integral(Sum):
    """An integral, or a mean."""

    def _cubature_for(self, solution: Solution) -> Cubature:
        if self.output.of == "control" and self.output.place is ONE:
            return control_cubature(self.discrete.integration, solution.control)
        return self.cubature

    def _measure(self, solution: Solution) -> float:
        return self._cubature_for(solution).integrals(self.place).sum()

    def _divisor(self, solution: Solution) -> float:
        return self._measure(solution) if self.output.statistic == "mean" else 1

    def read(self, solution: Solution) -> Reading:
        integrand = where(self.place, self.field(solution).datum)
        by_cell = self._cubature_for(solution).integrals(integrand)[0] / self._divisor(solution)
        return Reading(by_cell.sum(), solution, by_cell)

    def size(self, reading: Reading) -> float:
        if self.output.statistic == "mean":
            return super().size(reading)
        solution = reading.solution
        scale = state_scale(solution) if self.output.of == "state" else magnitude(solution.control)
        return max(abs(reading.value), MIN_SIZE * scale * self._measure(solution))

    def state_derivative(self, reading: Reading) -> Array | None:
        if self.output.of != "state":
            return None
        return load(self.discrete.space, self.place, self.cubature) / self._divisor(reading.solution)


class MisfitRms(Meter):
    """The root mean square of state − target on the observed place, or else at the sensors."""

    def read(self, solution: Solution) -> Reading:
        return Reading(self.discrete.cost.value(solution.state, 0, 0).misfit_rms, solution)

    def read_result(self, result: Result) -> Reading:
        return Reading(result.cost.misfit_rms, result.solution)

    def difference(self, reading: Reading, other: Solution, other_meter: Meter) -> Difference:
        """The cells' changes of the squared misfit count as those of a `Sum`, and the quadrature's change is added."""
        objective, cost, integration = self.problem.objective, self.discrete.cost, self.discrete.integration
        states = reading.solution.state, other.state
        if not cost.observed_size and objective.sensors is None:  # there is no misfit, and so no bar
            return Difference(np.nan, np.zeros(self.mesh.cell_count))
        if not cost.observed_size:
            ours, theirs = map(cost.sensor_squares, states)
            by_cell = np.zeros(self.mesh.cell_count)
            np.add.at(by_cell, cost.readings.points.numbers, (ours - theirs) / cost.readings.weights.sum())
        else:
            cubature = integration.cubature("cost") if objective.in_domain else integration.on_boundary(objective.where)
            first, second = (state.datum - objective.target for state in states)
            by_cell = cubature.integrals(where(objective.where, first**2 - second**2))[0] / cost.observed_size
        other_value = other_meter.read(other).value
        by_cell = np.abs(by_cell) / (reading.value + other_value or 1)
        return Difference(abs(reading.value - other_value) + float(np.hypot.reduce(by_cell)), by_cell)

    def size(self, reading: Reading) -> float:
        return max(reading.value, MIN_SIZE * state_scale(reading.solution))
