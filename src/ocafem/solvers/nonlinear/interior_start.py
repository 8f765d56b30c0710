"""Where an interior point method starts: near a guess, and about as far up the central path as the guess is wrong."""

from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.solvers.nonlinear.central_path import CentralPath, Point

CONTROL_SHARE = 30
"""The control's bounds start with this multiple of the state's duality gap. Then they seldom shorten a step."""
LEAST_SLACK = 1e-9
"""No slack of the state starts below this fraction of the state's range."""


class Hint(NamedTuple):
    """What a related solution tells of the start, besides its state and adjoint."""

    mass: float
    """The sum of the multipliers of the state's bounds."""
    error: float
    """About the error of that solution, in the units of the objective."""

    @classmethod
    def from_excess(cls, excess: float, price: float) -> "Hint":
        """Return the hint for a solution without bounds that exceeds them, given the price of moving the state."""
        mass = 0.1 * price * excess  # only a part of the domain has to move
        return cls(mass, mass * excess)


def starting_point(path: CentralPath, x: Array, hint: Hint) -> Point:
    """Return a point with a given state and adjoint. Its products s λ define the weights ω of the central path."""
    slacks, multipliers = _for_state(path.constraints.excess(x[0]), float(np.ptp(x[0])), hint)
    control = path.control
    z = control.unclipped(x[1])
    v = control.box.clip(z)

    # With r = h − G z and the multiplier H ζ, a single bound is on the central path if s − ζ = r and s ζ = m.
    curvature = control.curvature[control.bounded]
    m = CONTROL_SHARE * (slacks @ multipliers) / (curvature.sum() or 1)
    r = control.limits - np.maximum(control.matrix @ z, control.matrix @ v)
    larger = (np.abs(r) + np.sqrt(r * r + 4 * m)) / 2
    control_slacks = np.where(r > 0, larger, m / larger)
    return Point(x, v, np.r_[slacks, control_slacks], np.r_[multipliers, curvature * m / control_slacks])


def _for_state(excess: Array, state_range: float, hint: Hint) -> tuple[Array, Array]:
    """Return slacks and multipliers with equal products. These have about the hint's mass, and its error as their gap.

    Each slack is the distance to the bound plus a margin. So the multipliers gather where the state is within that
    margin of its bound.
    """
    room = np.maximum(-excess, 0)
    state_range = max(state_range, np.abs(excess).max(), 1e-100)
    product = hint.error / excess.size
    margin = max(excess.max(), LEAST_SLACK * state_range)
    while margin < state_range and product * (1 / (room + margin)).sum() > 2 * hint.mass:
        margin *= 2
    slacks = room + margin
    return slacks, max(product, hint.mass / (1 / slacks).sum()) / slacks
