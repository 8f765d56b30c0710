"""The optimal control problem.

    min  ½‖y − target‖² + (weight/2)‖u − desired‖² + sparsity ∫ |u| + ∫ domain_term·y + ∫_Neumann boundary_term·y,
    lower ≤ u ≤ upper.

The adjoint p has the right side y − target, and u = clip(desired − B*p/weight), shrunk towards 0 by sparsity/weight.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ocafem.formulas.calculus import gradient, normal_derivative
from ocafem.formulas.datum import (
    ONE,
    ZERO,
    Datum,
    Matrix,
    Requirement,
    Vector,
    apply,
    clip,
    dot,
    number,
    unchecked,
    where,
)
from ocafem.problem.parts import Actuator, Sensors, StateBounds

ControlKind = Literal["distributed", "neumann", "dirichlet", "moment"]

_ORDERED = Requirement("control.upper", lambda gap: gap >= 0, "is below control.lower{where}; swap or move the bounds")


@dataclass(frozen=True)
class Exact:
    """The solution that errors are measured against: formulas, or the fields of a reference solution."""

    state: Datum
    adjoint: Datum
    amplitudes: tuple[float, ...] = ()
    """A reference's."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    weight: float
    stands_for: Problem | None = None
    """The problem of weight 0, if this one's weight and desired control only serve to solve that."""
    target: Datum = ZERO
    """Zero where the state is not observed."""

    operator: Literal["elliptic", "plate"] = "elliptic"
    diffusion: Datum = ONE
    """If it is a matrix, this is the mean of its eigenvalues."""
    matrix: Matrix = ()
    velocity: Vector = ()
    reaction: Datum = ZERO
    source: Datum = ZERO
    nonlinearity: Datum = ZERO
    """A datum of `STATE`, as is the boundary's."""

    dirichlet: Datum = ONE
    """The place where the state is `value`, or the control if that is of Dirichlet kind."""
    value: Datum = ZERO
    transfer: Datum = ZERO
    flux: Datum = ZERO
    moment: Datum = ZERO
    boundary_nonlinearity: Datum = ZERO

    kind: ControlKind = "distributed"
    controlled: Datum = ONE
    lower: Datum = number(-np.inf)  # noqa: RUF009
    upper: Datum = number(np.inf)  # noqa: RUF009
    desired: Datum = ZERO
    sparsity: float = 0
    actuators: tuple[Actuator, ...] = ()
    """With these, u is Σ amplitude · shape, and its cost is that of the amplitudes."""
    state_bounds: StateBounds | None = None

    observe: Literal["domain", "boundary"] = "domain"
    observed: Datum = ONE
    domain_term: Datum = ZERO
    boundary_term: Datum = ZERO
    sensors: Sensors | None = None

    exact: Exact | None = None

    @property
    def neumann(self) -> Datum:
        return 1 - self.dirichlet

    @property
    def prescribed(self) -> Datum:
        """The Dirichlet part that no control acts on."""
        return self.dirichlet - self.control_at("dirichlet", self.controlled)

    @property
    def convective(self) -> bool:
        return any(component is not ZERO for component in self.velocity)

    @property
    def bounded(self) -> bool:
        return (self.lower.constant, self.upper.constant) != (-np.inf, np.inf)

    @property
    def kinked(self) -> bool:
        """Whether the control's law is not linear."""
        return self.bounded or bool(self.sparsity and not self.actuators)

    @property
    def nonlinear(self) -> bool:
        return (self.nonlinearity, self.boundary_nonlinearity) != (ZERO, ZERO)

    @property
    def extensions(self) -> list[str]:
        """The study keys by which it is more than a linear-quadratic problem with bounds on the control."""
        present = {
            "equation.diffusion": self.matrix,
            "equation.nonlinearity": self.nonlinearity is not ZERO,
            "boundary.nonlinearity": self.boundary_nonlinearity is not ZERO,
            "control.actuators": self.actuators,
            "control.weight": not self.weight,
            "control.sparsity": self.sparsity,
            "state": self.state_bounds,
            "objective.sensors": self.sensors,
        }
        return [key for key, value in present.items() if value]

    @property
    def stated(self) -> Problem:
        """The one whose objective is asked for."""
        return self.stands_for or self

    @property
    def gap(self) -> Datum:
        """upper − lower, which must not be negative."""
        return (self.upper - self.lower).requiring(_ORDERED)

    def diffusive_flux(self, w: Datum) -> Vector:
        """κ∇w."""
        slopes = gradient(w)
        return tuple(dot(row, slopes) for row in self.matrix) or tuple(self.diffusion * slope for slope in slopes)

    def diffusion_form(self, v: Vector, w: Vector) -> Datum:
        """v·κw."""
        return dot(v, tuple(dot(row, w) for row in self.matrix)) if self.matrix else self.diffusion * dot(v, w)

    def with_data(self, data: Mapping[str, Any]) -> Problem:
        return replace(self, **data)

    def control_at(self, kind: ControlKind, control: Datum) -> Datum:
        """The control as a term of the equation that controls of one kind act on."""
        return control if kind == self.kind else ZERO

    def optimal_control(self, exact: Exact) -> Datum:
        """The control that belongs to a state and an adjoint; zero where no control acts."""
        if self.actuators:
            return self.combination(exact.amplitudes)
        if self.kind == "dirichlet":
            return where(self.controlled, exact.state)
        sensitivity = normal_derivative(exact.adjoint) if self.kind == "moment" else exact.adjoint
        return where(self.controlled, self.project(sensitivity))

    def combination(self, amplitudes: Iterable[float]) -> Datum:
        terms = [float(a) * unchecked(own.shape) for a, own in zip(amplitudes, self.actuators, strict=True)]
        while len(terms) > 1:  # in pairs, which keeps the formula shallow
            terms = [sum(terms[k : k + 2], ZERO) for k in range(0, len(terms), 2)]
        return terms[0]

    def at_bound(self, sensitivity: Datum) -> Datum:
        """1 where `project` clips, else 0."""
        z = self._unclipped(sensitivity)
        return apply("or", apply("<=", z, self.lower), apply("<=", self.upper, z))

    def project(self, sensitivity: Datum) -> Datum:
        """The control, given B*p."""
        return clip(self._unclipped(sensitivity), self.lower, self.upper)

    def _unclipped(self, sensitivity: Datum) -> Datum:
        if not self.weight:
            beyond = where(apply("<", sensitivity, 0), np.inf, -np.inf)
            return where(apply("<", self.sparsity, apply("abs", sensitivity)), beyond)
        z, threshold = self.desired - sensitivity / self.weight, self.sparsity / self.weight
        return z - apply("clip", z, -threshold, threshold) if threshold else z
