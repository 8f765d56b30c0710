"""A mesh at several instants: one copy of it for each, all in one mesh.

An integral over space and time, by a quadrature rule in time, is a weighted integral over these slices. So spaces,
data, forms and estimators need to know nothing of time. Only the time derivative joins the slices.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.mesh.curves import Curves
from ocafem.mesh.mesh import Mesh
from ocafem.mesh.time_grid import TimeGrid


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Slices(Mesh):
    """Each vertex, facet, cell and unknown has the number (its number in `base`) · count + (its slice).

    So an array of values on the slices can be viewed with the shape (values in space, instants).
    """

    base: Mesh
    instants: Array
    weights: Array
    """The duration that each slice stands for in an integral."""
    grid: TimeGrid | None = None
    """The steps whose nodes the instants are. Only then can a field be interpolated between its slices."""

    @classmethod
    def on(cls, mesh: Mesh, grid: TimeGrid) -> Slices:
        """Return a mesh at the nodes of some steps."""
        return cls.at(mesh, grid.nodes, grid.weights, grid)

    @classmethod
    def at(cls, mesh: Mesh, instants: Array, weights: Array | None = None, grid: TimeGrid | None = None) -> Slices:
        """Return a mesh at some instants. By default, each has the weight 1."""
        count = instants.size
        shared = {field.name: getattr(mesh, field.name) for field in fields(Mesh)}
        tables: dict[str, Any] = {
            "straight": mesh.straight.repeat(count, axis=1),
            "cells": _numbered_in_slices(mesh.cells, count),
            "cell_facets": _numbered_in_slices(mesh.cell_facets, count),
            "parents": mesh.parents[:, :0],
            "origin": mesh.origin.repeat(count),
            "ancestor": mesh.first,
        }
        weights = np.ones(count) if weights is None else weights
        return cls(**shared | tables, base=mesh, instants=instants, weights=weights, grid=grid)

    @classmethod
    def spread_over(cls, mesh: Mesh, duration: float) -> Slices:
        """Return a mesh at evenly spread instants, over which an integral is the mean in time. It serves for checks."""
        count = int(np.clip(100_000 // mesh.cell_count, 2, 64))
        return cls.at(mesh, (np.arange(count) + 0.5) / count * duration, np.full(count, 1 / count))

    @property
    def count(self) -> int:
        return self.instants.size

    def in_all_slices(self, numbers: Array) -> Array:
        """From numbers (..., n) in the base mesh, return (..., n · count) those of all their copies."""
        return _numbered_in_slices(numbers, self.count)

    def by_slice(self, values: Array) -> Array:
        """Return a view of values on the slices with the shape (..., values in space, instants)."""
        return values.reshape(*values.shape[:-1], -1, self.count)

    # What a mesh answers differently

    @property
    def in_space(self) -> Mesh:
        return self.base

    @cached_property
    def times(self) -> Array:  # type: ignore[override]
        return np.tile(self.instants, self.base.cell_count)

    @cached_property
    def durations(self) -> Array:  # type: ignore[override]
        return np.tile(self.weights, self.base.cell_count)

    @cached_property
    def twin_vertices(self) -> Array:
        return self.in_all_slices(self.base.twin_vertices)

    @cached_property
    def _measures(self) -> Array:
        return self.base._measures.repeat(self.count, axis=1)

    def facet_origin(self, facets: Array) -> Array:
        return self.base.facet_origin(facets // self.count)

    def curves_on(self, cells: Array) -> Curves:
        return self.base.curves_on(cells // self.count)


def _numbered_in_slices(numbers: Array, count: int) -> Array:
    return (numbers[..., None] * count + np.arange(count)).reshape(*numbers.shape[:-1], -1)
