"""The cost of every method: its part of the optimality system, its value, and the adjoint's right sides.

J = ½‖y − target‖² + (sensor_weight/2) Σ (y − value)² + (weight/2)‖u − desired‖² + sparsity ∫ |u|
    + ∫ domain_term·y + ∫_Neumann boundary_term·y
"""

from functools import cached_property
from math import nan
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.scales import observed_measure
from ocafem.fem.approximation import Approximation, interpolate, interpolate_on_facets
from ocafem.fem.assembly import facet_load, facet_mass, form
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.space import Space
from ocafem.formulas.datum import ONE, ZERO, Datum, where
from ocafem.mesh import Points
from ocafem.problem.place import facets_in


class CostValue(NamedTuple):
    """The cost of one solution, and the norms in it."""

    objective: float = nan
    size: float = nan
    """The sum of the absolute values of the cost's terms. Errors of the objective are relative to it."""
    misfit: float = nan
    """The norm of state − target, with the sensors' weighted residuals."""
    misfit_rms: float = nan
    control_cost: float = nan
    """The norm of control − desired."""
    control_l1: float = nan


class Readings(NamedTuple):
    """The sensors' term of the cost, which is ½ Σ weight · (y(point) − value)² + ½ remainder."""

    points: Points
    values: Array
    weights: Array
    remainder: float = 0


def squared_norm_by_mass(mass: Operator, values: Array) -> float:
    """Return a function's squared norm from its nodal values. Rounding must not make it negative."""
    return max(float(values @ (mass @ values)), 0.0)


