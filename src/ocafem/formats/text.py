"""Text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from ocafem.errors import InputError
from ocafem.formats.files import check_file

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
"""The encoding of Latin text, by which of every four bytes are zero."""


def read_text(path: Path, limit: int) -> str:
    """Return the text of a file of at most `limit` bytes, without a byte-order mark and with lines ending in LF."""
    check_file(path, limit)
    raw = path.read_bytes()
    encoding = _detected_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding).count("\n") + 1
            raise InputError(f"{path}, line {line}: not valid {encoding.upper()}; save it as UTF-8") from None
        # Code pages agree on digits and ASCII letters, so a wrong guess can only spoil names and comments.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _detected_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark declares, or that the zero bytes of mostly Latin text reveal."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:4096]
    mostly_zero = tuple(2 * head[k::4].count(0) > len(head[k::4]) for k in range(4))
    return ZERO_BYTES.get(mostly_zero)
