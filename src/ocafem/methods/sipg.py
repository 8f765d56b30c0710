"""Neumann boundary control with the symmetric interior penalty Galerkin method.

P. Benner and H. Yücel, Adaptive symmetric interior penalty Galerkin method for boundary control problems,
SIAM Journal on Numerical Analysis 55 (2017), 1101–1133. Equation numbers are the paper's. Its adjoint is
the negative of ours, and its r^N is −boundary_term; the multiplier σ has the paper's sign.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np

from ocafem.arrays import Array, blocks, root
from ocafem.errors import InputError
from ocafem.fem.approximation import Approximation, interpolate, interpolate_on_facets, project_on_edges
from ocafem.fem.cubature import data_facet_points, facet_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import ZERO, apply, evaluate, where
from ocafem.mesh import Mesh
from ocafem.optimality.controls.neumann import NeumannControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.elliptic import Elliptic, gradient_error
from ocafem.optimality.equations.interior_penalty import InteriorPenalty
from ocafem.optimality.method import Method, Options, Warn
from ocafem.optimality.regularity import state_weight, weight_on_edges
from ocafem.optimality.residuals import Equation, Residuals
from ocafem.optimality.resolution import control_data_of, is_rough, nodal_data, target_of
from ocafem.optimality.results import ENERGY_ERRORS, Estimate, Indicator, Quantity, Solution, ratio
from ocafem.problem import Exact, Problem
from ocafem.problem.magnitudes import is_absent
from ocafem.problem.place import facets_in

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


class Sipg(Method):
    options: SipgOptions
    equation: InteriorPenalty
    control: NeumannControl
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
        return (
            problem.equation.operator == "elliptic"
            and problem.control.kind == "neumann"
            and not problem.equation.is_convective
        )

    @classmethod
    def settle(cls, options: SipgOptions, problem: Problem, mesh: Mesh, warn: Warn) -> SipgOptions:
        if options.penalty <= 0:
            raise InputError("must be positive", "method.penalty")
        if options.penalty < COERCIVE_ABOVE:
            warn("method.penalty", f"below {COERCIVE_ABOVE} the scheme may be unstable; the default is 6")
        if options.data:
            return options
        rough = not problem.exact and is_rough(mesh, [target_of(problem), *control_data_of(problem)])
        return replace(options, data="project" if rough else "interpolate")

    @classmethod
    def space_on(cls, mesh: Mesh, options: SipgOptions) -> Space:
        return Space(mesh, 1, continuous=False)

    def compose(self) -> None:
        problem, interpolates = self.problem, self.options.data == "interpolate"
        self.elliptic = Elliptic(self.discrete)
        self.equation = InteriorPenalty(self.elliptic, self.options.penalty)
        self.cost = Cost(self.discrete, interpolate_target=interpolates)
        # The exact law solves the variational inequality (3.14c); the nodal one is the paper's algorithm.
        linear, exact = partial(self.linear_on, problem.control.where), self.options.control == "exact"
        self.control = NeumannControl(self.discrete, linear, exact, interpolate_desired=interpolates)
        self.interpolated = nodal_data(problem, self.mesh, with_target=True) if interpolates else []
        self.state_weight = state_weight(problem, self.mesh)

    # Data: the forms take the true data, and the bounds and the estimator linear ones. The cost takes the
    # interpolants; a projection has the true data's optimum, so then it takes those.

    def linear(self, datum: Datum) -> Datum:
        if self.options.data == "project":
            return self.discrete.project(datum).datum
        return interpolate(datum, Space(self.mesh, 1)).datum

    def linear_on(self, place: Datum, datum: Datum) -> BoundaryField:
        points = self.discrete.points_on(place)
        if self.options.data == "project" and datum.constant is None:
            return project_on_edges(datum, points)
        return interpolate_on_facets(datum, self.mesh, facets_in(self.mesh, place))

    # The estimator

    def estimate(self, solution: Solution) -> Estimate:
        problem, on_no_triangle = self.problem, np.zeros(self.mesh.cell_count)
        source, value = (
            self.linear(problem.equation.source),
            self.linear_on(problem.boundary.dirichlet, problem.boundary.value).datum,
        )
        # Always projected: a flux may jump, or be infinite, at a vertex.
        neumann = self.discrete.points_on(problem.boundary.neumann)
        fluxes = [
            project_on_edges(datum, neumann).datum for datum in (problem.boundary.flux, problem.objective.boundary_term)
        ]
        reaction = self.linear(problem.equation.reaction)
        residuals = Residuals(self.elliptic, self.cost, self.state_weight, reaction)
        state_equation, adjoint_equation = residuals.equations(solution, fluxes)
        if self.options.data == "project":  # what the projection leaves of the target counts as oscillation
            seen = Approximation(adjoint_equation.source.datum, self.cost.domain_term.remainder)
            adjoint_equation = adjoint_equation._replace(source=seen)
        state = self._indicator(residuals, state_equation._replace(source=Approximation(source)), value)
        adjoint = self._indicator(residuals, adjoint_equation, ZERO)
        unweighted, control = (Indicator(on_no_triangle, edges) for edges in self._control_indicators(solution))
        oscillations, total = self._oscillations(solution, source, value, reaction, fluxes), state + adjoint + control
        return Estimate.of(
            {"total": total, "state": state, "adjoint": adjoint, "control": control}
            | {"unweighted": state + adjoint + unweighted, "oscillation": sum(oscillations.values(), total)},
            self.elliptic.in_objective_norm(state.norm, adjoint.norm),
            eta_control_unweighted=unweighted.norm,
            **{name: oscillation.norm for name, oscillation in oscillations.items()},
        ).made_of(state=state.norm**2, adjoint=adjoint.norm**2, control=control.norm**2)

    def _indicator(self, residuals: Residuals, equation: Equation, value: Datum) -> Indicator:
        """η_K = h ‖residual‖ and η_E = h^½ ‖[∂n w]‖ + σ0 h^−½ ‖[w]‖, whose terms are added before squaring."""
        mesh, (kappa, edge_kappa), (skeleton, jump) = self.mesh, self.elliptic.kappa, self.equation.interior
        (residual,), (h, length) = residuals.of(equation), self.elliptic.scales
        dirichlet = self.discrete.points_on(self.problem.boundary.dirichlet)
        jumps = np.zeros(mesh.facet_count)
        jumps[skeleton.edges] = skeleton.squares(jump, equation.w.values)
        jumps[dirichlet.facets] = facet_squares(dirichlet, value - equation.w.datum)
        jumps *= 1 if equation.adjoint else weight_on_edges(self.state_weight)
        slopes, steps = np.sqrt(length * residual.edge / edge_kappa), np.sqrt(edge_kappa * jumps / mesh.edge_length)
        return Indicator(h**2 * residual.element / kappa, (slopes + self.equation.penalty * steps) ** 2)

    def _control_indicators(self, solution: Solution) -> tuple[Array, Array]:
        """η_u² = h² ‖∂t σ‖²_E, and η̃_u² with the weight χ = g/(h^μ + g), g = (u − lower)(upper − u)."""
        points, u = self.discrete.points_on(self.problem.control.where), solution.control.datum
        rooms = evaluate([u - solution.others["lower"].datum, solution.others["upper"].datum - u], points)
        g = np.prod([np.where(is_absent(room, solution.control.values), 1, room.clip(min=0)) for room in rooms], axis=0)
        start, end = solution.others["multiplier"].values
        unweighted, weighted = np.zeros((2, self.mesh.facet_count))
        unweighted[points.facets] = points.size * (end - start) ** 2
        weighted[points.facets] = (end - start) ** 2 * points.integrate((g / (points.size**self.options.mu + g)) ** 2)
        return unweighted, weighted

    def _oscillations(
        self, solution: Solution, source: Datum, value: Datum, reaction: Datum, fluxes: list[Datum]
    ) -> dict[str, Indicator]:
        """θ_y², θ_p² and θ_u²: what the linear data leave out."""
        problem, mesh, discrete, penalty = self.problem, self.mesh, self.discrete, self.equation.penalty
        places = problem.boundary.neumann, problem.boundary.dirichlet, problem.control.where
        neumann, dirichlet, controlled = map(discrete.points_on, places)
        observed = problem.objective.in_domain
        target = discrete.project(problem.objective.target) if observed else Approximation(ZERO)
        state, adjoint, control = np.zeros((3, mesh.facet_count))

        def in_domain(true: Approximation, linear: Datum, w: Field) -> Array:
            missing = discrete.polynomials.squares(true.datum - linear)[0] + true.remainder
            if problem.equation.reaction.constant is None:
                missing += discrete.data_cubature.squares((problem.equation.reaction - reaction) * w.datum)[0]
            return mesh.diameter**2 * missing

        for on_edges, true, linear in zip(
            (state, adjoint), (problem.boundary.flux, problem.objective.boundary_term), fluxes, strict=True
        ):
            on_edges[neumann.facets] = neumann.size * facet_squares(neumann, true - linear)
        missed = facet_squares(dirichlet, problem.boundary.value - value)
        state[dirichlet.facets] = penalty[dirichlet.facets] / dirichlet.size * missed
        data = (problem.control.desired, problem.control.lower, problem.control.upper)
        for factor, true, values in zip((problem.control.weight, 1, 1), data, self.control.law.box, strict=True):
            missing = where(apply("finite", true), true - self.control.field(values).datum)
            control[controlled.facets] += factor * facet_squares(controlled, missing)
        linear_target = self.cost.target.datum if observed else ZERO
        return {
            "oscillation_state": Indicator(in_domain(self.elliptic.source, source, solution.state), state),
            "oscillation_adjoint": Indicator(in_domain(target, linear_target, solution.adjoint), adjoint),
            "oscillation_control": Indicator(np.zeros(mesh.cell_count), control),
        }

    # Errors

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        problem = self.problem
        errors = self.error_norms(solution, exact, self.discrete.error_cubature, energy0=self.elliptic.energy_density)
        for name, w, w_h in (("state", exact.state, solution.state), ("adjoint", exact.adjoint, solution.adjoint)):
            weight = weight_on_edges(self.state_weight) if name == "state" else 1
            jumps, averages = self._edge_errors(w, w_h.datum, weight)
            inside = errors[f"error_{name}_energy0"] ** 2
            errors[f"error_{name}_energy0"] = np.sqrt(inside + jumps)
            errors[f"error_{name}_energy"] = np.sqrt(inside + jumps + averages)
        multiplier = -exact.adjoint - problem.control.weight * (
            problem.optimal_control(exact) - problem.control.desired
        )
        difference = multiplier - solution.others["multiplier"].datum
        errors["error_multiplier_l2"] = root(facet_squares(self.discrete.points_on(problem.control.where), difference))
        error = sum(errors[f"error_{n}"] for n in ("state_energy", "adjoint_energy", "control_l2", "multiplier_l2"))
        estimator = numbers["eta_state"] + numbers["eta_adjoint"] + numbers["eta_control"]
        return errors | {"error": error, "effectivity": ratio(estimator, error)}

    def _edge_errors(self, w: Datum, w_h: Datum, weight: Array | float) -> Array:
        """Σ (σ0/h) ‖[e]‖² and Σ h ‖{∇e}‖² over the interior and Dirichlet edges, each times κ."""
        mesh, totals = self.mesh, np.zeros(2)
        kappa = np.broadcast_to(weight * self.elliptic.kappa[1], mesh.facet_count)
        for edges, count in ((mesh.interior_facets, 2), (facets_in(mesh, self.problem.boundary.dirichlet), 1)):
            for part in (edges[block] for block in blocks(edges.size, 4)):
                sides = [data_facet_points(mesh, part, self.discrete.singular, side).inside() for side in range(count)]
                (e, *gradient), *other = (evaluate([w - w_h, *gradient_error(w, w_h)], side) for side in sides)
                if other:
                    e, gradient = (e - other[0][0], [(a + b) / 2 for a, b in zip(gradient, other[0][1:], strict=True)])
                length, integrate = sides[0].size, sides[0].integrate
                squares = (
                    self.equation.penalty[part] / length * integrate(e * e),
                    length * integrate(sum(g * g for g in gradient)),
                )
                totals += np.array(squares) @ kappa[part]
        return totals
