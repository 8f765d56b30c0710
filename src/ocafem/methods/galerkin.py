"""Any elliptic study to a requested accuracy, with error bars.

State and adjoint are continuous, of degree k. Each mesh is solved at a second degree too. The difference gives the
indicators, and with the change from the level before, the bars. `docs/methods/galerkin.md` has the whole method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from ocafem.arrays import Array, root
from ocafem.fem.space import Space
from ocafem.formulas.datum import apply, dot
from ocafem.formulas.features import features_of
from ocafem.mesh import Mesh, Points
from ocafem.optimality import bars
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.controls.pointwise import PointwiseControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.floating import balanced, check_balance, floating_parts, floating_unknowns
from ocafem.optimality.integration import Integration, Tilings, data_of
from ocafem.optimality.method import Before, Method, Options, Warn
from ocafem.optimality.results import BARS, ENERGY_ERRORS, Estimate, Indicator, Quantity, Solution, ratio
from ocafem.optimality.two_degrees import compare
from ocafem.problem import Exact, Problem
from ocafem.solvers.continuation import Outcome
from ocafem.solvers.direct import Factors, Reused
from ocafem.solvers.factored import StateThenAdjoint
from ocafem.solvers.linear import Preconditioners
from ocafem.solvers.system import OptimalitySystem, Preconditioner

FACTOR_K_BELOW, FACTOR_BOTH_BELOW = 30_000, 10_000
"""Unknowns below which factoring K, or the coupled matrix, is faster than multigrid."""
SCHUR_ABOVE = 4000
"""And above which a Dirichlet control is better solved for on the boundary."""
ALGEBRAIC = 1e-3
"""Of the change from the level before. The control's bar gains ten times that."""
NOISE = 1e-9
"""A bar below this that does not fall is rounding."""
WEAK_COUPLING = 3000
"""Up to this ratio of the squared response to the weight, K's factors need some 20 iterations at most."""


@dataclass(frozen=True, kw_only=True)
class GalerkinOptions(Options):
    degree: Literal[1, 2, 3, 4] | None = None
    """Lower on a large first mesh."""


