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
    """Return the datum of f(x, y), or on the boundary also of f(x, y, nx, ny). In 3D there are z and nz too."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # built-in functions may have no signature
        parameters = []
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if len(required) not in (0, dimension, 2 * dimension):
        position = ", ".join(("x", "y", "z")[:dimension])
        normal = ", ".join(("nx", "ny", "nz")[:dimension])
        raise InputError(f"a callable takes ({position}), or on the boundary ({position}, {normal})")
    return leaf(Function(function, dimension, positional=len(required) <= dimension))


@dataclass(frozen=True, eq=False)
class Function:
    """The Leaf of a callable. It gets the coordinates, and unless it is `positional` also the normal's components."""

    function: Callable[..., Any]
    dimension: int
    positional: bool = True
    source: tuple[Any, ...] = ()
    """For measured data, the file and the keys that say what to read from it. Otherwise it is empty."""

    def at(self, points: Points) -> Array:
        position = points.coordinates[: self.dimension]
        return self.values(*position if self.positional else np.broadcast_arrays(*position, *points.normal))

    def values(self, *arguments: Array) -> Array:
        """Call the function with arrays, or point by point if it takes only numbers."""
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
        return leaf(_CentralDifference(self, axis)) if axis < self.dimension else ZERO


@dataclass(frozen=True)
class _CentralDifference:
    """A callable's partial derivative, by a central difference on the scale of each cell.

    That is accurate enough to measure errors in H¹.
    """

    function: Function
    axis: int
    positional = False

    def at(self, points: Points) -> Array:
        # Stay inside the cell: across its facet the function may have a kink or a branch cut.
        inside = points if points.barycentric.min(initial=1) > 1e-6 else points.inside(1e-6)
        length = inside.barycentric.min(axis=0).clip(max=1e-3) * inside.gather(points.mesh.height)
        position = inside.coordinates[: self.function.dimension]
        direction = np.eye(self.function.dimension)[self.axis, :, None, None]
        ahead = position + direction * length
        behind = position - direction * length
        return (self.function.values(*ahead) - self.function.values(*behind)) / (ahead - behind)[self.axis]

    def derivative(self, axis: int) -> Datum:
        raise InputError("a callable or a file has no second derivatives; give a formula, or all the data")
