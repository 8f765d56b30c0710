"""The strong residuals of an elliptic state equation and of its adjoint, from which the papers' estimators are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.discrete.controls.control import DiscreteControl
from ocafem.discrete.equations.elliptic import Elliptic
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.problem import Discretised
from ocafem.discrete.regularity import weight_on_edges
from ocafem.discrete.solution import Solution
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import Cubature, facet_squares
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.jumps import flux_jumps
from ocafem.formulas.calculus import divergence, gradient, normal_derivative
from ocafem.formulas.datum import NORMAL, ONE, ZERO, Datum, dot


class StrongForm(NamedTuple):
    """A discrete function w, with the right sides of the equation that it approximates."""

    w: Field
    source: Approximation
    flux: Datum
    is_adjoint: bool = False


class Residual(NamedTuple):
    """Squared norms of the residuals, without the estimators' powers of h."""

    element: Array
    """‖source + div(κ∇w) − b·∇w − c w‖²_K."""
    edge: Array
    """‖[κ ∂n w]‖²_E inside, ‖flux − κ ∂n w − transfer · w‖²_E on Neumann edges, and zero on Dirichlet edges."""


@dataclass(frozen=True)
class Residuals:
    discrete: Discretised[Integration, Elliptic, DiscreteControl]
    reaction: Datum | None = None
    """What stands for the reaction, if that is not the true one."""

    def strong_forms(self, solution: Solution, fluxes: Sequence[Datum] = ()) -> tuple[StrongForm, StrongForm]:
        """Return the state and the adjoint with their right sides. Two `fluxes` may stand for their Neumann data."""
        problem, cost = self.discrete.problem, self.discrete.cost
        state, u = solution.state, solution.control.datum
        flux, adjoint_flux = fluxes or (problem.boundary.flux, problem.objective.boundary_term)
        source = self.discrete.equation.source.plus(problem.control.as_source(u))
        adjoint_flux += cost.boundary_misfit(state)
        return (
            StrongForm(state, source, flux + problem.control.as_flux(u)),
            StrongForm(solution.adjoint, cost.adjoint_source(state), adjoint_flux, is_adjoint=True),
        )

    def of(self, *forms: StrongForm, control: Field | BoundaryField | None = None) -> list[Residual]:
        """Return the residual of each form. If a `control` is given, the quadrature follows its kinks."""
        discrete, equation = self.discrete, self.discrete.problem.equation
        varies = any(datum.constant is None for datum in (equation.diffusion, equation.reaction, *equation.velocity))
        order = 2 * discrete.space.degree + (2 if varies else 0)
        cubature = along_kinks(Cubature.exact_to(order, discrete.mesh), control)
        elements = cubature.squares(*(form.source.datum - self._differential_operator(form) for form in forms))
        neumann = discrete.integration.points_on(discrete.problem.boundary.neumann)
        residuals = []
        for form, element in zip(forms, elements, strict=True):
            element += form.source.remainder
            edge = flux_jumps(form.w, equation.diffusion)
            edge[neumann.facets] = facet_squares(neumann.inside(), form.flux - self._boundary_operator(form))
            if not form.is_adjoint and discrete.energy_weight is not ONE:
                element = element * discrete.energy_weight.payload.values
                edge = edge * weight_on_edges(discrete.energy_weight)
            residuals.append(Residual(element, edge))
        return residuals

    def _differential_operator(self, form: StrongForm) -> Datum:
        """Return −div(κ∇w) + b·∇w + c w on each triangle. The adjoint has −div(b w) in the middle."""
        equation, elliptic, w = self.discrete.problem.equation, self.discrete.equation, form.w.datum
        diffusion = equation.diffusion * divergence(gradient(w)) + dot(gradient(elliptic.linear_diffusion), gradient(w))
        transport = dot(equation.velocity, gradient(w))
        if form.is_adjoint:
            transport = -transport - elliptic.velocity_divergence * w
        return transport + (self.reaction or equation.reaction) * w - diffusion

    def _boundary_operator(self, form: StrongForm) -> Datum:
        """Return κ ∂n w + transfer · w, to which the adjoint adds (b·n) w."""
        problem, w = self.discrete.problem, form.w.datum
        outflow = dot(problem.equation.velocity, NORMAL) if form.is_adjoint else ZERO
        return problem.equation.diffusion * normal_derivative(w) + (problem.boundary.transfer + outflow) * w
