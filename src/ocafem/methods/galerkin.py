"""Any elliptic study to a requested accuracy, with error bars.

State and adjoint are continuous, of degree k. Each mesh is solved at a second degree too. The difference gives the
indicators, and with the change from the level before, the bars. `docs/methods/galerkin.md` has the whole method.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, get_args

import numpy as np

from ocafem.arrays import Array, root
from ocafem.fem.space import Space
from ocafem.formulas.datum import apply, dot
from ocafem.formulas.features import Features, features_of
from ocafem.mesh import Mesh, Points
from ocafem.optimality import bars, preconditioning, regularisation
from ocafem.optimality.bars import Bars
from ocafem.optimality.controls.actuators import Actuators
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.controls.pointwise import PointwiseControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.discretisation import Term
from ocafem.optimality.equations.edge_stabilization import EdgeStabilization
from ocafem.optimality.equations.elliptic import Elliptic
from ocafem.optimality.equations.imposed import ImposedTrace
from ocafem.optimality.floating import check_balance, floating_unknowns
from ocafem.optimality.integration import Integration, Tilings, data_of
from ocafem.optimality.method import Before, Method, Options, Warn
from ocafem.optimality.results import (
    AMPLITUDE,
    BARS,
    ENERGY_ERRORS,
    Estimate,
    Indicator,
    Iterate,
    Quantity,
    Solution,
    amplitudes_in,
    ratio,
)
from ocafem.optimality.search import AnyControl, Search
from ocafem.optimality.state_bounds import BoundedState
from ocafem.optimality.two_degrees import compare
from ocafem.problem import Exact, Problem
from ocafem.solvers.continuation import Outcome
from ocafem.solvers.linear import Preconditioners
from ocafem.solvers.system import OptimalitySystem

ALGEBRAIC = 1e-3
"""Of the change from the level before. The control's bar gains ten times that."""
NOISE = 1e-9
"""A bar below this that does not fall is rounding."""


@dataclass(frozen=True, kw_only=True)
class GalerkinOptions(Options):
    degree: Literal[1, 2, 3, 4] | None = None
    """Lower on a large first mesh."""


