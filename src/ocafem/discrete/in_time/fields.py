"""A distributed or Neumann control in a problem in time: one that varies in time, and one that does not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import ControlDifference, DiscreteControl
from ocafem.discrete.controls.laws import Box, SeparableLaw
from ocafem.discrete.controls.pointwise import PointwiseControl, PointwiseLaw
from ocafem.discrete.in_time.integration import IntegrationInTime
from ocafem.discrete.in_time.switching import SampledControl
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.cubature import Cubature, facet_points
from ocafem.fem.field import Field
from ocafem.fem.operators import Operator
from ocafem.fem.rules import facet_rule
from ocafem.fem.time_operators import Averaged
from ocafem.formulas.datum import Datum, substitute, unchecked
from ocafem.mesh import Points


class VaryingField(PointwiseControl):
    """u = clip(desired − p/α) at every point and at every time."""

    integration: IntegrationInTime

    def following_kinks(self, adjoint: Array) -> VaryingField:
        """The kinks move from slice to slice, so the errors of the quadrature at them mostly cancel."""
        return self

    def sampled_in_time(self, first: Array, second: Array) -> list[SampledControl]:
        slices, space = self.integration.mesh, self.integration.in_space.space
        if self.data.on_boundary:
            facets = self.integration.in_space.facets_in(self.data.where)
            batches = [facet_points(space.mesh, facets, facet_rule(space.degree, space.mesh.dimension))]
        else:  # a block's samples at all times should fit the memory
            whole = Cubature.exact_to(2, space.mesh)
            size = 1 + 20_000 // slices.count
            batches = [
                p.select(np.arange(k, min(k + size, p.shape[1]))) for p in whole for k in range(0, p.shape[1], size)
            ]
        adjoints = [slices.by_slice(p) / self.weight for p in (first, second)]
        return [self._sampled_at(points, adjoints) for points in batches]

    def _sampled_at(self, points: Points, adjoints: list[Array]) -> SampledControl:
        data = self.data
        sampling = self.integration.in_space.space.values_at(points)

        def at(datum: Datum, times: Array) -> Array:
            """Return (places, times or 1) a datum's values, in the order of the sampling's rows."""
            values = np.asarray(datum(points.at_times(times[:, None, None]))) + np.zeros((1, *points.shape))
            return values.T.reshape(-1, len(values))

        def box(times: Array) -> Box:
            return Box(
                *(np.nan_to_num(at(unchecked(datum), times)) for datum in (data.desired, data.lower, data.upper))
            ).finite()

        weights = np.broadcast_to(points.weights, points.shape).T.reshape(-1, 1)
        first, second = (sampling @ adjoint for adjoint in adjoints)
        return SampledControl((first, second), box, lambda times: weights * (at(data.where, times) != 0))


@dataclass(frozen=True)
class _LawOfMean:
    """A law in space that is applied to the adjoint's mean over time, and loads all slices alike."""

    law: PointwiseLaw
    weights: Array

    def _mean(self, q: Array) -> Array:
        return q.reshape(-1, self.weights.size) @ self.weights / self.weights.sum()

    def _repeated(self, load: Array) -> Array:
        return np.outer(load, self.weights).ravel()

    def load(self, q: Array) -> Array:
        return self._repeated(self.law.load(self._mean(q)))

    def derivative(self, q: Array) -> Sequence[Operator]:
        return [Averaged(self.law.derivative(self._mean(q))[0], self.weights)]

    def at_larger_weight(self, factor: float) -> _LawOfMean:
        return replace(self, law=self.law.at_larger_weight(factor))

    def separated(self) -> SeparableLaw:
        parts = self.law.separated()
        return parts._replace(
            weights=parts.weights * self.weights.sum(),
            sense=lambda q: parts.sense(self._mean(q)),
            load=lambda u: self._repeated(parts.load(u)),
            coupling=lambda slopes: [Averaged(parts.coupling(slopes)[0], self.weights)],
        )


class SteadyField(DiscreteControl):
    """u = clip(desired − p̄/α) at every point, with the adjoint's mean p̄ over time."""

    integration: IntegrationInTime

    def __init__(self, integration: IntegrationInTime) -> None:
        super().__init__(integration)
        self.in_space = PointwiseControl(integration.in_space)
        self.on_slices = VaryingField(integration)

    @property
    def law(self) -> _LawOfMean:
        return _LawOfMean(self.in_space.law, self.integration.mesh.weights)

    def _mean(self, adjoint: Array) -> Array:
        slices = self.integration.mesh
        return slices.by_slice(adjoint) @ slices.weights / slices.weights.sum()

    def felt(self, adjoint: Array) -> Array:
        return self._mean(adjoint).repeat(self.integration.mesh.count)

    def _with_mean_adjoint(self, x: Array) -> Array:
        return np.stack([x[0], self.felt(x[1])])

    def solution(self, x: Array) -> Solution:
        solution = self.on_slices.solution(self._with_mean_adjoint(x))
        assert solution.control.law is not None
        mean = Field(self.in_space.space, self._mean(x[1]))
        control = replace(solution.control, law=substitute(solution.control.law, solution.adjoint.datum, mean.datum))
        return replace(solution, adjoint=Field(self.space, x[1]), control=control)

    def baseline(self) -> SteadyField:
        baseline = SteadyField(self.integration)
        baseline.in_space, baseline.on_slices = self.in_space.baseline(), self.on_slices.baseline()  # type: ignore[assignment]
        return baseline

    def difference(self, first: Iterate, second: Iterate) -> ControlDifference:
        return self.on_slices.difference(*(Iterate(self._with_mean_adjoint(each.x)) for each in (first, second)))

    def unseen_error(self, solution: Solution, coarse: Integration) -> Array:
        felt = Field(self.space, self.felt(solution.adjoint.values))
        return self.on_slices.unseen_error(replace(solution, adjoint=felt), coarse)
