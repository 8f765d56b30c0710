"""A datum: a function on the domain or its boundary, held as a tree of operations.

Formulas, callables, measured data and finite element functions are all data, and combine by ordinary
arithmetic. Constants fold and equal subtrees are one object, so a term is never evaluated twice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.mesh import Points


def _power(base: Any, exponent: Any) -> Any:
    """numpy's power, with small whole exponents done by squaring, which is many times faster."""
    if np.ndim(exponent) or not float(exponent).is_integer() or not 2 < abs(exponent) <= 64:
        return np.asarray(base) ** exponent
    if exponent < 0:
        return 1 / _power(base, -exponent)
    square = np.square(_power(base, exponent // 2))
    return square * base if exponent % 2 else square


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    """A test that gives 0.0 or 1.0, so that its result can be used in arithmetic."""
    return lambda *values: test(*values).astype(float)


FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{
        name: (1, getattr(np, name))
        for name in (
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
            *("exp", "log", "log2", "log10", "sqrt", "abs", "sign", "floor", "ceil"),
        )
    },
    "atan2": (2, np.arctan2),
    "hypot": (2, np.hypot),
    "mod": (2, np.mod),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "clip": (3, np.clip),
    "where": (3, np.where),
}
"""What a formula may call, with the number of arguments."""

TESTS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "finite": np.isfinite,
}

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    **{name: _truth(test) for name, test in TESTS.items()},
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


class Positions(NamedTuple):
    """Bare coordinates (dimension, ...), which are enough for a `positional` datum."""

    coordinates: Array


class Leaf(Protocol):
    """A datum that is not made of others."""

    @property
    def positional(self) -> bool:
        """Whether its value depends on the coordinates alone, and not on the cell that a point lies in."""

    def at(self, points: Any) -> Array: ...

    def derivative(self, axis: int) -> Datum: ...


class Requirement(NamedTuple):
    """What the values of a study key must satisfy wherever they are evaluated."""

    key: str
    test: Callable[[Any], Any]
    complaint: str
    """May name the {value}, and {where} it was found."""
    nan_complaint: str = ""
    """If given, it replaces the complaint where the value is NaN."""

    def enforce(self, values: Any, points: Points | Positions | None) -> None:
        if (good := self.test(values)).all():
            return
        place = ""
        if points is not None:
            *arrays, good = np.broadcast_arrays(*points.coordinates, values, good)
            *position, values = (array[~good][0] for array in arrays)
            place = f" at {point_text(position)}"
        complaint = self.nan_complaint if self.nan_complaint and np.isnan(values) else self.complaint
        raise InputError(complaint.format(value=f"{values:g}", where=place), self.key)


