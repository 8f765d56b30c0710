"""Neumann boundary control with the symmetric interior penalty Galerkin method.

P. Benner and H. Yücel, Adaptive symmetric interior penalty Galerkin method for boundary control problems,
SIAM Journal on Numerical Analysis 55 (2017), 1101–1133. Equation numbers are the paper's. Its adjoint is
the negative of ours, and its r^N is −boundary_term; the multiplier σ has the paper's sign.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, blocks, root
from ocafem.errors import InputError
from ocafem.fem.approximation import Approximation, interpolate, interpolate_on_edges, project_on_edges
from ocafem.fem.assembly import edge_load
from ocafem.fem.cubature import data_edge_points, edge_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.jumps import Skeleton, flatness, interior_penalty
from ocafem.fem.space import Space, rows_matrix
from ocafem.formulas import Datum
from ocafem.formulas.datum import ZERO, apply, evaluate, where
from ocafem.mesh import Mesh
from ocafem.optimality.controls.laws import UNBOUNDED, Box, EdgewiseLaw, NodalLaw, common_label
from ocafem.optimality.equations.elliptic import Elliptic, Equation, control_data_of, gradient_error, target_of
from ocafem.optimality.method import Options
from ocafem.optimality.resolution import is_rough
from ocafem.optimality.results import ENERGY_ERRORS, Estimate, Indicator, Quantity, Solution, ratio
from ocafem.problem import Exact, Problem
from ocafem.problem.place import edges_in
from ocafem.solvers.system import OptimalitySystem

COERCIVE_ABOVE = 3
"""The penalty below which the form is indefinite on right isosceles triangles is about 2.9."""


@dataclass(frozen=True, kw_only=True)
class SipgOptions(Options):
    penalty: float = 6
    """σ0 on interior edges; Dirichlet edges have twice as much."""
    control: Literal["nodal", "exact"] = "nodal"
    data: Literal["interpolate", "project"] | None = None
    """`project` if the target or the control's data jump, else `interpolate`."""
    mu: float = 1
    """The exponent in the inactive set's smoothed indicator function χ."""


