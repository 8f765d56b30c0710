"""FreeFEM's own .msh: three counts, then nodes, cells and facets, each row ending in a label."""

import re
from pathlib import Path

import numpy as np

from ocafem.formats.meshes.contents import LABELS, Block, Contents, table


def is_freefem(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.match(rb"\s*\d+ +\d+ +\d+ *\r?\n", file.read(100)))


def read_freefem(path: Path, with_fields: bool) -> Contents:
    numbers = np.fromstring(path.read_bytes(), sep=" ")
    counts = numbers[:3].astype(int)
    d = 3 if numbers.size == 3 + counts @ [4, 5, 4] else 2
    widths = np.array([d + 1, d + 2, d + 1])
    points, *cells = map(table, np.split(numbers[3:], np.cumsum(counts * widths)[:2]), counts, widths)
    pairs = zip(("tetra", "triangle", "line")[3 - d :], (rows.astype(int) for rows in cells), strict=False)
    return Contents.of(points[:, :d], [Block(kind, rows[:, :-1] - 1, {LABELS: rows[:, -1]}) for kind, rows in pairs])
