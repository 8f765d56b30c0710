"""Python callables as data."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO, Datum, leaf
from ocafem.mesh import Points


def from_callable(function: Callable[..., Any], dimension: int) -> Datum:
    """The datum of f(x, y), or on the boundary also of f(x, y, nx, ny); in 3D with z and nz."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # built-in functions may have no signature
        parameters = []
    needed = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(needed) not in (0, dimension, 2 * dimension):
        position, normal = (", ".join(prefix + axis for axis in "xyz"[:dimension]) for prefix in ("", "n"))
        raise InputError(f"a callable takes ({position}), or on the boundary ({position}, {normal})")
    return leaf(Function(function, dimension, positional=len(needed) <= dimension))


@dataclass(frozen=True, eq=False)
class Function:
    function: Callable[..., Any]
    dimension: int
    positional: bool = True
    source: tuple[Any, ...] = ()
    """For measured data: the file, and what was read from it."""

    def at(self, points: Points) -> Array:
        position = points.coordinates[: self.dimension]
        return self.values(*position if self.positional else np.broadcast_arrays(*position, *points.normal))

    def values(self, *arguments: Array) -> Array:
        try:
            values = np.asarray(self.function(*arguments), float)
        except (TypeError, ValueError):  # written for numbers, with `math` or `if`
            values = np.array(np.frompyfunc(self.function, len(arguments), 1)(*arguments).tolist(), float)
        if values.ndim > np.ndim(arguments[0]):
            raise InputError(
                "a callable must give one number at each point; for a vector or a matrix, list one for each entry"
            )
        return values

    def derivative(self, axis: int) -> Datum:
        return leaf(_Difference(self, axis)) if axis < self.dimension else ZERO


@dataclass(frozen=True)
class _Difference:
    """A central difference on the scale of each cell: good enough to measure errors in H¹."""

    of: Function
    axis: int
    positional = False

    def at(self, points: Points) -> Array:
        # Stay inside the cell: across its facet the function may have a kink or a branch cut.
        inside = points if points.barycentric.min(initial=1) > 1e-6 else points.inside(1e-6)
        length = inside.barycentric.min(axis=0).clip(max=1e-3) * inside.pick(points.mesh.height)
        position, step = inside.coordinates[: self.of.dimension], np.eye(self.of.dimension)[self.axis, :, None, None]
        ahead, behind = position + step * length, position - step * length
        return (self.of.values(*ahead) - self.of.values(*behind)) / (ahead - behind)[self.axis]

    def derivative(self, axis: int) -> Datum:
        raise InputError("a callable or a file has no second derivatives; give a formula, or all the data")
