"""FreeFEM's own .msh files: three counts, then the nodes, cells and facets, each row ending in a label."""

from pathlib import Path

import numpy as np

from ocafem.formats.meshes.contents import LABELS, Block, Contents
from ocafem.formats.parsing import as_rows

KINDS = {2: ("triangle", "line"), 3: ("tetra", "triangle")}
"""By dimension, the kinds of the cells and of the facets."""


def read_freefem(path: Path, with_fields: bool) -> Contents:
    """Read a plane or solid mesh. The file does not state its dimension, which follows from its length."""
    numbers = np.fromstring(path.read_bytes(), sep=" ")
    counts = numbers[:3].astype(int)
    d = 3 if numbers.size == 3 + counts @ [4, 5, 4] else 2
    widths = np.array([d + 1, d + 2, d + 1])
    sections = np.split(numbers[3:], np.cumsum(counts * widths)[:2])
    points, *tables = map(as_rows, sections, counts, widths)
    blocks = []
    for kind, table in zip(KINDS[d], tables, strict=True):
        rows = table.astype(int)
        blocks.append(Block(kind, rows[:, :-1] - 1, {LABELS: rows[:, -1]}))
    return Contents.of(points[:, :d], blocks)
