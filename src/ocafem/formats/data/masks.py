"""Columns of a table that mark its rows as valid or invalid."""

import re

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.data.labels import bare

MARKS_VALID = {"vtkvalidpointmask", "valid", "isvalid", "validmask", "validpointmask"}
MARKS_INVALID = {"invalid", "isinvalid", "masked", "ismasked"}
FALSE = re.compile(r"(?i)-?[0.,]*(e[-+]?0+)?|f|false|falsch|no?|na|nan")
FRACTION = re.compile(r"[-+]?\d*[.,]\d*[1-9]\d*(e[-+]0+|e-\d+)?", re.IGNORECASE)
MAX_FLAGS = 2
"""A mask has at most this many different marks beside false. A column with more holds ordinary data."""


def is_mask_name(name: str) -> bool:
    return _letters(name) in MARKS_VALID | MARKS_INVALID


def invalid_rows(name: str, cells: list[str], warnings: list[str]) -> Array:
    """Return the mask of the rows that a column marks as invalid. Most columns mark none."""
    none = np.zeros(len(cells), bool)
    if not is_mask_name(name) and _letters(name) != "mask":
        return none
    marks = {cell for cell in set(cells) if not FALSE.fullmatch(cell.strip())}
    is_true = np.array([cell in marks for cell in cells])
    holds_flags = len({mark.strip().lower() for mark in marks}) <= MAX_FLAGS
    holds_flags = holds_flags and not any(FRACTION.fullmatch(mark.strip()) for mark in marks)

    if not is_mask_name(name):  # programs use the name `mask` in both senses
        if holds_flags and is_true.any() and not is_true.all():
            warnings.append(
                f"its column '{name}' may mark the rows to use or those to leave out, and all rows are used; "
                "call it valid if 1 marks a good row, or invalid if it marks a bad one"
            )
        return none
    invalid = ~is_true if _letters(name) in MARKS_VALID else is_true
    if not invalid.any():
        return none
    if not holds_flags or invalid.all():
        reason = "would rule out every row" if holds_flags else "holds other values than 0 and 1"
        warnings.append(
            f"its column '{name}' {reason}, so it is not taken as a mask, and all rows are used; "
            "if it is one, write 0 and 1 in it"
        )
        return none
    return invalid


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", bare(name))
