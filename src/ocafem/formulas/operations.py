"""The operations that a datum is made of, and the numpy functions that evaluate them."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power. Small whole exponents are done by repeated squaring, which is many times faster."""
    if np.ndim(exponent) or not float(exponent).is_integer() or not 2 < abs(exponent) <= 64:
        return np.asarray(base) ** exponent
    if exponent < 0:
        return 1 / _power(base, -exponent)
    square = np.square(_power(base, exponent // 2))
    return square * base if exponent % 2 else square


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    """Make a predicate give 0.0 or 1.0, so that its result can be used in arithmetic."""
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
"""The functions that a formula may call, each with its number of arguments."""

PREDICATES: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "finite": np.isfinite,
}
"""The comparisons and logical operations."""

OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    **{name: _as_number(test) for name, test in PREDICATES.items()},
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}
"""Every operation of a datum's tree, by name."""

UFUNCS: dict[Any, str] = {
    **{function: name for name, (_, function) in FUNCTIONS.items() if isinstance(function, np.ufunc)},
    np.add: "+",
    np.subtract: "-",
    np.negative: "-",
    np.multiply: "*",
    np.divide: "/",
    np.power: "**",
    np.square: "**",
    np.less: "<",
    np.greater: "<",
    np.less_equal: "<=",
    np.greater_equal: "<=",
}
"""The operation that each of numpy's elementwise functions stands for. Some need their operands rearranged."""
