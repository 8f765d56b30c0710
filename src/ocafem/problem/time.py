"""What makes a problem one in time."""

from dataclasses import dataclass

from ocafem.formulas.datum import ZERO, Datum


@dataclass(frozen=True, kw_only=True)
class Time:
    """The equation gains capacity · ∂y/∂t, and the steady cost is integrated from 0 to the end."""

    end: float
    initial: Datum = ZERO
    """The state at t = 0."""