@dataclass(frozen=True, eq=False, repr=False)
class Datum:
    """One node of the tree. Make them with `number`, `leaf`, `apply` and arithmetic."""

    operation: str
    arguments: tuple[Datum, ...] = ()
    payload: Any = None

    __array_ufunc__ = None  # so that a numpy scalar times a datum is a datum

    @property
    def constant(self) -> float | None:
        return self.payload if self.operation == "number" else None

    @property
    def positional(self) -> bool:
        return all(node.payload.positional for node in self.nodes() if node.operation == "leaf")

    @property
    def may_jump(self) -> bool:
        """Whether a comparison or a step function is among its terms."""
        return any(node.operation in ("<", "<=", "==", "sign", "floor", "ceil") for node in self.nodes())

    def nodes(self) -> Iterator[Datum]:
        seen, waiting = {self}, [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(new := [child for child in node.arguments if child not in seen])
            seen.update(new)

    def __call__(self, points: Points | Positions) -> Any:
        """Values that broadcast to the points' shape; a constant gives a plain number."""
        return evaluate([self], points)[0]

    def requiring(self, requirement: Requirement) -> Datum:
        if self.constant is not None:
            requirement.enforce(np.float64(self.constant), None)
            return self
        return Datum("require", (self,), requirement)

    def __add__(self, other: Datum | float) -> Datum:
        return apply("+", self, other)

    def __sub__(self, other: Datum | float) -> Datum:
        return apply("-", self, other)

    def __mul__(self, other: Datum | float) -> Datum:
        return apply("*", self, other)

    def __truediv__(self, other: Datum | float) -> Datum:
        return apply("/", self, other)

    def __pow__(self, other: Datum | float) -> Datum:
        return apply("**", self, other)

    def __rsub__(self, other: float) -> Datum:
        return apply("-", other, self)

    def __neg__(self) -> Datum:
        return apply("*", -1, self)

    __radd__ = __add__
    __rmul__ = __mul__


def evaluate(data: list[Datum], points: Points | Positions) -> list[Any]:
    """The values of several data, with their common terms evaluated once."""
    known: dict[Datum, Any] = {}
    # `where` evaluates both branches everywhere; what matters is caught by a Requirement.
    with np.errstate(all="ignore"):
        return [_value(datum, points, known) for datum in data]


def _value(node: Datum, points: Points | Positions, known: dict[Datum, Any]) -> Any:
    if node.operation == "number":
        return node.payload
    if node not in known:
        arguments = [_value(child, points, known) for child in node.arguments]
        if node.operation == "leaf":
            known[node] = node.payload.at(points)
        elif node.operation == "require":
            node.payload.enforce(arguments[0], points)
            known[node] = arguments[0]
        else:
            known[node] = _OPERATIONS[node.operation](*arguments)
    return known[node]


_existing: WeakValueDictionary[tuple[Any, ...], Datum] = WeakValueDictionary()


@lru_cache(maxsize=256)
def number(value: float) -> Datum:
    return _existing.setdefault(("number", float(value)), Datum("number", (), float(value)))


def leaf(function: Leaf) -> Datum:
    return _existing.setdefault(("leaf", function), Datum("leaf", (), function))


def apply(operation: str, *operands: Datum | float) -> Datum:
    """A new node, simplified where constants allow."""
    nodes = tuple([operand if isinstance(operand, Datum) else number(float(operand)) for operand in operands])
    constants = [node.constant for node in nodes]
    if None not in constants:
        return _folded(operation, *nodes)
    match operation, constants:
        case ("+", [0, _]) | ("*", [1, _]):
            return nodes[1]
        case ("+" | "-", [_, 0]) | ("*" | "/" | "**", [_, 1]):
            return nodes[0]
        case "clip", [_, lower, upper] if (lower, upper) == (-np.inf, np.inf):
            return nodes[0]
        case ("*" | "/", [0, _]) | ("*", [_, 0]):
            return ZERO
        case "where", [condition, _, _] if condition is not None or nodes[1] is nodes[2]:
            return nodes[1 if condition else 2]
    return _existing.setdefault((operation, *nodes), Datum(operation, nodes))


@lru_cache(maxsize=256)
def _folded(operation: str, *constants: Datum) -> Datum:
    with np.errstate(all="ignore"):
        return number(float(_OPERATIONS[operation](*(np.float64(node.payload) for node in constants))))


def size(datum: Datum, known: dict[Datum, tuple[int, int]] | None = None) -> tuple[int, int]:
    """The number of terms and the depth of a datum, written out."""
    known = {} if known is None else known
    if datum not in known:
        terms, depths = zip((0, 0), *(size(child, known) for child in datum.arguments), strict=True)
        known[datum] = 1 + sum(terms), 1 + max(depths)
    return known[datum]


@lru_cache(maxsize=64)
def unchecked(datum: Datum) -> Datum:
    """The same without its requirements."""
    if datum.operation == "require":
        return unchecked(datum.arguments[0])
    return apply(datum.operation, *map(unchecked, datum.arguments)) if datum.arguments else datum


def substitute(datum: Datum, old: Datum, new: Datum) -> Datum:
    known = {old: new}

    def rebuilt(node: Datum) -> Datum:
        if node not in known:
            if (arguments := tuple(map(rebuilt, node.arguments))) == node.arguments:
                known[node] = node
            elif node.operation == "require":
                known[node] = arguments[0].requiring(node.payload)
            else:
                known[node] = apply(node.operation, *arguments)
        return known[node]

    return rebuilt(datum)


def parts_without(datum: Datum, variable: Datum) -> tuple[Datum, ...]:
    """The largest terms that do not depend on a variable."""
    if variable not in datum.nodes():
        return (datum,)
    return tuple({part: None for child in datum.arguments for part in parts_without(child, variable)})


def where(condition: Datum, inside: Datum | float, outside: Datum | float = 0) -> Datum:
    return apply("where", condition, inside, outside)


def clip(value: Datum, lower: Datum, upper: Datum) -> Datum:
    return apply("clip", value, lower, upper)


Vector = tuple[Datum, ...]
"""Components that it lacks are zero."""
Matrix = tuple[Vector, ...]


def dot(first: Vector, second: Vector) -> Datum:
    return sum((a * b for a, b in zip(first, second, strict=False)), ZERO)


@dataclass(frozen=True)
class _Coordinate:
    axis: int
    positional = True

    def at(self, points: Points | Positions) -> Array:
        return points.coordinates[self.axis]

    def derivative(self, axis: int) -> Datum:
        return number(axis == self.axis)


@dataclass(frozen=True)
class _Normal:
    axis: int
    positional = False

    def at(self, points: Points) -> Array:
        return points.normal[self.axis]

    def derivative(self, axis: int) -> Datum:
        return ZERO


class _State:
    """Stands for the state in a nonlinearity, until a function is substituted for it."""

    positional = False

    def at(self, points: Points) -> Array:
        raise NotImplementedError("the state has no values until a function is substituted for it")

    def derivative(self, axis: int) -> Datum:
        return ZERO


ZERO, ONE = number(0), number(1)
STATE = leaf(_State())
X, Y, Z = (leaf(_Coordinate(axis)) for axis in range(3))
NORMAL = tuple(leaf(_Normal(axis)) for axis in range(3))
