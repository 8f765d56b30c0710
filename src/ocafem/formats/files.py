"""Checks on a user's file before it is parsed, and the other files that it refers to."""

import html
import re
import stat
from pathlib import Path

from ocafem.errors import InputError
from ocafem.formats.signatures import format_of

MAX_FILE_BYTES = 500 * 10**6
"""The largest mesh or data file."""
INCLUDE = rb'(?im)^[ \t]*\*include[ \t]*,[ \t]*input[ \t]*=[ \t]*"?([^"\r\n]+)"?'
"""Matches an *INCLUDE line of Abaqus."""
_STORED = rb"""Format\s*=\s*["'](?:HDF["'][^<>]*(?<!/)>([^<]+):|Binary["'][^<>]*(?<!/)>([^<]+)<)"""
"""Matches the name of an HDF5 or binary file in XDMF."""
REFERENCES = {"XDMF": _STORED, "VTK": rb"""<Piece[^>]*Source\s*=\s*["']([^"']+)""", "Abaqus": INCLUDE}
"""By format, the pattern whose groups name the other files that a file needs."""


def check_file(path: Path, limit: int) -> None:
    """Refuse a file that is missing, unreadable or larger than `limit` bytes."""
    try:
        status = path.stat()
        # Pipes and devices have no size to check, and opening one may never return.
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except (FileNotFoundError, ValueError):
        raise InputError(f"{path} does not exist; check its name and folder") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check its path and rights") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder or a device; give the name of a file")
    if status.st_size > limit:
        raise InputError(f"{path} has {status.st_size:,} bytes, above the limit of {limit:,}; use a smaller file")


def companion_files(path: Path) -> list[Path]:
    """Return the file and those that it refers to, whether or not they exist. Its content depends on them all."""
    try:
        check_file(path, MAX_FILE_BYTES)
    except InputError:
        return [path]  # reading it will say why
    if (reference := REFERENCES.get(format_of(path) or "")) is None:
        return [path]
    names = (b"".join(match.groups(b"")) for match in re.finditer(reference, path.read_bytes()))
    return list(dict.fromkeys([path, *(referred(path, name) for name in names)]))


def referred(path: Path, name: bytes) -> Path:
    """Return the path of a file that the file `path` names."""
    folder = path.resolve().parent if path.is_symlink() else path.parent
    return folder / html.unescape(decoded(name).strip())


def decoded(text: bytes) -> str:
    """Decode text in UTF-8, or else in Windows code page 1252."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")
