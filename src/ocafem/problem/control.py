"""The control: where it acts, what it costs, and how the optimal one follows from the adjoint."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

from ocafem.formulas.datum import ONE, ZERO, Datum, Requirement, apply, as_datum, clip, number, unchecked, where
from ocafem.problem.parameters import Parameter

ControlKind = Literal["distributed", "neumann", "dirichlet", "moment"]

NO_LOWER_BOUND = number(-inf)
NO_UPPER_BOUND = number(inf)
_ORDERED = Requirement("control.upper", lambda gap: gap >= 0, "is below control.lower{where}; swap or move the bounds")


class Actuator(NamedTuple):
    """A fixed shape whose amplitude is a control, with the bounds of that amplitude."""

    name: str
    shape: Datum
    lower: float
    upper: float


@dataclass(frozen=True, kw_only=True)
class Control:
    """A control u with lower ≤ u ≤ upper, which costs (weight/2)‖u − desired‖² + sparsity ∫ |u|."""

    weight: float
    """The Tikhonov parameter α."""
    kind: ControlKind = "distributed"
    where: Datum = ONE
    """The place on which it acts."""
    lower: Datum = NO_LOWER_BOUND
    upper: Datum = NO_UPPER_BOUND
    desired: Datum = ZERO
    sparsity: float = 0
    actuators: tuple[Actuator, ...] = ()
    """If there are any, u is Σ amplitude · shape, and the norms in its cost are those of the amplitudes."""
    parameters: tuple[Parameter, ...] = ()
    """If there are any, they are the control, and cost (weight/2) Σ ((value − start)/scale)². Then u is zero."""
    is_steady: bool = True
    """Whether it does not vary in time. That holds for any control of a steady problem."""

    @property
    def is_few_numbers(self) -> bool:
        """Return whether the control is nothing but its parameters, or one amplitude for each actuator."""
        return bool(self.actuators or self.parameters) and self.is_steady

    # How it enters the state equation

    @property
    def on_boundary(self) -> bool:
        return self.kind != "distributed"

    @property
    def is_dirichlet(self) -> bool:
        """Return whether the control is the state's value on a part of the boundary."""
        return self.kind == "dirichlet"

    @property
    def is_load(self) -> bool:
        """Return whether the control is a source or a flux, so that B*p is the adjoint itself and no derivative."""
        return self.kind in ("distributed", "neumann")

    def as_source(self, u: Datum) -> Datum:
        """Return what a control u adds to the source: itself if it is distributed, and else zero."""
        return u if self.kind == "distributed" else ZERO

    def as_flux(self, u: Datum) -> Datum:
        """Return what a control u adds to the flux on the Neumann part."""
        return u if self.kind == "neumann" else ZERO

    def as_moment(self, u: Datum) -> Datum:
        """Return what a control u adds to a plate's moment."""
        return u if self.kind == "moment" else ZERO

    @property
    def dirichlet_place(self) -> Datum:
        """Return the part of the boundary on which the state equals the control."""
        return self.where if self.is_dirichlet else ZERO

    def combination(self, amplitudes: Iterable[float | Datum]) -> Datum:
        """Return Σ amplitude · shape over the actuators."""
        pairs = zip(amplitudes, self.actuators, strict=True)
        terms = [as_datum(amplitude) * unchecked(actuator.shape) for amplitude, actuator in pairs]
        while len(terms) > 1:  # adding in pairs keeps the formula's tree shallow
            terms = [sum(terms[k : k + 2], ZERO) for k in range(0, len(terms), 2)]
        return terms[0]

    # The projection formula

    @property
    def is_bounded(self) -> bool:
        return self.lower.constant != -inf or self.upper.constant != inf

    @property
    def is_nonsmooth(self) -> bool:
        """Return whether the projection formula gives the control kinks in space."""
        return self.is_bounded or bool(self.sparsity and not self.actuators)

    @property
    def has_kinks_in_time(self) -> bool:
        is_limited = any(actuator.lower > -inf or actuator.upper < inf for actuator in self.actuators)
        return not self.is_steady and (self.is_bounded or is_limited or self.sparsity > 0)

    @property
    def gap(self) -> Datum:
        """Return upper − lower. Evaluating it raises InputError where it is negative."""
        return (self.upper - self.lower).requiring(_ORDERED)

    def project(self, sensitivity: Datum) -> Datum:
        """Return the optimal control clip(shrink(desired − B*p/α, sparsity/α)), given the sensitivity B*p."""
        return clip(self._unclipped(sensitivity), self.lower, self.upper)

    def at_bound(self, sensitivity: Datum) -> Datum:
        """Return the indicator function of the active set, on which `project` gives a bound."""
        z = self._unclipped(sensitivity)
        return apply("or", apply("<=", z, self.lower), apply("<=", self.upper, z))

    def _unclipped(self, sensitivity: Datum) -> Datum:
        if not self.weight:  # the control is bang-bang, or bang-off-bang if it is sparse
            beyond_a_bound = where(apply("<", sensitivity, 0), inf, -inf)
            return where(apply("<", self.sparsity, apply("abs", sensitivity)), beyond_a_bound)
        z = self.desired - sensitivity / self.weight
        threshold = self.sparsity / self.weight
        return z - apply("clip", z, -threshold, threshold) if threshold else z
