"""Bringing Newton's iteration to the optimum: where it starts, the path that it follows, and when it is repeated."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError
from ocafem.optimality.cold_start import constant_states, no_state
from ocafem.optimality.controls.actuators import Actuators
from ocafem.optimality.controls.dirichlet import DirichletControl
from ocafem.optimality.controls.pointwise import PointwiseControl
from ocafem.optimality.equations.imposed import WithTrace
from ocafem.optimality.equations.nonlinearity import Nonlinearity
from ocafem.optimality.floating import balanced
from ocafem.optimality.integration import Integration
from ocafem.optimality.method import Method
from ocafem.optimality.state_bounds import BoundedState
from ocafem.optimality.uncontrolled import settle_nonlinear_state, settle_state
from ocafem.solvers import continuation, newton
from ocafem.solvers.continuation import Outcome
from ocafem.solvers.linear import LinearSolver
from ocafem.solvers.system import OptimalitySystem, StateTerm

AnyControl = PointwiseControl | DirichletControl | Actuators


class Search:
    def __init__(
        self,
        method: Method,
        discrete: Integration,
        control: AnyControl,
        bounds: BoundedState | None,
        linear: OptimalitySystem,
    ) -> None:
        """Of `linear`, it takes the matrices and the data."""
        self.method, self.problem, self.control, self.bounds, self.linear = (
            method,
            method.problem,
            control,
            bounds,
            linear,
        )
        self.terms: list[StateTerm] = []
        if self.problem.is_nonlinear:
            trace = control.trace
            self.nonlinearity = Nonlinearity(discrete, trace.poisson[0] if trace else linear.operator)
            self.terms.append(WithTrace(self.nonlinearity, trace) if trace else self.nonlinearity)

    def system(self, ease: float = 1) -> OptimalitySystem:
        """Easing lowers the penalty to its first value, and then raises the weight."""
        terms, softer = self.terms, 1.0
        if bounds := self.bounds:
            softer = min(ease, max(bounds.penalty.factor / bounds.first, 1))
            terms = [*terms, replace(bounds.penalty, factor=bounds.penalty.factor / softer)]
        law, weight = self.control.law.eased(ease / softer), self.control.weight * (ease / softer)
        return replace(self.linear, law=law, weight=weight, terms=terms, path=self.system)

    def optimum(self, x: Array, warm: bool, solved_at: float | None = None) -> Outcome:
        control, choice = self.control, self.method.choice
        if warm:
            x = control.starting_at(x, control.centre) if isinstance(control, Actuators) else x
            outcome = continuation.solve(self.system(), x, choice, warm, solved_at)
        elif self.problem.is_nonlinear:
            outcome = self._from_constant_states()
        else:
            x = balanced(self.system(), x) if self.problem.control.is_nonsmooth or self.problem.control.actuators else x
            outcome = continuation.solve(self.system(), x, choice, warm)
        while (start := self._readjust(outcome)) is not None:
            outcome = continuation.solve(self.system(), start, choice, warm=True).after(outcome)
        return outcome

    def _readjust(self, outcome: Outcome) -> Array | None:
        """Move the actuators' centre, or raise a penalty that does not bite yet. Gives the next solve's start."""
        control = self.control
        if isinstance(control, Actuators) and (start := control.recentre(outcome.x)) is not None:
            return start
        if not (self.bounds and self.bounds.tighten(outcome)):
            return None
        if isinstance(control, Actuators):
            control.moves.clear()
        return outcome.x

    def _from_constant_states(self) -> Outcome:
        """A control may give the equation a solution that it lacks without one, so that is not the only start."""
        system, resting, method = self.system(), self.resting_state(), self.method
        constants = (method.at_rest(system, state)[0] for state in self.constant_states())
        for x in [*([] if resting is None else [resting]), *constants]:
            with suppress(ConvergenceError):
                solution = newton.iterate(system, x, linear := LinearSolver(method.choice, quiet=True), fully=True)
                if solution is not None:
                    return Outcome(solution, linear.solves, linear.iterations, system, linear)
        if resting is None:
            raise no_state(self.problem)
        return continuation.solve(system, resting, method.choice, warm=False)

    def constant_states(self) -> list[float]:
        (x, free), trace = self.method.at_rest(system := self.system()), self.control.trace
        free[trace.controls if trace else []] = False
        system = replace(system, law=self.control.at_rest().law) if isinstance(self.control, Actuators) else system
        return constant_states(self.method.cost, self.nonlinearity, system.source + system.load(x), x[0, ~free])

    def resting_state(self) -> Array | None:
        """The vector under the admissible control nearest to the desired one, if the equation then has a solution."""
        method, system = self.method, replace(self.system(), terms=self.terms)
        if not isinstance(self.control, DirichletControl):
            system = replace(system, law=self.control.at_rest().law)
        if not self.terms:
            x, free = method.at_rest(system)
            return x if settle_state(self.problem, method.space, system, x, free, method.factors) else None
        for state in self.constant_states():
            x, free = method.at_rest(system, state)
            if settle_nonlinear_state(self.problem, method.space, system, x, free):
                return x
        return None

    def uncontrolled_objective(self) -> float:
        if (x := self.resting_state()) is None:
            return np.nan
        control = self.control if isinstance(self.control, DirichletControl) else self.control.at_rest()
        return self.method.cost.numbers(control.solution(x), control.desired)["objective"]
