"""Exodus II files, by meshio. It leaves out the numbers and names of the groups, which netCDF4 then looks up."""

from pathlib import Path
from typing import Any

import numpy as np

from ocafem.formats.files import decoded
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.through_meshio import blocks_of, complete_meshio


def read_exodus(path: Path, with_fields: bool) -> Contents:
    """Read a file's cells. Its element blocks and node sets become groups, by name and by number."""
    import meshio
    import netCDF4

    complete_meshio()
    mesh = meshio.exodus.read(str(path))
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        variables = file.variables
        element_blocks = _labels(file, "eb", "num_el_blk")
        positions = [key.removeprefix("connect") for key in variables if key.startswith("connect")]
        listed = [element_blocks[int(position) - 1] for position in positions]
        labels = [np.full(len(cells), number) for cells, (number, _) in zip(mesh.cells, listed, strict=True)]
        contents = Contents.of(mesh.points, blocks_of(mesh, labels))
        contents.name_groups([(d, number, name) for d in contents.cells for number, name in listed if name])
        for k, (number, name) in enumerate(_labels(file, "ns", "num_node_sets"), 1):
            if f"node_ns{k}" in variables:
                contents.node_sets |= dict.fromkeys([name or str(number), str(number)], variables[f"node_ns{k}"][:] - 1)
        side_sets = [name or str(number) for number, name in _labels(file, "ss", "num_side_sets")]
    if unread := [name for name in side_sets if name not in contents.node_sets]:
        contents.warnings.append(
            f"its side sets ({', '.join(unread[:20])}) are not read; save them as node sets, or describe them by "
            "conditions such as x < 1e-6"
        )
    return contents


def _labels(file: Any, prefix: str, count: str) -> list[tuple[int, str]]:
    """Return the number and the name of each block or set of one kind. A name may be empty."""
    size = len(file.dimensions.get(count, ()))
    numbers = file.variables.get(f"{prefix}_prop1", range(1, size + 1))[:]
    if len(set(numbers)) < size:
        numbers = range(1, size + 1)
    rows = file.variables.get(f"{prefix}_names", np.zeros((size, 1), "S1"))[:]
    names = [decoded(row.tobytes().split(b"\0")[0]).strip() for row in rows]
    return list(zip(map(int, numbers), names, strict=True))
