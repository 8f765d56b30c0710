"""The optimal control problem.

    min  ½‖y − target‖² + (weight/2)‖u − desired‖² + ∫ domain_term·y + ∫_Neumann boundary_term·y,
    lower ≤ u ≤ upper.

The adjoint p has the right side y − target, and u = clip(desired − B*p/weight).
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ocafem.formulas.calculus import normal_derivative
from ocafem.formulas.datum import ONE, ZERO, Datum, Requirement, apply, clip, number, where

ControlKind = Literal["distributed", "neumann", "dirichlet", "moment"]

_ORDERED = Requirement("control.upper", lambda gap: gap >= 0, "is below control.lower{where}; swap or move the bounds")


@dataclass(frozen=True)
class Exact:
    """The solution that errors are measured against: formulas, or the fields of a reference solution."""

    state: Datum
    adjoint: Datum


@dataclass(frozen=True, kw_only=True)
class Problem:
    weight: float
    target: Datum = ZERO
    """Zero where the state is not observed."""

    operator: Literal["elliptic", "plate"] = "elliptic"
    diffusion: Datum = ONE
    velocity: tuple[Datum, Datum] = (ZERO, ZERO)
    reaction: Datum = ZERO
    source: Datum = ZERO

    dirichlet: Datum = ONE
    """The place where the state is `value`, or the control if that is of Dirichlet kind."""
    value: Datum = ZERO
    transfer: Datum = ZERO
    flux: Datum = ZERO
    moment: Datum = ZERO

    kind: ControlKind = "distributed"
    controlled: Datum = ONE
    lower: Datum = number(-np.inf)  # noqa: RUF009
    upper: Datum = number(np.inf)  # noqa: RUF009
    desired: Datum = ZERO

    observe: Literal["domain", "boundary"] = "domain"
    observed: Datum = ONE
    domain_term: Datum = ZERO
    boundary_term: Datum = ZERO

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
        return self.velocity != (ZERO, ZERO)

    @property
    def bounded(self) -> bool:
        return (self.lower.constant, self.upper.constant) != (-np.inf, np.inf)

    @property
    def gap(self) -> Datum:
        """upper − lower, which must not be negative."""
        return (self.upper - self.lower).requiring(_ORDERED)

    def with_data(self, data: Mapping[str, Any]) -> Problem:
        return replace(self, **data)

    def control_at(self, kind: ControlKind, control: Datum) -> Datum:
        """The control as a term of the equation that controls of one kind act on."""
        return control if kind == self.kind else ZERO

    def optimal_control(self, exact: Exact) -> Datum:
        """The control that belongs to a state and an adjoint; zero where no control acts."""
        if self.kind == "dirichlet":
            return where(self.controlled, exact.state)
        sensitivity = normal_derivative(exact.adjoint) if self.kind == "moment" else exact.adjoint
        return where(self.controlled, self.project(sensitivity))

    def at_bound(self, sensitivity: Datum) -> Datum:
        """1 where `project` clips, else 0."""
        z = self.desired - sensitivity / self.weight
        return apply("or", apply("<=", z, self.lower), apply("<=", self.upper, z))

    def project(self, sensitivity: Datum) -> Datum:
        """clip(desired − B*p/weight), given B*p."""
        return clip(self.desired - sensitivity / self.weight, self.lower, self.upper)
