"""Formulas as text. They are parsed against a fixed list of operations, and never run as Python."""

import ast
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from unicodedata import normalize

import numpy as np

from ocafem.errors import InputError, suggest
from ocafem.formulas.datum import FUNCTIONS, NORMAL, STATE, Datum, X, Y, Z, apply, number, size, where

MAX_LENGTH = 5000
MAX_DEPTH = 150
MAX_TERMS = 20_000
"""The most operations that a formula may have, once its parameters are written out."""
MAX_EXPONENT = 1000

CONSTANTS = {"pi": number(np.pi), "inf": number(np.inf), "e": number(np.e), "oo": number(np.inf)}
VARIABLES = {"x": X, "y": Y, "nx": NORMAL[0], "ny": NORMAL[1]}
IN_SPACE = {"z": Z, "nz": NORMAL[2]}
"""The variables that only a solid has."""

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "^": "**", "≤": "<=", "≥": ">=", "π": "pi"})
_SUPERSCRIPTS = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_SYNONYMS = {"ln": "log", "arctan2": "atan2", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
_SYNONYMS |= {"ceiling": "ceil", "maximum": "max", "minimum": "min"}
_RELATIONS = {"Eq": ast.Eq(), "Ne": ast.NotEq(), "Lt": ast.Lt(), "Le": ast.LtE(), "Gt": ast.Gt(), "Ge": ast.GtE()}
_SYMPY: dict[tuple[str, int], Callable[..., Datum]] = {
    ("heaviside", 1): lambda a: (apply("sign", a) + 1) / 2,
    ("heaviside", 2): lambda a, at_zero: where(apply("==", a, 0), at_zero, apply("<", 0, a)),
    ("rational", 2): lambda a, b: a / b,
    ("_not", 1): lambda a: apply("not", a),
}
"""Functions in sympy's spelling, by their name and their number of arguments."""
_ARITHMETIC = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "mod"}


def parse(text: str, parameters: Mapping[str, Datum] | None = None) -> Datum:
    """Return the datum that a formula describes.

    Args:
        text: The formula, in Python's or sympy's notation. `^`, superscripts and typographic signs are understood.
        parameters: Further names that it may use.

    Raises:
        InputError: If the text is no formula, or too large a one.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has more than {MAX_LENGTH} characters; name its parts in `parameters`")
    source = _in_ascii(text)
    _refuse_common_slips(text, source)
    source = _as_python(source)
    try:
        if "#" in source:  # Python would take the rest as a comment
            raise SyntaxError
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
        datum = _Reader({} if parameters is None else parameters).read(tree)
    except (RecursionError, MemoryError):
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep") from None
    except (SyntaxError, UnicodeError, OverflowError):
        raise InputError(f"cannot read '{text[:80]}' as a formula; {_remedy(source)}") from None
    terms, depth = size(datum)
    if depth > MAX_DEPTH or terms > MAX_TERMS:
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep, or has over {MAX_TERMS} terms")
    return datum


def _in_ascii(text: str) -> str:
    """Replace superscripts and typographic signs, and put the text on one line."""
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda power: f"^({normalize('NFKC', power[0])})", text)
    return " ".join(text.translate(_TYPOGRAPHY).split())


def _refuse_common_slips(text: str, source: str) -> None:
    """Refuse a decimal comma, a file's name and a formula that YAML has split, each with its own remedy."""
    if re.fullmatch(r"[-+]?[\d.]*\d, ?\d[\d.]*([eE][-+]?\d+)?", source):
        raise InputError(f"'{text}' is ambiguous; write a decimal point and no thousands separator")
    if re.fullmatch(r".*\.(csv|txt|nc|vtu|vtk|msh|xdmf)", source, re.IGNORECASE):
        raise InputError(f"data from a file are written {{file: {text[:80]}}}")
    if source.count("(") > source.count(")"):
        raise InputError(
            f"'{text}' lacks a closing bracket. Inside YAML braces or brackets a comma splits a formula: "
            "quote it, or use block style"
        )


def _as_python(source: str) -> str:
    """Respell the words that Python would read otherwise than they are meant."""
    # After an operand, And( is the operator. Anywhere else it is sympy's function.
    source = re.sub(r"(?<![\w).])(?<![\w).] )(And|Or|Not)\(", r"_\1(", source)
    source = re.sub(r"(?i)\b(and|or|not)\b", lambda word: word[0].lower(), source)
    # `lambda` is a common parameter.
    return re.sub(r"\blambda\b", "_lambda_", source)


def _remedy(source: str) -> str:
    """Guess what is wrong with a text that does not parse."""
    if re.search(r"(?<![<>=!])=(?!=)", source):
        return "compare with =="
    if re.fullmatch(r"[\d.]+ ?(%|[kKM])", source):
        return "write a plain number, such as 0.5 or 1e4"
    return "write products with *, as in 2*x"


