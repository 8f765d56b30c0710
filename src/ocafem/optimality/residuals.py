"""The strong residuals of an elliptic state equation and of its adjoint, from which estimators are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ocafem.arrays import Array
from ocafem.fem.approximation import Approximation
from ocafem.fem.cubature import Cubature, facet_squares
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.jumps import flux_jumps
from ocafem.formulas import Datum
from ocafem.formulas.calculus import divergence, gradient, normal_derivative
from ocafem.formulas.datum import NORMAL, ONE, ZERO, dot
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.regularity import weight_on_edges
from ocafem.optimality.results import Solution


class Equation(NamedTuple):
    """A discrete function w with the right sides of the equation that it approximates."""

    w: Field
    source: Approximation
    flux: Datum
    adjoint: bool = False


class Residual(NamedTuple):
    """Squared norms, without weights."""

    element: Array
    """‖source + div(κ∇w) − b·∇w − c w‖²_K."""
    edge: Array
    """‖[κ ∂n w]‖²_E inside, ‖flux − κ ∂n w − transfer · w‖²_E on Neumann edges, zero on Dirichlet edges."""


@dataclass(frozen=True)
class Residuals:
    elliptic: Elliptic
    cost: Cost
    state_weight: Datum
    reaction: Datum | None = None
    """What stands for the reaction, if not the true one."""

    def equations(self, solution: Solution, fluxes: Sequence[Datum] = ()) -> tuple[Equation, Equation]:
        """Those of the state and of the adjoint. `fluxes` may stand for the Neumann data of each."""
        problem, state, control = self.cost.problem, solution.state, solution.control.datum
        source = self.elliptic.source.plus(problem.control.as_source(control))
        flux, adjoint_flux = fluxes or (problem.boundary.flux, problem.objective.boundary_term)
        adjoint_flux += self.cost.boundary_misfit(state)
        return (
            Equation(state, source, flux + problem.control.as_flux(control)),
            Equation(solution.adjoint, self.cost.adjoint_source(state), adjoint_flux, adjoint=True),
        )

    def of(self, *equations: Equation, control: Field | BoundaryField | None = None) -> list[Residual]:
        """The quadrature follows the kinks of a `control`."""
        problem, discrete = self.cost.problem, self.cost.discrete
        varying = any(
            c.constant is None
            for c in (problem.equation.diffusion, problem.equation.reaction, *problem.equation.velocity)
        )
        cubature = along_kinks(Cubature.exact_to(2 * discrete.space.degree + 2 * varying, discrete.mesh), control)
        elements = cubature.squares(*(equation.source.datum - self._apply(equation) for equation in equations))
        neumann, found = discrete.points_on(problem.boundary.neumann), []
        for equation, element in zip(equations, elements, strict=True):
            edge = flux_jumps(equation.w, problem.equation.diffusion)
            edge[neumann.facets] = facet_squares(neumann.inside(), equation.flux - self._conormal(equation))
            element += equation.source.remainder
            if not equation.adjoint and self.state_weight is not ONE:
                element, edge = element * self.state_weight.payload.values, edge * weight_on_edges(self.state_weight)
            found.append(Residual(element, edge))
        return found

    def _apply(self, equation: Equation) -> Datum:
        """The differential operator on each triangle. The adjoint's has −div(b w) for b·∇w."""
        problem, w = self.cost.problem, equation.w.datum
        diffusive = problem.equation.diffusion * divergence(gradient(w)) + dot(
            gradient(self.elliptic.linear_diffusion), gradient(w)
        )
        transport = dot(problem.equation.velocity, gradient(w))
        if equation.adjoint:
            transport = -transport - self.elliptic.velocity_divergence * w
        return transport + (self.reaction or problem.equation.reaction) * w - diffusive

    def _conormal(self, equation: Equation) -> Datum:
        """κ ∂n w + transfer · w, to which the adjoint adds (b·n) w."""
        problem, w = self.cost.problem, equation.w.datum
        outflow = dot(problem.equation.velocity, NORMAL) if equation.adjoint else ZERO
        return problem.equation.diffusion * normal_derivative(w) + (problem.boundary.transfer + outflow) * w
