"""Control of a simply supported plate, with the quadratic C⁰ interior penalty method.

S. Chowdhury, T. Gudi and A. K. Nandakumaran, A framework for the error analysis of discontinuous finite
element methods for elliptic optimal control problems and applications to C⁰ IP methods, Numerical
Functional Analysis and Optimization 36 (2015), 1388–1419. Its state, adjoint and control are u, φ and q.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.errors import InputError
from ocafem.fem.approximation import Approximation, project
from ocafem.fem.assembly import edge_load, load, pairs, scale_rows
from ocafem.fem.cubature import Cubature, edge_points, edge_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.jumps import Skeleton, flatness, interior_penalty
from ocafem.fem.rules import EDGE_MIDPOINTS, SIMPSON
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas import Datum
from ocafem.formulas.calculus import derivative, normal_derivative, second_normal_derivative
from ocafem.formulas.datum import ONE, ZERO, apply, where
from ocafem.mesh import Mesh, Points
from ocafem.optimality.controls.laws import Box, NodalLaw
from ocafem.optimality.method import Method, Options, Preconditioners
from ocafem.optimality.results import Estimate, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.problem.place import edges_in, triangles_in
from ocafem.solvers.direct import Factors
from ocafem.solvers.factored import SquaredLaplacian
from ocafem.solvers.system import OptimalitySystem


@dataclass(frozen=True, kw_only=True)
class C0ipOptions(Options):
    penalty: float = 10
    estimator: Literal["scaled", "printed"] = "scaled"
    """The volume residual's weight: h⁴, or h² as in the paper."""
    scale_control: bool = False
    """Whether η and the marking take η_q/α, which bounds the control's error, for η_q."""
    quadrature: Literal["accurate", "midpoint"] = "accurate"
    """For the loads. `midpoint` is the edge-midpoint rule on triangles, and Simpson's on edges."""
    error_quadrature: Literal["accurate", "midpoint", "centroid"] = "accurate"
    """For the errors. Both coarse choices take Simpson's rule on edges."""


