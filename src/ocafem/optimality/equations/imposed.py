"""The state equation under a Dirichlet control: on the controls' rows it reads y = u.

Those rows keep K's diagonal d, so that all rows have the same units. The adjoint vector holds μ/d there, with the
multiplier μ. In Bernstein form, the vector holds those coefficients along the controlled facets, not nodal values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import scale_rows
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.solvers.system import StateTerm, Tangent, absolute


class ImposedTrace:
    def __init__(self, equation: Elliptic | EdgeStabilization, discrete: Discretisation, in_bernstein: bool) -> None:
        self.equation, self.space = equation, equation.space
        self.facets = discrete.facets_in(discrete.problem.control.where)
        self.dofs = self.space.facet_dofs(self.facets)
        self.controls = np.setdiff1d(self.dofs, self.fixed_values[0])
        """The unknowns that carry a control. A node that a given Dirichlet part shares keeps that part's value."""
        self.others = np.ones(self.space.size)
        self.others[self.controls] = 0
        self.from_nodal = self.space.facet_element.bernstein if in_bernstein else np.eye(len(self.dofs))
        self.to_nodal = self._on_each_facet(np.linalg.inv(self.from_nodal)) if in_bernstein else None

    @property
    def fixed_values(self) -> tuple[Array, Array]:
        return self.equation.fixed_values

    def _on_each_facet(self, local: Array) -> sparse.csr_array:
        """The matrix that gives the unknowns on the controlled facets by a local one, and keeps all others."""
        kept, (own, first) = np.ones(self.space.size), np.unique(self.dofs, return_index=True)
        kept[own], (node, facet) = 0, np.divmod(first, self.facets.size)
        rows, cols, entries = np.broadcast_arrays(
            own[:, None], self.dofs.T[facet], np.where(abs(local) > 1e-13, local, 0)[node]
        )
        indices = rows.ravel().astype(np.int32), cols.ravel().astype(np.int32)
        return sparse.csr_array((entries.ravel(), indices), (kept.size,) * 2) + sparse.diags_array(kept)

    @cached_property
    def poisson(self) -> tuple[sparse.csr_array, Array, Array]:
        """The matrix and load of the plain equation, and the mask of the unknowns off all Dirichlet parts."""
        inner = self.others > 0
        inner[self.fixed_values[0]] = False
        return *self.equation.assemble(), inner

    @cached_property
    def diagonal(self) -> Array:
        return absolute(self.poisson[0][self.controls]).sum(axis=1) / 2

    def on_controls(self, values: Array) -> sparse.csr_array:
        return sparse.csr_array((values, (self.controls.astype(np.int32),) * 2), (self.space.size,) * 2)

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        operator, source = self.equation_rows(*self.poisson[:2])
        return operator + self.on_controls(self.diagonal), source

    # From nodal values to the vector's own

    def nodal(self, y: Array) -> Array:
        return y if self.to_nodal is None else self.to_nodal @ y

    def equation_rows(self, operator: sparse.csr_array, source: Array) -> tuple[sparse.csr_array, Array]:
        operator = operator if self.to_nodal is None else operator @ self.to_nodal
        return scale_rows(operator, self.others), source * self.others

    def form(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if self.to_nodal is None else self.to_nodal.T.tocsr() @ matrix @ self.to_nodal

    def cost_rows(self, observation: sparse.csr_array, target: Array) -> tuple[sparse.csr_array, Array]:
        return self.form(observation), target if self.to_nodal is None else target @ self.to_nodal


@dataclass(frozen=True)
class WithTrace:
    """A term that knows nodal values only."""

    term: StateTerm
    trace: ImposedTrace

    def at(self, x: Array, convex: bool) -> Tangent:
        trace = self.trace
        equation, cost, trusted, _ = self.term.at(np.stack([trace.nodal(x[0]), x[1] * trace.others]), convex)
        return Tangent(
            equation and trace.equation_rows(*equation),
            cost and trace.cost_rows(*cost),
            lambda step: trusted(trace.nodal(step)),
        )
