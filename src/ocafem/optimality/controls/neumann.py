"""A Neumann control that is linear on each edge, and may jump between them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import rows_matrix
from ocafem.formulas import Datum
from ocafem.optimality.controls.laws import NO_MINIMISATION, Box, EdgewiseLaw, NodalLaw, common_label
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.results import Solution
from ocafem.problem.place import facets_in


class NeumannControl:
    def __init__(
        self, discrete: Discretisation, linear: Callable[[Datum], BoundaryField], exact: bool, interpolate_desired: bool
    ) -> None:
        """`linear` approximates the control's data. The `exact` law minimises; the other clips value by value."""
        problem, space, self.weight = discrete.problem, discrete.space, discrete.problem.control.weight
        self.space, self.edges = space, facets_in(space.mesh, problem.control.where)
        box = Box.of(problem, lambda datum: linear(datum).values.ravel())
        dofs = space.facet_dofs(self.edges).reshape(1, -1)
        trace = rows_matrix(np.ones(dofs.shape), dofs, space.size)
        mass = sparse.kron([[2, 1], [1, 2]], sparse.diags_array(space.mesh.edge_length[self.edges] / 6))
        self.law = (EdgewiseLaw if exact else NodalLaw)(box, (mass @ trace).T, trace)
        self.desired = self.field(box.desired).datum if interpolate_desired else problem.control.desired
        self.advice = "" if exact else NO_MINIMISATION + "exact"

    def field(self, values: Array) -> BoundaryField:
        return BoundaryField(self.space.mesh, self.edges, values.reshape(2, -1))

    def solution(self, x: Array) -> Solution:
        box, z = self.law.box, self.law.unclipped(x[1] / self.weight)
        u = self.law.control(z)
        others = {**box.reported(u), "multiplier": self.weight * (z - u)}
        return Solution(
            Field(self.space, x[0]),
            Field(self.space, x[1]),
            self.field(u),
            common_label(box.labels(u).reshape(2, -1)),
            {name: self.field(values) for name, values in others.items()},
        )
