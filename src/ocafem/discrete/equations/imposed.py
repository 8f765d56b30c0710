"""The state equation under a Dirichlet control, in which the rows of the controlled unknowns read y = u.

Those rows are scaled by a diagonal d of the size of K's, so that all rows have the same units. There the adjoint's
vector holds μ/d, with the Lagrange multiplier μ of y = u. In Bernstein form, the state's vector holds Bernstein
coefficients along the controlled facets, and nodal values elsewhere.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.system import Linearisation, StateTerm
from ocafem.fem.assembly import facet_mass, scale_rows
from ocafem.fem.bilinear import GRADIENT, Term, sum_of_terms
from ocafem.fem.cubature import facet_points
from ocafem.fem.operators import Operator, absolute_row_sums, assembled_near, changed_near, entries_near
from ocafem.fem.rules import facet_rule
from ocafem.formulas.datum import ONE
from ocafem.mesh import Points


class UncontrolledEquation(NamedTuple):
    """The state equation in nodal values, before the controlled rows are replaced."""

    operator: Operator
    """The matrix, with a diffusion that depends on the state taken at a typical one."""
    linear_part: Operator
    """The same without such a diffusion."""
    source: Array
    inner: Array
    """The mask of the unknowns that are neither controlled nor fixed."""


class ImposedTrace:
    """An elliptic equation whose boundary values on the control's place are unknowns of the optimality system."""

    def __init__(self, equation: Elliptic, in_bernstein: bool) -> None:
        self.equation = equation
        self.problem = equation.problem
        self.space = equation.space
        self.facets = equation.integration.facets_in(self.problem.control.where)
        self.dofs = self.space.facet_dofs(self.facets)
        """The unknowns (nodes, facets) of each controlled facet."""
        self.controls = np.setdiff1d(self.dofs, equation.fixed_values[0])
        """The unknowns that carry a control. A node that a given Dirichlet part shares keeps that part's value."""
        self.others = np.ones(self.space.size)
        """Zero at the controls, and one elsewhere."""
        self.others[self.controls] = 0
        self.from_nodal = self.space.facet_element.bernstein if in_bernstein else np.eye(len(self.dofs))
        """The matrix that takes one facet's nodal values to its entries of the state's vector."""
        self.to_nodal = self._on_each_facet(np.linalg.inv(self.from_nodal)) if in_bernstein else None
        """The matrix that takes the state's whole vector to nodal values, unless that is the identity."""

    def _on_each_facet(self, local: Array) -> sparse.csr_array:
        """Return the matrix that applies a local one on each controlled facet, and keeps all other unknowns."""
        size = self.space.size
        unknowns, first_occurrence = np.unique(self.dofs, return_index=True)
        node, facet = np.divmod(first_occurrence, self.facets.size)
        local = np.where(abs(local) > 1e-13, local, 0)
        rows, columns, entries = np.broadcast_arrays(unknowns[:, None], self.dofs.T[facet], local[node])
        indices = rows.ravel().astype(np.int32), columns.ravel().astype(np.int32)
        kept = np.ones(size)
        kept[unknowns] = 0
        return sparse.csr_array((entries.ravel(), indices), (size, size)) + sparse.diags_array(kept)

    # The equation

    @cached_property
    def uncontrolled(self) -> UncontrolledEquation:
        inner = self.others > 0
        inner[self.equation.fixed_values[0]] = False
        operator, source = self.equation.assemble()
        # Several steps read the entries beside the control, so these are assembled once.
        linear_part = assembled_near(operator, self.dofs)
        whole = assembled_near(self.equation.with_typical_diffusion(linear_part), self.dofs)
        return UncontrolledEquation(whole, linear_part, source, inner)

    @cached_property
    def diagonal(self) -> Array:
        """Return the scale d of each controlled row."""
        return absolute_row_sums(entries_near(self.uncontrolled.operator, self.controls)[self.controls]) / 2

    def diagonal_matrix(self, values: Array) -> sparse.csr_array:
        """Return the matrix with the given diagonal at the controls, and zeros elsewhere."""
        controls = self.controls.astype(np.int32)
        return sparse.csr_array((values, (controls, controls)), (self.space.size,) * 2)

    def assemble(self) -> tuple[Operator, Array]:
        operator, source = self.equation_rows(self.uncontrolled.linear_part, self.uncontrolled.source)
        return operator + self.diagonal_matrix(self.diagonal), source

    # The controlled boundary's own matrices

    @cached_property
    def points(self) -> Points:
        """Return quadrature points on the controlled facets that integrate the product of two traces."""
        mesh = self.space.mesh
        count = self.space.degree + (1 if mesh.has_uniform_density else 2)
        return facet_points(mesh, self.facets, facet_rule(count, mesh.dimension))

    @cached_property
    def boundary_mass(self) -> sparse.csr_array:
        return self.bilinear_form(facet_mass(self.space, ONE, self.points))

    def boundary_stiffness(self) -> sparse.csr_array:
        """Return the matrix of the Laplace–Beltrami operator on the controlled facets."""
        points = self.points
        gradients = points.gradients[:, 1:]
        normal_rates = points.directional_derivatives(points.normal)[1:]
        tangential = (gradients[:, :, None] * gradients[:, None]).sum(axis=0) - normal_rates[:, None] * normal_rates
        return self.bilinear_form(sum_of_terms(self.space, [Term(points, GRADIENT, tangential, GRADIENT)]).tocsr())

    # Between nodal values and the system's vector

    def nodal(self, y: Array) -> Array:
        """Return the nodal values of the state's vector."""
        return y if self.to_nodal is None else self.to_nodal @ y

    def equation_rows(self, operator: Operator, source: Array) -> tuple[Operator, Array]:
        """Transform terms of the state equation in nodal values, and clear their controlled rows."""

        def transformed(matrix: sparse.csr_array) -> sparse.csr_array:
            return scale_rows(matrix if self.to_nodal is None else matrix @ self.to_nodal, self.others)

        return changed_near(operator, self.dofs, transformed), source * self.others

    def bilinear_form(self, matrix: Operator) -> Operator:
        """Transform the matrix of a form in two states."""
        to_nodal = self.to_nodal

        def transformed(entries: sparse.csr_array) -> sparse.csr_array:
            return entries if to_nodal is None else to_nodal.T.tocsr() @ entries @ to_nodal

        return changed_near(matrix, self.dofs, transformed)

    def cost_rows(self, observation: Operator, target: Array) -> tuple[Operator, Array]:
        """Transform terms of the cost's gradient in nodal values."""
        return self.bilinear_form(observation), target if self.to_nodal is None else target @ self.to_nodal


@dataclass(frozen=True)
class TermWithTrace:
    """Adapts a `StateTerm` that knows only nodal values to the system of an imposed trace."""

    term: StateTerm
    trace: ImposedTrace

    def linearise(self, x: Array, convex: bool) -> Linearisation:
        trace = self.trace
        nodal = self.term.linearise(np.stack([trace.nodal(x[0]), x[1] * trace.others]), convex)
        return Linearisation(
            equation=trace.equation_rows(*nodal.equation) if nodal.equation else None,
            cost=trace.cost_rows(*nodal.cost) if nodal.cost else None,
            trusted=lambda step: nodal.trusted(trace.nodal(step)),
        )
