"""Reading YAML as people type it, with line numbers, within limits."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ocafem.errors import InputError
from ocafem.formats.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
"""With aliases written out."""
MAX_DEPTH = 30

KeyPath = tuple[str, ...]

# YAML 1.2's scalars. In 1.1, which PyYAML follows, 1e-3 is text, 010 is eight and `no` is false.
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,17})")
_FLOAT = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".inf": "inf", "-.inf": "-inf"}
_TEXTS = ("title", "caption", "label", "labels", "xlabel", "ylabel", "paper", "item", "reason", "case", "study")


class Document(NamedTuple):
    content: Any
    lines: dict[KeyPath, int]
    """The line of each key and list item. Keys are split at their dots, and in lower case."""
    mistakes: list[tuple[KeyPath, int, str]]


def split(*keys: object) -> KeyPath:
    return tuple(part for key in keys for part in str(key).lower().split(".") if part)


def read_yaml(path: Path) -> Document:
    try:
        text = read_text(path, MAX_BYTES).replace("\u00a0", " ")
    except InputError as error:
        raise InputError(f"{path}: {error.reason}") from None
    return _parse(text, path)


def read_value(text: str, key: str) -> Any:
    """A study key's value from the command line. Without a leading bracket or quote it is one scalar, # and all."""
    if not (text := text.strip()).startswith(("[", "{", "'", '"')):
        return _Reader().read(yaml.ScalarNode("", text), split("studies", key))
    document = _parse(text, "its value")
    for _, _, reason in document.mistakes:
        raise InputError(reason)
    return document.content


def _parse(text: str, path: Path | str) -> Document:
    reader = _Reader()
    try:
        # The scanner's time is quadratic in the nesting of brackets, so bound that as the events come.
        depth = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"it is nested more than {MAX_DEPTH} deep")
        node = yaml.compose(text, _LOADER)
        return Document(reader.read(node, ()) if node else None, reader.lines, reader.mistakes)
    except yaml.MarkedYAMLError as error:
        line = (error.problem_mark.line if error.problem_mark else 0) + 1
        tabs = "\t" in "".join(text.splitlines()[line - 1 : line])
        remedy = "indent with spaces, not tabs" if tabs else "check the indentation, and quote text that has : or #"
        raise InputError(f"{path}:{line}: this is not YAML ({error.problem}); {remedy}") from None
    except (yaml.YAMLError, InputError) as error:
        raise InputError(f"{path}: cannot be read as a study file: {str(error).splitlines()[0]}") from None


_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def _holds_text(path: KeyPath) -> bool:
    """Where `0.10` and `True` stay as typed. In a study, only `title` is no name that a user may have chosen."""
    key = next((key for key in reversed(path) if not key.isdigit()), "")
    return key in _TEXTS and (path[0] != "studies" or (key == "title" and path[-2] != "parameters"))


class _Reader:
    def __init__(self) -> None:
        self.lines: dict[KeyPath, int] = {}
        self.mistakes: list[tuple[KeyPath, int, str]] = []
        self.count = 0

    def read(self, node: yaml.Node, path: KeyPath, depth: int = 0) -> Any:
        self.count += 1 + len(node.value) // 50
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(f"its aliases expand to over {MAX_VALUES} values, or over {MAX_DEPTH} deep")
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, path, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {(*path, str(i)): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self.read(item, (*path, str(i)), depth + 1) for i, item in enumerate(node.value)]
        text = node.value
        if node.style:  # type: ignore[attr-defined]
            return text
        if _holds_text(path):
            return None if _WORDS.get(text.lower(), text) is None else text
        number = text.replace("−", "-")
        if _FLOAT.fullmatch(number):
            return int(number) if _INTEGER.fullmatch(number) else float(number)
        return _WORDS.get(text.lower(), text)

    def mapping(self, node: yaml.MappingNode, path: KeyPath, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                self.mistakes.append((path, line, "a key must be one name or condition; give each its own line"))
                continue
            name, inner = key.value, (*path, *split(key.value))
            if name == "<<":
                sources = self.read(value, path, depth)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise InputError(f"<< on line {line} must name a mapping")
                    merged = source | merged
            elif node.flow_style and own and value.value == "" and not value.style:
                # A key with no value: the comma before it has split a formula or a number.
                previous = [*own][-1]
                reason = (
                    f"inside braces a comma splits the value, at ',{name}'; "
                    "quote the formula or use block style, and write decimals with a point"
                )
                self.mistakes.append(((*path, *split(previous)), line, reason))
                own[previous] = 1
            elif name in own:
                self.mistakes.append((inner, line, f"is repeated (see line {self.lines[inner]}); keep one"))
            else:
                self.lines |= {inner[:end]: self.lines.get(inner[:end], line) for end in range(1, len(inner))}
                self.lines[inner] = line
                own[name] = self.read(value, inner, depth)
        return merged | own
