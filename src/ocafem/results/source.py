"""The digests of ocafem's source files that go into the names of meshes and runs.

Parsing all files takes longer than a small job. So each file's digest is kept in the user's cache folder, under the
digest of the file's bytes. That cache may be deleted or unwritable, which only costs time.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ocafem.errors import OcafemError
from ocafem.results.files import bytes_digest, code_digest, digest, read_json, source_files, write_json
from ocafem.shipped import PACKAGE

MAX_CACHE_ENTRIES = 2000
"""The cache keeps this many of the newest digests. That is enough for several versions of ocafem."""


@cache
def engine_digest(*patterns: str) -> str:
    """Return a digest of what the package's files that match some glob patterns compute.

    It ignores their comments, docstrings, formatting, labels and messages. It is the same in a checkout and in an
    installed package, and in every version of Python.
    """
    known = _read_cache()
    known_count = len(known)
    rules = code_digest("results/syntax.py")
    digests = []
    for path in source_files(*patterns):
        source = path.read_bytes()
        key = rules + bytes_digest(source)
        if key not in known:
            known[key] = _outline_digest(path, source)
        digests.append((path.relative_to(PACKAGE).as_posix(), known[key]))
    if len(known) > known_count:
        with suppress(OSError, RuntimeError):
            write_json(_cache_file(), dict([*known.items()][-MAX_CACHE_ENTRIES:]))
    return digest(digests)


def _outline_digest(path: Path, source: bytes) -> str:
    from ocafem.results.syntax import outline

    try:
        return digest(outline(source))
    except SyntaxError as error:
        raise OcafemError(f"{path}:{error.lineno}: error: {error.msg}") from None


def _cache_file() -> Path:
    """Return the cache's path. Raises RuntimeError if the user has no home folder."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ocafem" / "source-digests.json"


def _read_cache() -> dict[str, str]:
    with suppress(RuntimeError):
        if isinstance(content := read_json(_cache_file()), dict):
            return content
    return {}
