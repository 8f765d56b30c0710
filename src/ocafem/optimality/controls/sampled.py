"""A control that is a formula, as a field: its values at the nodes stand beside the formula."""

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ONE, Datum, where
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, common_label
from ocafem.optimality.discretisation import Discretisation


class Nodes:
    """Of each cell, or of each facet that a boundary control acts on."""

    def __init__(self, discrete: Discretisation) -> None:
        self.problem, self.space, mesh = discrete.problem, discrete.space, discrete.mesh
        if not self.problem.control.on_boundary:
            self.points = Points(mesh, slice(None), self.space.element.nodes[:, :, None]).inside()
        else:
            facets = discrete.facets_in(self.problem.control.where)
            self.points = Points.on_facets(mesh, facets, self.space.facet_element.nodes[:, :, None]).inside()
        self.inside = self.values(self.problem.control.where) != 0

    def values(self, datum: Datum) -> Array:
        return np.broadcast_to(datum(self.points), self.points.shape)

    def field(self, u: Array, law: Datum) -> Field | BoundaryField:
        if self.points.facets is not None:
            return BoundaryField(self.space.mesh, self.points.facets, np.array(u), law)
        values, place = np.zeros(self.space.size), self.problem.control.where
        values[self.space.dofs[self.inside]] = u[self.inside]
        return Field(self.space, values, None if place is ONE else self.inside.any(axis=0), law=where(place, law))

    def others(self, u: Array, box: Box, multiplier: Array) -> dict[str, BoundaryField]:
        if (facets := self.points.facets) is None:
            return {}
        fields = {**box.reported(u), "multiplier": multiplier}
        shape, mesh = self.points.shape, self.space.mesh
        return {name: BoundaryField(mesh, facets, values + np.zeros(shape)) for name, values in fields.items()}

    def zero_set(self, u: Array) -> dict[str, Array]:
        return (
            {"control_zero": common_label(((u == 0) & self.inside).astype(np.int8))}
            if self.problem.control.sparsity
            else {}
        )
