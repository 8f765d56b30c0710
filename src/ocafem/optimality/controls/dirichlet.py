"""A Dirichlet control that is the trace of a P1 state.

The state y has all its boundary values. On the controls' rows the state equation reads y = u, and the
adjoint vector holds a multiplier μ. Moving a diagonal γD ≤ M + γM_Γ from the cost's quadratic term
into the control law gives u = clip(−μ/(γD)), and so the system of every other method. Those rows keep
K's diagonal d, and the vector holds μ/d, so that all rows and all entries have the same units.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import interpolate_on_edges
from ocafem.fem.assembly import edge_load, edge_mass, form, scale_rows
from ocafem.fem.cubature import edge_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import rows_matrix
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE
from ocafem.optimality.controls.laws import Box, NodalLaw, common_label
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.results import Solution
from ocafem.problem.place import edges_in
from ocafem.solvers.boundary_schur import BoundarySchur
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import OptimalitySystem, absolute


class DirichletControl:
    advice = ""

    def __init__(self, equation: Elliptic, cost: Cost) -> None:
        self.equation, self.cost, self.problem, self.desired = equation, cost, cost.problem, cost.problem.desired
        self.space, self.mesh = equation.space, equation.mesh
        self.edges = edges_in(self.mesh, self.problem.controlled)
        self.controls = np.setdiff1d(self.mesh.edges[:, self.edges], equation.fixed_values[0])
        """The vertices that carry a control. One that a given Dirichlet part shares keeps that part's value."""
        self.boundary_mass = edge_mass(self.space, ONE, edge_points(self.mesh, self.edges, gauss(2)))
        self.lumped = self.boundary_mass.sum(axis=1)[self.controls]

    @cached_property
    def observation(self) -> tuple[sparse.csr_array, Array]:
        return self.cost.tracking()

    @cached_property
    def split(self) -> Array:
        """D. A consistent mass matrix is at least a third of the lumped one on edges, a quarter on triangles."""
        return self.lumped / 3 + self.observation[0][self.controls].sum(axis=1) / (4 * self.problem.weight)

    @cached_property
    def diagonal(self) -> Array:
        return absolute(self.poisson[0][self.controls]).sum(axis=1) / 2

    @cached_property
    def box(self) -> Box:
        def at_vertices(datum: Datum) -> Array:
            values = np.zeros(self.space.size)
            values[self.mesh.edges[:, self.edges]] = interpolate_on_edges(datum, self.mesh, self.edges).values
            return values

        return Box.of(self.problem, at_vertices)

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
        desired = edge_load(self.space, problem.desired, self.cost.discrete.points_on(problem.controlled))
        return OptimalitySystem(
            scale_rows(operator, others) + self._on_controls(self.diagonal),
            source * others,
            observation + problem.weight * (self.boundary_mass - self._on_controls(self.split)),
            target + problem.weight * desired,
            self.law,
            problem.weight,
            self.equation.fixed_values[0],
            self.cost.balance * self.equation.mean_kappa,
        )

    def with_multiplier(self, x: Array) -> Array:
        """The multiplier reproduces a guessed control, and keeps it at the bounds that it has reached."""
        u, labels = x[0, self.controls], self.box.labels(x[0])[self.controls]
        x[1, self.controls] = -self.problem.weight * self.split / self.diagonal * (u + 1e-9 * labels * np.abs(u))
        return x

    def preconditioner(self) -> BoundarySchur:
        ends, length = self.mesh.edges[:, self.edges], self.mesh.edge_length[self.edges]
        difference = rows_matrix(np.array([[-1.0], [1.0]]) * np.ones(length.size), ends, self.space.size)
        matrices = self.boundary_mass, form(difference, 1 / length, difference)
        mass, stiffness = (matrix[self.controls][:, self.controls] for matrix in matrices)
        area = self.mesh.area.sum() if self.problem.observe == "domain" else 0
        return BoundarySchur(self.multigrid, self.controls, mass, stiffness, area)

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
        control, *others = (
            BoundaryField(self.mesh, self.edges, values[self.mesh.edges[:, self.edges]])
            for values in (state, box.lower, box.upper, multiplier)
        )
        return Solution(
            Field(self.space, state),
            Field(self.space, adjoint),
            control,
            common_label(labels[self.mesh.edges[:, self.edges]]),
            dict(zip(("lower", "upper", "multiplier"), others, strict=True)),
        )
