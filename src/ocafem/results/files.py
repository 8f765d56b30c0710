"""Writing files whole or not at all, and naming things by their content."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ocafem.errors import OcafemError
from ocafem.shipped import PACKAGE

PARTIAL = ".partial"


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A path to write to, which takes the final name only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content))


def read_json(path: Path) -> Any:
    """None if the file is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def check_unchanged(digests: dict[str, str]) -> None:
    """Results from a file that was edited after planning must not get the name that was planned."""
    for name, known in digests.items():
        if file_digest(Path(name)) != known:
            raise OcafemError(f"{name} changed after planning; run again")


@cache
def code_digest(*patterns: str) -> str:
    """Of the package's files that match, by relative name and content: the same in a checkout and a wheel."""
    paths = sorted({path for pattern in patterns for path in PACKAGE.glob(pattern) if path.is_file()})
    return digest([(path.relative_to(PACKAGE).as_posix(), file_digest(path)) for path in paths])
