"""A control that consists of parameters in the equation's formulas. A solution has their values as its amplitudes."""

from __future__ import annotations

import numpy as np

from ocafem.arrays import Array
from ocafem.discrete.controls.control import ControlDifference, DiscreteControl
from ocafem.discrete.controls.laws import FixedLoad
from ocafem.discrete.integration.base import Integration
from ocafem.discrete.solution import Iterate, Solution
from ocafem.fem.field import Field
from ocafem.formulas.datum import ZERO, Datum


class ParameterControl(DiscreteControl):
    """It adds no load to the state equation, and so is zero as a field."""

    is_low_rank = True
    advice = "Give the parameters bounds or a nearer start, fix one of them, or take a finer first mesh."

    def __init__(self, integration: Integration) -> None:
        super().__init__(integration)
        table = np.array([(p.start, p.lower, p.upper, p.scale) for p in self.data.parameters], float)
        self.starts, self.lower, self.upper, self.scales = table.T
        self.units = np.nan_to_num(self.scales, nan=1)
        """The norms take each parameter in this unit. One that has no scale has no cost either."""
        self.values = np.array(integration.problem.values or self.starts)

    @property
    def law(self) -> FixedLoad:
        return FixedLoad(np.zeros(self.space.size))

    @property
    def weight(self) -> float:
        return 1

    def solution(self, x: Array) -> Solution:
        return Solution(
            state=Field(self.space, x[0]),
            adjoint=Field(self.space, x[1]),
            control=Field(self.space, np.zeros(self.space.size), law=ZERO),
            active=np.zeros(self.mesh.cell_count, np.int8),
            amplitudes=self.values,
        )

    def squared_distance(self, solution: Solution, other: Datum) -> float:
        """The distance is that from the start."""
        return float(np.square((solution.amplitudes - self.starts) / self.units).sum())

    def bound_shares(self, solution: Solution) -> tuple[float, float]:
        return float(np.mean((solution.amplitudes == self.lower) | (solution.amplitudes == self.upper))), 0

    def difference(self, first: Iterate, second: Iterate) -> ControlDifference:
        return self.evenly(np.square((first.amplitudes - second.amplitudes) / self.units).sum())
