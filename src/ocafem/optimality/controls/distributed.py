"""A distributed control that lives on the state's space: clipped at the nodes, or at every point."""

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.cubature import Cubature
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import Field
from ocafem.fem.rules import triangle_rule
from ocafem.formulas.datum import ONE
from ocafem.optimality.controls.laws import NO_MINIMISATION, Box, NodalLaw, VariationalLaw, common_label
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.results import Solution
from ocafem.problem.place import cells_in
from ocafem.solvers.system import ControlLaw

KINK_RULE = triangle_rule(6, subdivisions=2)
"""For the triangles that the border of the active set may cross."""


class DistributedControl:
    def __init__(self, discrete: Discretisation, variational: bool) -> None:
        problem = discrete.problem
        self.discrete, self.space, self.desired = discrete, discrete.space, problem.control.desired
        self.variational = variational
        self.support = None if problem.control.where is ONE else cells_in(discrete.mesh, problem.control.where)
        self.box = Box.of(problem, lambda datum: self.space.interpolate(datum, self.support))
        self.advice = "" if variational else NO_MINIMISATION + "variational (linear elements)"

    @property
    def law(self) -> ControlLaw:
        if self.variational:
            return VariationalLaw(self.box, self.discrete.assembler, self.support)
        return NodalLaw(self.box, self.discrete.mass_on(self.discrete.problem.control.where))

    def unclipped(self, adjoint: Array) -> Array:
        return self.box.desired - adjoint / self.discrete.problem.control.weight

    def solution(self, x: Array) -> Solution:
        space, box, z = self.space, self.box, self.unclipped(x[1])
        if self.variational:
            bounds = box.reported(z)
            control = Field(space, z, self.support, (bounds["lower"], bounds["upper"]))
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

    def error_cubature(self, solution: Solution) -> Cubature:
        # The exact control's kinks run close to the discrete ones, and much of its error sits there.
        fine, mesh = self.discrete.error_cubature, self.space.mesh
        if self.variational:
            return along_kinks(fine, solution.control)
        kinks = self.near_kinks(solution)
        return fine.with_rule(KINK_RULE, kinks[mesh.diameter[kinks] < mesh.extent / 16])
