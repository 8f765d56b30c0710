"""Control laws: the ways in which the projection formula u = clip(desired − B*p/α) is discretised."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import form
from ocafem.fem.cut import at_centres, labels_of, partition
from ocafem.fem.field import Field
from ocafem.fem.low_order import LowOrderAssembler
from ocafem.fem.operators import Operator
from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import triangle_rule
from ocafem.formulas.datum import Datum, apply, evaluate
from ocafem.mesh import Points
from ocafem.problem.control import Control
from ocafem.problem.magnitudes import UNBOUNDED, as_reported

NO_MINIMISATION = (
    "Nodal clipping is no minimisation, and can have several solutions at small weights. "
    "Use the minimising variant, method.control: "
)


class Box(NamedTuple):
    """The desired control and the box constraints, with one value for each unknown or point of the control."""

    desired: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, control: Control, discretise: Callable[[Datum], Array]) -> Box:
        """Return the box whose values a function takes from the control's data."""
        discretise(control.gap)  # this raises InputError where the bounds cross
        lower = apply("max", control.lower, -UNBOUNDED)
        upper = apply("min", control.upper, UNBOUNDED)
        return cls(discretise(control.desired), discretise(lower), discretise(upper))

    @classmethod
    def at(cls, control: Control, points: Points) -> Box:
        """Return the box at some points. Raises InputError where the bounds cross."""
        desired, lower, upper, _ = evaluate([control.desired, control.lower, control.upper, control.gap], points)
        return cls(desired, lower, upper).finite()

    def finite(self) -> Box:
        """Return the box with ±UNBOUNDED in place of infinite bounds."""
        return Box(self.desired, np.maximum(self.lower, -UNBOUNDED), np.minimum(self.upper, UNBOUNDED))

    def reported(self, control: Array) -> dict[str, Array]:
        """Return `lower` and `upper` as a result holds them beside a control."""
        return {"lower": as_reported(self.lower, control), "upper": as_reported(self.upper, control)}

    def clip(self, z: Array) -> Array:
        return np.minimum(np.maximum(z, self.lower), self.upper)

    def labels(self, z: Array) -> Array:
        """Return −1 or +1 where z reaches the lower or the upper bound, and else 0."""
        return labels_of(z, self.lower, self.upper)

    def is_inactive(self, z: Array, threshold: Array | float = 0) -> Array:
        """Return where the control follows z: it is between its bounds, and not zero by a sparsity threshold."""
        if not np.any(threshold):
            return (self.lower < z) & (z < self.upper)
        u = shrink(z, threshold)
        return (self.lower < u) & (u < self.upper) & (u != 0)


def shrink(z: Array, threshold: Array | float) -> Array:
    """Return the soft threshold of z. A cost β ∫ |u| puts that before the clipping, with the threshold β/α.

    G. Stadler, Elliptic optimal control problems with L¹-control cost and applications for the placement of control
    devices, Comput. Optim. Appl. 44 (2009).
    """
    return z - np.clip(z, -threshold, threshold) if np.any(threshold) else z


def common_label(labels: Array) -> Array:
    """Given labels (nodes, cells), return each cell's label if all its nodes agree, and else 0."""
    return np.where(labels.min(axis=0) == labels.max(axis=0), labels[0], np.int8(0))


class SeparableLaw(NamedTuple):
    """The parts of a law that clips a vector u value by value, for solvers that treat the bounds in their own way."""

    box: Box
    threshold: Array | float
    weights: Array
    """The w with which the control costs (α/2) Σ w (u − desired)²."""
    sense: Callable[[Array], Array]
    """Takes the scaled adjoint q to C q, so that the unclipped control is z = desired − C q."""
    load: Callable[[Array], Array]
    """Takes u to B u."""
    coupling: Callable[[Array], Sequence[Operator]]
    """Takes the slopes ∂u/∂z to operators whose product is N = B diag(slopes) C."""
    sensing: sparse.csr_array | None = None
    """C, if the control has so few values that an adjoint can give them any."""


@runtime_checkable
class Separable(Protocol):
    """A control law that can give those parts. Bounds on the state need one."""

    def separated(self) -> SeparableLaw: ...


