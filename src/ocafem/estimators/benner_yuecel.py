"""The residual estimator for Neumann control with the symmetric interior penalty method, and its data oscillations.

P. Benner and H. Yücel, Adaptive symmetric interior penalty Galerkin method for boundary control problems,
SIAM Journal on Numerical Analysis 55 (2017), 1101–1133. Its adjoint is the negative of ours, and its r^N is
−boundary_term; the multiplier σ has the paper's sign.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.neumann import NeumannControl
from ocafem.discrete.equations.interior_penalty import InteriorPenalty
from ocafem.discrete.integration.projecting import ProjectingIntegration
from ocafem.discrete.linear_data import LinearData
from ocafem.discrete.previous import Previous
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import weight_on_edges
from ocafem.discrete.solution import Solution
from ocafem.estimators.estimator import (
    ETA,
    SHARE_CONTROL,
    SHARES,
    STANDARD_INDICATORS,
    Estimate,
    Estimator,
    Indicator,
    effectivity,
    shares,
)
from ocafem.estimators.residuals import Residuals, StrongForm
from ocafem.fem.approximation import Approximation, project_on_edges
from ocafem.fem.cubature import facet_squares
from ocafem.fem.field import Field
from ocafem.formulas.datum import ZERO, Datum, apply, evaluate, where
from ocafem.outputs.quantities import Quantity
from ocafem.problem.magnitudes import is_absent
from ocafem.solvers.result import Result

Discrete = Discretised[ProjectingIntegration, InteriorPenalty, NeumannControl]

_EFFECTIVITY = {"effectivity": Quantity("effectivity index", r"(\eta_y + \eta_p + \tilde\eta_u) / E")}
_TERMS = {
    "eta_control": Quantity("estimator of the control, weighted by the inactive set", r"\tilde\eta_u"),
    "eta_control_unweighted": Quantity("estimator of the control, unweighted", r"\eta_u"),
    "oscillation_state": Quantity("data oscillation of the state", r"\theta_y"),
    "oscillation_adjoint": Quantity("data oscillation of the adjoint", r"\theta_p"),
    "oscillation_control": Quantity("data oscillation of the control", r"\theta_u"),
}


class _StandIns(NamedTuple):
    """The linear data that the residuals are taken with. What they leave out is the oscillation."""

    source: Datum
    reaction: Datum
    value: Datum
    flux: Datum
    boundary_term: Datum

    @classmethod
    def of(cls, discrete: Discrete, projected: bool) -> "_StandIns":
        problem, linear = discrete.problem, LinearData(discrete.integration, projected)
        neumann = discrete.integration.points_on(problem.boundary.neumann)
        return cls(
            source=linear.in_domain(problem.equation.source),
            reaction=linear.in_domain(problem.equation.reaction),
            value=linear.on_boundary(problem.boundary.dirichlet, problem.boundary.value).datum,
            # These two are always projected, since a flux may jump or be infinite at a vertex.
            flux=project_on_edges(problem.boundary.flux, neumann).datum,
            boundary_term=project_on_edges(problem.objective.boundary_term, neumann).datum,
        )


@dataclass(frozen=True, kw_only=True)
class BennerYuecel(Estimator):
    """η² = η_y² + η_p² + η̃_u², with terms on the triangles and on the edges."""

    projected: bool
    """Whether the linear data are projections, and not interpolants."""
    mu: float
    """The exponent in the inactive set's smoothed indicator function χ."""

    indicator_names = (*STANDARD_INDICATORS, "unweighted", "oscillation")
    quantities = ETA | SHARES | SHARE_CONTROL | _TERMS
    effectivity_quantities = _EFFECTIVITY

    def effectivities(self, discrete: Discrete, numbers: Mapping[str, float]) -> dict[str, float]:
        estimate = numbers["eta_state"] + numbers["eta_adjoint"] + numbers["eta_control"]
        return {"effectivity": effectivity(estimate, numbers["error"])}

    def __call__(self, discrete: Discrete, result: Result, previous: Previous | None) -> Estimate:
        solution = result.solution
        linear = _StandIns.of(discrete, self.projected)
        residuals = Residuals(discrete, linear.reaction)
        state_form, adjoint_form = residuals.strong_forms(solution, [linear.flux, linear.boundary_term])
        state_form = state_form._replace(source=Approximation(linear.source))
        if self.projected:  # what the projection leaves of the target counts as oscillation
            source = Approximation(adjoint_form.source.datum, discrete.cost.domain_term.remainder)
            adjoint_form = adjoint_form._replace(source=source)
        state = _residual_indicator(discrete, residuals, state_form, linear.value)
        adjoint = _residual_indicator(discrete, residuals, adjoint_form, ZERO)
        unweighted, control = self._control_indicators(discrete, solution)
        total = state + adjoint + control
        oscillations = {
            "oscillation_state": _state_oscillation(discrete, solution.state, linear),
            "oscillation_adjoint": _adjoint_oscillation(discrete, solution.adjoint, linear),
            "oscillation_control": _control_oscillation(discrete),
        }
        return Estimate(
            indicators={
                "total": total,
                "state": state,
                "adjoint": adjoint,
                "control": control,
                "unweighted": state + adjoint + unweighted,
                "oscillation": sum(oscillations.values(), total),
            },
            further_numbers={
                "eta_control_unweighted": unweighted.norm,
                **{name: oscillation.norm for name, oscillation in oscillations.items()},
                **shares(state=state.norm**2, adjoint=adjoint.norm**2, control=control.norm**2),
            },
            in_objective_norm=discrete.equation.in_objective_norm(state.norm, adjoint.norm),
        )

    def _control_indicators(self, discrete: Discrete, solution: Solution) -> tuple[Indicator, Indicator]:
        """Return η_u² = h² ‖∂t σ‖²_E, and η̃_u² with the weight χ = g/(h^μ + g), where g = (u − lower)(upper − u)."""
        mesh, u = discrete.mesh, solution.control
        points = discrete.integration.points_on(discrete.problem.control.where)
        gaps = evaluate([u.datum - solution.others["lower"].datum, solution.others["upper"].datum - u.datum], points)
        g = np.prod([np.where(is_absent(gap, u.values), 1, gap.clip(min=0)) for gap in gaps], axis=0)
        chi = g / (points.size**self.mu + g)
        start, end = solution.others["multiplier"].values
        unweighted, weighted = np.zeros((2, mesh.facet_count))
        unweighted[points.facets] = points.size * (end - start) ** 2
        weighted[points.facets] = (end - start) ** 2 * points.integrate(chi**2)
        on_no_triangle = np.zeros(mesh.cell_count)
        return Indicator(on_no_triangle, unweighted), Indicator(on_no_triangle, weighted)


