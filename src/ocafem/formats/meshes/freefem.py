"""FreeFEM's own .msh: three counts, then nodes, triangles and edges, each row ending in a label."""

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
    parts = np.split(numbers[3:], np.cumsum(counts[:2] * [3, 4]))
    points, *cells = map(table, parts, counts, (3, 4, 3))
    pairs = zip(("triangle", "line"), (rows.astype(int) for rows in cells), strict=True)
    return Contents.of(points[:, :2], [Block(kind, rows[:, :-1] - 1, {LABELS: rows[:, -1]}) for kind, rows in pairs])
