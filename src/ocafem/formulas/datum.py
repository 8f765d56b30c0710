"""The Datum: a function on the domain or its boundary, held as an expression tree.

Formulas, callables, measured data and finite element functions are all data, and combine by ordinary arithmetic.
Constants are folded and equal subtrees are one object, so a term is never evaluated twice.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from ocafem.arrays import Array, point_text
from ocafem.errors import InputError
from ocafem.formulas.operations import FUNCTIONS as FUNCTIONS
from ocafem.formulas.operations import OPERATIONS, UFUNCS
from ocafem.mesh import Points


class Positions(NamedTuple):
    """Coordinates (dimension, ...) without a mesh. They are enough to evaluate a `positional` datum."""

    coordinates: Array


class Leaf(Protocol):
    """What a leaf of the tree must offer. Coordinates, callables, places and fields are leaves."""

    @property
    def positional(self) -> bool:
        """Whether its value depends on the coordinates alone, and not on the cell that a point lies in."""

    def at(self, points: Any) -> Array:
        """Return values that broadcast to (Q, n) at some `Points`. A positional leaf also takes `Positions`."""

    def derivative(self, axis: int) -> Datum:
        """Return the partial derivative along x, y or z, which are the axes 0, 1 and 2."""


class Requirement(NamedTuple):
    """What the values of a study key must satisfy wherever they are evaluated."""

    key: str
    test: Callable[[Any], Any]
    complaint: str
    """The message if the test fails. It may use the fields {value} and {where}."""
    nan_complaint: str = ""
    """If given, it replaces the complaint where the value is NaN."""

    def enforce(self, values: Any, points: Points | Positions | None) -> None:
        """Raise an InputError that names the first value to fail the test, and its place."""
        if (good := self.test(values)).all():
            return
        place = ""
        if points is not None:
            *arrays, good = np.broadcast_arrays(*points.coordinates, getattr(points, "times", 0), values, good)
            *position, time, values = (array[~good][0] for array in arrays)
            place = f" at {point_text(position)}" + (f" and t = {time:.6g}" if time else "")
        complaint = self.nan_complaint if self.nan_complaint and np.isnan(values) else self.complaint
        raise InputError(complaint.format(value=f"{values:g}", where=place), self.key)


class Expression:
    """Anything that stands for a datum in arithmetic and in numpy's elementwise functions, such as a field."""

    @property
    def datum(self) -> Datum:
        raise NotImplementedError

    def __add__(self, other: Expression | float) -> Datum:
        return apply("+", self, other)

    def __sub__(self, other: Expression | float) -> Datum:
        return apply("-", self, other)

    def __mul__(self, other: Expression | float) -> Datum:
        if isinstance(other, tuple):  # a vector multiplies its entries itself
            return NotImplemented
        return apply("*", self, other)

    def __truediv__(self, other: Expression | float) -> Datum:
        return apply("/", self, other)

    def __pow__(self, other: Expression | float) -> Datum:
        return apply("**", self, other)

    def __rsub__(self, other: float) -> Datum:
        return apply("-", other, self)

    def __rtruediv__(self, other: float) -> Datum:
        return apply("/", other, self)

    def __rpow__(self, other: float) -> Datum:
        return apply("**", other, self)

    def __neg__(self) -> Datum:
        return apply("*", -1, self)

    def __abs__(self) -> Datum:
        return apply("abs", self)

    def __lt__(self, other: object) -> bool:
        """Refuse to compare, because Python's `min` and `if` would take the resulting expression for true."""
        raise TypeError("expressions cannot be compared with < or >; use np.less, np.minimum or np.maximum")

    __radd__ = __add__
    __rmul__ = __mul__
    __le__ = __gt__ = __ge__ = __lt__

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Datum:
        """Let `np.sqrt(datum)` be a datum, and also a numpy scalar times a datum."""
        if method != "__call__" or options or ufunc not in UFUNCS:
            raise TypeError(f"numpy.{ufunc.__name__} cannot be applied to a field or an expression")
        if ufunc is np.square:
            return apply("**", *operands, 2)
        if ufunc is np.negative:
            return -self
        if ufunc in (np.greater, np.greater_equal):
            operands = operands[::-1]
        return apply(UFUNCS[ufunc], *operands)


@dataclass(frozen=True, eq=False, repr=False)
class Datum(Expression):
    """A node of an expression tree. Make one with `number`, `leaf`, `apply` or arithmetic, not by this constructor."""

    operation: str
    """`number`, `leaf`, `require`, or a key of OPERATIONS."""
    arguments: tuple[Datum, ...] = ()
    payload: Any = None
    """The value of a number, the Leaf of a leaf, or the Requirement of `require`."""

    @property
    def datum(self) -> Datum:
        return self

    @property
    def constant(self) -> float | None:
        """The value if the datum is a number, and otherwise None."""
        return self.payload if self.operation == "number" else None

    @property
    def positional(self) -> bool:
        """Whether the value depends on the coordinates alone, and not on the cell that a point lies in."""
        return all(node.payload.positional for node in self.nodes() if node.operation == "leaf")

    @property
    def varies_in_time(self) -> bool:
        """Whether it is a formula in `t`."""
        return TIME in self.nodes()

    @property
    def is_uniform(self) -> bool:
        """Whether it is the same at all places, though perhaps not at all times."""
        return all(getattr(node.payload, "is_uniform", False) for node in self.nodes() if node.operation == "leaf")

    @property
    def needs_facets(self) -> bool:
        """Whether it has values only on the boundary. A leaf tells that by an attribute of the same name."""
        return any(node in NORMAL or getattr(node.payload, "needs_facets", False) for node in self.nodes())

    @property
    def may_jump(self) -> bool:
        """Whether a comparison or a step function is among its terms."""
        return any(node.operation in ("<", "<=", "==", "sign", "floor", "ceil") for node in self.nodes())

    def nodes(self) -> Iterator[Datum]:
        """Give every distinct node of the tree, beginning with this one."""
        seen = {self}
        waiting = [self]
        while waiting:
            node = waiting.pop()
            yield node
            unseen = [child for child in node.arguments if child not in seen]
            waiting.extend(unseen)
            seen.update(unseen)

    def __call__(self, points: Points | Positions) -> Any:
        """Return values that broadcast to the points' shape (Q, n). A constant gives a plain number."""
        return evaluate([self], points)[0]

    def requiring(self, requirement: Requirement) -> Datum:
        """Return the same datum, checked whenever it is evaluated. A constant is checked at once."""
        if self.constant is not None:
            requirement.enforce(np.float64(self.constant), None)
            return self
        return Datum("require", (self,), requirement)