class _Reader:
    """Turns Python's syntax tree into a datum, and refuses every kind of node that it does not list."""

    def __init__(self, parameters: Mapping[str, Datum]) -> None:
        self.parameters = parameters

    def read(self, node: ast.expr, depth: int = 0) -> Datum:
        if depth > MAX_DEPTH:
            raise RecursionError

        def read(child: ast.expr) -> Datum:
            return self.read(child, depth + 1)

        match node:
            case ast.Constant(int() | float() as value):
                return number(value)
            case ast.Name(name):
                return self.name(name.replace("_lambda_", "lambda"))
            case ast.UnaryOp(ast.USub(), operand):
                return -read(operand)
            case ast.UnaryOp(ast.UAdd(), operand):
                return read(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return apply("not", read(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                return _arithmetic(_ARITHMETIC[type(operator)], read(left), read(right))
            case ast.BoolOp(operator, values):
                return _chain("and" if isinstance(operator, ast.And) else "or", list(map(read, values)))
            case ast.Compare(left, operators, others):
                terms = list(map(read, [left, *others]))
                return _chain("and", list(map(_comparison, operators, terms, terms[1:])))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as operator, right) if _is_condition(node):
                return apply("and" if isinstance(operator, ast.BitAnd) else "or", read(left), read(right))
            case ast.UnaryOp(ast.Invert(), operand) if _is_condition(operand):
                return apply("not", read(operand))
            case ast.Call(ast.Name(name), [left, right], []) if name in _RELATIONS:
                return _comparison(_RELATIONS[name], read(left), read(right))
            case ast.Call(ast.Name(name), pieces, []) if name.lower() == "piecewise":
                datum = number(np.nan)
                for piece in reversed(pieces or [node]):
                    if not isinstance(piece, ast.Tuple) or len(piece.elts) != 2:
                        raise InputError("Piecewise takes pairs (value, condition); or write where(condition, a, b)")
                    datum = where(read(piece.elts[1]), read(piece.elts[0]), datum)
                return datum
            case ast.Call(ast.Name(name), arguments, []):
                return _call(name, list(map(read, arguments)))
            case ast.Tuple():
                raise InputError("a comma stands outside a function's brackets; decimals take a point")
        raise InputError(
            f"'{ast.unparse(node)[:60]}' is not allowed in a formula; "
            "use numbers, names, + - * / ^, comparisons, and, or, and functions such as sin(x) or where(x < 1, a, b)"
        )

    def name(self, name: str) -> Datum:
        if name in self.parameters:
            return self.parameters[name]
        known = CONSTANTS | VARIABLES | IN_SPACE | {"state": STATE}  # a parameter may have the last three names
        if name.lower() in known:
            return known[name.lower()]
        if name == "t":
            raise InputError("unknown name 't'; the time exists only in a study with the section `time`")
        raise InputError(f"unknown name '{name}'; {suggest(name, [*self.parameters, *known])}")


def _is_condition(node: ast.expr) -> bool:
    """Tell whether a node is a comparison or a logical combination of such.

    Only those may be joined by `&` and `|`. These bind tighter than `<`, so in `x < 1 & y < 1` they would join numbers.
    """
    match node:
        case ast.BinOp(left, ast.BitAnd() | ast.BitOr(), right):
            return _is_condition(left) and _is_condition(right)
        case ast.Call(ast.Name(name)):
            return name in (*_RELATIONS, "_And", "_Or", "_Not")
    return isinstance(node, ast.Compare | ast.BoolOp) or isinstance(getattr(node, "op", None), ast.Invert | ast.Not)


def _arithmetic(operation: str, left: Datum, right: Datum) -> Datum:
    if operation == "**" and abs(right.constant or 0) > MAX_EXPONENT:
        raise InputError(f"the exponent {right.constant:g} is beyond ±{MAX_EXPONENT}")
    return apply(operation, left, right)


def _chain(operation: str, terms: list[Datum]) -> Datum:
    """Apply a binary operation from left to right."""
    if len(terms) > MAX_DEPTH:
        raise RecursionError
    return reduce(lambda left, right: apply(operation, left, right), terms)


def _comparison(operator: ast.cmpop, left: Datum, right: Datum) -> Datum:
    match operator:
        case ast.Lt() | ast.LtE():
            return apply("<" if isinstance(operator, ast.Lt) else "<=", left, right)
        case ast.Gt() | ast.GtE():
            return apply("<" if isinstance(operator, ast.Gt) else "<=", right, left)
        case ast.Eq():
            return apply("==", left, right)
        case ast.NotEq():
            return apply("not", apply("==", left, right))
    raise InputError("compare with <, <=, >, >=, == or !=")


def _call(written: str, arguments: list[Datum]) -> Datum:
    name = _SYNONYMS.get(written.lower(), written.lower())
    if (name, len(arguments)) in _SYMPY:
        return _SYMPY[name, len(arguments)](*arguments)
    if name in ("_and", "_or") and arguments:
        return _chain(name[1:], arguments)
    if name not in FUNCTIONS:
        raise InputError(f"unknown function '{written}'; {suggest(written, FUNCTIONS)}")
    if name in ("min", "max", "hypot") and len(arguments) > 2:
        return _chain(name, arguments)
    if len(arguments) != FUNCTIONS[name][0]:
        raise InputError(f"{name} takes {FUNCTIONS[name][0]} argument(s), not {len(arguments)}; decimals take a point")
    return apply(name, *arguments)
