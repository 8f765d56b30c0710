"""Control of a simply supported plate, with the quadratic C⁰ interior penalty method.

S. Chowdhury, T. Gudi and A. K. Nandakumaran, A framework for the error analysis of discontinuous finite
element methods for elliptic optimal control problems and applications to C⁰ IP methods, Numerical
Functional Analysis and Optimization 36 (2015), 1388–1419. Its state, adjoint and control are u, φ and q.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.errors import InputError
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import Cubature, facet_points, facet_squares
from ocafem.fem.field import Field
from ocafem.fem.jumps import Skeleton
from ocafem.fem.rules import EDGE_MIDPOINTS, SIMPSON
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.calculus import derivative, normal_derivative, second_normal_derivative
from ocafem.formulas.datum import ONE, ZERO, apply, where
from ocafem.mesh import Mesh
from ocafem.optimality.controls.cellwise import CellwiseControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.plate import Plate
from ocafem.optimality.method import Method, Options, Warn
from ocafem.optimality.results import Estimate, Quantity, Solution, ratio, share
from ocafem.problem import Exact, Problem
from ocafem.solvers.direct import Factors
from ocafem.solvers.factored import SquaredLaplacian
from ocafem.solvers.linear import Preconditioners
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
    equation: Plate
    control: CellwiseControl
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
        return problem.equation.is_plate and problem.control.kind in ("distributed", "moment")

    @classmethod
    def settle(cls, options: C0ipOptions, problem: Problem, mesh: Mesh, warn: Warn) -> C0ipOptions:
        if options.penalty <= 0:
            raise InputError("must be positive", "method.penalty")
        return options

    @classmethod
    def space_on(cls, mesh: Mesh, options: C0ipOptions) -> Space:
        return Space(mesh, 2)

    def compose(self) -> None:
        self.equation = Plate(self.discrete, self.options.penalty, midpoint_rule=self.options.quadrature == "midpoint")
        self.cost = Cost(self.discrete)
        self.control = CellwiseControl(self.discrete)

    def system(self) -> OptimalitySystem:
        system, target = super().system(), self.problem.objective.target - self.problem.objective.domain_term
        return replace(system, target=self.equation.midpoint_load(target)) if self.equation.midpoint_rule else system

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        laplacian = self.discrete.assembler.diffusion_reaction(1, 0)
        return [lambda: SquaredLaplacian(Factors(laplacian, np.flatnonzero(system.free)), self.discrete.mass)]

    # The estimator

    def _indicator(self, v: Field, residual: Approximation, moment: Datum) -> Array:
        """h⁴ ‖R‖²_T + Σ_interior (h ‖[v_nn]‖²_e + h⁻¹ ‖[v_n]‖²_e) + Σ_boundary h ‖v_nn − m‖²_e."""
        mesh, (skeleton, slope_jump), boundary = self.mesh, self.equation.interior, self.discrete.points_on(ONE)
        edges, h = np.empty(mesh.facet_count), skeleton.length
        edges[skeleton.edges] = h * h * (self._moment_jump @ v.values) ** 2 + skeleton.squares(slope_jump, v.values) / h
        edges[boundary.facets] = boundary.size * facet_squares(boundary, second_normal_derivative(v.datum) - moment)
        volume = self.discrete.polynomials.squares(residual.datum)[0] + residual.remainder
        return mesh.diameter ** (4 if self.options.estimator == "scaled" else 2) * volume + share(mesh, edges)

    @cached_property
    def _moment_jump(self) -> sparse.csr_array:
        return Skeleton(self.space, self.mesh.interior_facets, 1).jump(2)

    def estimate(self, solution: Solution) -> Estimate:
        problem, q, phi = self.problem, solution.control.datum, solution.adjoint.datum
        force = self.equation.source.plus(problem.control.as_source(q))
        state = self._indicator(solution.state, force, problem.boundary.moment + problem.control.as_moment(q))
        adjoint = self._indicator(solution.adjoint, self.cost.adjoint_source(solution.state), ZERO)

        # η_q = ‖Bφ − Π Bφ‖. Data of the control that vary within a cell add their own part.
        on_cells = self.control.cell_means(normal_derivative(phi) if problem.control.kind == "moment" else phi)[1]
        for datum in (problem.control.desired, problem.control.lower, problem.control.upper):
            on_cells += problem.control.weight**2 * self.control.cell_means(where(apply("finite", datum), datum))[1]
        owners = self.mesh.neighbours(self.control.cells) if problem.control.kind == "moment" else self.control.cells
        control = np.bincount(owners, on_cells, self.mesh.cell_count)

        scaled = control / problem.control.weight**2 if self.options.scale_control else control
        return Estimate.of(
            {"total": state + adjoint + scaled, "state": state, "adjoint": adjoint, "control": control},
            eta=root(state) + root(adjoint) + root(scaled),
            free_dofs=self.space.size - self.equation.fixed_values[0].size,
        ).made_of(state=root(state), adjoint=root(adjoint), control=root(scaled))

    # Errors

    def _error_cubature(self) -> Cubature:
        match self.options.error_quadrature:
            case "midpoint":
                return Cubature(self.mesh, [(EDGE_MIDPOINTS, None)])
            case "centroid":
                return Cubature.exact_to(1, self.mesh)
        return self.discrete.error_cubature

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        errors = self.error_norms(solution, exact, self._error_cubature(), hessian=_hessian_density)
        skeleton, slope_jump = self.equation.interior
        if self.problem.control.kind == "moment" and self.options.error_quadrature != "accurate":
            difference = self.problem.optimal_control(exact) - solution.control.datum
            points = facet_points(self.mesh, self.control.cells, SIMPSON)
            errors["error_control_l2"] = root(facet_squares(points, difference))
        for name, v in (("state", solution.state), ("adjoint", solution.adjoint)):
            # ‖e‖_h² = |e|_h² + Σ (σ/h) ‖[e_n]‖²
            jumps = root(self.equation.penalty / skeleton.length * skeleton.squares(slope_jump, v.values))
            errors[f"error_{name}_energy"] = np.hypot(errors[f"error_{name}_hessian"], jumps)
        error = errors["error_state_energy"] + errors["error_adjoint_energy"] + errors["error_control_l2"]
        return errors | {"error": error, "effectivity": ratio(numbers["eta"], error)}


def _hessian_density(v: Datum, v_h: Datum) -> Datum:
    axes = (0, 0), (0, 1), (1, 1)
    xx, xy, yy = (derivative(derivative(v, i), j) - derivative(derivative(v_h, i), j) for i, j in axes)
    return xx**2 + 2 * xy**2 + yy**2