class C0InteriorPenalty(Method):
    options: C0ipOptions
    options_type = C0ipOptions
    scope = "distributed or moment control of a plate"
    bytes_per_dof = 4000
    quantities: ClassVar[dict[str, Quantity]] = {
        "free_dofs": Quantity("unknowns of the state off the boundary", r"N"),
        "error_state_hessian": Quantity("error of the state without the penalty term", r"|y - y_h|_h"),
        "error_adjoint_hessian": Quantity("error of the adjoint without the penalty term", r"|p - p_h|_h"),
        "error_state_energy": Quantity("energy error of the state", r"\Vert y - y_h\Vert_h"),
        "error_adjoint_energy": Quantity("energy error of the adjoint", r"\Vert p - p_h\Vert_h"),
    }

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return problem.operator == "plate" and problem.kind in ("distributed", "moment")

    @classmethod
    def settle(
        cls, options: C0ipOptions, problem: Problem, mesh: Mesh, warn: Callable[[str, str], None]
    ) -> C0ipOptions:
        if options.penalty <= 0:
            raise InputError("must be positive", "method.penalty")
        return options

    def make_space(self, mesh: Mesh) -> Space:
        return Space(mesh, 2)

    # The discrete system

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        fixed = np.unique(self.space.edge_dofs(self.mesh.boundary_edges))
        return fixed, np.zeros(fixed.size)

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        """The interior edges, and the matrix of [v_n] on them."""
        skeleton = Skeleton(self.space, self.mesh.interior_edges, 2)
        return skeleton, skeleton.jump(1)

    @cached_property
    def penalty(self) -> Array:
        return self.options.penalty * flatness(self.mesh)[self.mesh.interior_edges]

    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        """a_h(w, v) = Σ ∫ D²w : D²v − Σ ∫ ({w_nn}[v_n] + {v_nn}[w_n]) + Σ (σ/h) ∫ [w_n][v_n]."""
        problem, space, element, (skeleton, slope_jump) = (self.problem, self.space, self.space.element, self.interior)
        first, second = pairs(element)
        local = np.empty((first.size, self.mesh.triangle_count))
        for points in self.polynomials:
            dx, dy = points.gradients[:, :, 0]
            xx, xy, yy = (element.second_derivative(*rates) for rates in ((dx, dx), (dx, dy), (dy, dy)))
            products = xx[first] * xx[second] + 2 * xy[first] * xy[second] + yy[first] * yy[second]
            local[:, points.triangles] = products * points.size
        edges = interior_penalty(slope_jump, skeleton.average(2), skeleton.weights, self.penalty / skeleton.length)

        coarse = self.options.quadrature == "midpoint"
        points = edge_points(self.mesh, self.mesh.boundary_edges, SIMPSON) if coarse else self.points_on(ONE)
        moment = edge_load(space, problem.moment, points, self._slopes(points))
        source = self._midpoint_load(problem.source) if coarse else self.load(self.source)
        return self.assembler.symmetric(local) + edges, source + moment

    def tracking(self) -> tuple[sparse.csr_array, Array]:
        observation, target = super().tracking()
        if self.options.quadrature == "midpoint":
            target = self._midpoint_load(self.problem.target - self.problem.domain_term)
        return observation, target

    def _midpoint_load(self, datum: Datum) -> Array:
        return load(self.space, datum, Cubature(self.mesh, [(EDGE_MIDPOINTS, None)]))

    def _slopes(self, points: Points) -> Array:
        return self.space.element.derivative(points.barycentric, points.rates(points.normal))

    @cached_property
    def cells(self) -> Array:
        """The triangles or boundary edges on each of which the control is one constant."""
        if self.problem.kind == "moment":
            return edges_in(self.mesh, self.problem.controlled)
        return np.flatnonzero(triangles_in(self.mesh, self.problem.controlled))

    def cell_means(self, datum: Datum) -> tuple[Array, Array]:
        """Π f and ‖f − Πf‖² on each cell."""
        if datum.constant is not None:
            return np.broadcast_to(datum.constant, self.cells.shape), np.zeros(self.cells.size)
        if self.problem.kind == "moment":
            points = self.points_on(self.problem.controlled)
            means = points.integrate(values := datum(points)) / points.size
            return means, points.integrate((values - means) ** 2)
        cubature = self.polynomials if isinstance(datum.payload, Field) else self.data_cubature
        constants, remainder = project(datum, 0, cubature.only(triangles_in(self.mesh, self.problem.controlled)))
        return constants.payload.values[self.cells], np.asarray(remainder)[self.cells]

    @cached_property
    def law(self) -> NodalLaw:
        """q = clip(desired − Π Bφ/α), where Bφ is φ or φ_n."""
        mesh, space, cells = self.mesh, self.space, self.cells
        if self.problem.kind == "moment":
            points = Points.midpoints(mesh, cells)
            means, size = space.sampling(points, self._slopes(points)), points.size
        else:
            midpoints = space.dofs[3:, cells]
            means, size = (rows_matrix(np.full(midpoints.shape, 1 / 3), midpoints, space.size), mesh.area[cells])
        box = Box.of(self.problem, lambda datum: self.cell_means(datum)[0])
        return NodalLaw(box, scale_rows(means, size).T, means)

    def control_law(self) -> NodalLaw:
        return self.law

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        laplacian = self.assembler.diffusion_reaction(ONE, ZERO)
        return [lambda: SquaredLaplacian(Factors(laplacian, np.flatnonzero(system.free)), self.mass)]

    def solution(self, system: OptimalitySystem, x: Array) -> Solution:
        mesh, box, z = self.mesh, self.law.box, self.law.unclipped(x[1] / system.weight)
        state, adjoint, q = Field(self.space, x[0]), Field(self.space, x[1]), box.clip(z)
        if self.problem.kind == "moment":
            others = {"control": q, "lower": box.lower, "upper": box.upper, "multiplier": system.weight * (z - q)}
            fields = {name: BoundaryField(mesh, self.cells, np.stack([v, v])) for name, v in others.items()}
            return Solution(state, adjoint, fields.pop("control"), box.labels(z), fields)
        values, active = np.zeros(mesh.triangle_count), np.zeros(mesh.triangle_count, np.int8)
        values[self.cells], active[self.cells] = q, box.labels(z)
        return Solution(state, adjoint, Field(Space(mesh, 0, continuous=False), values), active)

    # The estimator

    def _indicator(self, v: Field, residual: Approximation, moment: Datum) -> Array:
        """h⁴ ‖R‖²_T + Σ_interior (h ‖[v_nn]‖²_e + h⁻¹ ‖[v_n]‖²_e) + Σ_boundary h ‖v_nn − m‖²_e."""
        mesh, (skeleton, slope_jump), boundary = self.mesh, self.interior, self.points_on(ONE)
        edges, h = np.empty(mesh.edge_count), skeleton.length
        edges[skeleton.edges] = h * h * (self._moment_jump @ v.values) ** 2 + skeleton.squares(slope_jump, v.values) / h
        edges[boundary.edges] = boundary.size * edge_squares(boundary, second_normal_derivative(v.datum) - moment)
        volume = self.polynomials.squares(residual.datum)[0] + residual.remainder
        return mesh.diameter ** (4 if self.options.estimator == "scaled" else 2) * volume + share(mesh, edges)

    @cached_property
    def _moment_jump(self) -> sparse.csr_array:
        return Skeleton(self.space, self.mesh.interior_edges, 1).jump(2)

    def estimate(self, solution: Solution) -> Estimate:
        problem, q, phi = self.problem, solution.control.datum, solution.adjoint.datum
        force = self.source._replace(datum=self.source.datum + problem.control_at("distributed", q))
        state = self._indicator(solution.state, force, problem.moment + problem.control_at("moment", q))
        adjoint = self._indicator(solution.adjoint, self.adjoint_source(solution.state), ZERO)

        # η_q = ‖Bφ − Π Bφ‖. Data of the control that vary within a cell add their own part.
        on_cells = self.cell_means(normal_derivative(phi) if problem.kind == "moment" else phi)[1]
        for datum in (problem.desired, problem.lower, problem.upper):
            on_cells += problem.weight**2 * self.cell_means(where(apply("finite", datum), datum))[1]
        owners = self.mesh.neighbours(self.cells) if problem.kind == "moment" else self.cells
        control = np.bincount(owners, on_cells, self.mesh.triangle_count)

        scaled = control / problem.weight**2 if self.options.scale_control else control
        return Estimate.of(
            {"total": state + adjoint + scaled, "state": state, "adjoint": adjoint, "control": control},
            eta=root(state) + root(adjoint) + root(scaled),
            free_dofs=self.space.size - self.fixed_values[0].size,
        )

    # Errors

    def cubature_for_errors(self, solution: Solution) -> Cubature:
        match self.options.error_quadrature:
            case "midpoint":
                return Cubature(self.mesh, [(EDGE_MIDPOINTS, None)])
            case "centroid":
                return Cubature.exact_to(1, self.mesh)
        return self.error_cubature

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        errors, (skeleton, slope_jump) = (self.error_norms(solution, exact, hessian=_hessian_density), self.interior)
        if self.problem.kind == "moment" and self.options.error_quadrature != "accurate":
            difference = self.problem.optimal_control(exact) - solution.control.datum
            errors["error_control_l2"] = root(edge_squares(edge_points(self.mesh, self.cells, SIMPSON), difference))
        for name, v in (("state", solution.state), ("adjoint", solution.adjoint)):
            # ‖e‖_h² = |e|_h² + Σ (σ/h) ‖[e_n]‖²
            jumps = root(self.penalty / skeleton.length * skeleton.squares(slope_jump, v.values))
            errors[f"error_{name}_energy"] = np.hypot(errors[f"error_{name}_hessian"], jumps)
        error = errors["error_state_energy"] + errors["error_adjoint_energy"] + errors["error_control_l2"]
        return errors | {"error": error, "effectivity": ratio(numbers["eta"], error)}


def _hessian_density(v: Datum, v_h: Datum) -> Datum:
    axes = (0, 0), (0, 1), (1, 1)
    xx, xy, yy = (derivative(derivative(v, i), j) - derivative(derivative(v_h, i), j) for i, j in axes)
    return xx**2 + 2 * xy**2 + yy**2
