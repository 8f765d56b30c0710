"""Unknown numbers in the formulas of the equation. They are the control of a problem that fits them."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf, isfinite, nan
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.formulas.datum import ZERO, Datum, leaf

PARAMETER = "parameter_"
"""A parameter's value is stored under its name with this prefix."""


@dataclass(frozen=True)
class Parameter:
    """A leaf of the formulas, in which it has the value `start` until `Problem.at` puts in another."""

    name: str
    start: float
    lower: float = -inf
    upper: float = inf

    positional = True
    is_uniform = True

    def at(self, points: Any) -> Array:
        return np.asarray(self.start)

    def derivative(self, axis: int) -> Datum:
        return ZERO

    @property
    def datum(self) -> Datum:
        return leaf(self)

    @property
    def scale(self) -> float:
        """Return what its distance from the start is relative to in the cost. It is NaN if nothing tells its size."""
        scale = abs(self.start) or self.upper - self.lower
        return scale if isfinite(scale) and scale else nan


def parameters_in(*data: Datum) -> list[Parameter]:
    """Return the parameters that some data use, each once."""
    payloads = (node.payload for datum in data for node in datum.nodes())
    return [*dict.fromkeys(payload for payload in payloads if isinstance(payload, Parameter))]
