"""What a source file computes, without its comments, docstrings, formatting, labels and messages.

A text is left out only where it is known to be shown to the user. Every other string counts, because it may be a key, a
formula or a pattern. This module needs only the standard library, and gives the same result in every version of Python.
"""

import ast
import re
from collections.abc import Iterator
from functools import cache
from math import inf
from typing import Any

TEXT_ARGUMENTS: dict[str, tuple[slice, tuple[str, ...]]] = {
    r"Quantity": (slice(0, 2), ("long_name", "symbol")),
    r"Requirement": (slice(2, 4), ("complaint", "nan_complaint")),
    r"Method": (slice(0, 0), ("scope",)),
    r"[A-Z]\w*Error|Damaged|Breakdown": (slice(0, 1), ("reason",)),
    r"log\.(debug|info|warning|error)": (slice(None), ()),
    r"warn|(.*\.)?findings\.(error|warn|no_effect)": (slice(1, 2), ("reason", "why")),
    r"warnings\.warn|(.*\.)?(warnings|doubts|why_missing)\.append": (slice(0, 1), ()),
}
"""For each pattern of a function's name, the positions and the keywords of its arguments that are shown as text."""

_TEXT_CALL = re.compile("|".join(f"(?P<n{index}>{pattern})" for index, pattern in enumerate(TEXT_ARGUMENTS)))
_PURE_FUNCTIONS = ("len", "str", "repr", "type")
_PROSE = re.compile(r"[a-z]{2,},? [a-z]+,? [a-z]{2,}", re.IGNORECASE)
_UNUSED_FIELDS = ("ctx", "kind", "type_comment", "type_ignores")
_COMPREHENSIONS = (ast.GeneratorExp, ast.ListComp, ast.SetComp, ast.DictComp)
_MAY_HAVE_EFFECTS = (ast.NamedExpr, ast.Yield, ast.YieldFrom, ast.Await, ast.Starred, *_COMPREHENSIONS)
"""Besides calls, these expressions may set a variable or use up an iterator."""
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def outline(source: bytes) -> str:
    """Return a text that is the same for two source files if they differ only in what cannot change a number."""
    return ascii(_serialised(without_texts(ast.parse(source))))


def without_texts(module: ast.Module) -> ast.Module:
    """Remove the labels and messages from a syntax tree, and return the tree."""
    nodes = [*ast.walk(module)]
    remover = _TextRemover(module, nodes)
    for node in nodes:
        if isinstance(node, ast.Call):
            remover.clear_arguments(node)
        elif isinstance(node, ast.Assert) and node.msg:
            node.msg = remover.cleared(node.msg)
    # A variable or a function that only supplies messages is a message itself, and may be supplied by others in turn.
    while remover.clear_suppliers():
        pass
    return module


class _TextRemover:
    """Removes texts from one module, and keeps track of the names that were read only in order to build them."""

    def __init__(self, module: ast.Module, nodes: list[ast.AST]) -> None:
        self.module = module
        self.read_for_text: set[ast.Name] = set()
        self.functions = [
            function
            for statement in module.body
            for function in (statement.body if isinstance(statement, ast.ClassDef) else [statement])
            if isinstance(function, _FUNCTIONS)
        ]
        self.reads: dict[str, list[ast.Name]] = {}
        """The places at which each name is read."""
        for node in nodes:
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
                self.reads.setdefault(node.id, []).append(node)

    def clear_arguments(self, call: ast.Call) -> None:
        """Clear those arguments of a call that `TEXT_ARGUMENTS` names."""
        match = _TEXT_CALL.fullmatch(_dotted_name(call.func))
        if not match or any(isinstance(argument, ast.Starred) for argument in call.args):
            return
        positions, keywords = [*TEXT_ARGUMENTS.values()][int(str(match.lastgroup)[1:])]
        if texts := call.args[positions]:
            # The other arguments keep their positions. A log message may have any number of values.
            cleared = [self.cleared(text) for text in texts]
            if positions == slice(None):
                cleared = [ast.Tuple([effect for text in cleared for effect in text.elts], ast.Load())]
            call.args[positions] = cleared
        for keyword in call.keywords:
            if keyword.arg in keywords:
                keyword.value = self.cleared(keyword.value)

    def cleared(self, text: ast.expr) -> ast.Tuple:
        """Return what is left of an expression for a text: a tuple of those parts that may have a side effect."""
        return ast.Tuple([*self._effects(text)], ast.Load())

    def _effects(self, node: ast.AST) -> Iterator[ast.expr]:
        if isinstance(node, ast.Name):
            self.read_for_text.add(node)
        elif isinstance(node, ast.Call) and not _is_pure(node):
            if isinstance(node.func, ast.Name):
                self.read_for_text.add(node.func)
            if _is_text_method(node, "join"):  # The items may come from an iterator, but the separator is only text.
                yield from node.args
            else:
                yield node
        elif isinstance(node, _MAY_HAVE_EFFECTS):
            yield node
        else:
            for child in ast.iter_child_nodes(node):
                yield from self._effects(child)

    def clear_suppliers(self) -> bool:
        """Clear the texts of the variables and functions that are read only for texts. Say whether there were any."""
        suppliers: list[Any] = []
        for function in self.functions:
            if names := self._only_for_text(function.lineno, function.end_lineno or inf):
                statements = [*ast.walk(function)]
                if not any(isinstance(node, ast.Global | ast.ClassDef) for node in statements):
                    suppliers += [node for node in statements if _assigned_name(node) in names]
        names = self._only_for_text(1, inf)
        for statement in self.module.body:
            if isinstance(statement, _FUNCTIONS) and statement.name in names:
                name = statement.name
                candidates: list[Any] = [*_returns(statement)]
            elif (name := _assigned_name(statement)) in names:
                candidates = [statement]
            else:
                continue
            # Another module may use a public name for something else. A sentence is taken for a message even so.
            suppliers += [node for node in candidates if name.startswith("_") or _has_prose(node)]

        suppliers = [node for node in suppliers if _is_text(node.value)]
        for node in suppliers:
            node.value = self.cleared(node.value)
        return bool(suppliers)

    def _only_for_text(self, first_line: int, last_line: float) -> set[str]:
        """Return the names that some lines read for texts, and for nothing else."""
        names = {read.id for read in self.read_for_text if first_line <= read.lineno <= last_line}
        reads = [read for name in names for read in self.reads.get(name, ()) if first_line <= read.lineno <= last_line]
        return names - {read.id for read in reads if read not in self.read_for_text}


