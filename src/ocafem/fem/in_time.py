"""Functions of time alone, and fields that are carried from the nodes of some steps to other instants."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ocafem.arrays import Array
from ocafem.fem.field import BoundaryField, Field
from ocafem.fem.space import Space
from ocafem.formulas.datum import ZERO, Datum
from ocafem.mesh import Points
from ocafem.mesh.slices import Slices
from ocafem.mesh.time_grid import TimeGrid


class Instants(NamedTuple):
    """Times without a place. They are enough to evaluate a datum that depends on nothing else."""

    times: Array


@dataclass(frozen=True, eq=False)
class TimeFunction:
    """A leaf of a datum: a polynomial on each step."""

    grid: TimeGrid
    values: Array
    """At the grid's nodes."""
    positional = False

    def at(self, points: Points | Instants) -> Array:
        nodes, basis = self.grid.basis_at(np.asarray(points.times))
        return (self.values[nodes] * basis).sum(axis=-1)

    def derivative(self, axis: int) -> Datum:
        return ZERO


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EvolvingField(Field):
    """A field on slices that knows its initial value. The first step's polynomial only comes near to that."""

    initial: Field
    """On the mesh in space."""

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None, *, t: ArrayLike | None = None) -> Array:
        values = super().__call__(x, y, z, t=t)
        is_start = np.equal(t, 0)  # type: ignore[arg-type]
        return np.where(is_start, self.initial(x, y, z), values) if is_start.any() else values


def grid_of(field: Field) -> TimeGrid:
    """Return the steps of a field on the slices at their nodes."""
    slices = field.space.mesh
    assert isinstance(slices, Slices) and slices.grid is not None
    return slices.grid


def resampled(field: Field, space: Space) -> Field:
    """Return a field in a space of the same degree, on other slices of the same mesh."""
    grid, slices = grid_of(field), space.mesh
    assert isinstance(slices, Slices)
    return Field(space, grid.interpolate(field.values.reshape(-1, grid.size), slices.instants).ravel())


def with_law(like: Field | BoundaryField, law: Datum, space: Space) -> Field | BoundaryField:
    """Return a control that is a formula, on the same place as another one, with its samples in some space.

    That space is on the same mesh, or on other slices of it.
    """
    mesh = space.mesh
    if isinstance(like, Field):
        nodes = Points(mesh, slice(None), space.element.nodes[:, :, None]).inside()
        samples = np.broadcast_to(law(nodes), nodes.shape)
        values = np.zeros(space.size)
        values[space.dofs[samples != 0]] = samples[samples != 0]
        support = None
        if like.support is not None:
            old = like.space.mesh
            in_space = np.asarray(like.support.reshape(old.in_space.cell_count, -1).any(axis=1))
            support = in_space.repeat(mesh.cell_count // in_space.size)
        return Field(space, values, support, law=law)
    facets = mesh.in_all_slices(like.facets_in_space) if isinstance(mesh, Slices) else like.facets_in_space
    nodes = Points.on_facets(mesh, facets, space.facet_element.nodes[:, :, None]).inside()
    return BoundaryField(mesh, facets, law(nodes) + np.zeros(nodes.shape), law)
