"""Reading YAML as people type it, with line numbers, within limits."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ocafem.errors import InputError
from ocafem.formats.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
"""A file may hold so many values once its aliases are expanded."""
LETTERS_PER_VALUE = 50
"""A long text counts as one more value for so many letters."""
MAX_DEPTH = 30

KeyPath = tuple[str, ...]

# YAML 1.2's scalars. In 1.1, which PyYAML follows, 1e-3 is text, 010 is eight and `no` is false.
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_FLOAT = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": "inf", "-.inf": "-inf"}
_TEXT_KEYS = ("title", "caption", "label", "labels", "xlabel", "ylabel", "paper", "item", "reason", "case", "study")
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class Document(NamedTuple):
    content: Any
    lines: dict[KeyPath, int]
    """The line of each key and list item. Keys are split at their dots, and in lower case."""
    mistakes: list[tuple[KeyPath, int, str]]
    """The key, the line and the reason of each mistake that did not stop the reading."""


def split(*keys: object) -> KeyPath:
    """Return the steps of dotted keys, in lower case."""
    return tuple(part for key in keys for part in str(key).lower().split(".") if part)


def read_yaml(path: Path) -> Document:
    try:
        text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None
    return _parse(text, path)


def read_value(text: str, key: str) -> Any:
    """Read a study key's value from the command line.

    Without a leading bracket or quote it is one scalar, even if it holds a # or a colon.
    """
    text = text.strip()
    if not text.startswith(("[", "{", "'", '"')):
        return _Reader().read(yaml.ScalarNode("", text), split("studies", key))
    document = _parse(text, "its value")
    if document.mistakes:
        _, _, reason = document.mistakes[0]
        raise InputError(reason)
    return document.content


def _parse(text: str, path: Path | str) -> Document:
    reader = _Reader()
    try:
        _check_nesting(text)
        node = yaml.compose(text, _LOADER)
        content = reader.read(node, ()) if node else None
        return Document(content, reader.lines, reader.mistakes)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        remedy = _remedy("".join(text.splitlines()[line - 1 : line]))
        raise InputError(f"{path}:{line}: this is not YAML ({error.problem}); {remedy}") from None
    except (yaml.YAMLError, InputError) as error:
        raise InputError(f"{path}: cannot be read as a study file: {str(error).splitlines()[0]}") from None


def _remedy(line: str) -> str:
    """Say how to mend a line that is not YAML."""
    if line.lstrip().startswith("```"):
        return "delete the lines with ```, which only mark code in a manual"
    if "\t" in line:
        return "indent with spaces, not tabs"
    return "check the indentation, and quote text that has : or #"


def _check_nesting(text: str) -> None:
    """Refuse deep nesting as soon as it is met, since the scanner's time is quadratic in the depth of brackets."""
    depth = 0
    for event in yaml.parse(text, _LOADER):
        if isinstance(event, yaml.CollectionStartEvent):
            depth += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            depth -= 1
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested more than {MAX_DEPTH} deep")


def _holds_text(path: KeyPath) -> bool:
    """Return whether a key's value is text, in which `0.10` and `True` stay as typed."""
    key = next((key for key in reversed(path) if not key.isdigit()), "")
    if key not in _TEXT_KEYS:
        return False
    if path[0] == "studies":  # there, the other words can only be names that the user chose
        return key == "title" and path[-2] != "parameters"
    return True


def _scalar(node: yaml.Node, path: KeyPath) -> Any:
    text = node.value
    is_quoted = bool(node.style)  # type: ignore[attr-defined]
    if is_quoted:
        return text
    word = _WORDS.get(text.lower(), text)
    if _holds_text(path):
        return None if word is None else text
    number = text.replace("−", "-")
    if _FLOAT.fullmatch(number):
        return int(number) if _INTEGER.fullmatch(number) else float(number)
    return word


class _Reader:
    """Turn YAML's nodes into plain values, and collect the lines of the keys and the mistakes on the way."""

    def __init__(self) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.mistakes: list[tuple[KeyPath, int, str]] = []
        self.count = 0

    def read(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self.count += 1 + len(node.value) // LETTERS_PER_VALUE
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(f"its aliases expand to over {MAX_VALUES} values, or over {MAX_DEPTH} deep")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {(*path, str(i)): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self.read(item, (*path, str(i)), depth + 1) for i, item in enumerate(node.value)]
        return _scalar(node, path)

    def mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        """Return a mapping's own keys, together with those that it merges in with `<<`."""
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                self.mistakes.append((path, line, "a key must be one name or condition; give each its own line"))
                continue
            name = key.value
            inner = (*path, *split(name))
            if name == "<<":
                sources = self.read(value, path, depth)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise InputError(f"<< on line {line} must name a mapping")
                    merged = source | merged
            elif node.flow_style and own and value.value == "" and not value.style:
                # A key with no value: the comma before it has split a formula or a number.
                previous = list(own)[-1]
                reason = (
                    f"inside braces a comma splits the value, at ',{name}'; "
                    "quote the formula or use block style, and write decimals with a point"
                )
                self.mistakes.append(((*path, *split(previous)), line, reason))
                own[previous] = 1  # a harmless value, so that the fragment causes no second error
            elif name in own:
                self.mistakes.append((inner, line, f"is repeated (see line {self.lines[inner]}); keep one"))
            else:
                for end in range(1, len(inner)):  # a dotted key also introduces the keys above it
                    self.lines.setdefault(inner[:end], line)
                self.lines[inner] = line
                own[name] = self.read(value, inner, depth)
        return merged | own
