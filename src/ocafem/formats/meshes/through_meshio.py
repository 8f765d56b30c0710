"""Steps that the formats read by meshio share."""

import re
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.meshes.contents import LABELS, Block


def complete_meshio() -> None:
    """Add the types of cell that meshio's readers can parse, but that its tables lack."""
    from meshio._mesh import topological_dimension
    from meshio.exodus._exodus import exodus_to_meshio_type
    from meshio.med._med import med_to_meshio_type

    topological_dimension.update(pyramid13=3, wedge15=3)
    med_to_meshio_type.update(QU9="quad9", H27="hexahedron27", P18="wedge18")
    exodus_to_meshio_type.update(TET="tetra", TET4="tetra", TETRA4="tetra", TET10="tetra10", TRISHELL3="triangle")
    exodus_to_meshio_type.update(WEDGE6="wedge", WEDGE15="wedge15", PYRAMID5="pyramid", PYRAMID13="pyramid13")


def blocks_of(mesh: Any, labels: list[Array] | None) -> list[Block]:
    """Return the cells of a meshio.Mesh. `labels` has the numbers of the cells' groups, block by block."""
    blocks = []
    for k, cells in enumerate(mesh.cells):
        data = {LABELS: np.asarray(labels[k], int)} if labels else {}
        blocks.append(Block(re.sub(r"\d+$", "", cells.type), np.asarray(cells.data, int), data))
    return blocks
