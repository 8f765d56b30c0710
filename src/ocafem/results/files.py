"""Atomic writing of files, and the digests that name results by their content."""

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
"""The suffix of a file that is still being written."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to, and rename it to `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}{PARTIAL}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic(path) as partial:
        partial.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    """Write a JSON file atomically."""
    write_text(path, json.dumps(content))


def read_json(path: Path) -> Any:
    """Return a JSON file's content, or None if the file is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None


def digest(content: Any) -> str:
    """Return 16 hexadecimal digits that identify any value which JSON can hold."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


def file_digest(path: Path) -> str:
    """Return 16 hexadecimal digits that identify a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def bytes_digest(content: bytes) -> str:
    """Return 16 hexadecimal digits that identify some bytes."""
    return hashlib.sha256(content).hexdigest()[:16]


def check_unchanged(digests: dict[str, str]) -> None:
    """Raise an error if a file has changed since its digest went into the name of a planned result."""
    for name, known in digests.items():
        if file_digest(Path(name)) != known:
            raise OcafemError(f"{name} changed after planning; run again")


@cache
def code_digest(*patterns: str) -> str:
    """Return a digest of the package's files that match some glob patterns.

    It covers their content and their relative names, so it is the same in a checkout and in an installed package.
    """
    return digest([(path.relative_to(PACKAGE).as_posix(), file_digest(path)) for path in source_files(*patterns)])


def source_files(*patterns: str) -> list[Path]:
    """Return the package's files that match some glob patterns. A pattern that begins with ! excludes its files."""
    excluded = {path for pattern in patterns if pattern.startswith("!") for path in PACKAGE.glob(pattern[1:])}
    included = {path for pattern in patterns if not pattern.startswith("!") for path in PACKAGE.glob(pattern)}
    return sorted(path for path in included - excluded if path.is_file())