class Galerkin(Method):
    options: GalerkinOptions
    discrete: Integration
    control: PointwiseControl | DirichletControl
    other: Solution | None = None
    """The other degree's result, if that came first."""
    options_type = GalerkinOptions
    scope = "every elliptic problem"
    has_bars = True
    uncontrolled_up_to = np.inf
    bytes_per_dof = 3000
    default_adaptation: ClassVar[dict[str, Any]] = {"marking": "graded", "theta": 0.7, "bisections": 3}
    quantities: ClassVar[dict[str, Quantity]] = {
        **ENERGY_ERRORS,
        "effectivity": Quantity("control's bar over its error", r"\Delta_u / \Vert u - u_h\Vert"),
    }

    def __init__(self, problem: Problem, options: Any, space: Space, tilings: Tilings | None = None) -> None:
        """With `tilings`, this is the other degree on a mesh."""
        self.tilings = tilings or Tilings(space.mesh)
        self.crude = space.degree < max(options.degree, 2)
        super().__init__(problem, options, space)

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return problem.operator == "elliptic" and problem.kind != "moment"

    @classmethod
    def settle(cls, options: GalerkinOptions, problem: Problem, mesh: Mesh, warn: Warn) -> GalerkinOptions:
        if options.singular_points:
            warn("method.singular_points", "has no effect: galerkin finds them in the formulas")
        suited: Any = 4 if mesh.triangle_count <= 2_000 else 3 if mesh.triangle_count <= 10_000 else 2
        return replace(options, degree=options.degree or suited, singular_points=())

    @classmethod
    def best_rate(cls, options: GalerkinOptions) -> float:
        return -max((options.degree or 1) - 1, 1) / 2

    @classmethod
    def space_on(cls, mesh: Mesh, options: GalerkinOptions) -> Space:
        return Space(mesh, options.degree or 1)

    def compose(self) -> None:
        problem = self.problem
        self.discrete = Integration(problem, self.space, self.tilings, self.crude)
        self.elliptic, self.cost = Elliptic(self.discrete), Cost(self.discrete)
        self.equation = equation = self._stabilized() if problem.convective else self.elliptic
        if problem.kind == "dirichlet":
            self.control = DirichletControl(equation, self.cost)
        else:
            self.control = PointwiseControl(self.discrete, bool(floating_parts(problem, self.mesh.first)))

    def _stabilized(self) -> Elliptic | EdgeStabilization:
        """A penalty on the gradient's jumps, which sets in where the Péclet number of the node spacing passes 2."""
        mesh, problem, k = self.mesh, self.problem, self.space.degree
        centres = Points.centres(mesh)
        speed = np.broadcast_to(apply("sqrt", dot(problem.velocity, problem.velocity))(centres), centres.shape)[0]
        excess = (speed - 4 * k * problem.diffusion(centres) / mesh.diameter).ravel()
        gamma = 0.05 / k**2 * mesh.on_both_sides(excess).max(axis=0)
        edges = mesh.interior_edges[gamma[mesh.interior_edges] > 0]
        return EdgeStabilization(self.elliptic, gamma[edges], edges) if edges.size else self.elliptic

    # Solving

    def system(self) -> OptimalitySystem:
        return replace(super().system(), tolerance=ALGEBRAIC, floating=floating_unknowns(self.problem, self.space))

    @property
    def iterative(self) -> bool:
        return self.options.linear_solver == "iterative"

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        problem, size, control = self.problem, self.space.size, self.control

        def from_factors() -> Preconditioner:
            if isinstance(control, DirichletControl):
                self.factors = Factors(control.poisson[0], np.flatnonzero(control.poisson[2]))
                return control.preconditioner(self.factors)
            self.factors = Factors(system.operator, np.flatnonzero(system.free))
            return StateThenAdjoint(self.factors)

        if problem.kind == "dirichlet":
            k_alone, cycles = size > SCHUR_ABOVE, self.space.degree <= 2
        else:
            few_modes = bars.response(problem, self.mesh.first) ** 2 < WEAK_COUPLING * problem.weight
            k_alone, cycles = few_modes and not system.floating, True
        direct: Preconditioners = [from_factors, Reused] if k_alone else [Reused]
        if cycles and not problem.convective and size > (FACTOR_K_BELOW if k_alone else FACTOR_BOTH_BELOW):
            return [*super().preconditioners(system), *direct]
        return direct

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> Outcome:
        return super().iterate(system, x if warm or not self.problem.bounded else balanced(system, x), warm)

    def solve(self, start: Array | None = None, uncontrolled: bool = False) -> tuple[Solution, dict[str, float]]:
        if start is None and not self.crude:  # the lower degree finds the active set for less
            self.other = self._solve_other_degree(None)
            start = self.other.coefficients(self.space)
        return super().solve(start, uncontrolled)

    def _solve_other_degree(self, own: Solution | None) -> Solution:
        partner = self.partner
        start = partner.first_guess(own.coefficients(partner.space) if own else None)
        x, partner.factors = partner.iterate(partner.system(), start, warm=own is not None).x, None
        return partner.control.solution(x)

    def numbers(self, system: OptimalitySystem, x: Array, solution: Solution) -> dict[str, float]:
        numbers, p = super().numbers(system, x, solution), solution.adjoint.values
        # The Lagrangian's value: what the solver has left undone then enters only to second order.
        numbers["objective"] += p @ system.residual(x, system.law.load(x[1] / system.weight))[0]
        self.rounding = np.finfo(float).eps * (np.abs(p * x[0]) @ system.row_sums + self.cost.terms(solution, numbers))
        return numbers

    # Indicators and bars

    @cached_property
    def partner(self) -> "Galerkin":
        return Galerkin(self.problem, self.options, Space(self.mesh, self.space.degree - 1 or 2), self.tilings)

    def probe(self) -> None:
        check_balance(self.system(), self.problem.convective)

    def assess(self, solution: Solution, numbers: Mapping[str, float], before: Before | None) -> Estimate:
        self.factors = None  # they are large
        partner, other = self.partner, self.other or self._solve_other_degree(solution)
        (fine, high), (crude, low) = [(self, solution), (partner, other)][:: -1 if self.crude else 1]
        row = 0 if self.problem.kind == "dirichlet" else 1  # the field that the control follows from
        control = fine.control.difference(*(each.coefficients(fine.space)[row] for each in (high, low)))
        local = compare(fine.discrete, crude.discrete, high, low, control)
        indicators = {"total": local.total, "state": local.state, "adjoint": local.adjoint, "control": local.control}
        found = (estimate := Estimate.of(indicators)).numbers

        bar = bars.from_degrees(local, self.crude)
        if self.problem.kind == "dirichlet" and self.problem.bounded:
            # Bernstein coefficients approach their polynomial only like 1/k, so k − 1 times the difference is left.
            bar = bars.Bars(*(each * (fine.space.degree - 1) for each in bar))
        if before:
            change = root(self.control.difference(solution.coefficients(self.space)[row], before.x[row])[0])
            tails = bars.from_levels({**numbers, **found}, before.numbers, change)
            bar = bars.Bars(max(bar.objective, tails.objective), bar.control + tails.control + 10 * ALGEBRAIC * change)
        bar = bar._replace(objective=bar.objective + bars.unseen(local) + self.rounding)
        sizes = bars.divisors(self.cost, solution, numbers)
        accuracy = max(bar.objective / sizes.objective, bar.control / sizes.control)
        found.update(zip(BARS, (*bar, accuracy), strict=True))
        if before and (
            accuracy < 2 * self.rounding / sizes.objective or 0.8 * before.numbers["accuracy"] <= accuracy < NOISE
        ):
            return estimate._replace(exhausted=True)
        return estimate

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        if name != "total":
            return estimate.indicators[name]
        shares = [
            part / part.sum() for part in (estimate.indicators[n].triangles for n in ("total", "control")) if part.any()
        ]
        return Indicator(np.sum(shares, axis=0) if shares else np.ones(self.mesh.triangle_count))

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        data = *data_of(self.problem, "control"), *data_of(self.problem, "operator"), exact.state, exact.adjoint
        finer = Integration(self.problem, Space(self.mesh, self.space.degree + 2), self.tilings, crude=False)
        errors = self.error_norms(
            solution, exact, finer.following(features_of(*data)), energy=self.elliptic.energy_density
        )
        error = errors["error_control_l2"]
        return errors | {"error": error, "effectivity": ratio(numbers["control_uncertainty"], error)}
