"""A method is a space, a state equation, a cost, a control and an estimator. This is how they fit together."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ocafem.arrays import Array, root
from ocafem.fem.cubature import Cubature, facet_squares
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.formulas import Datum
from ocafem.formulas.datum import ONE
from ocafem.mesh import Mesh
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.cost import Cost
from ocafem.optimality.discretisation import Discretisation
from ocafem.optimality.resolution import Interpolated
from ocafem.optimality.results import INDICATORS, Estimate, Indicator, Quantity, Solution
from ocafem.optimality.uncontrolled import settle_state
from ocafem.problem import Exact, Problem
from ocafem.solvers import continuation
from ocafem.solvers.direct import Factors
from ocafem.solvers.linear import Preconditioners
from ocafem.solvers.multigrid import CoupledCycle, Multigrid
from ocafem.solvers.system import ControlLaw, OptimalitySystem

DIRECT_BELOW = 1000
"""Unknowns per field below which factoring the coupled matrix is the fastest way."""


Warn = Callable[[str, str], None]
"""Takes a study key, and what to say about it."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keys under `method`. Each method adds its own."""

    linear_solver: Literal["iterative", "direct"] = "iterative"
    singular_points: tuple[tuple[float, float], ...] = ()
    """Vertices towards which quadrature is graded, besides the re-entrant corners."""


class StateEquation(Protocol):
    @property
    def fixed_values(self) -> tuple[Array, Array]:
        """The unknowns at which the state is given and the adjoint is zero, and the state's values."""

    def assemble(self) -> tuple[sparse.csr_array, Array]:
        """K and F."""


class Control(Protocol):
    advice: str
    """What to change if the iteration does not converge."""
    desired: Datum
    """As the cost takes it."""

    @property
    def law(self) -> ControlLaw: ...

    def solution(self, x: Array) -> Solution:
        """The fields that belong to a vector (y, p)."""


class Before(NamedTuple):
    """The level before."""

    numbers: Mapping[str, float]
    x: Array
    """Its state and adjoint, prolonged."""


