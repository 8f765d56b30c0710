"""The piecewise constant controls of a plate: a load on each triangle, or a moment on each boundary edge."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.controls.laws import Box, NodalLaw
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.solution import Solution
from ocafem.fem.approximation import project
from ocafem.fem.assembly import scale_rows
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas import Datum
from ocafem.formulas.calculus import normal_derivative
from ocafem.mesh import Points
from ocafem.problem.place import cells_in


class PiecewiseConstantControl(DiscreteControl):
    """The control u = clip(Π desired − Π B*p/α), where Π takes the mean on each of the control's elements."""

    integration: ProjectingIntegration
    elements: Array
    """The numbers of the controlled triangles or edges."""
    cells: Array
    """The triangle that each element is, or belongs to."""

    @abstractmethod
    def sensitivity(self, adjoint: Datum) -> Datum:
        """Return B*p."""

    @abstractmethod
    def _mean_matrix(self) -> tuple[sparse.csr_array, Array]:
        """Return the matrix of Π B*, and the measure of each element."""

    @abstractmethod
    def _project(self, datum: Datum) -> tuple[Array, Array]:
        """Do what `project` does, for a datum that is not constant."""

    def project(self, datum: Datum) -> tuple[Array, Array]:
        """Return Π f and ‖f − Π f‖² on each element."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.elements.shape), np.zeros(self.elements.size)
        return self._project(datum)

    @cached_property
    def law(self) -> NodalLaw:
        means, measures = self._mean_matrix()
        box = Box.of(self.data, lambda datum: self.project(datum)[0])
        return NodalLaw(box, scale_rows(means, measures).T, means)


class CellwiseLoad(PiecewiseConstantControl):
    def __init__(self, integration: ProjectingIntegration) -> None:
        super().__init__(integration)
        self.elements = self.cells = np.flatnonzero(cells_in(self.mesh, self.data.where))

    def sensitivity(self, adjoint: Datum) -> Datum:
        return adjoint

    def _mean_matrix(self) -> tuple[sparse.csr_array, Array]:
        midpoints = self.space.dofs[3:, self.cells]  # a quadratic's mean is that of its values at the edges' midpoints
        return rows_matrix(np.full(midpoints.shape, 1 / 3), midpoints, self.space.size), self.mesh.area[self.cells]

    def _project(self, datum: Datum) -> tuple[Array, Array]:
        cubature = self.integration.polynomials if isinstance(datum.payload, Field) else self.integration.data_cubature
        means, remainder = project(datum, 0, cubature.only(cells_in(self.mesh, self.data.where)))
        return means.payload.values[self.cells], np.asarray(remainder)[self.cells]

    def solution(self, x: Array) -> Solution:
        z = self.law.unclipped(x[1] / self.weight)
        values = np.zeros(self.mesh.cell_count)
        values[self.cells] = self.law.box.clip(z)
        active = np.zeros(self.mesh.cell_count, np.int8)
        active[self.cells] = self.law.box.labels(z)
        control = Field(Space(self.mesh, 0, continuous=False), values)
        return Solution(Field(self.space, x[0]), Field(self.space, x[1]), control, active)


class EdgewiseMoment(PiecewiseConstantControl):
    def __init__(self, integration: ProjectingIntegration) -> None:
        super().__init__(integration)
        self.elements = integration.facets_in(self.data.where)
        self.cells = self.mesh.neighbours(self.elements)

    def sensitivity(self, adjoint: Datum) -> Datum:
        return normal_derivative(adjoint)

    def _mean_matrix(self) -> tuple[sparse.csr_array, Array]:
        midpoints = Points.midpoints(self.mesh, self.elements)  # the normal derivative is linear along an edge
        return self.space.sampling(midpoints, self.space.normal_slopes(midpoints)), midpoints.size

    def _project(self, datum: Datum) -> tuple[Array, Array]:
        points = self.integration.points_on(self.data.where)
        values = datum(points)
        means = points.integrate(values) / points.size
        return means, points.integrate((values - means) ** 2)

    def _field(self, values: Array) -> BoundaryField:
        return BoundaryField(self.mesh, self.elements, np.stack([values, values]))

    def solution(self, x: Array) -> Solution:
        box = self.law.box
        z = self.law.unclipped(x[1] / self.weight)
        u = box.clip(z)
        others = {**box.reported(u), "multiplier": self.weight * (z - u)}
        return Solution(
            state=Field(self.space, x[0]),
            adjoint=Field(self.space, x[1]),
            control=self._field(u),
            active=box.labels(z),
            others={name: self._field(values) for name, values in others.items()},
        )
