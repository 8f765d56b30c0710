"""Find the names that a file gives its sensors."""

import re

from ocafem.arrays import Array
from ocafem.formats.data.cells import MISSING
from ocafem.formats.data.labels import bare
from ocafem.formats.data.samples import Samples

NAME_COLUMN = re.compile(
    r"((sensor|probe|thermocouple|tc|channel|station|point)[ _.-]?)?(name|label|tag|id|no\.?|nr\.?|number)?"
)
"""Matches the heading of a column that names the sensors, even if it holds numbers."""
WORD = re.compile(r"[^\W\d]|#\d")
"""Matches the start of a cell that is no number, time or date."""


def sensor_names(samples: Samples, rows: Array) -> list[str]:
    """Return a name for each sensor, or an empty list if no column has them.

    `rows` has one row of each sensor. A column that is headed like names is taken first, and may have gaps. Any other
    must have a different word for each sensor, which a remark or a status has not.
    """
    columns = {"name": samples.row_names} if samples.row_names else {}
    texts = {
        heading: [_text(cells[row]) for row in rows] for heading, cells in {**columns, **samples.other_columns}.items()
    }
    for heading, names in texts.items():
        given = [name for name in names if name]
        if heading and NAME_COLUMN.fullmatch(bare(heading)) and len(set(given)) >= min(2, len(names)):
            return names
    for names in texts.values():
        if len(set(names)) == len(names) > 1 and all(map(WORD.match, names)):
            return names
    return []


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip()
    return "" if text.lower() in MISSING else text
