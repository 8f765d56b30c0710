"""A distributed control that lives on the state's space: clipped at the nodes, or at every point."""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature
from ocafem.fem.field import Field
from ocafem.fem.rules import triangle_rule
from ocafem.formulas.datum import ONE, ZERO
from ocafem.optimality.controls.laws import Box, NodalLaw, VariationalLaw, common_label, partition
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.results import Solution
from ocafem.problem.place import triangles_in
from ocafem.solvers.system import ControlLaw, OptimalitySystem

KINK_RULE = triangle_rule(6, subdivisions=2)
"""For the triangles that the border of the active set may cross."""


class Distributed(Elliptic):
    """Its options have `control`: `nodal` or `variational`."""

    @property
    def variational(self) -> bool:
        return self.options.control == "variational"

    @cached_property
    def support(self) -> Array | None:
        controlled = self.problem.controlled
        return None if controlled is ONE else triangles_in(self.mesh, controlled)

    @cached_property
    def box(self) -> Box:
        return Box.of(self.problem, lambda datum: self.space.interpolate(datum, self.support))

    def control_law(self) -> ControlLaw:
        if self.variational:
            return VariationalLaw(self.box, self.assembler, self.support)
        return NodalLaw(self.box, self.mass_on(self.problem.controlled))

    def advice(self) -> str:
        if self.variational:
            return ""
        return (
            "Nodal clipping is no minimisation, and can have several solutions at small weights. "
            "Use the minimising variant, method.control: variational (linear elements)"
        )

    def unclipped(self, adjoint: Array) -> Array:
        return self.box.desired - adjoint / self.problem.weight

    def solution(self, system: OptimalitySystem, x: Array) -> Solution:
        space, box, z = self.space, self.box, self.unclipped(x[1])
        if self.variational:
            control = Field(space, z, self.support, (box.lower, box.upper))
        else:
            control = Field(space, box.clip(z), self.support)
        active = common_label(box.labels(z).take(space.dofs))
        active = active if self.support is None else active * self.support
        return Solution(Field(space, x[0]), Field(space, x[1]), control, active)

    def near_kinks(self, solution: Solution) -> Array:
        """The triangles on which desired − p_h/α may cross a bound."""
        space, z = self.space, self.unclipped(solution.adjoint.values)
        if space.degree == 1:
            labels = self.box.labels(z).take(space.dofs)
        else:
            # Nodal values do not bound a quadratic; its Bernstein coefficients do.
            to_bernstein = space.element.bernstein
            lower, upper = (b[0] if b.strides == (0,) else to_bernstein @ b.take(space.dofs) for b in self.box[1:])
            labels = self.box._replace(lower=lower, upper=upper).labels(to_bernstein @ z.take(space.dofs))
        mixed = labels.min(axis=0) != labels.max(axis=0)
        return np.flatnonzero(mixed if self.support is None else mixed & self.support)

    def along_kinks(self, cubature: Cubature, solution: Solution) -> Cubature:
        """A cubature that follows the kinks of a variational control."""
        if not self.variational:
            return cubature
        return cubature.with_pieces(partition(self.space, solution.control.values, self.box, self.support)[1])

    def squared_control_cost(self, solution: Solution) -> float:
        desired, control = self.problem.desired, solution.control
        if desired is ZERO and not self.variational:
            return control.values @ (self.mass_on(self.problem.controlled) @ control.values)
        cubature = self.data_cubature if desired.constant is None else self.polynomials
        return self.control_distance(solution, desired, self.along_kinks(cubature, solution)) ** 2

    def cubature_for_errors(self, solution: Solution) -> Cubature:
        # The exact control's kinks run close to the discrete ones, and much of its error sits there.
        fine = self.along_kinks(self.error_cubature, solution)
        if self.variational:
            return fine
        kinks = self.near_kinks(solution)
        return fine.with_rule(KINK_RULE, kinks[self.mesh.diameter[kinks] < self.mesh.extent / 16])
