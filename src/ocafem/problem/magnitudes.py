"""The range of magnitudes that ocafem computes in, and the numbers that stand for an absent bound.

Nothing else in the engine depends on the size of a quantity in the user's units.
"""

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import ConvergenceError

LARGEST = 1e130
"""No field may exceed this, and not all may be below its inverse. Their squares must stay within double precision."""
UNBOUNDED = 1e150
"""Stands for an absent bound in a solve, since infinite nodal values cannot be interpolated."""


def check_magnitudes(*fields: Array) -> None:
    """Raise ConvergenceError if the nodal values of a solution's fields leave the range."""
    largest = max(np.abs(values).max(initial=0) for values in fields)
    if largest > LARGEST or 0 < largest < 1 / LARGEST:
        raise ConvergenceError(
            f"the solution's values are about {largest:.0e}, outside the range of {1 / LARGEST:.0e} to {LARGEST:.0e} "
            "in which their squares can be computed; choose other units"
        )


def absent_bound(control: Array) -> float:
    """Return the size with which a result reports an absent bound: 1e30, or more beside a very large control."""
    return max(1e30, 1e20 * float(np.abs(control).max(initial=0)))


def as_reported(bound: Array, control: Array) -> Array:
    """Return the values of a bound as a result holds them, with `absent_bound` in place of UNBOUNDED."""
    limit = absent_bound(control)
    if bound.ndim == 1 and bound.strides == (0,):  # a constant is stored as one value
        return np.broadcast_to(bound[:1].clip(-limit, limit), bound.shape)
    return bound.clip(-limit, limit)


def is_absent(bound: Array, control: Array) -> Array:
    """Return the mask of the reported values that stand for no bound, also where they were interpolated."""
    return np.abs(bound) >= absent_bound(control) / 1e10