class Method(ABC):
    """One discretisation of a problem on one mesh. A subclass chooses the parts, and adds its estimator and errors."""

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
    default_adaptation: ClassVar[dict[str, Any]] = {}
    """Its own defaults for the keys under `adapt`."""
    uncontrolled_up_to: float = 20_000
    """Unknowns. Larger levels repeat the `objective_uncontrolled` of the one before, which saves a solve."""
    has_bars: ClassVar[bool] = False
    """Whether it gives error bars, and so takes `stop.accuracy`."""

    equation: StateEquation
    cost: Cost
    control: Control
    interpolated: Sequence[Interpolated] = ()
    """The data that it knows only at the nodes."""
    factors: Factors | None = None
    """Of K, if the solver has them."""
    state_weight: Datum = ONE
    """Of the state's squared residuals, and of its error in norms with derivatives."""

    def __init__(self, problem: Problem, options: Any, space: Space) -> None:
        self.problem, self.options, self.space, self.mesh = problem, options, space, space.mesh
        self.discrete = Discretisation(problem, space, options.singular_points)
        self.compose()

    @classmethod
    def after(cls, before: Mapping[str, float] | None, problem: Problem, options: Any, space: Space) -> "Method":
        """For the level that follows one with these numbers."""
        return cls(problem, options, space)

    # What a study asks before any mesh is solved

    @classmethod
    @abstractmethod
    def covers(cls, problem: Problem) -> bool: ...

    @classmethod
    def settle(cls, options: Any, problem: Problem, mesh: Mesh, warn: Warn) -> Any:
        """The options, with the defaults that depend on the problem filled in. Raises InputError."""
        return options

    @classmethod
    def best_rate(cls, options: Any) -> float:
        """The slope of η against the unknowns that adaptivity can reach."""
        return -1 / 2

    @classmethod
    def default_indicator(cls, problem: Problem, mesh: Mesh) -> str:
        return "total"

    @classmethod
    def memory(cls, problem: Problem, mesh: Mesh, dofs: float) -> float:
        """Bytes at the peak of a level."""
        return cls.bytes_per_dof * dofs

    # What each method brings

    @classmethod
    @abstractmethod
    def space_on(cls, mesh: Mesh, options: Any) -> Space: ...

    @abstractmethod
    def compose(self) -> None:
        """Set `equation`, `cost` and `control`."""

    def estimate(self, solution: Solution) -> Estimate:
        """From the solution alone. A method that needs more gives `assess` and `probe` instead."""
        raise NotImplementedError

    def assess(self, solution: Solution, numbers: Mapping[str, float], before: Before | None) -> Estimate:
        return self.estimate(solution)

    def probe(self) -> None:
        """Evaluate all data where solving will, to find their faults."""
        self.system()
        if self.mesh.cell_count < 50_000:
            self.estimate(self.control.solution(np.zeros((2, self.space.size))))

    def marking_indicator(self, name: str, estimate: Estimate) -> Indicator:
        return estimate.indicators[name]

    @abstractmethod
    def errors(self, solution: Solution, exact: Exact, numbers: dict[str, float]) -> dict[str, float]:
        """The errors and the effectivity, given the numbers of `estimate`."""

    # Solving

    def solve(self, start: Array | None = None, uncontrolled: bool = False) -> tuple[Solution, dict[str, float]]:
        """The discrete optimum and its numbers. `start` is the coarser level's (y, p), prolonged."""
        outcome = self.iterate(self.system(), self.first_guess(start), warm=start is not None)
        solution = self.control.solution(outcome.x)
        numbers = self.numbers(outcome.system, outcome.x, solution)
        if uncontrolled:
            numbers["objective_uncontrolled"] = self.uncontrolled_objective(outcome.system)
        return solution, numbers | {"newton_steps": outcome.steps, "linear_iterations": outcome.linear_iterations}

    def uncontrolled_objective(self, system: OptimalitySystem) -> float:
        """J with the admissible control that is nearest to the desired one, which a zero adjoint gives."""
        x, free = self.at_rest(system)
        if not settle_state(self.problem, self.space, system, x, free, self.factors):
            return np.nan
        return self.cost.numbers(self.control.solution(x), self.control.desired)["objective"]

    def at_rest(self, system: OptimalitySystem, state: float = 0) -> tuple[Array, Array]:
        """A vector with that control and a constant state, and the mask of the unknowns that are left to solve for."""
        x, free = np.outer([state, 0], np.ones(self.space.size)), system.free.copy()
        if isinstance(self.control, DirichletControl):
            x[0, self.control.dofs], free[self.control.controls] = self.control.at_rest(), False
        return self.first_guess(x), free

    def numbers(self, system: OptimalitySystem, x: Array, solution: Solution) -> dict[str, float]:
        return self.cost.numbers(solution, self.control.desired)

    # A Dirichlet control is among the state's unknowns, and so has a say in the whole system.

    def system(self) -> OptimalitySystem:
        if isinstance(self.control, DirichletControl):
            return self.control.system()
        tracking, equation = self.cost.tracking(), self.equation.assemble()
        fixed = self.equation.fixed_values[0]
        return OptimalitySystem(
            *equation, *tracking, self.control.law, self.problem.control.weight, fixed, self.cost.balance
        )

    def first_guess(self, start: Array | None) -> Array:
        x, (fixed, values) = (
            np.zeros((2, self.space.size)) if start is None else start.copy(),
            self.equation.fixed_values,
        )
        x[0, fixed], x[1, fixed] = values, 0
        return self.control.with_multiplier(x) if isinstance(self.control, DirichletControl) else x

    @property
    def iterative(self) -> bool:
        return self.options.linear_solver == "iterative" and self.space.size >= DIRECT_BELOW

    def iterate(self, system: OptimalitySystem, x: Array, warm: bool) -> continuation.Outcome:
        return continuation.solve(system, x, self.choice, warm)

    def choice(self, system: OptimalitySystem) -> Preconditioners:
        return self.preconditioners(system) if self.iterative else []

    def preconditioners(self, system: OptimalitySystem) -> Preconditioners:
        if isinstance(self.control, DirichletControl):
            return [self.control.preconditioner]
        return [
            lambda: CoupledCycle(
                Multigrid(system.operator, self.space, system.free, not self.problem.equation.is_convective)
            )
        ]

    def error_norms(
        self, solution: Solution, exact: Exact, cubature: Cubature, **integrands: Callable[[Datum, Datum], Datum]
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
        control = self.problem.stated.optimal_control(exact) - solution.control.datum
        if isinstance(solution.control, Field):
            densities["error_control_l2"] = control**2
        squares = dict(zip(densities, cubature.integrals(*densities.values()), strict=True))
        if isinstance(solution.control, BoundaryField):
            squares["error_control_l2"] = facet_squares(self.discrete.points_on(self.problem.control.where), control)
        return {name: root(local) for name, local in squares.items()}
