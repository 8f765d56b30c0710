"""A sensor's readings on the steps of a level.

The readings g are linear between their times, and may be far more than the nodes. With their L² projection Πg on the
polynomials of each step, ∫ (y − g)² = ∫ (y − Πg)² + ∫ (g − Πg)² for any discrete y. So no reading is left out.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.rules import gauss
from ocafem.fem.space import rows_matrix
from ocafem.mesh.time_grid import TimeGrid
from ocafem.problem.objective import Series


class Projection(NamedTuple):
    matrix: sparse.csr_array
    """(nodes, readings) takes the readings to the nodal values of Πg."""
    values: Array
    """Those nodal values."""
    weights: Array
    """The nodes' weights, which are zero in the steps that the readings do not cover."""
    remainder: float
    """∫ (g − Πg)²."""


def projection_of(series: Series, grid: TimeGrid) -> Projection:
    """Project some readings on a grid that has a border at their first and their last time, if those lie inside it."""
    middles = grid.borders[:-1] + grid.lengths / 2
    is_covered = (series.times[0] < middles) & (middles < series.times[-1])

    # A Gauss rule on each interval in which both g and the polynomials are smooth.
    cuts = np.union1d(grid.borders, series.times.clip(0, grid.end))
    rule = gauss(grid.degree + 1)
    times = (cuts[:-1, None] + np.diff(cuts)[:, None] * rule.points).ravel()
    weights = np.outer(np.diff(cuts), rule.weights).ravel() * is_covered[grid.step_of(times)]
    before = (np.searchsorted(series.times, times) - 1).clip(0, series.times.size - 2)
    share = (times - series.times[before]) / np.diff(series.times)[before]
    between = _rows(np.stack([1 - share, share], axis=1), np.stack([before, before + 1], axis=1), series.times.size)
    nodes, basis = grid.basis_at(times)
    polynomials = _rows(basis, nodes, grid.size)

    matrix = sparse.csr_array(polynomials.T.multiply(weights).multiply(1 / grid.weights[:, None]) @ between)
    values = matrix @ series.values
    remainder = float(weights @ (between @ series.values - polynomials @ values) ** 2)
    return Projection(matrix, values, grid.weights * is_covered.repeat(grid.degree + 1), remainder)


def _rows(entries: Array, columns: Array, width: int) -> sparse.csr_array:
    return rows_matrix(entries.T, columns.T, width)
