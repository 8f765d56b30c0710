"""A distributed control that lives on the state's space: clipped at the nodes, or at every point."""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.laws import NO_MINIMISATION, Box, NodalLaw, VariationalLaw, common_label
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.solution import Solution
from ocafem.discrete.system import ControlLaw
from ocafem.fem.cubature import Cubature
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import Field
from ocafem.fem.rules import triangle_rule
from ocafem.formulas.datum import ONE
from ocafem.problem.place import cells_in

KINK_RULE = triangle_rule(6, subdivisions=2)
"""The rule for the triangles that the border of the active set may cross."""


class DistributedControl(DiscreteControl):
    integration: ProjectingIntegration

    def __init__(self, integration: ProjectingIntegration, variational: bool) -> None:
        """A `variational` control is clipped at every point, and needs linear elements."""
        super().__init__(integration)
        self.variational = variational
        self.support = None if self.data.where is ONE else cells_in(self.mesh, self.data.where)
        self.box = Box.of(self.data, lambda datum: self.space.interpolate(datum, self.support))
        if not variational:
            self.advice = NO_MINIMISATION + "variational (linear elements)"

    @property
    def law(self) -> ControlLaw:
        if self.variational:
            return VariationalLaw(self.box, self.integration.assembler, self.support)
        return NodalLaw(self.box, self.integration.mass_on(self.data.where))

    def _unclipped(self, adjoint: Array) -> Array:
        return self.box.desired - adjoint / self.weight

    def solution(self, x: Array) -> Solution:
        space = self.space
        z = self._unclipped(x[1])
        if self.variational:
            bounds = self.box.reported(z)
            control = Field(space, z, self.support, (bounds["lower"], bounds["upper"]))
        else:
            control = Field(space, self.box.clip(z), self.support)
        active = common_label(self.box.labels(z).take(space.dofs))
        if self.support is not None:
            active = active * self.support
        return Solution(Field(space, x[0]), Field(space, x[1]), control, active)

    def cells_near_kinks(self, solution: Solution) -> Array:
        """Return the numbers of the triangles on which desired − p_h/α may cross a bound."""
        z = self._unclipped(solution.adjoint.values)
        if self.space.degree == 1:
            labels = self.box.labels(z).take(self.space.dofs)
        else:  # nodal values do not bound a quadratic, but its Bernstein coefficients do
            box = self.box._replace(lower=self._bernstein(self.box.lower), upper=self._bernstein(self.box.upper))
            labels = box.labels(self._bernstein(z))
        is_mixed = labels.min(axis=0) != labels.max(axis=0)
        return np.flatnonzero(is_mixed if self.support is None else is_mixed & self.support)

    def _bernstein(self, values: Array) -> Array:
        if values.strides == (0,):  # a constant
            return values[0]
        return self.space.element.bernstein @ values.take(self.space.dofs)

    def error_cubature(self, solution: Solution) -> Cubature:
        """Return a rule for the control's error, much of which sits where the exact and discrete kinks run."""
        fine = self.integration.error_cubature
        if self.variational:
            return along_kinks(fine, solution.control)
        cells = self.cells_near_kinks(solution)
        is_small = self.mesh.diameter[cells] < self.mesh.extent / 16  # on larger cells, the rule is finer already
        return fine.with_rule(KINK_RULE, cells[is_small])
