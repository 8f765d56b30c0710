"""Text is the same however it was saved."""

import pytest

from ocafem.errors import InputError
from ocafem.formats.text import read_text

TEXT = "title: Wärme – 20 °C\nweight: 1e-3\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"), [("", "cp1252"), *((m, e) for m in ("", "\ufeff") for e in ("utf-8", *WIDE))]
)
def test_encodings_and_line_ends(tmp_path, mark, encoding, newline):
    path = tmp_path / "study.yaml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x" * 101, "limit of 100"),
        (b"PK\x03\x04\x14\x00\x06\x00\x08\x01\x02\x03", "not a text file"),
        ("a\nb".encode("utf-16")[:-1], "line 2: not valid UTF-16"),
    ],
)
def test_refused_content(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "file", 100)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "none.csv", 100)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 100)


def test_empty_file(tmp_path):
    (tmp_path / "file").touch()
    assert read_text(tmp_path / "file", 100) == ""
