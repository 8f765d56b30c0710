"""The state at some values of the parameters, with the cost's derivatives by them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.parameters import ParameterControl
from ocafem.discrete.equations.state_diffusion import StateDiffusion
from ocafem.discrete.parameters import ResidualDerivative, with_values
from ocafem.discrete.problem import DiscreteProblem
from ocafem.discrete.system import OptimalitySystem
from ocafem.errors import ConvergenceError
from ocafem.mesh import Points
from ocafem.solvers.fit.linearised import LinearisedFit
from ocafem.solvers.linear.state_inverse import StateInverse
from ocafem.solvers.nonlinear.baseline import baseline_state

MULTIGRID_TOLERANCE = 1e-8


class Evaluation:
    """Solves the state equation. It raises InputError or ConvergenceError if the values allow no solution."""

    def __init__(
        self, discrete: DiscreteProblem, values: Array, guess: Array | None, related: OptimalitySystem | None = None
    ) -> None:
        """The cost does not depend on the values, so its matrices are taken from a `related` system if there is one."""
        self.values = values
        self.discrete = discrete = with_values(discrete, values)
        assert isinstance(discrete.control, ParameterControl)
        self.control = discrete.control
        if discrete.problem.equation.matrix:  # only the mean of a matrix checks that it is positive definite
            discrete.problem.equation.diffusion(Points.centres(discrete.mesh))
        self.system = self._system(related) if related else discrete.system()
        x = self._solve_nonlinear(guess) if self.system.terms else self._with_fixed_values(guess)
        self.linearised = self.system.linearised(x)[0]
        self.inverse = StateInverse(discrete, self.linearised.operator, self.system.free, MULTIGRID_TOLERANCE)
        self.state = x[0] + self.inverse.solve(self.linearised.source - self.linearised.operator @ x[0])
        if not np.isfinite(self.state).all():
            raise ConvergenceError("the state is not finite")

    def moved_to(self, values: Array) -> Evaluation:
        """Return the evaluation at other values, for which the linearised state is the guess."""
        guess = self.state + (values - self.values) @ self.fit.sensitivities
        return Evaluation(self.discrete, values, guess, self.system)

    def _system(self, related: OptimalitySystem) -> OptimalitySystem:
        operator, source = self.discrete.equation.assemble()
        terms = [self.discrete.nonlinearity(operator)] if self.discrete.problem.is_nonlinear else []
        return replace(related, operator=operator, source=source, terms=terms)

    def _with_fixed_values(self, guess: Array | None) -> Array:
        x = np.zeros((2, self.discrete.space.size))
        x[0] = 0 if guess is None else guess
        fixed, values = self.discrete.equation.fixed_values
        x[0, fixed] = values
        return x

    def _solve_nonlinear(self, guess: Array | None) -> Array:
        x = baseline_state(self.discrete, self.system, guess=None if guess is None else self._with_fixed_values(guess))
        if x is None:
            raise ConvergenceError("Newton's iteration finds no solution of the state equation")
        if self.discrete.problem.equation.diffusion_law:
            StateDiffusion(self.discrete.integration).check(x[0])
        return x

    # The cost

    @property
    def prices(self) -> Array:
        return self.control.data.weight / self.control.units**2

    @cached_property
    def misfit(self) -> Array:
        """Return O y − Y, the cost's gradient by the state."""
        return self.system.observation @ self.state - self.system.target

    def decrease_to(self, other: Evaluation) -> float:
        """Return how much less another evaluation costs. The cost is quadratic, so the trapezoidal rule is exact."""
        of_state = (self.state - other.state) @ (self.misfit + other.misfit)
        distances = self.values + other.values - 2 * self.control.starts
        return float(of_state + (self.values - other.values) @ (self.prices * distances)) / 2

    # Its derivatives

    @cached_property
    def fit(self) -> LinearisedFit:
        return LinearisedFit(
            state=self.state,
            sensitivities=np.stack([self._sensitivity(index) for index in range(self.values.size)]),
            observation=self.system.observation,
            sizes=np.maximum(np.abs(self.values), self.control.scales),
            prices=self.prices,
        )

    def _sensitivity(self, index: int) -> Array:
        """Solve K ∂y/∂θ = ∂R/∂θ, where K is the linearised equation's matrix."""
        derivative = ResidualDerivative(self.discrete, self.state, index)
        given = derivative.fixed_values()
        load = derivative.load()
        return given + self.inverse.solve(load - self.linearised.operator @ given if given.any() else load)

    @cached_property
    def gradient(self) -> Array:
        fit = self.fit
        return fit.is_felt * (fit.sensitivities @ self.misfit) + self.prices * (self.values - self.control.starts)

    @cached_property
    def matching_changes(self) -> Array:
        """Return the change of each parameter that moves the observed state by about the size of the state or data."""
        weights = self.system.observation @ np.ones(self.state.size)
        size = max(np.abs(self.state).max(), np.abs(self.system.target).sum() / np.abs(weights).sum())
        return (size or 1) / np.where(self.fit.is_felt, self.fit.effects, size or 1)