def evaluate(data: list[Datum], points: Points | Positions) -> list[Any]:
    """Return the values of several data at the same points. Their common terms are evaluated once."""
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
            known[node] = OPERATIONS[node.operation](*arguments)
    return known[node]


_existing: WeakValueDictionary[tuple[Any, ...], Datum] = WeakValueDictionary()
"""Every node that is in use, by its operation and arguments. This makes equal subtrees one object."""


@lru_cache(maxsize=256)
def number(value: float) -> Datum:
    """Return the constant datum with a value."""
    return _existing.setdefault(("number", float(value)), Datum("number", (), float(value)))


def leaf(function: Leaf) -> Datum:
    """Return the datum of a Leaf."""
    return _existing.setdefault(("leaf", function), Datum("leaf", (), function))


def as_datum(operand: Any) -> Datum:
    """Return a field, an expression or a number as a datum. Raises TypeError for anything else."""
    if isinstance(operand, Expression):
        return operand.datum
    if isinstance(operand, tuple | list):
        raise TypeError("a vector, such as a gradient, cannot stand for a scalar; take its entries, or use `dot`")
    if np.ndim(operand):
        raise TypeError(
            "an array cannot be combined with a field; use `cell_field` or `vertex_field`, or integrate first"
        )
    return number(float(operand))


def apply(operation: str, *operands: Expression | float) -> Datum:
    """Return the datum of an operation on some operands, simplified where constants allow."""
    nodes = tuple([operand if isinstance(operand, Datum) else as_datum(operand) for operand in operands])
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
    """Evaluate an operation on constants."""
    with np.errstate(all="ignore"):
        return number(float(OPERATIONS[operation](*(np.float64(node.payload) for node in constants))))


def size(datum: Datum, known: dict[Datum, tuple[int, int]] | None = None) -> tuple[int, int]:
    """Return the number of terms and the depth that a datum has when shared terms are written out each time."""
    known = {} if known is None else known
    if datum not in known:
        children = [size(child, known) for child in datum.arguments]
        terms = 1 + sum(count for count, _ in children)
        depth = 1 + max((depth for _, depth in children), default=0)
        known[datum] = terms, depth
    return known[datum]


@lru_cache(maxsize=64)
def unchecked(datum: Datum) -> Datum:
    """Return the same datum without its requirements."""
    if datum.operation == "require":
        return unchecked(datum.arguments[0])
    return apply(datum.operation, *map(unchecked, datum.arguments)) if datum.arguments else datum


def substitute(datum: Datum, old: Datum, new: Datum) -> Datum:
    """Return a datum with every occurrence of the node `old` replaced by `new`."""
    return substitute_all(datum, {old: new})


def substitute_all(datum: Datum, replacements: Mapping[Datum, Datum]) -> Datum:
    """Return a datum with several nodes replaced at once."""
    known = dict(replacements)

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
    """Return the largest subtrees of a datum that do not depend on a variable."""
    if variable not in datum.nodes():
        return (datum,)
    return tuple({part: None for child in datum.arguments for part in parts_without(child, variable)})


def where(condition: Datum, inside: Datum | float, outside: Datum | float = 0) -> Datum:
    """Return the datum that is `inside` where the condition is not zero, and `outside` elsewhere."""
    return apply("where", condition, inside, outside)


def clip(value: Datum, lower: Datum, upper: Datum) -> Datum:
    return apply("clip", value, lower, upper)


Vector = tuple[Datum, ...]
"""The components of a vector. Those that it lacks are zero."""
Matrix = tuple[Vector, ...]
"""The rows of a matrix."""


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
    """The symbol `state` in a nonlinearity. It has no values until a function is substituted for it."""

    positional = False

    def at(self, points: Points) -> Array:
        raise NotImplementedError("the state has no values until a function is substituted for it")

    def derivative(self, axis: int) -> Datum:
        return ZERO


class _Time:
    positional = False
    is_uniform = True

    def at(self, points: Points) -> Array:
        return np.asarray(points.times)

    def derivative(self, axis: int) -> Datum:
        return ZERO


ZERO, ONE = number(0), number(1)
STATE = leaf(_State())
TIME = leaf(_Time())
X, Y, Z = (leaf(_Coordinate(axis)) for axis in range(3))
NORMAL = tuple(leaf(_Normal(axis)) for axis in range(3))