class Cost:
    """The terms of the cost that depend on the state. The control's own norms are those of its `DiscreteControl`."""

    def __init__(self, integration: Integration, interpolate_target: bool = False) -> None:
        self.integration = integration
        self.problem = integration.problem
        self.objective = integration.problem.objective
        self.interpolate_target = interpolate_target

    # The data

    @cached_property
    def target(self) -> Approximation:
        """Return what stands for the target in the system, in the cost's value and in the residuals."""
        target, space = self.objective.target, self.integration.space
        if self.objective.on_boundary:
            if self.interpolate_target:
                facets = facets_in(space.mesh, self.objective.where)
                target = interpolate_on_facets(target, space.mesh, facets, space.degree).datum
            return Approximation(target)
        if self.interpolate_target:
            return interpolate(target, space if space.continuous else Space(space.mesh, space.degree))
        return self.integration.approximate(target)

    @cached_property
    def domain_term(self) -> Approximation:
        return self.integration.approximate(self.objective.domain_term)

    @cached_property
    def _linear_loads(self) -> tuple[Array, Array]:
        integration = self.integration
        neumann = integration.points_on(self.problem.boundary.neumann)
        on_boundary = facet_load(integration.space, self.objective.boundary_term, neumann)
        return integration.load(self.domain_term, "cost"), on_boundary

    @property
    def linear_terms(self) -> Array:
        """Return the vector whose product with the state's nodal values is the sum of the linear terms."""
        return np.add(*self._linear_loads)

    @cached_property
    def readings(self) -> Readings:
        sensors = self.objective.sensors
        assert sensors is not None
        points = Points.nearest(self.integration.mesh, sensors.coordinates)
        return Readings(points, sensors.values, np.full(sensors.values.size, float(sensors.weight)))

    def spread_of_readings(self) -> sparse.sparray:
        """Return the matrix that takes the measured values to those of `readings`."""
        return sparse.eye_array(self.readings.values.size)

    def as_measured(self, state: Field) -> Array:
        """Return what the measured values would be if they were those of a state."""
        return state.at(self.readings.points)[0]

    def residuals_of_readings(self, state: Field) -> Array:
        """Return state − value for each measured value."""
        return self.as_measured(state) - self.readings.values

    @cached_property
    def observed_size(self) -> float:
        """Return the measure of the observed place."""
        mesh = self.integration.mesh
        if self.objective.in_domain and self.objective.where is ONE and mesh.has_uniform_density:
            return mesh.volume.sum()
        if self.objective.where is ZERO:
            return 0
        return self.integration.squared_norm(ONE, self.objective.where, self._observed_cubature())

    def _observed_cubature(self) -> Cubature | None:
        return self.integration.cubature("cost") if self.objective.in_domain else None

    # The optimality system

    def tracking(self) -> tuple[Operator, Array]:
        """Return O and Y, with which the cost's gradient in the state is O y − Y."""
        integration, space = self.integration, self.integration.space
        if self.objective.in_domain:
            observation = integration.mass_on(self.objective.where)
            target = integration.load(self.target, "cost") - self.linear_terms
        else:
            points = integration.points_on(self.objective.where)
            observation = facet_mass(space, ONE, points)
            target = facet_load(space, self.target.datum, points) - self.linear_terms
        if self.objective.sensors:
            points, values, weights, _ = self.readings
            evaluation = space.values_at(points)
            observation = observation + form(evaluation, weights, evaluation)
            target = target + (weights * values) @ evaluation
        return observation, target

    @property
    def balance(self) -> float:
        """Return the system's ratio √(N/O), from the powers of length in the two matrices."""
        mesh, control = self.integration.mesh, self.problem.control
        measure = self.problem.duration * mesh.typical_measure(control.on_boundary)
        if not control.is_load:  # it senses a normal derivative, and acts through one
            measure /= mesh.extent**2
        return (measure / observed_measure(self.problem, mesh)) ** 0.5

    # The value

    def sensor_table(self, state: Field) -> Array:
        """Return a column for each sensor, with its coordinates, the measured value and the state's residual."""
        sensors = self.objective.sensors
        if sensors is None:
            return np.empty((self.integration.mesh.dimension + 2, 0))
        points, values, weights, _ = self.readings
        coordinates = sensors.coordinates.repeat(values.size // sensors.values.size, axis=1)
        return np.vstack([coordinates, np.where(weights > 0, [values, state.at(points)[0] - values], nan)])

    def value(self, state: Field, squared_control_cost: float, control_l1: float) -> CostValue:
        """Return the cost of a state and a control, given ‖u − desired‖² and ∫ |u|."""
        squared_misfit = self._squared_misfit(state) + np.sum(self.target.remainder)
        mean_square = squared_misfit / self.observed_size if self.observed_size else nan
        if self.objective.sensors:
            at_sensors = self.sensor_squares(state).sum() + self.readings.remainder
            squared_misfit += at_sensors
            if not self.observed_size:
                mean_square = at_sensors / self.readings.weights.sum()
        misfit = np.sqrt(squared_misfit)
        control_cost = np.sqrt(squared_control_cost)
        control = self.problem.stated.control
        norms = misfit**2 / 2 + control.weight * control_cost**2 / 2 + control.sparsity * control_l1
        return CostValue(
            objective=norms + self.linear_terms @ state.values,
            size=norms + sum(abs(float(load @ state.values)) for load in self._linear_loads),
            misfit=misfit,
            misfit_rms=np.sqrt(mean_square),
            control_cost=control_cost,
            control_l1=control_l1,
        )

    def sensor_squares(self, state: Field) -> Array:
        """Return the weighted square of each reading's residual."""
        points, values, weights, _ = self.readings
        return weights * (state.at(points)[0] - values) ** 2

    def observed_squares(self, change: Field) -> Array:
        """Return on each cell the squared norm that the cost gives to a change of the state."""
        objective, integration = self.objective, self.integration
        cubature = integration.cubature("cost") if objective.in_domain else integration.on_boundary(objective.where)
        squares = cubature.squares(where(objective.where, change.datum))[0]
        if objective.sensors:
            points, _, weights, _ = self.readings
            np.add.at(squares, points.numbers, weights * change.at(points)[0] ** 2)
        return squares

    def _squared_misfit(self, state: Field) -> float:
        integration, observed = self.integration, self.objective.where
        target = integration.coefficients_of(self.target.datum)
        if target is not None:
            return squared_norm_by_mass(integration.mass_on(observed), state.values - target)
        return integration.squared_norm(state.datum - self.target.datum, observed, self._observed_cubature())

    # The adjoint equation in strong form

    def adjoint_source(self, state: Field) -> Approximation:
        """Return the adjoint equation's right side in the domain."""
        if self.objective.on_boundary:
            return self.domain_term
        misfit = where(self.objective.where, state.datum - self.target.datum)
        return Approximation(misfit + self.domain_term.datum, self.target.remainder + self.domain_term.remainder)

    def boundary_misfit(self, state: Field) -> Datum:
        """Return what an observation of the boundary adds to the adjoint's Neumann data."""
        if self.objective.in_domain:
            return ZERO
        return where(self.objective.where, state.datum - self.target.datum)
