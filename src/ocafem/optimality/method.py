"""What all methods share: the cost, its part of the optimality system, and the call to the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.fem.approximation import Approximation
from ocafem.fem.assembly import edge_load, edge_mass
from ocafem.fem.cubature import Cubature, edge_points, edge_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.rules import gauss
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE, ZERO, where
from ocafem.mesh import Mesh
from ocafem.optimality.discretisation import Integration
from ocafem.optimality.overshoot import overshoot
from ocafem.optimality.resolution import Interpolated
from ocafem.optimality.results import INDICATORS, Estimate, Indicator, Quantity, Solution
from ocafem.problem import Exact, Problem
from ocafem.problem.place import edges_in
from ocafem.solvers import continuation
from ocafem.solvers.system import ControlLaw, OptimalitySystem, Preconditioner

DIRECT_BELOW = 1000
"""Unknowns per field below which factoring the coupled matrix is the fastest way."""

Preconditioners = list[Callable[[], Preconditioner]]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys under `method`. Each method adds its own."""

    linear_solver: Literal["iterative", "direct"] = "iterative"
    singular_points: tuple[tuple[float, float], ...] = ()
    """Vertices towards which quadrature is graded, besides the re-entrant corners."""


class Method(Integration, ABC):
    """One discretisation of a problem on one mesh."""

    options_type: ClassVar[type[Options]]
    scope: ClassVar[str]
    """The problems that it covers, in words."""
    indicators: ClassVar[tuple[str, ...]] = INDICATORS
    quantities: ClassVar[dict[str, Quantity]] = {}
    """Its own numbers, and the common ones that it has its own symbol for."""
    bytes_per_dof: ClassVar[int]
    """Peak memory, from which a job's request follows."""
    reference_options: ClassVar[dict[str, Any]] = {}
    """What a reference solution changes among the defaults."""

    def __init__(self, problem: Problem, options: Any, mesh: Mesh) -> None:
        self.problem, self.options = problem, options
        super().__init__(self.make_space(mesh), options.singular_points)

    @classmethod
    @abstractmethod
    def covers(cls, problem: Problem) -> bool: ...

    @classmethod
    def settle(cls, options: Any, problem: Problem, mesh: Mesh, warn: Callable[[str, str], None]) -> Any:
        """The options, with the defaults that depend on the problem filled in. Raises InputError."""
        return options

    @classmethod
    def best_rate(cls, options: Any) -> float:
        """The slope of η against the unknowns that adaptivity can reach."""
        return -1 / 2

    @classmethod
    def default_indicator(cls, problem: Problem, mesh: Mesh) -> str:
        return "total"

    @abstractmethod
    def make_space(self, mesh: Mesh) -> Space: ...

    @abstractmethod
    def state_equation(self) -> tuple[sparse.csr_array, Array]:
        """K and F."""

    @abstractmethod
    def control_law(self) -> ControlLaw: ...

    @abstractmethod
    def preconditioners(self, system: OptimalitySystem) -> Preconditioners: ...

    @abstractmethod
    def solution(self, system: OptimalitySystem, x: Array) -> Solution:
        """The fields that belong to a vector (y, p)."""

    @abstractmethod
    def estimate(self, solution: Solution) -> Estimate: ...

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        return estimate.indicators[name]

    @abstractmethod
    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        """The errors and the effectivity, given the numbers of `estimate`."""

    # Solving

    def solve(self, start: Array | None = None) -> tuple[Solution, dict[str, float]]:
        """The discrete optimum and its numbers. `start` is the coarser level's (y, p), prolonged."""
        system = self.system()
        outcome = self.iterate(system, self.first_guess(system, start), warm=start is not None)
        solution = self.solution(system, outcome.x)
        effort = {"newton_steps": outcome.steps, "linear_iterations": outcome.linear_iterations}
        return solution, self.cost(solution) | {"control_overshoot": overshoot(self.problem, solution.control)} | effort

    def system(self) -> OptimalitySystem:
        observation, target = self.tracking()
        operator, source = self.state_equation()
        law, fixed = self.control_law(), self.fixed_values[0]
        return OptimalitySystem(operator, source, observation, target, law, self.problem.weight, fixed, self.balance())

    def balance(self) -> float:
        """√(N/O), from the powers of length in each. A moment or a Dirichlet control senses a normal derivative."""
        control = {"distributed": 2, "neumann": 1, "moment": -1, "dirichlet": -1}[self.problem.kind]
        return self.mesh.extent ** ((control - (2 if self.problem.observe == "domain" else 1)) / 2)

    @cached_property
    def fixed_values(self) -> tuple[Array, Array]:
        """The unknowns at which the state is given and the adjoint is zero, and the state's values."""
        return np.empty(0, np.intp), np.empty(0)

    def first_guess(self, system: OptimalitySystem, start: Array | None) -> Array:
        x = np.zeros((2, self.space.size)) if start is None else start
        x[0, system.fixed], x[1, system.fixed] = self.fixed_values[1], 0
        return x

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> continuation.Outcome:
        direct = self.options.linear_solver == "direct" or self.space.size < DIRECT_BELOW
        return continuation.solve(system, x, [] if direct else self.preconditioners(system), warm)

    def advice(self) -> str:
        """What to change if the iteration does not converge."""
        return ""

    # The cost

    def tracking(self) -> tuple[sparse.csr_array, Array]:
        """O and Y, so that the cost's gradient in y is O y − Y."""
        problem, space = self.problem, self.space
        if problem.observe == "domain":
            observation, target = self.mass_on(problem.observed), self.load(self.target)
        else:
            points = edge_points(self.mesh, edges_in(self.mesh, problem.observed), gauss(space.degree + 1))
            observation = edge_mass(space, ONE, points)
            target = edge_load(space, self.boundary_target, self.points_on(problem.observed))
        return observation, target - self.linear_terms

    @cached_property
    def linear_terms(self) -> Array:
        on_boundary = edge_load(self.space, self.problem.boundary_term, self.points_on(self.problem.neumann))
        return self.load(self.domain_term) + on_boundary

    def cost(self, solution: Solution) -> dict[str, float]:
        problem, state = self.problem, solution.state
        if problem.observe == "domain":
            misfit = self.squared_misfit(state) + np.sum(self.target.remainder)
        else:
            misfit = edge_squares(self.points_on(problem.observed), state.datum - self.boundary_target).sum()
        effort = self.squared_control_cost(solution)
        objective = misfit / 2 + problem.weight * effort / 2 + self.linear_terms @ state.values
        return {"objective": objective, "misfit": np.sqrt(misfit), "control_cost": np.sqrt(effort)}

    def squared_control_cost(self, solution: Solution) -> float:
        return self.control_distance(solution, self.problem.desired) ** 2

    def squared_misfit(self, state: Field) -> float:
        if (target := self.own_coefficients(self.target.datum)) is not None:
            return (state.values - target) @ (self.mass_on(self.problem.observed) @ (state.values - target))
        return self.polynomials.squares(where(self.problem.observed, state.datum - self.target.datum)).sum()

    def control_distance(self, solution: Solution, other: Datum, cubature: Cubature | None = None) -> float:
        """‖u_h − other‖ where the control acts."""
        controlled, difference = self.problem.controlled, solution.control.datum - other
        if isinstance(solution.control, BoundaryField):
            return root(edge_squares(self.points_on(controlled), difference))
        cubature = cubature or (self.data_cubature if other.constant is None else self.polynomials)
        return root(cubature.squares(where(controlled, difference)))

    def adjoint_source(self, state: Field) -> Approximation:
        """The adjoint equation's right side in the domain."""
        problem, term = self.problem, self.domain_term
        if problem.observe == "boundary":
            return term
        misfit = where(problem.observed, state.datum - self.target.datum)
        return Approximation(misfit + term.datum, self.target.remainder + term.remainder)

    def boundary_misfit(self, state: Field) -> Datum:
        """What observing the boundary adds to the adjoint's Neumann data."""
        problem = self.problem
        return where(problem.observed, state.datum - self.boundary_target) if problem.observe == "boundary" else ZERO

    # Data. A method that approximates one differently overrides it.

    @cached_property
    def source(self) -> Approximation:
        return self.project(self.problem.source)

    @cached_property
    def domain_term(self) -> Approximation:
        return self.project(self.problem.domain_term)

    @cached_property
    def target(self) -> Approximation:
        return self.project(self.problem.target)

    @cached_property
    def boundary_target(self) -> Datum:
        return self.problem.target

    def interpolated_data(self) -> list[Interpolated]:
        """Those that it knows only at the nodes."""
        return []

    # Errors

    def error_norms(
        self, solution: Solution, exact: Exact, **integrands: Callable[[Datum, Datum], Datum]
    ) -> dict[str, float]:
        """The L² errors, and `error_state_<name>` and `error_adjoint_<name>` for each further integrand.

        An integrand takes the exact and the discrete function, and gives the density of a squared norm.
        """
        pairs = {"state": (exact.state, solution.state.datum), "adjoint": (exact.adjoint, solution.adjoint.datum)}
        densities = {
            f"error_{field}_{name}": integrand(*pair) * (self.state_weight if field == "state" and name != "l2" else 1)
            for name, integrand in ({"l2": lambda w, w_h: (w - w_h) ** 2} | integrands).items()
            for field, pair in pairs.items()
        }
        # One pass serves all: finding the points in a reference mesh is the costly part.
        control, on_boundary = (self.problem.optimal_control(exact), isinstance(solution.control, BoundaryField))
        if not on_boundary:
            densities["error_control_l2"] = (control - solution.control.datum) ** 2
        squares = self.cubature_for_errors(solution).integrals(*densities.values())
        errors = {name: root(local) for name, local in zip(densities, squares, strict=True)}
        return errors | ({"error_control_l2": self.control_distance(solution, control)} if on_boundary else {})

    @cached_property
    def state_weight(self) -> Datum:
        """Of the state's error in norms with derivatives."""
        return ONE

    def cubature_for_errors(self, solution: Solution) -> Cubature:
        return self.error_cubature
