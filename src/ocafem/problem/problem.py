"""The optimal control problem.

    min  ½‖y − target‖² + (weight/2)‖u − desired‖² + sparsity ∫ |u| + ∫ domain_term·y + ∫_Neumann boundary_term·y,
    lower ≤ u ≤ upper.

The adjoint p has the right side y − target, and u = clip(desired − B*p/weight), shrunk towards 0 by sparsity/weight.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from ocafem.formulas.calculus import normal_derivative
from ocafem.formulas.datum import ZERO, Datum, number, substitute_all, where
from ocafem.problem.control import Control
from ocafem.problem.data import mapped
from ocafem.problem.equation import BoundaryConditions, Equation
from ocafem.problem.objective import Objective
from ocafem.problem.outputs import STANDARD_GOALS, STANDARD_OUTPUTS, Output
from ocafem.problem.parameters import PARAMETER, Parameter
from ocafem.problem.state_bounds import StateBounds
from ocafem.problem.time import Time


@dataclass(frozen=True)
class Exact:
    """The solution that errors are measured against: formulas, or the fields of a reference solution."""

    state: Datum
    adjoint: Datum
    amplitudes: tuple[float, ...] = ()
    """The actuators' amplitudes, which only a reference solution has."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """An optimal control problem. Its parts and their data are named like the sections and keys of a study."""

    control: Control
    equation: Equation = field(default_factory=Equation)
    boundary: BoundaryConditions = field(default_factory=BoundaryConditions)
    objective: Objective = field(default_factory=Objective)
    state_bounds: StateBounds | None = None
    time: Time | None = None
    outputs: tuple[Output, ...] = ()
    """The outputs that the study declares, besides the standard ones."""
    goals: tuple[str, ...] = STANDARD_GOALS
    """The names of the numbers for which the mesh is adapted, and whose error bars the accuracy concerns."""
    exact: Exact | None = None
    unregularised: Problem | None = None
    """The problem of weight 0, if this one has an artificial weight that only serves to solve that."""
    symbolic: Problem | None = None
    """The problem whose formulas have the parameters themselves, if this one has their `values`."""
    values: tuple[float, ...] = ()

    @property
    def stated(self) -> Problem:
        """Return the problem that the user stated, whose objective is reported."""
        return self.unregularised or self

    @property
    def duration(self) -> float:
        """Return the factor by which integrating over time multiplies a steady cost. It is 1 without time."""
        return self.time.end if self.time else 1.0

    @property
    def prescribed(self) -> Datum:
        """Return the part of the boundary on which the state is given: the Dirichlet part without a control."""
        return self.boundary.dirichlet - self.control.dirichlet_place

    @property
    def is_nonlinear(self) -> bool:
        """Return whether the state equation or its boundary condition is nonlinear in the state."""
        has_absorption = self.equation.nonlinearity is not ZERO or self.boundary.nonlinearity is not ZERO
        return has_absorption or self.equation.diffusion_law is not None

    @property
    def with_duals(self) -> tuple[Output, ...]:
        """Return the outputs that get a dual problem: the parameters, and declared outputs or goals of the state."""
        outputs = *self.outputs, *(output for output in STANDARD_OUTPUTS if output.name in self.goals)
        return *self.parameter_outputs, *(output for output in outputs if output.of in ("state", "flux"))

    @property
    def parameter_outputs(self) -> tuple[Output, ...]:
        return tuple(Output(PARAMETER + parameter.name, "value", "parameter") for parameter in self.control.parameters)

    @property
    def default_goals(self) -> tuple[str, ...]:
        return self.spelt_out((*STANDARD_GOALS, *(output.name for output in self.outputs)))

    def spelt_out(self, goals: Iterable[str]) -> tuple[str, ...]:
        """Return some goals, with all the parameters in place of `control` if there are any."""
        control = [output.name for output in self.parameter_outputs] or ["control"]
        return tuple(dict.fromkeys(name for goal in goals for name in (control if goal == "control" else [goal])))

    @property
    def has_noisy_amplitudes(self) -> bool:
        """Return whether actuators' amplitudes are numbers that are fitted to readings with a known noise."""
        return bool(self.control.actuators and self.control.is_steady and self.objective.noise)

    @property
    def is_fit_to_series(self) -> bool:
        """Return whether parameters or noisy amplitudes are fitted to readings that vary in time."""
        sensors = self.objective.sensors
        return bool((self.control.parameters or self.has_noisy_amplitudes) and sensors and sensors.series)

    def at(self, values: Iterable[float]) -> Problem:
        """Return the problem in whose formulas the parameters have some values. Faulty constants raise InputError."""
        symbolic = self.symbolic or self
        problem = replace(symbolic, symbolic=symbolic, values=tuple(map(float, values)))
        equation, boundary, time = mapped((symbolic.equation, symbolic.boundary, symbolic.time), problem.with_values)
        return replace(problem, equation=equation, boundary=boundary, time=time)

    def with_values(self, datum: Datum) -> Datum:
        """Put the parameters' values into a datum. Zero would fold a term away, so a tiny number stands for it."""
        if not datum.arguments and not isinstance(datum.payload, Parameter):
            return datum
        pairs = zip(self.control.parameters, self.values, strict=True)
        return substitute_all(datum, {parameter.datum: number(value or 1e-150) for parameter, value in pairs})

    def changed(self, part: str, **data: Any) -> Problem:
        """Return a copy with other data in one part, as in `problem.changed("control", weight=1)`."""
        return replace(self, **{part: replace(getattr(self, part), **data)})

    def optimal_control(self, exact: Exact) -> Datum:
        """Return the control that belongs to a state and an adjoint. It is zero where no control acts."""
        control = self.control
        if control.actuators:
            return control.combination(exact.amplitudes)
        if control.is_dirichlet:
            return where(control.where, exact.state)
        sensitivity = exact.adjoint if control.is_load else normal_derivative(exact.adjoint)
        return where(control.where, control.project(sensitivity))
