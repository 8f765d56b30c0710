"""A distributed or Neumann control with no space of its own: u = clip(desired − p/α) at every point.

M. Hinze, A variational discretization concept in control constrained optimization: the linear-quadratic case,
Comput. Optim. Appl. 30 (2005). The integrals take u at their quadrature points. Since the weights are positive, the
discrete problem is a true minimisation.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ocafem.arrays import Array
from ocafem.fem.assembly import factors, products, sum_loads
from ocafem.fem.field import BoundaryField, Field
from ocafem.formulas.datum import ONE, Datum, unchecked, where
from ocafem.mesh import Points
from ocafem.optimality.controls.laws import Box, common_label
from ocafem.optimality.integration import Integration
from ocafem.optimality.results import Solution

FLOATING_SLOPE = 1e-4
"""Where only the control fixes the state's mean, Newton's matrix would be singular with all of it at its bounds."""


class PointwiseControl:
    advice = ""

    def __init__(self, discrete: Integration, floating: bool) -> None:
        self.discrete, self.problem, self.space = discrete, discrete.problem, discrete.space
        self.desired, self.least_slope = self.problem.desired, FLOATING_SLOPE * floating
        self._latest: tuple[list[Array], list[sparse.sparray]] | None = None

    @cached_property
    def batches(self) -> list[tuple[Points, Box]]:
        return [(points, Box.at(self.problem, points)) for points in self.discrete.on_control()]

    @property
    def law(self) -> "PointwiseControl":
        return self

    def _unclipped(self, q: Array) -> Iterator[tuple[Points, Box, Array]]:
        field = Field(self.space, q)
        return ((points, box, box.desired - field.at(points)) for points, box in self.batches)

    def load(self, q: Array) -> Array:
        return sum_loads(self.space, ((points, box.clip(z)) for points, box, z in self._unclipped(q)))

    def derivative(self, q: Array) -> list[sparse.sparray]:
        """The mass matrix of the points at which no bound is reached."""
        free = [(box.lower < z) & (z < box.upper) for _, box, z in self._unclipped(q)]
        if self._latest is None or not all(map(np.array_equal, free, self._latest[0])):
            parts = []
            for (points, _), inside in zip(self.batches, free, strict=True):
                basis = points.tabulate(self.space.element.basis)[None]
                slope = 1.0 if inside.all() else np.maximum(inside, self.least_slope)
                parts.append((points, products(points, basis, slope, basis)))
            self._latest = free, factors(self.space, parts)
        return self._latest[1]

    def difference(self, first: Array, second: Array) -> Array:
        """(2, triangles) ‖δu‖² and ∫ |δu δp| between the controls of two adjoints.

        A nearly bang-bang control is free only in a band that may hold no quadrature point. So each point stands for a
        patch over which z = desired − p/α varies linearly, and counts with the part of that patch within the band.
        """
        alpha, mesh = self.problem.weight, self.space.mesh
        change, totals = Field(self.space, (first - second) / alpha), np.zeros((2, mesh.triangle_count))
        for points, box, z in self._unclipped(q := (first + second) / (2 * alpha)):
            dz = np.abs(change.at(points))
            du, part = np.minimum(dz, box.upper - box.lower), 1.0
            if self.problem.bounded:
                spacing = np.ptp(z, axis=0) / len(z) ** (0.5 if points.edges is None else 1)
                half = np.maximum(np.maximum(spacing, dz) / 2, 1e-12 * np.abs(z) + 1e-300)
                # No patch reaches past its triangle's nodes: beside a Dirichlet part, z often ends just at a bound.
                nodal, own = self.space.local(q, points), box.desired - z
                above, below = (
                    np.clip(room, dz / 2, half) for room in (own - nodal.min(axis=0), nodal.max(axis=0) - own)
                )
                lower, upper = box.lower - (dz - du) / 2, box.upper + (dz - du) / 2
                part = (np.minimum(upper - z, above) - np.maximum(lower - z, -below)).clip(min=0) / (
                    above + below + 1e-300
                )
            for total, density in zip(totals, (part * du * du, part * du * dz * alpha), strict=True):
                points.add_integrals(total, density)
        return totals

    def solution(self, x: Array) -> Solution:
        problem, space, mesh = self.problem, self.space, self.space.mesh
        state, adjoint = Field(space, x[0]), Field(space, x[1])
        # A stored control is evaluated anywhere, also where its data need not be valid.
        desired, lower, upper = map(unchecked, (problem.desired, problem.lower, problem.upper))
        law = problem.with_data({"desired": desired, "lower": lower, "upper": upper}).project(adjoint.datum)
        if problem.kind == "distributed":
            nodes = Points(mesh, slice(None), space.element.nodes[:, :, None]).inside()
        else:
            edges = self.discrete.edges_in(problem.controlled)
            nodes = Points.on_edges(mesh, edges, space.facet_element.nodes[1, :, None], np.ones((1, 1))).inside()

        def at_nodes(datum: Datum) -> Array:
            return np.broadcast_to(datum(nodes), nodes.shape)

        box = Box(*map(at_nodes, (desired, lower, upper))).finite()
        z = box.desired - adjoint.at(nodes) / problem.weight
        u, labels = box.clip(z), box.labels(z)
        if problem.kind != "distributed":
            others = {"lower": box.lower, "upper": box.upper, "multiplier": problem.weight * (z - u)}
            fields = {name: BoundaryField(mesh, edges, values) for name, values in others.items()}
            return Solution(state, adjoint, BoundaryField(mesh, edges, u, law), common_label(labels), fields)
        inside = at_nodes(problem.controlled) != 0
        values, support = np.zeros(space.size), None if problem.controlled is ONE else inside.any(axis=0)
        values[space.dofs[inside]] = u[inside]
        control = Field(space, values, support, law=where(problem.controlled, law))
        return Solution(state, adjoint, control, common_label(labels * inside))
