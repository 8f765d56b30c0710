"""The cost of every method: its part of the optimality system, its value, and the adjoint's right sides.

J = ½‖y − target‖² + (sensor_weight/2) Σ (y − value)² + (weight/2)‖u − desired‖² + sparsity ∫ |u|
    + ∫ domain_term·y + ∫_Neumann boundary_term·y
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation, interpolate, interpolate_on_facets
from ocafem.fem.assembly import facet_load, facet_mass, form
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, apply, where
from ocafem.mesh import Points
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.results import Solution
from ocafem.optimality.scales import observed_measure
from ocafem.problem.place import facets_in


def _quadratic_form(mass: sparse.csr_array, values: Array) -> float:
    """Return a squared norm from its mass matrix. Rounding must not make it negative."""
    return max(float(values @ (mass @ values)), 0.0)


class Cost:
    def __init__(self, discrete: Discretisation, interpolate_target: bool = False) -> None:
        self.discrete, self.problem, self.interpolate_target = discrete, discrete.problem, interpolate_target
        self.in_domain = self.problem.objective.in_domain

    @cached_property
    def target(self) -> Approximation:
        """What stands for the target everywhere below."""
        target, space, mesh = self.problem.objective.target, self.discrete.space, self.discrete.mesh
        if not self.interpolate_target:
            return self.discrete.project(target) if self.in_domain else Approximation(target)
        if self.in_domain:
            return interpolate(target, space if space.continuous else Space(mesh, space.degree))
        return Approximation(
            interpolate_on_facets(target, mesh, facets_in(mesh, self.problem.objective.where), space.degree).datum
        )

    @cached_property
    def domain_term(self) -> Approximation:
        return self.discrete.project(self.problem.objective.domain_term)

    @cached_property
    def _linear_terms(self) -> tuple[Array, Array]:
        discrete, problem = self.discrete, self.problem
        on_boundary = facet_load(
            discrete.space, problem.objective.boundary_term, discrete.points_on(problem.boundary.neumann)
        )
        return discrete.load(self.domain_term, "cost"), on_boundary

    @property
    def linear_terms(self) -> Array:
        return np.add(*self._linear_terms)

    @cached_property
    def sensor_points(self) -> Points:
        assert self.problem.objective.sensors is not None
        return Points.nearest(self.discrete.mesh, self.problem.objective.sensors.coordinates)

    def sensor_table(self, state: Field) -> Array:
        """As rows, the sensors' coordinates, the measured value and the state's residual."""
        if not (sensors := self.problem.objective.sensors):
            return np.empty((self.discrete.mesh.dimension + 2, 0))
        return np.vstack([sensors.coordinates, sensors.values, state.at(self.sensor_points)[0] - sensors.values])

    def tracking(self) -> tuple[sparse.csr_array, Array]:
        """O and Y, so that the cost's gradient in y is O y − Y."""
        observation, target = self._tracking_of_target()
        if sensors := self.problem.objective.sensors:
            values, weights = (
                self.discrete.space.values_at(self.sensor_points),
                sensors.weight * np.ones_like(sensors.values),
            )
            return observation + form(values, weights, values), target + (weights * sensors.values) @ values
        return observation, target

    def _tracking_of_target(self) -> tuple[sparse.csr_array, Array]:
        discrete, observed, space = self.discrete, self.problem.objective.where, self.discrete.space
        if self.in_domain:
            return discrete.mass_on(observed), discrete.load(self.target, "cost") - self.linear_terms
        points = discrete.points_on(observed)
        return facet_mass(space, ONE, points), facet_load(space, self.target.datum, points) - self.linear_terms

    @property
    def balance(self) -> float:
        """√(N/O), from the powers of length in each. A moment or a Dirichlet control senses a normal derivative."""
        mesh = self.discrete.mesh
        control = (
            mesh.dimension - {"distributed": 0, "neumann": 1, "moment": 3, "dirichlet": 3}[self.problem.control.kind]
        )
        return (mesh.extent**control / observed_measure(self.problem, mesh)) ** 0.5

    def numbers(self, solution: Solution, desired: Datum) -> dict[str, float]:
        problem, state = self.problem, solution.state
        misfit = self._squared_misfit(state) + np.sum(self.target.remainder)
        residuals = self.sensor_table(state)[-1]
        mean = (
            misfit / self.observed_size if self.observed_size else np.mean(residuals**2) if residuals.size else np.nan
        )
        misfit += problem.objective.sensors.weight * residuals @ residuals if problem.objective.sensors else 0
        effort = self._squared_control_cost(
            solution, problem.unregularised.control.desired if problem.unregularised else desired
        )
        numbers = {"misfit": np.sqrt(misfit), "misfit_rms": np.sqrt(mean), "control_cost": np.sqrt(effort)}
        if problem.control.actuators and problem.control.sparsity:
            numbers["control_l1"] = np.abs(solution.amplitudes).sum()
        elif problem.control.sparsity:
            numbers["control_l1"] = self.discrete.on_control().integrals(apply("abs", solution.control.datum)).sum()
        return {"objective": self._norms(numbers) + self.linear_terms @ state.values, **numbers}

    def _norms(self, numbers: Mapping[str, float]) -> float:
        control = self.problem.stated.control.weight * numbers["control_cost"] ** 2 / 2
        return numbers["misfit"] ** 2 / 2 + control + self.problem.control.sparsity * numbers.get("control_l1", 0)

    def terms(self, solution: Solution, numbers: Mapping[str, float]) -> float:
        """The sum of the sizes of the cost's terms."""
        linear = sum(abs(float(term @ solution.state.values)) for term in self._linear_terms)
        return self._norms(numbers) + linear

    def not_below_zero(self, objective: float) -> float:
        """Return a corrected objective, which cannot be negative unless the cost has linear terms."""
        return objective if self.linear_terms.any() else max(objective, 0.0)

    def control_norm(self, solution: Solution) -> float:
        return self._squared_control_cost(solution, ZERO) ** 0.5

    @cached_property
    def observed_size(self) -> float:
        """The measure of the observed place."""
        discrete, observed = self.discrete, self.problem.objective.where
        if self.in_domain and observed is ONE and not discrete.mesh.curves:
            return discrete.mesh.volume.sum()
        return discrete.squared_norm(ONE, observed, discrete.cubature("cost") if self.in_domain else None)

    def _squared_misfit(self, state: Field) -> float:
        discrete, observed = self.discrete, self.problem.objective.where
        if (target := discrete.own_coefficients(self.target.datum)) is not None:
            return _quadratic_form(discrete.mass_on(observed), state.values - target)
        cubature = discrete.cubature("cost") if self.in_domain else None
        return discrete.squared_norm(state.datum - self.target.datum, observed, cubature)

    def _squared_control_cost(self, solution: Solution, desired: Datum) -> float:
        discrete, controlled, control = self.discrete, self.problem.control.where, solution.control
        if self.problem.control.actuators:
            return float(solution.amplitudes @ solution.amplitudes)
        if isinstance(control, BoundaryField):
            return discrete.squared_norm(control.datum - desired, controlled, None)
        if desired is ZERO and control.bounds is control.law is None and control.space == discrete.space:
            return _quadratic_form(discrete.mass_on(controlled), control.values)
        cubature = discrete.cubature("control")
        return discrete.squared_norm(control.datum - desired, controlled, along_kinks(cubature, control))

    def adjoint_source(self, state: Field) -> Approximation:
        """The adjoint equation's right side in the domain."""
        if not self.in_domain:
            return self.domain_term
        misfit = where(self.problem.objective.where, state.datum - self.target.datum)
        return Approximation(misfit + self.domain_term.datum, self.target.remainder + self.domain_term.remainder)

    def boundary_misfit(self, state: Field) -> Datum:
        """What observing the boundary adds to the adjoint's Neumann data."""
        return ZERO if self.in_domain else where(self.problem.objective.where, state.datum - self.target.datum)
