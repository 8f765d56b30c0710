"""The parabolic equation C ∂y/∂t + (the elliptic one), with dG(r) in time.

The discrete adjoint is again a dG(r) equation, which runs backwards. See D. Meidner and B. Vexler, Adaptive space-time
finite element methods for parabolic optimization problems, SIAM J. Control Optim. 46 (2007).
"""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.equations.edge_stabilization import stabilized_where_needed
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.in_time.integration import IntegrationInTime, vary_in_time
from ocafem.fem.assembly import facet_load, load
from ocafem.fem.bilinear import operator
from ocafem.fem.condensation import factorise
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.time_operators import Repeated, Storage
from ocafem.formulas.datum import ZERO, Datum
from ocafem.formulas.features import features_of
from ocafem.mesh.time_grid import TimeGrid


class Parabolic(Elliptic):
    integration: IntegrationInTime

    @property
    def grid(self) -> TimeGrid:
        assert self.integration.mesh.grid is not None
        return self.integration.mesh.grid

    @cached_property
    def initial(self) -> Field:
        assert self.problem.time is not None
        return self.projected(self.problem.time.initial)

    def projected(self, initial: Datum) -> Field:
        """Return the projection of an initial state that keeps what each part of the body has stored."""
        capacity, in_space = self.coefficients.capacity, self.integration.in_space
        space = in_space.space
        if initial.constant is not None:
            return Field(space, np.full(space.size, initial.constant))
        cubature = in_space.following(features_of(initial, capacity))
        mass = factorise(operator(space, cubature, ZERO, (), capacity), np.arange(space.size))
        return Field(space, mass.solve(load(space, capacity * initial, cubature)))

    @cached_property
    def _mass(self) -> Operator:
        return self.integration.operator(ZERO, (), self.coefficients.capacity, "operator")

    def matrix(self) -> Operator:
        equation, integration = self.coefficients, self.integration
        diffusion = ZERO if equation.diffusion_law else (equation.diffusion, equation.matrix)
        if vary_in_time(
            diffusion, equation.velocity, equation.reaction, equation.contact, self.problem.boundary.transfer
        ):
            elliptic = stabilized_where_needed(integration).matrix()
        else:
            elliptic = Repeated(stabilized_where_needed(integration.in_space).matrix().tocsr(), self.grid.weights)
        return Storage(self._mass, self.grid) + elliptic

    def load(self) -> Array:
        integration, boundary = self.integration, self.problem.boundary
        within = integration if boundary.flux.varies_in_time else integration.in_space
        flux = facet_load(within.space, boundary.flux, within.points_on(boundary.neumann))
        if within is not integration:
            flux = integration.repeated(flux)
        return integration.load(self.source, "source") + flux + self.load_from_start(self.initial)

    def load_from_start(self, initial: Field) -> Array:
        return self._mass @ np.outer(initial.values, self.grid.inflow).ravel()

    def rate(self, values: Array, initial: Array | float = 0) -> Field:
        """Return the time derivative of a field, with its jumps between the steps and from some initial values."""
        by_slice = self.integration.mesh.by_slice(values)
        rates = (self.grid.rate @ by_slice.T).T - np.multiply.outer(initial, self.grid.inflow)
        return Field(self.space, rates.ravel())
