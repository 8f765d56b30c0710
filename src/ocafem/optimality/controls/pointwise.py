"""A distributed or Neumann control with no space of its own: u = clip(desired − p/α) at every point.

M. Hinze, A variational discretization concept in control constrained optimization: the linear-quadratic case,
Comput. Optim. Appl. 30 (2005). The integrals take u at their quadrature points. Since the weights are positive, the
discrete problem is a true minimisation.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import Mass, sum_loads
from ocafem.fem.field import Field
from ocafem.formulas.datum import unchecked
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, common_label, shrink
from ocafem.optimality.controls.sampled import Nodes
from ocafem.optimality.floating import FLOATING_SLOPE, floating_parts
from ocafem.optimality.integration import Integration
from ocafem.optimality.results import Iterate, Solution


class PointwiseControl:
    advice, trace = "", None

    def __init__(self, discrete: Integration) -> None:
        self.discrete, self.problem, self.space = discrete, discrete.problem, discrete.space
        self.desired, self.threshold = (
            self.problem.control.desired,
            self.problem.control.sparsity / self.problem.control.weight,
        )
        self.weight = self.problem.control.weight
        self._latest: tuple[list[Array], list[sparse.sparray]] | None = None

    @cached_property
    def batches(self) -> list[tuple[Points, Box]]:
        return [(points, Box.at(self.problem, points)) for points in self.discrete.on_control()]

    @property
    def law(self) -> "PointwiseControl":
        return self

    def eased(self, ease: float) -> "PointwiseControl":
        """For a weight that is larger by a factor."""
        eased = copy(self)
        eased.threshold /= ease
        return eased

    def at_rest(self) -> "PointwiseControl":
        """The one for which a zero adjoint gives the admissible value nearest to the desired one."""
        if not self.threshold:
            return self
        resting = self.eased(np.inf)
        resting.problem = self.problem.changed("control", sparsity=0)
        return resting

    def _unclipped(self, q: Array) -> Iterator[tuple[Points, Box, Array]]:
        field = Field(self.space, q)
        return ((points, box, box.desired - field.at(points)) for points, box in self.batches)

    def load(self, q: Array) -> Array:
        return sum_loads(
            self.space, ((points, box.clip(shrink(z, self.threshold))) for points, box, z in self._unclipped(q))
        )

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """The mass matrix of the points at which no bound is reached."""
        free = [box.is_free(z, self.threshold) for _, box, z in self._unclipped(q)]
        if self._latest is None or not all(map(np.array_equal, free, self._latest[0])):
            least = FLOATING_SLOPE * self._is_adrift(free)
            slopes = (1.0 if inside.all() else np.maximum(inside, least) if least else inside for inside in free)
            parts = [(points, c) for (points, _), c in zip(self.batches, slopes, strict=True) if np.any(c)]
            self._latest = free, [Mass(self.space, parts)]
        return self._latest[1]

    def _is_adrift(self, free: list[Array]) -> bool:
        """Whether a floating part has no free point."""
        return not all(
            any(
                (inside & (points.fractions > 0) & part[points.origin]).any()
                for (points, _), inside in zip(self.batches, free, strict=True)
            )
            for part in floating_parts(self.problem, self.space.mesh.first)
        )

    def _bands(self, box: Box) -> list[tuple[Array, Array]]:
        """The intervals of z in which the control is free."""
        if not (t := self.threshold):
            return [(box.lower, box.upper)]
        return [
            (np.minimum(box.lower, 0) - t, np.minimum(box.upper, 0) - t),
            (np.maximum(box.lower, 0) + t, np.maximum(box.upper, 0) + t),
        ]

    def difference(self, first: Iterate, second: Iterate) -> Array:
        """(2, cells) ‖δu‖² and ∫ |δu δp|.

        A nearly bang-bang control is free only in a band that may hold no quadrature point. So each point stands for a
        patch over which z = desired − p/α varies linearly, and counts with the part of that patch within the band.
        """
        alpha, mesh = self.problem.control.weight, self.space.mesh
        change, totals = Field(self.space, (first.x[1] - second.x[1]) / alpha), np.zeros((2, mesh.cell_count))
        for points, box, z in self._unclipped(q := (first.x[1] + second.x[1]) / (2 * alpha)):
            dz = np.abs(change.at(points))
            if self.problem.control.is_nonsmooth:
                spacing = np.ptp(z, axis=0) / len(z) ** (1 / (mesh.dimension - (points.facets is not None)))
                half = np.maximum(np.maximum(spacing, dz) / 2, 1e-12 * np.abs(z) + 1e-300)
                # No patch reaches past its cell's nodes: beside a Dirichlet part, z often ends just at a bound.
                nodal, own = self.space.local(q, points), box.desired - z
                above, below = (
                    np.clip(room, dz / 2, half) for room in (own - nodal.min(axis=0), nodal.max(axis=0) - own)
                )
            for lower, upper in self._bands(box):
                du, part = np.minimum(dz, upper - lower), 1.0
                if self.problem.control.is_nonsmooth:
                    margin = (dz - du) / 2
                    within = np.minimum(upper + margin - z, above) - np.maximum(lower - margin - z, -below)
                    part = within.clip(min=0) / (above + below + 1e-300)
                for total, density in zip(totals, (part * du * du, part * du * dz * alpha), strict=True):
                    points.add_integrals(total, density)
        return totals

    def solution(self, x: Array) -> Solution:
        problem, space = self.problem, self.space
        state, adjoint = Field(space, x[0]), Field(space, x[1])
        # A stored control is evaluated anywhere, also where its data need not be valid.
        desired, lower, upper = map(unchecked, (problem.control.desired, problem.control.lower, problem.control.upper))
        law = replace(problem.control, desired=desired, lower=lower, upper=upper).project(adjoint.datum)
        nodes = Nodes(self.discrete)
        box = Box(*map(nodes.values, (desired, lower, upper))).finite()
        z = shrink(box.desired - adjoint.at(nodes.points) / problem.control.weight, self.threshold)
        u, active = box.clip(z), common_label(box.labels(z) * nodes.inside)
        others = nodes.others(u, box, problem.control.weight * (z - u))
        return Solution(state, adjoint, nodes.field(u, law), active, others, sets=nodes.zero_set(u))
