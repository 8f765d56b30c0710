"""Rates and orders of convergence."""

import numpy as np

from ocafem.arrays import Array

FITTED_RANGE = 30
"""A rate is fitted to the levels within this factor of the last one's size, and at least to the last two."""


def fitted_rate(size: Array, values: Array) -> float:
    """Return the least-squares slope of log(values) against log(size), over the last levels."""
    size, values = size[values > 0], values[values > 0]
    if size.size < 2 or size.min() == size.max():
        return float("nan")
    last = size >= min(size[-1] / FITTED_RANGE, size[-2])
    return float(np.polyfit(np.log(size[last]), np.log(values[last]), 1)[0])


def orders(h: Array, values: Array) -> Array:
    """Return the order of convergence in the mesh size from each row to the next, with NaN for the first."""
    with np.errstate(all="ignore"):
        return np.concatenate([[np.nan], np.diff(np.log(values)) / np.diff(np.log(h))])
