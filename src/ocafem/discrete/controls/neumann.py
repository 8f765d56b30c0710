"""A Neumann control that is linear on each edge, and may jump between the edges."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.laws import NO_MINIMISATION, Box, EdgewiseLaw, NodalLaw, common_label
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.solution import Solution
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import rows_matrix
from ocafem.formulas import Datum


class NeumannControl(DiscreteControl):
    def __init__(
        self, integration: Integration, linear: Callable[[Datum], BoundaryField], exact: bool, interpolate_desired: bool
    ) -> None:
        """Set up the control.

        Args:
            integration: The state's space, which is linear.
            linear: Approximates a datum of the control by a linear function on each controlled edge.
            exact: Whether the law is the L² projection, which minimises the cost. If not, it clips value by value.
            interpolate_desired: Whether the cost takes the approximation of the desired control too.
        """
        super().__init__(integration)
        self.edges = integration.facets_in(self.data.where)
        box = Box.of(self.data, lambda datum: linear(datum).values.ravel())
        dofs = self.space.facet_dofs(self.edges).reshape(1, -1)
        restriction = rows_matrix(np.ones(dofs.shape), dofs, self.space.size)
        mass = sparse.kron([[2, 1], [1, 2]], sparse.diags_array(self.mesh.edge_length[self.edges] / 6))
        law_type = EdgewiseLaw if exact else NodalLaw
        self._law = law_type(box, (mass @ restriction).T, restriction)
        if interpolate_desired:
            self.desired = self.field(box.desired).datum
        if not exact:
            self.advice = NO_MINIMISATION + "exact"

    @property
    def law(self) -> NodalLaw:
        return self._law

    def field(self, values: Array) -> BoundaryField:
        """Return the field that has the given values at all edges' starts, and then at their ends."""
        return BoundaryField(self.mesh, self.edges, values.reshape(2, -1))

    def solution(self, x: Array) -> Solution:
        box = self.law.box
        z = self.law.unclipped(x[1] / self.weight)
        u = self.law.control(z)
        others = {**box.reported(u), "multiplier": self.weight * (z - u)}
        return Solution(
            state=Field(self.space, x[0]),
            adjoint=Field(self.space, x[1]),
            control=self.field(u),
            active=common_label(box.labels(u).reshape(2, -1)),
            others={name: self.field(values) for name, values in others.items()},
        )