def _dotted_name(node: ast.expr) -> str:
    if isinstance(node, ast.Attribute):
        return f"{_dotted_name(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else "?"


def _assigned_name(node: ast.AST) -> str:
    """Return the name of the one variable that a statement sets, or else an empty string."""
    if isinstance(node, ast.Assign) and len(node.targets) == 1:
        target = node.targets[0]
    elif isinstance(node, ast.AnnAssign | ast.AugAssign):
        target = node.target
    else:
        return ""
    return target.id if isinstance(target, ast.Name) else ""


def _returns(node: ast.AST) -> Iterator[ast.Return]:
    """Yield a function's return statements, without those of the functions inside it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Return):
            yield child
        elif not isinstance(child, _FUNCTIONS):
            yield from _returns(child)


def _is_text(node: ast.expr | None) -> bool:
    """Say whether an expression is plainly a string."""
    match node:
        case ast.Constant(value=str()) | ast.JoinedStr():
            return True
        case ast.IfExp():
            return _is_text(node.body) and _is_text(node.orelse)
        case ast.BinOp(op=ast.Add()):
            return _is_text(node.left) or _is_text(node.right)
        case ast.Call():
            return _is_text_method(node, "format", "join", "strip")
    return False


def _is_text_method(call: ast.Call, *methods: str) -> bool:
    return isinstance(call.func, ast.Attribute) and call.func.attr in methods and _is_text(call.func.value)


def _is_pure(call: ast.Call) -> bool:
    """Say whether a call has no side effect, apart from those of its arguments."""
    if _is_text_method(call, "join"):
        return all(isinstance(argument, ast.List | ast.Tuple) for argument in call.args)
    return _dotted_name(call.func) in _PURE_FUNCTIONS or _is_text_method(call, "format", "strip")


def _has_prose(node: ast.AST) -> bool:
    values = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    return any(isinstance(value, str) and _PROSE.search(value) for value in values)


def _serialised(node: Any) -> Any:
    """Turn a syntax tree into nested lists, without its docstrings.

    Unlike `ast.dump`, this leaves out empty fields, of which each version of Python adds some.
    """
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, list):
        return [_serialised(item) for item in node if not _is_docstring(item)]
    if isinstance(node, ast.Constant):
        return ["Constant", node.value]
    if isinstance(node, ast.JoinedStr):
        return _serialised_f_string(node)
    if not isinstance(node, ast.AST):
        return node
    kind: Any = type(node)
    parts = [kind.__name__]
    for name in _used_fields(kind):
        value = getattr(node, name, None)
        if value is not None and (serialised := _serialised(value)) != []:
            parts += [name, serialised]
    return parts


@cache
def _used_fields(kind: Any) -> list[str]:
    return sorted({*kind._fields} - {*_UNUSED_FIELDS})


def _is_docstring(node: Any) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and isinstance(node.value.value, str)


def _serialised_f_string(node: ast.JoinedStr) -> Any:
    """Join the adjacent literal parts of an f-string, which the versions of Python split in different ways."""
    parts: list[Any] = [""]
    for value in node.values:
        if isinstance(value, ast.Constant):
            parts[-1] += value.value
        else:
            parts += [_serialised(value), ""]
    return ["Constant", parts[0]] if len(parts) == 1 else ["JoinedStr", parts]
