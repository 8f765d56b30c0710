"""Turning a control that is a formula into a field, which holds its nodal values beside the formula."""

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.laws import Box, common_label
from ocafem.discrete.integration.base import Integration
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ONE, Datum, where
from ocafem.mesh import Points


class ControlNodes:
    """The nodes of each cell, or of each facet that a boundary control acts on. Values are (nodes, cells or facets)."""

    def __init__(self, integration: Integration) -> None:
        self.control = integration.problem.control
        self.space = space = integration.space
        if self.control.on_boundary:
            facets = integration.facets_in(self.control.where)
            self.points = Points.on_facets(space.mesh, facets, space.facet_element.nodes[:, :, None]).inside()
        else:
            self.points = Points(space.mesh, slice(None), space.element.nodes[:, :, None]).inside()
        self.controlled = self.values(self.control.where) != 0

    def values(self, datum: Datum) -> Array:
        return np.broadcast_to(datum(self.points), self.points.shape)

    def field(self, u: Array, formula: Datum) -> Field | BoundaryField:
        """Return the control with the values u at the nodes, and a formula between them."""
        if self.points.facets is not None:
            return BoundaryField(self.space.mesh, self.points.facets, np.array(u), formula)
        values = np.zeros(self.space.size)
        values[self.space.dofs[self.controlled]] = u[self.controlled]
        support = None if self.control.where is ONE else self.controlled.any(axis=0)
        return Field(self.space, values, support, law=where(self.control.where, formula))

    def others(self, u: Array, box: Box, multiplier: Array) -> dict[str, BoundaryField]:
        """Return the bounds and the multiplier as fields, which only a boundary control has."""
        facets = self.points.facets
        if facets is None:
            return {}
        fields = {**box.reported(u), "multiplier": multiplier}
        zeros = np.zeros(self.points.shape)
        return {name: BoundaryField(self.space.mesh, facets, values + zeros) for name, values in fields.items()}

    def sets(self, u: Array) -> dict[str, Array]:
        """Return `control_zero` for a sparse control."""
        if not self.control.sparsity:
            return {}
        return {"control_zero": common_label(((u == 0) & self.controlled).astype(np.int8))}
