"""What can be known about a user's file before it is parsed. Nothing here loads meshio."""

import html
import re
import stat
from pathlib import Path

from ocafem.errors import InputError

MAX_FILE_BYTES = 500 * 10**6
"""The largest mesh or data file."""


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
    """The file and those it refers to, whether or not they exist: all that its content depends on."""
    if path.suffix.lower() not in (".xdmf", ".xmf"):
        return [path]
    try:
        check_file(path, MAX_FILE_BYTES)
    except InputError:
        return [path]  # reading it will say why
    items = re.findall(rb"""Format\s*=\s*["'](HDF|Binary)["'][^<>]*(?<!/)>([^<]+)<""", path.read_bytes())
    names = (text.rpartition(b":")[0] if kind == b"HDF" else text for kind, text in items)
    folder = path.resolve().parent if path.is_symlink() else path.parent
    others = (folder / html.unescape(name.decode(errors="replace").strip()) for name in names)
    return list(dict.fromkeys([path, *others]))
