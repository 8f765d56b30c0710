"""Python callables as data."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formulas.datum import Datum, leaf
from ocafem.mesh import Points


def from_callable(function: Callable[..., Any]) -> Datum:
    """The datum of f(x, y), or on the boundary also of f(x, y, nx, ny)."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # built-in functions may have no signature
        parameters = []
    needed = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(needed) not in (0, 2, 4):
        raise InputError("a callable takes (x, y), or on the boundary (x, y, nx, ny)")
    return leaf(Function(function, positional=len(needed) < 4))


@dataclass(frozen=True, eq=False)
class Function:
    function: Callable[..., Any]
    positional: bool = True
    source: tuple[Any, ...] = ()
    """For measured data: the file, and what was read from it."""

    def at(self, points: Points) -> Array:
        x, y = points.coordinates
        return self.values(*(x, y) if self.positional else np.broadcast_arrays(x, y, *points.normal))

    def values(self, *arguments: Array) -> Array:
        try:
            return np.asarray(self.function(*arguments), float)
        except (TypeError, ValueError):  # written for numbers, with `math` or `if`
            return np.vectorize(self.function, otypes=[float])(*arguments)

    def derivative(self, axis: int) -> Datum:
        return leaf(_Difference(self, axis))


@dataclass(frozen=True)
class _Difference:
    """A central difference on the scale of each cell: good enough to measure errors in H¹."""

    of: Function
    axis: int
    positional = False

    def at(self, points: Points) -> Array:
        # Stay inside the cell: across its facet the function may have a kink or a branch cut.
        inside = points if points.barycentric.min(initial=1) > 1e-6 else points.inside(1e-6)
        height = inside.pick(points.mesh.volume) / inside.pick(points.mesh.diameter)
        step = np.eye(2)[self.axis, :, None, None] * inside.barycentric.min(axis=0).clip(max=1e-3) * height
        ahead, behind = inside.coordinates + step, inside.coordinates - step
        return (self.of.values(*ahead) - self.of.values(*behind)) / (ahead - behind)[self.axis]

    def derivative(self, axis: int) -> Datum:
        raise InputError("a callable or a file has no second derivatives; give a formula, or all the data")
