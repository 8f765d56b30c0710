"""The interface of every discrete control. The solver, the error bars and the outputs use nothing else of one.

A paper's estimator also knows the particular control of its paper.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.cost import Cost, squared_norm_by_mass
from ocafem.discrete.equations.imposed import ImposedTrace
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.solution import Iterate, Solution
from ocafem.discrete.system import ControlLaw, apply_product
from ocafem.fem.assembly import load
from ocafem.fem.cut import along_kinks
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.operators import Operator
from ocafem.formulas.datum import ONE, ZERO, Datum, apply, clip, where
from ocafem.mesh import Points


class ControlDifference(NamedTuple):
    """The difference δu of two controls whose adjoints differ by δp, on each cell."""

    squares: Array
    """‖δu‖²."""
    with_adjoint: Array
    """∫ |δu δp|."""


class BangBang(NamedTuple):
    """How far a control u is from one that only takes its bounds."""

    gap: float
    """The largest product (u − desired, v − u) with an admissible v."""
    farthest: float
    """The largest ‖v − u‖²."""


class TraceGeometry(NamedTuple):
    """The place of a Dirichlet control in the plane."""

    facets: Array
    jumps: Array
    """The vertices at which the optimal control may jump, although the discrete one cannot."""


class KnownValues(NamedTuple):
    """Values that the true optimal control takes, whatever the discrete one does."""

    points: Points
    """Only those with a positive weight count."""
    values: Datum


class DiscreteControl(ABC):
    """A control on one space. It is never changed: a step that needs other settings gets a copy.

    A new discretisation must give its `law` and its `solution`, and for error bars its `difference`. All else has a
    default that suits a control which is a field and enters the state equation as a load.

    A control that enters the problem in a new way also needs its data in `problem/control.py`, a `Feature`, its
    powers of length in `scales.py` and `Cost.balance`, and its true value in `Problem.optimal_control`.
    """

    trace: ImposedTrace | None = None
    """For a Dirichlet control, the state equation in which the control is imposed."""
    is_low_rank = False
    """Whether the control is a few numbers, so that its block in the Newton matrix is dense and of low rank."""
    advice = ""
    """What the user should change if Newton's iteration does not converge."""

    def __init__(self, integration: Integration) -> None:
        self.integration = integration
        self.space = integration.space
        self.mesh = integration.mesh
        self.data = integration.problem.control
        self.desired = self.data.desired
        """The desired control, as this discretisation takes it in the cost."""

    # The optimality system

    @property
    @abstractmethod
    def law(self) -> ControlLaw:
        """Return how the control follows from the adjoint, and how it loads the state equation."""

    @property
    def weight(self) -> float:
        """Return the α of the optimality system."""
        return self.data.weight

    def cost_rows(self, cost: Cost) -> tuple[Operator, Array]:
        """Return the system's O and Y. A control that is a part of the state adds its own cost to them."""
        return cost.tracking()

    @abstractmethod
    def solution(self, x: Array) -> Solution:
        """Return the fields and the active set that belong to the system's vector (2, unknowns)."""

    # The solve

    def following_kinks(self, adjoint: Array) -> DiscreteControl:
        """Return this control with a quadrature that suits the kinks which an adjoint's nodal values give it."""
        return self

    def starting_from(self, guess: Iterate) -> tuple[DiscreteControl, Array]:
        """Return a control and a vector of the system that reproduce a guess. The guess's array may be overwritten."""
        return self, guess.x

    def after_solve(self, x: Array, solves: int) -> tuple[DiscreteControl, Array | None]:
        """Take one step of an outer iteration, if this control needs one.

        Args:
            x: The solution (2, unknowns) of the system with this control's law.
            solves: How many solves the outer iteration has made, including this one.

        Returns:
            The control from now on, and the start of another solve, or None if x is final.
        """
        return self, None

    # The baseline, which is the admissible control nearest to the desired one

    def baseline(self) -> DiscreteControl:
        """Return the control whose law gives the baseline at a zero adjoint."""
        return self

    def baseline_trace(self) -> tuple[Array, Array]:
        """Return the unknowns of the state that the baseline prescribes, and their nodal values."""
        return np.empty(0, np.intp), np.empty(0)

    # Norms

    def squared_distance(self, solution: Solution, other: Datum) -> float:
        """Return ‖u − other‖² in the norm of the cost."""
        integration, place, u = self.integration, self.data.where, solution.control
        if isinstance(u, BoundaryField):
            return integration.squared_norm(u.datum - other, place, None)
        if other is ZERO and u.bounds is None and u.law is None and u.space == self.space:
            return squared_norm_by_mass(integration.mass_on(place), u.values)
        return integration.squared_norm(u.datum - other, place, along_kinks(integration.on_control(), u))

    def l1_norm(self, solution: Solution) -> float:
        return self.integration.on_control().integrals(apply("abs", solution.control.datum)).sum()

    def bound_shares(self, solution: Solution) -> tuple[float, float] | None:
        """Return the shares of some amplitudes that are at a bound and at zero. A field has None."""
        return None

    def riesz_map(self) -> Callable[[Array], Array]:
        """Return the map from the cost's derivative by the load (unknowns,) to the load of the steepest control.

        For a Dirichlet control, both are with respect to the state's boundary values instead. Bounds are ignored.
        """
        return partial(apply_product, self.law.derivative(np.zeros(self.space.size)))

    # What the hierarchical estimator needs

    def difference(self, first: Iterate, second: Iterate) -> ControlDifference:
        """Return the difference of the controls that belong to two iterates in this control's space."""
        raise NotImplementedError(f"{type(self).__name__} cannot be used with the hierarchical estimator")

    def evenly(self, squares: float) -> ControlDifference:
        """Return the difference of a few numbers. They belong to no cell, so their squares are spread evenly."""
        count = self.mesh.cell_count
        return ControlDifference(np.full(count, squares / count), np.zeros(count))

    def located(self, squares: Array, of_fields: Array) -> Array:
        """Return where the squares of `difference` arise. A few numbers err where the fields do."""
        return squares.sum() * (of_fields / (of_fields.sum() or 1)) if self.is_low_rank else squares

    def sampled_in_time(self, first: Array, second: Array) -> list[Any]:
        """Return a `SampledControl` for each batch of places, given two adjoints, if this control varies in time."""
        return []

    def felt(self, adjoint: Array) -> Array:
        """Return the part of an adjoint's nodal values that the projection formula takes."""
        return adjoint

    def bang_bang(self, solution: Solution) -> BangBang:
        data, u, cubature = self.data, solution.control.datum, self.integration.on_control()
        deviation = u - data.desired
        product = apply("max", apply("max", deviation * (data.upper - u), deviation * (data.lower - u)), 0)
        to_farther_bound = apply("max", data.upper - u, u - data.lower)
        integrals = cubature.integrals(where(data.where, product), where(data.where, to_farther_bound**2))
        return BangBang(*map(float, integrals.sum(axis=1)))

    def pushed(self, solution: Solution, factor: float | None, respond: Callable[[Array], Array]) -> Solution:
        """Return the state and the control of the linearised optimum, after a shift of the desired control.

        Args:
            solution: The optimum.
            factor: The shift multiplies the control's distance from the desired one by this, as far as its bounds
                allow. With None, the shift is that distance itself, wherever the control is free to move.
            respond: Takes the load of the shift, and returns the change of state and adjoint.
        """
        data, u = self.data, solution.control.datum
        push = clip(data.desired + (factor or 2) * (u - data.desired), data.lower, data.upper) - u
        is_free = apply("not", apply("==", push, 0))
        if factor is None:
            push = where(is_free, u - data.desired)
        state_change, adjoint_change = respond(load(self.space, where(data.where, push), self.integration.on_control()))
        state = Field(self.space, solution.state.values + state_change)
        moved = state.datum
        if data.is_load:
            moved = u + push - where(is_free, Field(self.space, self.felt(adjoint_change) / data.weight).datum)
        return replace(solution, state=state, control=replace(solution.control, law=where(data.where, moved)))

    def lagrangian_density(self, solution: Solution) -> Datum:
        """Return the control's terms of the Lagrangian, or zero if they are polynomials, which any rule integrates."""
        data, u = self.data, solution.control.datum
        if not data.is_nonsmooth and data.desired.constant is not None and data.where is ONE:
            return ZERO
        cost = data.weight / 2 * (u - data.desired) ** 2 + data.sparsity * apply("abs", u)
        return cost + u * solution.adjoint.datum

    def unseen_error(self, solution: Solution, coarse: Integration) -> Array:
        """Return on each cell the squared error that both degrees share, and that their difference therefore misses.

        The argument `coarse` is the integration of the lower degree.
        """
        return np.zeros(self.mesh.cell_count)

    @cached_property
    def known_values(self) -> KnownValues | None:
        """Return values in features so narrow that all degrees may pass over them. The extremes' bars include them."""
        return None

    def trace_geometry(self) -> TraceGeometry | None:
        """Return where the marking should look for the errors of a control that is a continuous trace."""
        return None

    @property
    def error_per_difference(self) -> float:
        """Return the factor from the difference of two degrees to the error. It exceeds 1 if they converge slowly."""
        return 1

    def outer_iteration_error(self) -> tuple[float, float]:
        """Return what further steps of `after_solve` could change of the objective and of the control."""
        return 0, 0