def _residual_indicator(discrete: Discrete, residuals: Residuals, form: StrongForm, value: Datum) -> Indicator:
    """Return η_K = h ‖residual‖ and η_E = h^½ ‖[∂n w]‖ + σ0 h^−½ ‖[w]‖, whose terms are added before squaring."""
    mesh, equation = discrete.mesh, discrete.equation
    (residual,) = residuals.of(form)
    skeleton, jump = equation.interior
    dirichlet = discrete.integration.points_on(discrete.problem.boundary.dirichlet)
    jumps = np.zeros(mesh.facet_count)
    jumps[skeleton.edges] = skeleton.squares(jump, form.w.values)
    jumps[dirichlet.facets] = facet_squares(dirichlet, value - form.w.datum)
    if not form.is_adjoint:
        jumps *= weight_on_edges(discrete.energy_weight)
    h, length = equation.mesh_sizes
    of_flux = np.sqrt(length * residual.edge / equation.edge_kappa)
    of_value = np.sqrt(equation.edge_kappa * jumps / mesh.edge_length)
    return Indicator(h**2 * residual.element / equation.cell_kappa, (of_flux + equation.penalty * of_value) ** 2)


def _state_oscillation(discrete: Discrete, state: Field, linear: _StandIns) -> Indicator:
    """Return θ_y²."""
    boundary = discrete.problem.boundary
    edges = _flux_oscillation(discrete, boundary.flux - linear.flux)
    dirichlet = discrete.integration.points_on(boundary.dirichlet)
    missed = facet_squares(dirichlet, boundary.value - linear.value)
    edges[dirichlet.facets] = discrete.equation.penalty[dirichlet.facets] / dirichlet.size * missed
    return Indicator(_volume_oscillation(discrete, discrete.equation.source, linear.source, state, linear), edges)


def _adjoint_oscillation(discrete: Discrete, adjoint: Field, linear: _StandIns) -> Indicator:
    """Return θ_p²."""
    objective = discrete.problem.objective
    if objective.in_domain:
        target, linear_target = discrete.integration.approximate(objective.target), discrete.cost.target.datum
    else:
        target, linear_target = Approximation(ZERO), ZERO
    edges = _flux_oscillation(discrete, objective.boundary_term - linear.boundary_term)
    return Indicator(_volume_oscillation(discrete, target, linear_target, adjoint, linear), edges)


def _control_oscillation(discrete: Discrete) -> Indicator:
    """Return θ_u², from the desired control and the bounds."""
    control, box = discrete.problem.control, discrete.control.law.box
    points = discrete.integration.points_on(control.where)
    edges = np.zeros(discrete.mesh.facet_count)
    terms = (control.weight, control.desired, box.desired), (1, control.lower, box.lower), (1, control.upper, box.upper)
    for factor, true, values in terms:
        missed = where(apply("finite", true), true - discrete.control.field(values).datum)
        edges[points.facets] += factor * facet_squares(points, missed)
    return Indicator(np.zeros(discrete.mesh.cell_count), edges)


def _volume_oscillation(discrete: Discrete, f: Approximation, f_h: Datum, w: Field, linear: _StandIns) -> Array:
    """Return h² (‖f − f_h‖² + ‖(c − c_h) w‖²) on each triangle."""
    integration, reaction = discrete.integration, discrete.problem.equation.reaction
    missed = integration.polynomials.squares(f.datum - f_h)[0] + f.remainder
    if reaction.constant is None:
        missed += integration.data_cubature.squares((reaction - linear.reaction) * w.datum)[0]
    return discrete.mesh.diameter**2 * missed


def _flux_oscillation(discrete: Discrete, missed: Datum) -> Array:
    """Return h ‖g − g_h‖² on each Neumann edge, and zero on the others."""
    neumann = discrete.integration.points_on(discrete.problem.boundary.neumann)
    edges = np.zeros(discrete.mesh.facet_count)
    edges[neumann.facets] = neumann.size * facet_squares(neumann, missed)
    return edges
