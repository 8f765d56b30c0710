"""Control laws: the ways in which u = clip(desired − B*p/α) is discretised."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import form
from ocafem.fem.cut import at_centres, labels_of, partition
from ocafem.fem.field import Field
from ocafem.fem.low_order import LowOrderAssembler
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import triangle_rule
from ocafem.formulas import Datum
from ocafem.formulas.datum import apply, evaluate
from ocafem.mesh import Points
from ocafem.problem import Problem
from ocafem.problem.magnitudes import UNBOUNDED, as_reported

NO_MINIMISATION = (
    "Nodal clipping is no minimisation, and can have several solutions at small weights. "
    "Use the minimising variant, method.control: "
)


class Box(NamedTuple):
    """The control's data, one value per control unknown."""

    desired: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, problem: Problem, discretise: Callable[[Datum], Array]) -> Box:
        lower, upper = apply("max", problem.control.lower, -UNBOUNDED), apply("min", problem.control.upper, UNBOUNDED)
        discretise(problem.control.gap)  # raises where the bounds cross
        return cls(discretise(problem.control.desired), discretise(lower), discretise(upper))

    @classmethod
    def at(cls, problem: Problem, points: Points) -> Box:
        return cls(
            *evaluate(
                [problem.control.desired, problem.control.lower, problem.control.upper, problem.control.gap], points
            )[:3]
        ).finite()

    def finite(self) -> Box:
        return Box(self.desired, np.maximum(self.lower, -UNBOUNDED), np.minimum(self.upper, UNBOUNDED))

    def reported(self, control: Array) -> dict[str, Array]:
        """Return `lower` and `upper` as a result holds them beside a control."""
        return {"lower": as_reported(self.lower, control), "upper": as_reported(self.upper, control)}

    def clip(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def labels(self, z: Array) -> Array:
        return labels_of(z, self.lower, self.upper)

    def is_free(self, z: Array, threshold: Array | float = 0) -> Array:
        """Where the control follows z."""
        u = shrink(z, threshold)
        return (self.lower < u) & (u < self.upper) & (u is z or u != 0)


def shrink(z: Array, threshold: Array | float) -> Array:
    """The soft threshold, which a cost β ∫ |u| puts before the clipping, at β/α.

    G. Stadler, Elliptic optimal control problems with L¹-control cost and applications for the placement of control
    devices, Comput. Optim. Appl. 44 (2009).
    """
    return z - np.clip(z, -threshold, threshold) if np.any(threshold) else z


def common_label(labels: Array) -> Array:
    """For labels (nodes, cells), each cell's label if all its nodes agree, else 0."""
    return np.where(labels.min(axis=0) == labels.max(axis=0), labels[0], np.int8(0))


@dataclass(frozen=True)
class NodalLaw:
    """u = clip(desired − C q), value by value. It minimises the cost if B = Cᵀ times a diagonal."""

    box: Box
    action: sparse.sparray
    """B."""
    sensing: sparse.sparray | None = None
    """C, unless that is the identity."""
    threshold: Array | float = 0

    def eased(self, ease: float) -> NodalLaw:
        """For a weight that is larger by a factor."""
        return replace(self, threshold=self.threshold / ease)

    def unclipped(self, q: Array) -> Array:
        return self.box.desired - (q if self.sensing is None else self.sensing @ q)

    def control(self, z: Array) -> Array:
        return self.box.clip(shrink(z, self.threshold))

    def slope(self, z: Array) -> sparse.sparray:
        """∂u/∂z."""
        return sparse.diags_array(self.box.is_free(z, self.threshold).astype(float))

    def load(self, q: Array) -> Array:
        return self.action @ self.control(self.unclipped(q))

    def derivative(self, q: Array) -> list[sparse.sparray]:
        return [self.action, self.slope(self.unclipped(q)), *([] if self.sensing is None else [self.sensing])]


class EdgewiseLaw(NodalLaw):
    """u is the L² projection of z on the admissible linear functions, edge by edge.

    Unknowns are all edges' starts, then all their ends. An edge's mass matrix is ∝ [[2, 1], [1, 2]], so
    given one end's value t, the other end's best is clip(z′ − ½(t − z)). What remains is a convex function
    of t. Its minimiser is the median of those for a free other end, and for that end at either bound.
    """

    def _shifted(self, z: Array) -> tuple[Array, Array]:
        """The values whose clipping gives u, and whether the other end's bound has shifted them."""
        own, lower, upper = (values.reshape(2, -1) for values in np.broadcast_arrays(z, *self.box[1:]))
        pull = (own - own.clip(lower, upper))[::-1]
        return (own + pull / 2).ravel(), pull.ravel() != 0

    def control(self, z: Array) -> Array:
        return self.box.clip(self._shifted(z)[0])

    def slope(self, z: Array) -> sparse.sparray:
        shifted, pulled = self._shifted(z)
        free, half = self.box.labels(shifted) == 0, z.size // 2
        across = 0.5 * (free & pulled)
        return sparse.diags_array([1.0 * free, across[:half], across[half:]], offsets=[0, half, -half])


@dataclass(frozen=True)
class VariationalLaw:
    """u = clip(z) at every point, for linear z and bounds. Triangles that a kink crosses are cut along it."""

    box: Box
    assembler: LowOrderAssembler
    support: Array | None

    def unclipped(self, q: Array) -> Array:
        return self.box.desired - q

    def load(self, q: Array) -> Array:
        space, z = self.assembler.space, self.unclipped(q)
        mesh, (_, pieces) = space.mesh, self._partition(z)
        # Nodal clipping is exact on the other triangles.
        values, area = self.box.clip(z).take(mesh.cells), self._area()
        area[pieces.within] = 0
        load = np.bincount(mesh.cells.ravel(), ((values + values.sum(axis=0)) * (area / 12)).ravel(), z.size)
        points = pieces.points(mesh, triangle_rule(2))
        control = Field(space, z, bounds=(self.box.lower, self.box.upper)).at(points)
        on_pieces = (points.barycentric * (control * points.weights)).sum(axis=1)
        return load + np.bincount(points.pick(mesh.cells).ravel(), on_pieces.ravel(), z.size)

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """The mass matrix of the set where no bound is reached."""
        space, z = self.assembler.space, self.unclipped(q)
        mesh, (labels, pieces) = space.mesh, self._partition(z)
        area = self._area() * (labels == 0).all(axis=0)
        whole = self.assembler.symmetric(np.multiply.outer(np.array([2, 2, 2, 1, 1, 1]) / 12, area))
        lower, centre, upper = (at_centres(mesh, pieces, v) for v in (self.box.lower, z, self.box.upper))
        points = pieces.select(np.flatnonzero((lower < centre) & (centre < upper))).points(mesh, triangle_rule(2))
        values = space.values_at(points)
        return [whole + form(values, points.weights, values)]

    def _area(self) -> Array:
        return self.assembler.space.mesh.area * (1.0 if self.support is None else self.support)

    def _partition(self, z: Array) -> tuple[Array, Pieces]:
        return partition(self.assembler.space.mesh, z, self.box.lower, self.box.upper, self.support)
