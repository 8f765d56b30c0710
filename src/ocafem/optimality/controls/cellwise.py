"""A control that is one constant on each triangle, or on each boundary edge, for a quadratic state."""

from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.fem.approximation import project
from ocafem.fem.assembly import scale_rows
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas import Datum
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, NodalLaw
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.results import Solution
from ocafem.problem.place import cells_in, facets_in


class CellwiseControl:
    advice = ""

    def __init__(self, discrete: Discretisation) -> None:
        self.discrete, self.problem, self.space, self.mesh = discrete, discrete.problem, discrete.space, discrete.mesh
        self.desired, controlled = self.problem.control.desired, self.problem.control.where
        on_edges = self.problem.control.kind == "moment"
        self.cells = facets_in(self.mesh, controlled) if on_edges else np.flatnonzero(cells_in(self.mesh, controlled))

    def cell_means(self, datum: Datum) -> tuple[Array, Array]:
        """Π f and ‖f − Πf‖² on each cell."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.cells.shape), np.zeros(self.cells.size)
        if self.problem.control.kind == "moment":
            points = self.discrete.points_on(self.problem.control.where)
            means = points.integrate(values := datum(points)) / points.size
            return means, points.integrate((values - means) ** 2)
        cubature = self.discrete.polynomials if isinstance(datum.payload, Field) else self.discrete.data_cubature
        constants, remainder = project(datum, 0, cubature.only(cells_in(self.mesh, self.problem.control.where)))
        return constants.payload.values[self.cells], np.asarray(remainder)[self.cells]

    @cached_property
    def law(self) -> NodalLaw:
        """q = clip(desired − Π Bφ/α), where Bφ is φ or φ_n."""
        mesh, space, cells = self.mesh, self.space, self.cells
        if self.problem.control.kind == "moment":
            points = Points.midpoints(mesh, cells)
            means, size = space.sampling(points, space.normal_slopes(points)), points.size
        else:
            midpoints = space.dofs[3:, cells]
            means, size = (rows_matrix(np.full(midpoints.shape, 1 / 3), midpoints, space.size), mesh.area[cells])
        box = Box.of(self.problem, lambda datum: self.cell_means(datum)[0])
        return NodalLaw(box, scale_rows(means, size).T, means)

    def solution(self, x: Array) -> Solution:
        weight = self.problem.control.weight
        mesh, box, z = self.mesh, self.law.box, self.law.unclipped(x[1] / weight)
        state, adjoint, q = Field(self.space, x[0]), Field(self.space, x[1]), box.clip(z)
        if self.problem.control.kind == "moment":
            others = {"control": q, **box.reported(q), "multiplier": weight * (z - q)}
            fields = {name: BoundaryField(mesh, self.cells, np.stack([v, v])) for name, v in others.items()}
            return Solution(state, adjoint, fields.pop("control"), box.labels(z), fields)
        values, active = np.zeros(mesh.cell_count), np.zeros(mesh.cell_count, np.int8)
        values[self.cells], active[self.cells] = q, box.labels(z)
        return Solution(state, adjoint, Field(Space(mesh, 0, continuous=False), values), active)