@dataclass(frozen=True)
class NodalLaw:
    """The law u = clip(z) with z = desired − C q, value by value. It minimises the cost if B is Cᵀ times a diagonal."""

    box: Box
    action: sparse.sparray
    """B, with the shape (unknowns, controls)."""
    sensing: sparse.sparray | None = None
    """C, with the shape (controls, unknowns), unless that is the identity."""
    threshold: Array | float = 0

    def at_larger_weight(self, factor: float) -> NodalLaw:
        return replace(self, threshold=self.threshold / factor)

    def unclipped(self, q: Array) -> Array:
        """Return z."""
        return self.box.desired - (q if self.sensing is None else self.sensing @ q)

    def control(self, z: Array) -> Array:
        return self.box.clip(shrink(z, self.threshold))

    def slope(self, z: Array) -> sparse.sparray:
        """Return ∂u/∂z."""
        return sparse.diags_array(self.box.is_inactive(z, self.threshold).astype(float))

    def load(self, q: Array) -> Array:
        return self.action @ self.control(self.unclipped(q))

    def derivative(self, q: Array) -> list[sparse.sparray]:
        factors = [self.action, self.slope(self.unclipped(q))]
        return factors if self.sensing is None else [*factors, self.sensing]

    def separated(self) -> SeparableLaw:
        """Return the parts of a law that minimises the cost, for which B = Cᵀ diag(w)."""
        action, sensing = self.action, self.sensing
        assert sensing is not None
        return SeparableLaw(
            box=self.box,
            threshold=self.threshold,
            weights=abs(action).sum(axis=0) / abs(sensing).sum(axis=1),
            sense=lambda q: sensing @ q,
            load=lambda u: action @ u,
            coupling=lambda slopes: [action, sparse.diags_array(slopes), sensing],
            sensing=sparse.csr_array(sensing),
        )


class EdgewiseLaw(NodalLaw):
    """The law in which u is the L² projection of z on the admissible linear functions, edge by edge.

    The controls are all edges' starts, and then all their ends. An edge's mass matrix is ∝ [[2, 1], [1, 2]], so
    given one end's value t, the other end's best is clip(z′ − ½(t − z)). What remains is a convex function
    of t. Its minimiser is the median of those for a free other end, and for that end at either bound.
    """

    def _shifted(self, z: Array) -> tuple[Array, Array]:
        """Return the values whose clipping gives u, and the mask of those that the other end's bound has shifted."""
        ends, lower, upper = (
            values.reshape(2, -1) for values in np.broadcast_arrays(z, self.box.lower, self.box.upper)
        )
        excess_at_other_end = (ends - ends.clip(lower, upper))[::-1]
        return (ends + excess_at_other_end / 2).ravel(), excess_at_other_end.ravel() != 0

    def control(self, z: Array) -> Array:
        return self.box.clip(self._shifted(z)[0])

    def slope(self, z: Array) -> sparse.sparray:
        shifted, is_shifted = self._shifted(z)
        inactive = self.box.labels(shifted) == 0
        across = 0.5 * (inactive & is_shifted)
        edges = z.size // 2
        return sparse.diags_array([1.0 * inactive, across[:edges], across[edges:]], offsets=[0, edges, -edges])


@dataclass(frozen=True)
class VariationalLaw:
    """The law u = clip(z) at every point, for linear z and bounds. Triangles that a kink crosses are cut along it."""

    box: Box
    assembler: LowOrderAssembler
    support: Array | None
    """The mask of the controlled triangles, unless those are all."""

    def at_larger_weight(self, factor: float) -> VariationalLaw:
        return self

    def unclipped(self, q: Array) -> Array:
        return self.box.desired - q

    def load(self, q: Array) -> Array:
        space = self.assembler.space
        mesh = space.mesh
        z = self.unclipped(q)
        _, pieces = self._partition(z)

        # Nodal clipping is exact on the triangles that are not cut.
        values = self.box.clip(z).take(mesh.cells)
        area = self._controlled_area()
        area[pieces.within] = 0
        load = np.bincount(mesh.cells.ravel(), ((values + values.sum(axis=0)) * (area / 12)).ravel(), z.size)

        points = pieces.points(mesh, triangle_rule(2))
        control = Field(space, z, bounds=(self.box.lower, self.box.upper)).at(points)
        on_pieces = (points.barycentric * (control * points.weights)).sum(axis=1)
        return load + np.bincount(points.gather(mesh.cells).ravel(), on_pieces.ravel(), z.size)

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """Return the mass matrix of the inactive set."""
        space = self.assembler.space
        mesh = space.mesh
        z = self.unclipped(q)
        labels, pieces = self._partition(z)
        area = self._controlled_area() * (labels == 0).all(axis=0)
        on_whole_triangles = self.assembler.symmetric(np.multiply.outer(np.array([2, 2, 2, 1, 1, 1]) / 12, area))

        lower, centre, upper = (at_centres(mesh, pieces, values) for values in (self.box.lower, z, self.box.upper))
        points = pieces.select(np.flatnonzero((lower < centre) & (centre < upper))).points(mesh, triangle_rule(2))
        basis = space.values_at(points)
        return [on_whole_triangles + form(basis, points.weights, basis)]

    def _controlled_area(self) -> Array:
        return self.assembler.space.mesh.area * (1.0 if self.support is None else self.support)

    def _partition(self, z: Array) -> tuple[Array, Pieces]:
        return partition(self.assembler.space.mesh, z, self.box.lower, self.box.upper, self.support)


@dataclass(frozen=True)
class FixedLoad:
    """The law of a control that does not depend on the adjoint."""

    values: Array

    def load(self, q: Array) -> Array:
        return self.values

    def derivative(self, q: Array) -> list[sparse.sparray]:
        return [sparse.csr_array((q.size, q.size))]

    def at_larger_weight(self, factor: float) -> FixedLoad:
        return self
