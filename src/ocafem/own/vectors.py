"""The vectors that users' functions get."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from ocafem.formulas.datum import Datum, as_datum


class Vector(tuple[Datum, ...]):
    """A tuple with one expression for each axis, whose arithmetic works entry by entry.

    With a plain tuple, `2 * v` and `v + w` would give a longer tuple, and so a wrong scalar product.
    """

    __array_ufunc__ = None  # a numpy scalar then leaves its product with a vector to this class

    def _entrywise(self, operation: Callable[[Datum, Datum], Datum], other: Any) -> Vector:
        if not isinstance(other, Sequence) or len(other) != len(self):
            raise TypeError(f"a vector can only be added to another vector of {len(self)} entries")
        return Vector(operation(mine, as_datum(theirs)) for mine, theirs in zip(self, other, strict=True))

    def __add__(self, other: Any) -> Vector:
        return self._entrywise(operator.add, other)

    def __sub__(self, other: Any) -> Vector:
        return self._entrywise(operator.sub, other)

    def __rsub__(self, other: Any) -> Vector:
        return -self + other

    def __mul__(self, factor: Any) -> Vector:
        if isinstance(factor, Sequence):
            raise TypeError("two vectors have no product; use dot")
        return Vector(entry * factor for entry in self)

    def __truediv__(self, divisor: Any) -> Vector:
        return self * (1 / as_datum(divisor))

    def __neg__(self) -> Vector:
        return self * -1

    __radd__ = __add__
    __rmul__ = __mul__
