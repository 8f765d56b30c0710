"""A Dirichlet control that is the trace of the state.

The state y has all its boundary values. On the controls' rows the state equation reads y = u, and the
adjoint vector holds a multiplier μ. Moving a diagonal part γD of M + γM_Γ from the cost's quadratic term
into the control law gives u = clip(−μ/(γD)), and so the system of every other method. Those rows keep
K's diagonal d, and the vector holds μ/d, so that all rows and all entries have the same units.

Bounds are imposed on the Bernstein coefficients along the controlled edges, and so hold between the nodes too. The
vector then holds these coefficients in place of the nodal values.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import interpolate_on_edges
from ocafem.fem.assembly import edge_load, edge_mass, form, scale_rows
from ocafem.fem.cubature import Cubature, edge_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import rows_matrix
from ocafem.formulas.datum import ONE, ZERO
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import UNBOUNDED, Box, NodalLaw, common_label
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.results import Solution
from ocafem.solvers.boundary_schur import BoundarySchur
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import OptimalitySystem, absolute


class DirichletControl:
    advice = ""

    def __init__(self, equation: Elliptic | EdgeStabilization, cost: Cost) -> None:
        self.equation, self.cost, self.problem, self.desired = equation, cost, cost.problem, cost.problem.desired
        self.space, self.mesh = equation.space, equation.mesh
        self.edges = cost.discrete.edges_in(self.problem.controlled)
        self.dofs = self.space.edge_dofs(self.edges)
        self.controls = np.setdiff1d(self.dofs, equation.fixed_values[0])
        """The unknowns that carry a control. A vertex that a given Dirichlet part shares keeps that part's value."""
        self.points = edge_points(self.mesh, self.edges, gauss(self.space.degree + 1))
        in_bernstein = self.problem.bounded and self.space.degree > 1
        self.from_nodal = self.space.facet_element.bernstein if in_bernstein else np.eye(len(self.dofs))
        self.to_nodal = self._on_each_edge(np.linalg.inv(self.from_nodal)) if in_bernstein else None
        self.boundary_mass = self._transformed(edge_mass(self.space, ONE, self.points))
        self.lumped = self.boundary_mass.sum(axis=1)[self.controls]

    def _on_each_edge(self, local: Array) -> sparse.csr_array:
        """The matrix that gives the unknowns inside the controlled edges by a local one, and keeps all others."""
        kept = np.ones(self.space.size)
        kept[self.dofs[2:]] = 0
        rows, cols, entries = np.broadcast_arrays(self.dofs[2:, None], self.dofs[None], local[2:, :, None])
        indices = rows.ravel().astype(np.int32), cols.ravel().astype(np.int32)
        return sparse.csr_array((entries.ravel(), indices), (kept.size,) * 2) + sparse.diags_array(kept)

    def _transformed(self, matrix: sparse.csr_array) -> sparse.csr_array:
        return matrix if self.to_nodal is None else self.to_nodal.T.tocsr() @ matrix @ self.to_nodal

    @cached_property
    def observation(self) -> tuple[sparse.csr_array, Array]:
        """O and Y, with the desired control's part."""
        problem, (observation, target) = self.problem, self.cost.tracking()
        desired = edge_load(self.space, problem.desired, self.cost.discrete.points_on(problem.controlled))
        target = target + problem.weight * desired
        return self._transformed(observation), target if self.to_nodal is None else target @ self.to_nodal

    @cached_property
    def split(self) -> Array:
        """D, half the diagonal. A linear element's mass matrix is no less, which the line search relies on.

        At higher degrees a D that small throws controls from one bound to the other, and takes five times the steps.
        """
        diagonal = self.boundary_mass.diagonal() + self.observation[0].diagonal() / self.problem.weight
        return diagonal[self.controls] / 2

    @cached_property
    def diagonal(self) -> Array:
        return absolute(self.poisson[0][self.controls]).sum(axis=1) / 2

    @cached_property
    def box(self) -> Box:
        """At a vertex, the tighter of its two edges' bounds."""
        # Each edge sees a jump at its end from its own side.
        margin = np.maximum(1e-12, 8 * self.mesh.rounding / self.mesh.edge_length[self.edges]) * (self.space.degree > 1)
        along = self.space.facet_element.nodes[1, :, None].clip(margin, 1 - margin)
        nodes, bounds = Points.on_edges(self.mesh, self.edges, along, along), []
        for sign, bound in zip((1, -1), Box.at(self.problem.with_data({"desired": ZERO}), nodes)[1:], strict=True):
            nodal = np.broadcast_to(sign * bound, nodes.shape)
            # A bound that is constant on an edge, or absent on a part of it, is not interpolated.
            flat = (np.ptp(nodal, axis=0) == 0) | (nodal.min(axis=0) <= -UNBOUNDED)
            bounds.append(tightest := np.full(self.space.size, -UNBOUNDED))
            np.maximum.at(tightest, self.dofs, np.where(flat, nodal.max(axis=0), self.from_nodal @ nodal))
        return Box(np.zeros(self.space.size), bounds[0], -bounds[1])

    @cached_property
    def poisson(self) -> tuple[sparse.csr_array, Array, Array]:
        """The matrix and load of the state equation, and the mask of the unknowns off all Dirichlet parts."""
        inner = np.ones(self.space.size, bool)
        inner[self.controls] = inner[self.equation.fixed_values[0]] = False
        return *self.equation.assemble(), inner

    @cached_property
    def multigrid(self) -> Multigrid:
        operator, _, inner = self.poisson
        return Multigrid(operator, self.space, inner)

    def _on_controls(self, values: Array | float) -> sparse.csr_array:
        entries = np.broadcast_to(values, self.controls.shape)
        return sparse.csr_array((entries, (self.controls.astype(np.int32),) * 2), (self.space.size,) * 2)

    @property
    def law(self) -> NodalLaw:
        box = Box(np.zeros(self.controls.size), self.box.lower[self.controls], self.box.upper[self.controls])
        trace = rows_matrix(self.diagonal[None], self.controls[None], self.space.size)
        return NodalLaw(box, trace.T, scale_rows(trace, 1 / self.split))

    def system(self) -> OptimalitySystem:
        problem, (operator, source, _), (observation, target) = self.problem, self.poisson, self.observation
        others = np.ones(self.space.size)
        others[self.controls] = 0
        operator = operator if self.to_nodal is None else operator @ self.to_nodal
        return OptimalitySystem(
            scale_rows(operator, others) + self._on_controls(self.diagonal),
            source * others,
            observation + problem.weight * (self.boundary_mass - self._on_controls(self.split)),
            target,
            self.law,
            problem.weight,
            self.equation.fixed_values[0],
            self.cost.balance * self.equation.mean_kappa,
        )

    def at_rest(self) -> Array:
        """At `dofs`, the admissible control that is nearest to the desired one."""
        return interpolate_on_edges(self.problem.project(ZERO), self.mesh, self.edges, self.space.degree).values

    def with_multiplier(self, x: Array) -> Array:
        """The multiplier reproduces a guessed control, and keeps it at the bounds that it has reached."""
        x[0, self.dofs] = self.from_nodal @ x[0, self.dofs]
        slack = 1e-10 * np.abs(x[0, self.dofs]).max()  # prolongation and the change of basis round
        near = self.box._replace(lower=self.box.lower + slack, upper=self.box.upper - slack)
        u, labels = x[0, self.controls], near.labels(x[0])[self.controls]
        x[1, self.controls] = -self.problem.weight * self.split / self.diagonal * (u + 10 * labels * slack)
        return x

    def preconditioner(self, interior: Factors | None = None) -> BoundarySchur:
        points, (nx, ny) = self.points, self.points.normal
        slopes = self.space.sampling(points, self.space.element.derivative(points.barycentric, points.rates([-ny, nx])))
        matrices = self.boundary_mass, self._transformed(form(slopes, points.weights, slopes))
        mass, stiffness = (matrix[self.controls][:, self.controls] for matrix in matrices)
        area = self.mesh.area.sum() if self.problem.observe == "domain" else 0
        return BoundarySchur(interior or self.multigrid, self.controls, mass, stiffness, area, self.space.degree == 1)

    def difference(self, first: Array, second: Array) -> Array:
        """(2, triangles) ‖δu‖² between the traces of two states, and zeros: the adjoint vanishes there."""
        change = Field(self.space, first - second).datum
        return Cubature(self.mesh, [], batches=[self.points]).integrals(change * change, ZERO)

    def solution(self, x: Array) -> Solution:
        (state, adjoint), box, controls = x.copy(), self.box, self.controls
        unclipped = state.copy()
        unclipped[controls] = -self.diagonal * adjoint[controls] / (self.problem.weight * self.split)
        labels = box.labels(unclipped)
        # Remove the algebraic error from the active values, so that the bounds hold exactly.
        state[controls] = box.clip(np.where(labels, unclipped, state))[controls]
        adjoint[controls] = 0
        multiplier = np.zeros_like(state)
        multiplier[controls] = (
            self.problem.weight * self.split / self.lumped * (unclipped - box.clip(unclipped))[controls]
        )
        to_nodal = np.linalg.inv(self.from_nodal)
        control, *others = (
            BoundaryField(self.mesh, self.edges, to_nodal @ values[self.dofs])
            for values in (state, box.lower, box.upper, multiplier)
        )
        for bound, values in zip(others, (box.lower, box.upper), strict=False):  # an absent bound is no polynomial
            absent = np.abs(values[self.dofs]).max(axis=0) >= UNBOUNDED
            bound.values[:, absent] = values[self.dofs[:, absent]]
        state[self.dofs[2:]] = control.values[2:]
        return Solution(
            Field(self.space, state),
            Field(self.space, adjoint),
            control,
            common_label(labels[self.dofs]),
            dict(zip(("lower", "upper", "multiplier"), others, strict=True)),
        )
