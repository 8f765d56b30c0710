"""A Dirichlet control that is the trace of the state.

The state y has all its boundary values, and the adjoint vector a multiplier μ at the controls (see `ImposedTrace`).
Moving a diagonal part γD of M + γM_Γ from the cost's quadratic term into the control law gives u = clip(−μ/(γD)),
and so the system of every other method.

Bounds are imposed on the Bernstein coefficients along the controlled facets, and so hold between the nodes too. The
cost of a sparse control takes the coefficients' sizes, which is exact on each facet where they share their sign.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.approximation import interpolate_on_facets
from ocafem.fem.assembly import assemble, facet_load, facet_mass, products, scale_rows
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import facet_rule
from ocafem.fem.space import rows_matrix
from ocafem.formulas.datum import ONE, ZERO, clip
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, NodalLaw, common_label, shrink
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.equations.imposed import ImposedTrace
from ocafem.optimality.results import Iterate, Solution
from ocafem.problem.magnitudes import UNBOUNDED, as_reported
from ocafem.solvers.boundary_schur import BoundarySchur
from ocafem.solvers.direct import Factors
from ocafem.solvers.multigrid import Multigrid
from ocafem.solvers.system import OptimalitySystem


class DirichletControl:
    advice = ""

    def __init__(self, equation: Elliptic | EdgeStabilization, cost: Cost) -> None:
        self.equation, self.cost, self.problem, self.desired = (
            equation,
            cost,
            cost.problem,
            cost.problem.control.desired,
        )
        self.space, self.mesh, self.weight = equation.space, equation.mesh, cost.problem.control.weight
        self.trace = trace = ImposedTrace(
            equation, cost.discrete, self.problem.control.is_nonsmooth and self.space.degree > 1
        )
        self.facets, self.dofs, self.controls = trace.facets, trace.dofs, trace.controls
        self.points = facet_points(
            self.mesh, self.facets, facet_rule(self.space.degree + 1 + bool(self.mesh.curves), self.mesh.dimension)
        )
        self.boundary_mass = trace.form(facet_mass(self.space, ONE, self.points))
        self.lumped = self.boundary_mass.sum(axis=1)[self.controls]

    @cached_property
    def observation(self) -> tuple[sparse.csr_array, Array]:
        """O and Y, with the desired control's part."""
        problem, (observation, target) = self.problem, self.cost.tracking()
        desired = facet_load(self.space, problem.control.desired, self.cost.discrete.points_on(problem.control.where))
        return self.trace.cost_rows(observation, target + problem.control.weight * desired)

    @cached_property
    def split(self) -> Array:
        """D, half the diagonal. A linear element's mass matrix is no less, which the line search relies on.

        At higher degrees a D that small throws controls from one bound to the other, and takes five times the steps.
        """
        diagonal = self.boundary_mass.diagonal() + self.observation[0].diagonal() / self.problem.control.weight
        return diagonal[self.controls] / 2

    @cached_property
    def box(self) -> Box:
        """Where facets meet, the tightest of their bounds."""
        # Each facet sees a jump at its border from its own side.
        mesh, d = self.mesh, self.mesh.dimension
        margin = np.maximum(1e-12, 8 * mesh.rounding / mesh.facet_size[self.facets] ** (1 / (d - 1))) * (
            self.space.degree > 1
        )
        nodes, bounds = (
            Points.on_facets(mesh, self.facets, self.space.facet_element.nodes[:, :, None] * (1 - d * margin) + margin),
            [],
        )
        for sign, bound in zip((1, -1), Box.at(self.problem.changed("control", desired=ZERO), nodes)[1:], strict=True):
            nodal = np.broadcast_to(sign * bound, nodes.shape)
            # A bound that is constant on a facet, or absent on a part of it, is not interpolated.
            flat = (np.ptp(nodal, axis=0) == 0) | (nodal.min(axis=0) <= -UNBOUNDED)
            bounds.append(tightest := np.full(self.space.size, -UNBOUNDED))
            np.maximum.at(tightest, self.dofs, np.where(flat, nodal.max(axis=0), self.trace.from_nodal @ nodal))
        return Box(np.zeros(self.space.size), bounds[0], -bounds[1])

    @cached_property
    def multigrid(self) -> Multigrid:
        operator, _, inner = self.trace.poisson
        return Multigrid(operator, self.space, inner)

    @cached_property
    def threshold(self) -> Array:
        return self.problem.control.sparsity * self.lumped / (self.problem.control.weight * self.split)

    @property
    def law(self) -> NodalLaw:
        box = Box(np.zeros(self.controls.size), self.box.lower[self.controls], self.box.upper[self.controls])
        trace = rows_matrix(self.trace.diagonal[None], self.controls[None], self.space.size)
        return NodalLaw(box, trace.T, scale_rows(trace, 1 / self.split), self.threshold)

    def system(self) -> OptimalitySystem:
        weight, (observation, target) = self.problem.control.weight, self.observation
        return OptimalitySystem(
            *self.trace.assemble(),
            observation + weight * (self.boundary_mass - self.trace.on_controls(self.split)),
            target,
            self.law,
            weight,
            self.equation.fixed_values[0],
            self.cost.balance * self.equation.mean_kappa,
        )

    def at_rest(self) -> Array:
        """At `dofs`, the admissible control that is nearest to the desired one."""
        nearest = clip(self.problem.control.desired, self.problem.control.lower, self.problem.control.upper)
        return interpolate_on_facets(nearest, self.mesh, self.facets, self.space.degree).values

    def with_multiplier(self, x: Array) -> Array:
        """The multiplier reproduces a guessed control, and keeps it at the bounds that it has reached."""
        x[0, self.dofs] = self.trace.from_nodal @ x[0, self.dofs]
        slack = 1e-10 * np.abs(x[0, self.dofs]).max()  # prolongation and the change of basis round
        near = self.box._replace(lower=self.box.lower + slack, upper=self.box.upper - slack)
        u, labels = x[0, self.controls], near.labels(x[0])[self.controls]
        z = u + 10 * labels * slack + np.sign(u) * self.threshold * (np.abs(u) > slack)
        x[1, self.controls] = -self.problem.control.weight * self.split / self.trace.diagonal * z
        return x

    def preconditioner(self, interior: Factors | None = None) -> BoundarySchur:
        points, slopes = self.points, self.points.tabulate(self.space.element.slopes)
        gradients, across = points.gradients[:, 1:], points.rates(points.normal)[1:]
        tangential = (gradients[:, :, None] * gradients[:, None]).sum(axis=0) - across[:, None] * across
        laplacian = assemble(self.space, [(points, products(points, slopes, tangential, slopes))])
        mass, stiffness = (
            matrix[self.controls][:, self.controls] for matrix in (self.boundary_mass, self.trace.form(laplacian))
        )
        volume = self.mesh.volume.sum() if self.problem.objective.in_domain else 0
        linear, weight = self.space.degree == 1, self.problem.control.weight
        return BoundarySchur(
            interior or self.multigrid, self.controls, mass, stiffness, volume, linear, weight, self.mesh.dimension
        )

    def difference(self, first: Iterate, second: Iterate) -> Array:
        """(2, cells) ‖δu‖² between the traces of two states, and zeros: the adjoint vanishes there."""
        change = Field(self.space, first.x[0] - second.x[0]).datum
        return Cubature(self.mesh, [], batches=[self.points]).integrals(change * change, ZERO)

    def solution(self, x: Array) -> Solution:
        (state, adjoint), box, controls = x.copy(), self.box, self.controls
        unclipped = state.copy()
        unclipped[controls] = shrink(self.law.unclipped(adjoint / self.problem.control.weight), self.threshold)
        labels, zero = box.labels(unclipped), (unclipped == 0) & (self.problem.control.sparsity > 0)
        # Remove the algebraic error from the active values, so that the bounds hold exactly.
        state[controls] = box.clip(np.where(labels | zero, unclipped, state))[controls]
        adjoint[controls] = 0
        multiplier = np.zeros_like(state)
        multiplier[controls] = (
            self.problem.control.weight * self.split / self.lumped * (unclipped - box.clip(unclipped))[controls]
        )
        to_nodal = np.linalg.inv(self.trace.from_nodal)
        control, *others = (
            BoundaryField(self.mesh, self.facets, to_nodal @ values[self.dofs])
            for values in (state, box.lower, box.upper, multiplier)
        )
        for bound, values in zip(others, (box.lower, box.upper), strict=False):  # an absent bound is no polynomial
            absent = np.abs(values[self.dofs]).max(axis=0) >= UNBOUNDED
            bound.values[:, absent] = as_reported(values[self.dofs[:, absent]], control.values)
        state[self.dofs[self.mesh.dimension :]] = control.values[self.mesh.dimension :]
        return Solution(
            Field(self.space, state),
            Field(self.space, adjoint),
            control,
            common_label(labels[self.dofs]),
            dict(zip(("lower", "upper", "multiplier"), others, strict=True)),
            sets={"control_zero": common_label((state[self.dofs] == 0).astype(np.int8))}
            if self.problem.control.sparsity
            else {},
        )