class Galerkin(Method):
    options: GalerkinOptions
    discrete: Integration
    control: AnyControl
    tilings: Tilings
    other: Solution | None = None
    """The other degree's result, if that came first."""
    options_type = GalerkinOptions
    scope = "every elliptic problem"
    has_bars = True
    bytes_per_dof = 3000
    default_adaptation: ClassVar[dict[str, Any]] = {"marking": "graded", "theta": 0.7, "bisections": 3}
    quantities: ClassVar[dict[str, Quantity]] = {
        **ENERGY_ERRORS,
        "share_fields": Quantity("share of state and adjoint in the estimator", r"\mathrm{state\ and\ adjoint}"),
        "share_data": Quantity("share of the data's integration in the estimator", r"\mathrm{data}"),
        "effectivity": Quantity("control's bar over its error", r"\Delta_u / \Vert u - u_h\Vert"),
    }

    def __init__(
        self,
        problem: Problem,
        options: Any,
        space: Space,
        before: Mapping[str, float] | None = None,
        leader: "Galerkin | None" = None,
    ) -> None:
        """`before` has the numbers of the level before. With a `leader`, this is the other degree on its mesh."""
        self.before, self.tilings = before, leader.tilings if leader else Tilings(space.mesh)
        self.crude = space.degree < max(options.degree, 2)
        self.given_penalty = leader.bounds.penalty.factor if leader and leader.bounds else None
        super().__init__(regularisation.solvable(problem, space.mesh, before), options, space)

    @classmethod
    def after(cls, before: Mapping[str, float] | None, problem: Problem, options: Any, space: Space) -> Method:
        return cls(problem, options, space, before)

    @classmethod
    def covers(cls, problem: Problem) -> bool:
        return problem.equation.operator == "elliptic" and problem.control.kind != "moment"

    @classmethod
    def settle(cls, options: GalerkinOptions, problem: Problem, mesh: Mesh, warn: Warn) -> GalerkinOptions:
        if options.singular_points:
            warn("method.singular_points", "has no effect: galerkin finds them in the formulas")
        suited: Any = 4 if mesh.cell_count <= 2_000 else 3 if mesh.cell_count <= 10_000 else 2
        return replace(options, degree=options.degree or suited, singular_points=())

    @classmethod
    def best_rate(cls, options: GalerkinOptions) -> float:
        return -max((options.degree or 1) - 1, 1) / 2

    @classmethod
    def memory(cls, problem: Problem, mesh: Mesh, dofs: float) -> float:
        """A quarter more than was measured; see `docs/performance.md`."""
        if mesh.dimension == 2:
            return super().memory(problem, mesh, dofs)
        features = features_of(*(datum for term in get_args(Term) for datum in data_of(problem, term)))
        plain = not (
            problem.equation.is_convective
            or problem.state_bounds
            or problem.is_nonlinear
            or problem.control.is_dirichlet
        )
        return 6000 * dofs if plain and features == Features() and not mesh.curves else 1e9 + 12_000 * dofs

    @classmethod
    def space_on(cls, mesh: Mesh, options: GalerkinOptions) -> Space:
        return Space(mesh, options.degree or 1)

    def compose(self) -> None:
        problem = self.problem
        self.uncontrolled_up_to = 10_000 if problem.is_nonlinear else np.inf
        self.discrete = Integration(problem, self.space, self.tilings, self.crude)
        self.elliptic, self.cost = Elliptic(self.discrete), Cost(self.discrete)
        self.equation = equation = self._stabilized() if problem.equation.is_convective else self.elliptic
        if problem.control.actuators:
            trace = ImposedTrace(equation, self.discrete, in_bernstein=False) if problem.control.is_dirichlet else None
            self.equation, self.control = (
                trace or equation,
                Actuators(self.discrete, trace, amplitudes_in(self.before or {})),
            )
        elif problem.control.is_dirichlet:
            self.control = DirichletControl(equation, self.cost)
        else:
            self.control = PointwiseControl(self.discrete)

    @cached_property
    def bounds(self) -> BoundedState | None:
        if not self.problem.state_bounds:
            return None
        goal = self.given_penalty or regularisation.penalty_after(self.problem, self.mesh, self.before)
        start = None if self.given_penalty else self.before["penalty"] if self.before else goal
        return BoundedState(self.discrete, self.control.trace, self.equation.fixed_values[0], goal, start)

    def _stabilized(self) -> Elliptic | EdgeStabilization:
        """A penalty on the gradient's jumps, which sets in where the Péclet number of the node spacing passes 2."""
        mesh, problem, k = self.mesh, self.problem, self.space.degree
        centres = Points.centres(mesh)
        speed = np.broadcast_to(
            apply("sqrt", dot(problem.equation.velocity, problem.equation.velocity))(centres), centres.shape
        )[0]
        excess = (speed - 4 * k * problem.equation.diffusion(centres) / mesh.diameter).ravel()
        gamma = 0.05 / k**2 * mesh.on_both_sides(excess).max(axis=0)
        facets = mesh.interior_facets[gamma[mesh.interior_facets] > 0]
        return EdgeStabilization(self.elliptic, gamma[facets], facets) if facets.size else self.elliptic

    # Solving

    def system(self) -> OptimalitySystem:
        floating, few = floating_unknowns(self.problem, self.space), bool(self.problem.control.actuators)
        system = super().system()
        if few and self.control.trace:  # the adjoint acts through its flux, as for any Dirichlet control
            system = replace(system, balance=system.balance * self.elliptic.mean_kappa)
        return replace(
            system,
            weight=self.control.weight,
            tolerance=ALGEBRAIC,
            floating=floating,
            few_controls=few,
            factorable=preconditioning.is_factorable(self),
        )

    def _search(self, system: OptimalitySystem) -> Search:
        return Search(self, self.discrete, self.control, self.bounds, system)

    @property
    def iterative(self) -> bool:
        return self.options.linear_solver == "iterative"

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        return preconditioning.suited(self, self.control, system, super().preconditioners(system))

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> Outcome:
        lowered = self.before.get("artificial_weight", 0) / system.weight if self.before and not self.bounds else 0
        return self._search(system).optimum(x, warm, lowered if lowered > 1 else None)

    def uncontrolled_objective(self, system: OptimalitySystem) -> float:
        return self._search(system).uncontrolled_objective()

    def solve(self, start: Array | None = None, uncontrolled: bool = False) -> tuple[Solution, dict[str, float]]:
        if start is None and not self.crude and not self.bounds:  # the lower degree finds the active set for less
            self.other = self._solve_other_degree(None)
            start = self._start_from(self.other)
        solution, numbers = super().solve(start, uncontrolled)
        sets = solution.sets | ({"state_active": self.bounds.active()} if self.bounds else {})
        return replace(solution, sets=sets, sensors=self.cost.sensor_table(solution.state)), numbers

    def _start_from(self, solution: Solution) -> Array:
        if isinstance(self.control, Actuators):
            self.control.centre = solution.amplitudes
        return solution.coefficients(self.space)

    def _solve_other_degree(self, own: Solution | None) -> Solution:
        partner = self.partner
        start = partner.first_guess(partner._start_from(own) if own else None)
        x, partner.factors = partner.iterate(partner.system(), start, warm=own is not None).x, None
        return partner.control.solution(x)

    def numbers(self, system: OptimalitySystem, x: Array, solution: Solution) -> dict[str, float]:
        numbers, p = super().numbers(system, x, solution), solution.adjoint.values
        linear = system.linearised(x * [[1], [0]])[0]
        # The Lagrangian's value: what the solver has left undone then enters only to second order.
        numbers["objective"] += p @ linear.residual(x, system.load(x))[0]
        self.rounding = np.finfo(float).eps * (np.abs(p * x[0]) @ linear.row_sums + self.cost.terms(solution, numbers))
        if self.bounds:
            trend = self.bounds.trend
            moved = self.control.solution(x + 1e-3 * trend.change).on(self.space)
            self.of_penalty = trend.bars(1e3 * self._distance(solution, moved))
            numbers["objective"] += trend.shortfall
        numbers["objective"] = self.cost.not_below_zero(numbers["objective"])
        amplitudes = zip(self.problem.control.actuators, solution.amplitudes, strict=True)
        return numbers | {AMPLITUDE + actuator.name: value for actuator, value in amplitudes}

    def _distance(self, solution: Solution, other: Iterate) -> float:
        return root(self.control.difference(solution.on(self.space), other)[0])

    # Indicators and bars

    @cached_property
    def partner(self) -> "Galerkin":
        return Galerkin(self.problem, self.options, Space(self.mesh, self.space.degree - 1 or 2), leader=self)

    def probe(self) -> None:
        check_balance(system := self.system(), self.problem.equation.is_convective)
        if self.problem.is_nonlinear:
            self._search(system).constant_states()

    def assess(self, solution: Solution, numbers: Mapping[str, float], before: Before | None) -> Estimate:
        self.factors = None  # they are large
        problem, partner, other = self.problem, self.partner, self.other or self._solve_other_degree(solution)
        (fine, high), (crude, low) = [(self, solution), (partner, other)][:: -1 if self.crude else 1]
        violation = self.bounds.violation(solution.state, other.state) if self.bounds else None
        control = fine.control.difference(high.on(fine.space), low.on(fine.space))
        local = compare(fine.discrete, crude.discrete, high, low, control, violation.objective if violation else 0)
        indicators = {"total": local.total, "state": local.state, "adjoint": local.adjoint, "control": local.control}
        of_control = min(control[1].sum() + problem.control.weight * control[0].sum() / 2, local.objective.sum())
        estimate = Estimate.of(indicators).made_of(
            control=of_control, fields=local.objective.sum() - of_control, data=local.total - local.objective
        )
        found = estimate.numbers

        bar, sizes = bars.from_degrees(local, self.crude), bars.divisors(self.cost, solution, numbers)
        if isinstance(self.control, DirichletControl) and problem.control.is_nonsmooth:
            # Bernstein coefficients approach their polynomial only like 1/k, so k − 1 times the difference is left.
            bar = Bars(*(each * (fine.space.degree - 1) for each in bar))
        added = Bars(bars.unseen(local) + self.rounding, 0)
        of_mesh, excess = bar.plus(added).relative_to(sizes) + 1e-300, 0.0
        if isinstance(self.control, Actuators):
            added = added.plus(Bars(*self.control.unsettled()))
        if problem.unregularised:
            added = added.plus(own := regularisation.weight_errors(self.discrete, solution))
            found |= {"artificial_weight": problem.control.weight, "weight_ratio": own.relative_to(sizes) / of_mesh}
        if violation and self.bounds:
            sampled, hidden = (part / bars.state_range(numbers) for part in violation[:2])
            added, excess = added.plus(self.of_penalty), (sampled + hidden).max()
            share = max(self.of_penalty.relative_to(sizes), sampled.max()) / max(of_mesh, hidden.max())
            found |= {
                "state_violation": violation.largest,
                "penalty": self.bounds.penalty.factor,
                "penalty_ratio": share,
            }
            estimate.indicators["hidden"] = Indicator(
                hidden**2 / (hidden @ hidden or 1) * min(hidden.max() / of_mesh, 1)
            )
        if before:
            change = self._distance(solution, Iterate(before.x, amplitudes_in(before.numbers)))
            tails = bars.from_levels({**numbers, **found}, before.numbers, change)
            bar = Bars(max(bar.objective, tails.objective), bar.control + tails.control + 10 * ALGEBRAIC * change)
        bar = bar.plus(added)
        if problem.unregularised:
            bar = bar._replace(control=min(bar.control, regularisation.farthest_control(self.discrete, solution)))
        if (unresolved := self.tilings.unresolved).any():  # nothing tells what the layer holds
            bar = bar.at_least(Bars(sizes.objective, min(sizes.control, numbers["control_norm"])))
            estimate.indicators["unresolved"] = Indicator(2 * unresolved / unresolved.sum())
        accuracy = max(bar.relative_to(sizes), excess)
        found.update(zip(BARS, (*bar, accuracy), strict=True))
        if before and (
            accuracy < 2 * self.rounding / sizes.objective or 0.8 * before.numbers["accuracy"] <= accuracy < NOISE
        ):
            return estimate._replace(exhausted=True)
        return estimate

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        if name != "total":
            return estimate.indicators[name]
        names = ("total", "control") if self.problem.stated.control.weight else ("total",)
        shares = [part / part.sum() for part in (estimate.indicators[n].cells for n in names) if part.any()]
        shares += [part.cells for name, part in estimate.indicators.items() if name in ("hidden", "unresolved")]
        return Indicator(np.sum(shares, axis=0) if shares else np.ones(self.mesh.cell_count))

    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        data = *data_of(self.problem, "control"), *data_of(self.problem, "operator"), exact.state, exact.adjoint
        finer = Integration(self.problem, Space(self.mesh, self.space.degree + 2), self.tilings, crude=False)
        errors = self.error_norms(
            solution, exact, finer.following(features_of(*data)), energy=self.elliptic.energy_density
        )
        error = errors["error_control_l2"]
        if self.problem.control.actuators:
            error = float(np.linalg.norm(amplitudes_in(numbers) - exact.amplitudes))
        return errors | {"error": error, "effectivity": ratio(numbers["control_uncertainty"], error)}
