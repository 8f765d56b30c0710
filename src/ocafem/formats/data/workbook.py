"""A sheet of an xlsx workbook as the text of a table, by openpyxl."""

import io
import zipfile
from pathlib import Path
from typing import Any

from ocafem.errors import InputError, suggest
from ocafem.formats.data.cells import count_numbers
from ocafem.formats.data.labels import listed
from ocafem.formats.files import MAX_FILE_BYTES
from ocafem.formats.parsing import parsing

OTHER_WORKBOOK = "of workbooks, only xlsx files without a password are read; save the sheet as xlsx or CSV"
Rows = list[tuple[Any, ...]]


def read_sheet(path: Path, name: str | None, least: int = 3) -> str:
    """Return a sheet with a line for each row, and tabs between the cells.

    Without a name, only one of the visible sheets may hold a table, which has a row of `least` numbers or more.
    """
    content = path.read_bytes()
    with parsing("xlsx"):
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise InputError(OTHER_WORKBOOK)
        if sum(part.file_size for part in parts) > MAX_FILE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {MAX_FILE_BYTES:,} bytes; save the sheet as CSV")
        title, rows = _chosen(_workbook(content, formulas=False), name, least)
        if any(None in row for row in rows):
            _check_formulas(rows, _rows(_workbook(content, formulas=True)[title]))
    # A table may start in any column.
    start = min((k for row in rows for k, value in enumerate(row) if value is not None), default=0)
    width = max(map(len, rows), default=0)
    return "\n".join("\t".join(map(_text, (*row, *[None] * (width - len(row)))[start:])) for row in rows)


def _workbook(content: bytes, formulas: bool) -> Any:
    import openpyxl

    # Given a path, openpyxl would go by its suffix.
    return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=not formulas)


def _rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some writers declare too small a range
    return [tuple(row) for row in sheet.iter_rows(values_only=True)]


def _chosen(workbook: Any, name: str | None, least: int) -> tuple[str, Rows]:
    """Return the title and the rows of the sheet that is meant."""
    titles = [sheet.title for sheet in workbook.worksheets]
    if name is not None:
        title = next((title for title in titles if title.strip().lower() == name.strip().lower()), None)
        if title is None:
            raise InputError(f"it has no sheet '{name}'; {suggest(name, titles)}")
        return title, _rows(workbook[title])
    sheets = {title: _rows(workbook[title]) for title in titles if workbook[title].sheet_state == "visible"}
    tables = [title for title, rows in sheets.items() if any(_count_numbers(row) >= least for row in rows)]
    if len(tables) > 1:
        raise InputError(f"several sheets hold tables ({listed(tables)}); choose one with `sheet` beside `file`")
    title = tables[0] if tables else next(iter(sheets))
    return title, sheets[title]


def _count_numbers(row: tuple[Any, ...]) -> int:
    return count_numbers([*map(_text, row)])


def _check_formulas(values: Rows, formulas: Rows) -> None:
    """Refuse a sheet in which no formula has a stored result, as when a script has written it."""
    results = [
        (line, value)
        for line, rows in enumerate(zip(values, formulas, strict=True), 1)
        for value, formula in zip(*rows, strict=True)
        if value != formula
    ]
    if results and all(value is None for _, value in results):
        raise InputError(
            f"its formulas, as in row {results[0][0]}, have no stored results; open it in a spreadsheet program, "
            "and save it again"
        )


def _text(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace('"', "").split())
