"""Piecewise linear stand-ins for the data, as the interior penalty method of Benner and Yücel takes them."""

from dataclasses import dataclass

from ocafem.discrete.integration.base import Integration
from ocafem.fem.approximation import interpolate, interpolate_on_facets, project_on_edges
from ocafem.fem.field import BoundaryField
from ocafem.fem.space import Space
from ocafem.formulas import Datum


@dataclass(frozen=True)
class LinearData:
    integration: Integration
    projected: bool
    """Whether the stand-ins are L² projections. If not, they are interpolants."""

    def in_domain(self, datum: Datum) -> Datum:
        if self.projected:
            return self.integration.approximate(datum).datum
        return interpolate(datum, Space(self.integration.mesh, 1)).datum

    def on_boundary(self, place: Datum, datum: Datum) -> BoundaryField:
        if self.projected and datum.constant is None:
            return project_on_edges(datum, self.integration.points_on(place))
        return interpolate_on_facets(datum, self.integration.mesh, self.integration.facets_in(place))
