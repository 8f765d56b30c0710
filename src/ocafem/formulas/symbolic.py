"""Derivatives of data, by sympy.

sympy sees smooth functions and branches only. Conditions, places and callables are plain symbols to it,
so it never tries to reason about them.
"""

from functools import lru_cache, reduce
from typing import Any

import sympy

from ocafem.errors import InputError
from ocafem.formulas.datum import ZERO, Datum, apply, number, size, where
from ocafem.formulas.operations import PREDICATES

MAX_TERMS = 200_000
"""Derivatives of deeply nested formulas grow exponentially; this keeps sympy's work to seconds."""

_PIECEWISE_CONSTANT = {*PREDICATES, "sign", "floor", "ceil"}


class Branch(sympy.Function):
    """The function where(condition, a, b) for sympy. It is differentiated branch by branch."""

    @classmethod
    def eval(cls, condition: Any, inside: Any, outside: Any) -> Any:
        return inside if inside == outside else None

    def _eval_derivative(self, symbol: Any) -> Any:
        condition, inside, outside = self.args
        return Branch(condition, inside.diff(symbol), outside.diff(symbol))


@lru_cache(maxsize=256)
def differentiate(datum: Datum, by: int | Datum) -> Datum:
    """Return a datum's derivative along the axis `by`, or with respect to the leaf `by`."""

    def leaf_derivative(node: Datum) -> Datum:
        return node.payload.derivative(by) if isinstance(by, int) else number(node is by)

    leaves = (node for node in datum.nodes() if node.operation == "leaf")
    if isinstance(by, int) and all(leaf_derivative(node) is ZERO for node in leaves):
        return ZERO
    terms, depth = size(datum)
    too_large = InputError("the formula is too large to differentiate; give the derived data yourself")
    if terms * depth > MAX_TERMS:
        raise too_large
    translation = _Translation()
    total = ZERO
    try:
        expression = translation.to_sympy(datum)
        # This is the chain rule over the leaves. For x and y, the inner derivative is 1 or 0.
        for symbol, node in list(translation.symbols.items()):
            if node.operation == "leaf" and (inner := leaf_derivative(node)) is not ZERO:
                total += translation.to_datum(expression.diff(symbol)) * inner
    except RecursionError:
        raise too_large from None
    return total


class _Translation:
    """Converts data to sympy's expressions and back, and remembers which datum each symbol stands for."""

    def __init__(self) -> None:
        self.expressions: dict[Datum, Any] = {}
        self.symbols: dict[Any, Datum] = {}
        self.data: dict[Any, Datum] = {}

    def to_sympy(self, datum: Datum) -> Any:
        if datum not in self.expressions:
            self.expressions[datum] = self._expression(datum)
        return self.expressions[datum]

    def _symbol(self, datum: Datum) -> Any:
        symbol = sympy.Symbol(f"s{len(self.symbols)}")
        self.symbols[symbol] = datum
        return symbol

    def _expression(self, datum: Datum) -> Any:
        operation, convert = datum.operation, self.to_sympy
        if operation == "leaf" or operation in _PIECEWISE_CONSTANT:
            return self._symbol(datum)
        match operation, datum.arguments:
            case "number", _:
                return sympy.Float(datum.payload) if abs(datum.payload) < float("inf") else self._symbol(datum)
            case "require", [a]:
                return convert(a)
            case "+", [a, b]:
                return convert(a) + convert(b)
            case "-", [a, b]:
                return convert(a) - convert(b)
            case "*", [a, b]:
                return convert(a) * convert(b)
            case "/", [a, b]:
                return convert(a) / convert(b)
            case "**", [a, b]:
                whole = b.constant is not None and b.constant.is_integer()
                return convert(a) ** (int(b.payload) if whole else convert(b))
            case "where", [condition, a, b]:
                return Branch(self._symbol(apply("not", condition)), convert(b), convert(a))
            case "abs", [a]:
                return convert(where(apply("<", a, 0), -a, a))
            case "min", [a, b]:
                return convert(where(apply("<", a, b), a, b))
            case "max", [a, b]:
                return convert(where(apply("<", a, b), b, a))
            case "clip", [a, lower, upper]:
                return convert(apply("min", apply("max", a, lower), upper))
            case "mod", [a, b]:
                return convert(a - b * apply("floor", a / b))
            case "hypot", [a, b]:
                return sympy.sqrt(convert(a) ** 2 + convert(b) ** 2)
            case "log2" | "log10", [a]:
                return sympy.log(convert(a)) / sympy.log(float(operation[3:]))
        return getattr(sympy, operation)(*map(convert, datum.arguments))

    def to_datum(self, expression: Any) -> Datum:
        if expression not in self.data:
            self.data[expression] = self._datum(expression)
        return self.data[expression]

    def _datum(self, expression: Any) -> Datum:
        if expression in self.symbols:
            return self.symbols[expression]
        if expression.is_number:
            return number(float(expression) if expression.is_real else float("nan"))
        arguments = [self.to_datum(argument) for argument in expression.args]
        if expression.is_Add or expression.is_Mul:
            return reduce(lambda a, b: a + b if expression.is_Add else a * b, arguments)
        name = type(expression).__name__
        return apply({"Pow": "**", "Branch": "where"}.get(name, name.lower()), *arguments)
