"""Steps in time, with the discontinuous Galerkin method dG(r) on them.

A function is a polynomial of degree r on each step, given by its values at the step's r + 1 Radau points. The last of
these is the step's end. Their quadrature rule is exact to degree 2r, so the mass matrix in time is diagonal, and the
method is the implicit Runge–Kutta method Radau IIA. See V. Thomée, Galerkin Finite Element Methods for Parabolic
Problems, Springer (2006).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ocafem.arrays import Array

BEFORE_END = 1e-13
"""A step's last node lies this fraction of the duration before its end, where data that jump have the step's value."""
SHORTEST_STEP = 1e-10
"""No step is shorter than this fraction of the duration."""


@dataclass(frozen=True, eq=False)
class TimeElement:
    """The polynomials of a degree on the step from 0 to 1."""

    nodes: Array
    weights: Array
    to_legendre: Array
    """The matrix from nodal values to the coefficients of the Legendre polynomials."""

    def basis(self, at: Array) -> Array:
        """Return (..., nodes) the Lagrange polynomials at some positions."""
        return legendre.legvander(2 * np.asarray(at) - 1, self.nodes.size - 1) @ self.to_legendre

    @cached_property
    def inflow(self) -> Array:
        """Return the factor with which the jump at the step's start enters the derivative at each node."""
        return self.basis(np.zeros(1))[0] / self.weights

    @cached_property
    def rate(self) -> Array:
        """Return the matrix of the derivative at the nodes, with the jump from a value of 0 before the step."""
        slopes = 2 * legendre.legval(2 * self.nodes - 1, legendre.legder(self.to_legendre)).T
        return slopes + np.outer(self.inflow, self.inflow * self.weights)


@cache
def time_element(degree: int) -> TimeElement:
    # On [−1, 1], the Radau points that include the right end are the roots of P_{r+1} − P_r.
    roots = np.sort(legendre.legroots([*[0] * degree, -1, 1]).real)
    roots[-1] = 1
    to_legendre = np.linalg.inv(legendre.legvander(roots, degree))
    return TimeElement((roots + 1) / 2, to_legendre[0], to_legendre)


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Steps from 0 to the end. Values in time have the nodes of all steps on their last axis."""

    borders: Array
    """(steps + 1,) the times at which the steps begin and end."""
    degree: int

    @property
    def element(self) -> TimeElement:
        return time_element(self.degree)

    @property
    def end(self) -> float:
        return float(self.borders[-1])

    @property
    def step_count(self) -> int:
        return self.borders.size - 1

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.step_count * (self.degree + 1)

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.borders)

    @cached_property
    def nodes(self) -> Array:
        return self.within_steps(self.element.nodes).ravel()

    @cached_property
    def weights(self) -> Array:
        """The quadrature weights of the nodes."""
        return np.outer(self.lengths, self.element.weights).ravel()

    def within_steps(self, positions: Array) -> Array:
        """Return (steps, positions) the times at some positions from 0 to 1 in each step, just inside it."""
        margin = BEFORE_END * self.end
        starts, ends = self.borders[:-1, None], self.borders[1:, None]
        return (starts + self.lengths[:, None] * positions).clip(starts + margin, ends - margin)

    def by_step(self, values: Array) -> Array:
        """Return a view of some values with the shape (..., steps, nodes of a step)."""
        return values.reshape(*values.shape[:-1], self.step_count, -1)

    def clipped(self, times: Array) -> Array:
        """Return some times, with NaN for those that lie outside the grid by more than rounding."""
        return np.where(np.abs(times / self.end - 0.5) <= 0.5 + 1e-12, times.clip(0, self.end), np.nan)

    def step_of(self, times: Array) -> Array:
        """Return the number of the step that holds each time. A border belongs to the step that ends there."""
        return (np.searchsorted(self.borders, times) - 1).clip(0, self.step_count - 1)

    def basis_at(self, times: Array) -> tuple[Array, Array]:
        """Return the numbers of the nodes of each time's step, and their basis functions. Both are (..., r + 1)."""
        steps = self.step_of(times)
        nodes = (self.degree + 1) * steps[..., None] + np.arange(self.degree + 1)
        positions = (times - self.borders[steps]) / self.lengths[steps]
        return nodes, self.element.basis(positions).reshape(nodes.shape)

    def interpolate(self, values: Array, times: Array) -> Array:
        """From (..., nodes) values, return (..., times) those at some times."""
        nodes, basis = self.basis_at(times)
        starts = np.arange(0, nodes.size + 1, self.degree + 1)
        matrix = sparse.csr_array((basis.ravel(), nodes.ravel(), starts), (times.size, self.size))
        return (matrix @ values.reshape(-1, self.size).T).T.reshape(*values.shape[:-1], times.size)

    def jumps(self, values: Array, initial: Array) -> Array:
        """From (places, nodes) values and the initial ones, return (places, steps) the jumps at the steps' starts."""
        by_step = self.by_step(values)
        return by_step @ self.element.basis(np.zeros(1))[0] - np.c_[initial, by_step[:, :-1, -1]]

    def top_degree_part(self, values: Array) -> Array:
        """Return some values less their interpolant of the degree below. A constant is returned whole."""
        if self.degree == 0:
            return values
        element, below = self.element, time_element(self.degree - 1)
        lowered = below.basis(element.nodes) @ element.basis(below.nodes)
        return values - (self.by_step(values) @ lowered.T).reshape(values.shape)

    @cached_property
    def rate(self) -> sparse.csr_array:
        """The matrix (nodes, nodes) of the derivative with the jumps between the steps, from an initial value of 0."""
        element, count = self.element, self.degree + 1
        # A node's row has the last node of the step before, and then the nodes of its own step.
        entries = np.c_[-element.inflow, element.rate] / self.lengths[:, None, None]
        entries[0, :, 0] = 0
        columns = (np.arange(self.size)[:, None] // count * count + np.arange(-1, count)).clip(min=0)
        starts = np.arange(0, columns.size + 1, count + 1)
        return sparse.csr_array((entries.ravel(), columns.ravel(), starts), (self.size, self.size))

    @cached_property
    def inflow(self) -> Array:
        """(nodes,) what an initial value of 1 takes away from the derivative."""
        return np.r_[self.element.inflow / self.lengths[0], np.zeros(self.size - self.degree - 1)]

    def with_borders(self, times: Array) -> TimeGrid:
        """Return the grid with some more borders, except for those that would make a step too short."""
        shortest = SHORTEST_STEP * self.end
        times = np.unique(times)
        steps = self.step_of(times)
        times = times[np.minimum(times - self.borders[steps], self.borders[steps + 1] - times) >= shortest]
        times = times[np.diff(times, prepend=-np.inf) >= shortest]
        return replace(self, borders=np.union1d(self.borders, times))