class Sipg(Elliptic):
    options: SipgOptions
    options_type = SipgOptions
    scope = "Neumann control without a velocity"
    indicators = ("total", "state", "adjoint", "control", "unweighted", "oscillation")
    bytes_per_dof = 1600
    reference_options: ClassVar[dict[str, Any]] = {"control": "exact", "data": "project"}
    quantities: ClassVar[dict[str, Quantity]] = {
        **ENERGY_ERRORS,
        "eta_control": Quantity("estimator of the control, weighted by the inactive set", r"\tilde\eta_u"),
        "eta_control_unweighted": Quantity("estimator of the control, unweighted", r"\eta_u"),
        "oscillation_state": Quantity("data oscillation of the state", r"\theta_y"),
        "oscillation_adjoint": Quantity("data oscillation of the adjoint", r"\theta_p"),
        "oscillation_control": Quantity("data oscillation of the control", r"\theta_u"),
        "error_state_energy0": Quantity("energy error of the state, without averages", r"|||y - y_h|||_0"),
        "error_adjoint_energy0": Quantity("energy error of the adjoint, without averages", r"|||p - p_h|||_0"),
        "error_multiplier_l2": Quantity("L2 error of the multiplier", r"\Vert\sigma - \sigma_h\Vert"),
        "effectivity": Quantity("effectivity index", r"(\eta_y + \eta_p + \tilde\eta_u) / E"),
    }

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return problem.operator == "elliptic" and problem.kind == "neumann" and not problem.convective

    @classmethod
    def settle(
        cls, options: SipgOptions, problem: Problem, mesh: Mesh, warn: Callable[[str, str], None]
    ) -> SipgOptions:
        if options.penalty <= 0:
            raise InputError("must be positive", "method.penalty")
        if options.penalty < COERCIVE_ABOVE:
            warn("method.penalty", f"below {COERCIVE_ABOVE} the scheme may be unstable; the default is 6")
        if options.data:
            return options
        rough = not problem.exact and is_rough(mesh, [target_of(problem), *control_data_of(problem)])
        return replace(options, data="project" if rough else "interpolate")

    def make_space(self, mesh: Mesh) -> Space:
        return Space(mesh, 1, continuous=False)

    # Data: the forms take the true data, and the bounds and the estimator linear ones. The cost takes the
    # interpolants; a projection has the true data's optimum, so then it takes those.

    def linear(self, datum: Datum) -> Datum:
        if self.options.data == "project":
            return self.project(datum).datum
        return interpolate(datum, Space(self.mesh, 1)).datum

    def linear_on(self, place: Datum, datum: Datum) -> BoundaryField:
        points = self.points_on(place)
        if self.options.data == "project" and datum.constant is None:
            return project_on_edges(datum, points)
        return interpolate_on_edges(datum, self.mesh, edges_in(self.mesh, place))

    @cached_property
    def target(self) -> Approximation:
        target = self.problem.target
        return self.project(target) if self.options.data == "project" else Approximation(self.linear(target))

    @cached_property
    def boundary_target(self) -> Datum:
        target = self.problem.target
        return target if self.options.data == "project" else self.linear_on(self.problem.observed, target).datum

    @cached_property
    def reaction(self) -> Datum:
        return self.linear(self.problem.reaction)

    def neumann_data(self) -> tuple[Datum, Datum]:
        # Always projected: a flux may jump, or be infinite, at a vertex.
        points = self.points_on(self.problem.neumann)
        flux, term = (project_on_edges(datum, points).datum for datum in super().neumann_data())
        return flux, term

    # The discrete system

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        return np.empty(0, np.intp), np.empty(0)  # Dirichlet values are imposed weakly

    @cached_property
    def penalty(self) -> Array:
        """σ0 on each edge."""
        penalty = self.options.penalty * flatness(self.mesh)
        penalty[self.mesh.boundary_edges] *= 2
        return penalty

    @cached_property
    def interior(self) -> tuple[Skeleton, sparse.csr_array]:
        skeleton = Skeleton(self.space, self.mesh.interior_edges, 2)
        return skeleton, skeleton.jump(0)

    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        """(3.4): the volume terms, and −{κ∂n y}[v] − {κ∂n v}[y] + (σ0 κ/h)[y][v] on the edges."""
        problem, space, (operator, source) = self.problem, self.space, super().state_equation()
        dirichlet = Skeleton(space, edges_in(self.mesh, problem.dirichlet), 2, interior=False)
        edge_terms = []
        for skeleton, jump in (self.interior, (dirichlet, dirichlet.jump(0))):
            # The harmonic mean of κ is the weighted average that stays stable across a jump.
            kappa = len(skeleton.sides) / sum(1 / side for side in skeleton.one_sided(problem.diffusion))
            penalty = self.penalty[skeleton.edges] / skeleton.length
            edge_terms.append(interior_penalty(jump, skeleton.average(1), kappa * skeleton.weights, penalty))
        points = self.points_on(problem.dirichlet)
        test = self.penalty[points.edges] / points.size * points.barycentric - points.rates(points.normal)
        source += edge_load(space, problem.diffusion * problem.value, points.inside(), test)
        return operator + edge_terms[1] + edge_terms[0], source

    @cached_property
    def law(self) -> NodalLaw:
        controlled = self.problem.controlled
        edges = edges_in(self.mesh, controlled)
        box = Box.of(self.problem, lambda datum: self.linear_on(controlled, datum).values.ravel())
        dofs = self.space.edge_dofs(edges).reshape(1, -1)
        trace = rows_matrix(np.ones(dofs.shape), dofs, self.space.size)
        mass = sparse.kron([[2, 1], [1, 2]], sparse.diags_array(self.mesh.edge_length[edges] / 6))
        # The exact law solves the variational inequality (3.14c); the nodal one is the paper's algorithm.
        return (EdgewiseLaw if self.options.control == "exact" else NodalLaw)(box, (mass @ trace).T, trace)

    def control_law(self) -> NodalLaw:
        return self.law

    def advice(self) -> str:
        if self.options.control == "exact":
            return ""
        return "Nodal clipping is no minimisation. Use the minimising variant, method.control: exact"

    def on_control(self, values: Array) -> BoundaryField:
        return BoundaryField(self.mesh, edges_in(self.mesh, self.problem.controlled), values.reshape(2, -1))

    def solution(self, system: OptimalitySystem, x: Array) -> Solution:
        box, z = self.law.box, self.law.unclipped(x[1] / system.weight)
        u = self.law.control(z)
        others = {"lower": box.lower, "upper": box.upper, "multiplier": system.weight * (z - u)}
        return Solution(
            Field(self.space, x[0]),
            Field(self.space, x[1]),
            self.on_control(u),
            common_label(box.labels(u).reshape(2, -1)),
            {name: self.on_control(values) for name, values in others.items()},
        )

    def squared_control_cost(self, solution: Solution) -> float:
        if self.options.data == "project":
            return super().squared_control_cost(solution)
        return self.control_distance(solution, self.on_control(self.law.box.desired).datum) ** 2

    # The estimator

    def estimate(self, solution: Solution) -> Estimate:
        problem, on_no_triangle = self.problem, np.zeros(self.mesh.triangle_count)
        source, value = self.linear(problem.source), self.linear_on(problem.dirichlet, problem.value).datum
        state_equation, adjoint_equation = self.equations(solution)
        if self.options.data == "project":  # what the projection leaves of the target counts as oscillation
            adjoint_equation = adjoint_equation._replace(
                source=adjoint_equation.source._replace(remainder=self.domain_term.remainder)
            )
        state = self._indicator(state_equation._replace(source=Approximation(source)), value)
        adjoint = self._indicator(adjoint_equation, ZERO)
        unweighted, control = (Indicator(on_no_triangle, edges) for edges in self._control_indicators(solution))
        oscillations, total = self._oscillations(solution, source, value), state + adjoint + control
        return Estimate.of(
            {"total": total, "state": state, "adjoint": adjoint, "control": control}
            | {"unweighted": state + adjoint + unweighted, "oscillation": sum(oscillations.values(), total)},
            self.in_objective_norm(state.norm, adjoint.norm),
            eta_control_unweighted=unweighted.norm,
            **{name: oscillation.norm for name, oscillation in oscillations.items()},
        )

    def _indicator(self, equation: Equation, value: Datum) -> Indicator:
        """η_K = h ‖residual‖ and η_E = h^½ ‖[∂n w]‖ + σ0 h^−½ ‖[w]‖, whose terms are added before squaring."""
        mesh, (kappa, edge_kappa), (skeleton, jump) = self.mesh, self.kappa, self.interior
        (residual,), dirichlet, h = self.residuals(equation), self.points_on(self.problem.dirichlet), mesh.edge_length
        jumps = np.zeros(mesh.edge_count)
        jumps[skeleton.edges] = skeleton.squares(jump, equation.w.values)
        jumps[dirichlet.edges] = edge_squares(dirichlet, value - equation.w.datum)
        jumps *= 1 if equation.adjoint else self.state_weight_on_edges
        on_edges = np.sqrt(self.scales[1] * residual.edge / edge_kappa) + self.penalty * np.sqrt(edge_kappa * jumps / h)
        return Indicator(self.scales[0] ** 2 * residual.element / kappa, on_edges**2)

    def _control_indicators(self, solution: Solution) -> tuple[Array, Array]:
        """η_u² = h² ‖∂t σ‖²_E, and η̃_u² with the weight χ = g/(h^μ + g), g = (u − lower)(upper − u)."""
        points, u = self.points_on(self.problem.controlled), solution.control.datum
        rooms = evaluate([u - solution.others["lower"].datum, solution.others["upper"].datum - u], points)
        g = np.prod([np.where(room > UNBOUNDED / 1e10, 1, room.clip(min=0)) for room in rooms], axis=0)
        start, end = solution.others["multiplier"].values
        unweighted, weighted = np.zeros((2, self.mesh.edge_count))
        unweighted[points.edges] = points.size * (end - start) ** 2
        weighted[points.edges] = (end - start) ** 2 * points.integrate((g / (points.size**self.options.mu + g)) ** 2)
        return unweighted, weighted

    def _oscillations(self, solution: Solution, source: Datum, value: Datum) -> dict[str, Indicator]:
        """θ_y², θ_p² and θ_u²: what the linear data leave out."""
        problem, mesh = self.problem, self.mesh
        neumann, dirichlet, controlled = map(self.points_on, (problem.neumann, problem.dirichlet, problem.controlled))
        observed = problem.observe == "domain"
        target = self.project(problem.target) if observed else Approximation(ZERO)
        state, adjoint, control = np.zeros((3, mesh.edge_count))

        def in_domain(true: Approximation, linear: Datum, w: Field) -> Array:
            missing = self.polynomials.squares(true.datum - linear)[0] + true.remainder
            if problem.reaction.constant is None:
                missing += self.data_cubature.squares((problem.reaction - self.reaction) * w.datum)[0]
            return mesh.diameter**2 * missing

        for on_edges, true, linear in zip((state, adjoint), super().neumann_data(), self.neumann_data(), strict=True):
            on_edges[neumann.edges] = neumann.size * edge_squares(neumann, true - linear)
        state[dirichlet.edges] = (
            self.penalty[dirichlet.edges] / dirichlet.size * edge_squares(dirichlet, problem.value - value)
        )
        data = (problem.desired, problem.lower, problem.upper)
        for factor, true, values in zip((problem.weight, 1, 1), data, self.law.box, strict=True):
            missing = where(apply("finite", true), true - self.on_control(values).datum)
            control[controlled.edges] += factor * edge_squares(controlled, missing)
        linear_target = self.target.datum if observed else ZERO
        return {
            "oscillation_state": Indicator(in_domain(self.source, source, solution.state), state),
            "oscillation_adjoint": Indicator(in_domain(target, linear_target, solution.adjoint), adjoint),
            "oscillation_control": Indicator(np.zeros(mesh.triangle_count), control),
        }

    # Errors

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        problem, errors = self.problem, self.error_norms(solution, exact, energy0=self.energy_density)
        for name, w, w_h in (("state", exact.state, solution.state), ("adjoint", exact.adjoint, solution.adjoint)):
            jumps, averages = self._edge_errors(w, w_h.datum, self.state_weight_on_edges if name == "state" else 1)
            inside = errors[f"error_{name}_energy0"] ** 2
            errors[f"error_{name}_energy0"] = np.sqrt(inside + jumps)
            errors[f"error_{name}_energy"] = np.sqrt(inside + jumps + averages)
        multiplier = -exact.adjoint - problem.weight * (problem.optimal_control(exact) - problem.desired)
        difference = multiplier - solution.others["multiplier"].datum
        errors["error_multiplier_l2"] = root(edge_squares(self.points_on(problem.controlled), difference))
        error = sum(errors[f"error_{n}"] for n in ("state_energy", "adjoint_energy", "control_l2", "multiplier_l2"))
        estimator = numbers["eta_state"] + numbers["eta_adjoint"] + numbers["eta_control"]
        return errors | {"error": error, "effectivity": ratio(estimator, error)}

    def _edge_errors(self, w: Datum, w_h: Datum, weight: Array | float) -> Array:
        """Σ (σ0/h) ‖[e]‖² and Σ h ‖{∇e}‖² over the interior and Dirichlet edges, each times κ."""
        mesh, totals = self.mesh, np.zeros(2)
        kappa = np.broadcast_to(weight * self.kappa[1], mesh.edge_count)
        for edges, count in ((mesh.interior_edges, 2), (edges_in(mesh, self.problem.dirichlet), 1)):
            for part in (edges[block] for block in blocks(edges.size, 4)):
                sides = [data_edge_points(mesh, part, self.singular, side).inside() for side in range(count)]
                (e, *gradient), *other = (evaluate([w - w_h, *gradient_error(w, w_h)], side) for side in sides)
                if other:
                    e, gradient = (e - other[0][0], [(a + b) / 2 for a, b in zip(gradient, other[0][1:], strict=True)])
                length, integrate = sides[0].size, sides[0].integrate
                squares = (
                    self.penalty[part] / length * integrate(e * e),
                    length * integrate(sum(g * g for g in gradient)),
                )
                totals += np.array(squares) @ kappa[part]
        return totals
