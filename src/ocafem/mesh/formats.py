"""Telling mesh formats apart, and reading those that keep their groups as integer cell data."""

import re
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.errors import InputError
from ocafem.mesh.contents import (
    MAX_GROUPS,
    Cells,
    Contents,
    cell_values,
    check_declared_count,
    parsing,
    positions_by_value,
)
from ocafem.mesh.files import companion_files
from ocafem.mesh.gmsh import read_gmsh

FORMATS = {
    ".msh": "Gmsh",
    ".vtu": "VTU",
    ".vtk": "VTK",
    ".xdmf": "XDMF",
    ".xmf": "XDMF",
    ".mesh": "Medit",
    ".meshb": "Medit",
}
CELL_COUNTS = {
    "VTU": rb"NumberOfCells=.(\d+)",
    "VTK": rb"CELL_TYPES\s+(\d+)",
    "XDMF": rb"NumberOfElements=.(\d+)",
    "Medit": rb"Triangles\s+(\d+)",
}
GROUP_ARRAYS = ("gmsh:physical", "medit:ref", "MaterialIDs", "CellEntityIds")
"""The cell data in which Gmsh, Medit and OpenGeoSys keep their groups."""


def read_contents(path: Path, with_fields: bool) -> Contents:
    import meshio

    kind = FORMATS.get(path.suffix.lower())
    if kind is None:
        remedy = "mesh it first, with gmsh -2" if path.suffix == ".geo" else "use " + ", ".join(FORMATS)
        raise InputError(f"this is not a mesh format that ocafem reads; {remedy}")
    if not path.stat().st_size:
        raise InputError("the file is empty; export it again")
    for other in companion_files(path):
        if not other.is_file():
            raise InputError(f"it refers to {other}, which does not exist; keep the two files together")
    with parsing(kind), path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as data:
        if kind == "Gmsh":
            if data.find(b"$MeshFormat") >= 0:
                return read_gmsh(data, with_fields)
            if re.match(rb"\s*\d+ +\d+ +\d+ *\r?\n", data[:100]):
                return _read_freefem(data[:])
            raise InputError("this is not a Gmsh file: it has no $MeshFormat; export it as Gmsh 4.1 or 2.2")
        if declared := re.search(CELL_COUNTS[kind], data):
            check_declared_count(int(declared[1]))
        # meshio.read would end the process on a bad file; each format's own reader raises.
        raw = getattr(meshio, kind.lower()).read(str(path))
        contents = Contents.from_meshio(raw)
        _add_groups(contents, raw)
        contents.fields = {k: v for k, v in raw.point_data.items() if not k.startswith(("gmsh:", "medit:"))}
        return contents


def _add_groups(contents: Contents, raw: Any) -> None:
    """One array gives plain numbers. Where it is not clear which, all groups are called `array:number`."""
    arrays = [
        name
        for name, parts in raw.cell_data.items()
        if not name.startswith(("vtk", "gmsh:geometrical"))
        and all(part.dtype.kind in "iu" and part.size == len(part) for part in parts)
    ]
    main = next((name for name in GROUP_ARRAYS if name in arrays), arrays[0] if len(arrays) == 1 else None)
    for dimension, cells in contents.cells.items():
        for name in arrays:
            values = cell_values(raw, name, dimension)
            if np.unique(values).size <= MAX_GROUPS:
                prefix = "" if name == main else f"{name}:"
                cells.groups |= {f"{prefix}{n}": where for n, where in positions_by_value(values).items()}
    # Files converted from Gmsh by meshio may keep the names, as [number, dimension].
    pairs = {name: np.asarray(pair) for name, pair in raw.field_data.items()}
    contents.name_groups([(p[1], p[0], k) for k, p in pairs.items() if p.shape == (2,) and p.dtype.kind == "i"])


def _read_freefem(text: bytes) -> Contents:
    """FreeFEM's own .msh: three counts, then nodes, triangles and edges, each row ending in a label."""
    numbers = np.fromstring(text, sep=" ")
    nodes, triangles, edges = numbers[:3].astype(int)
    points, *tables = np.split(numbers[3:], [3 * nodes, 3 * nodes + 4 * triangles])
    cells = {}
    for dimension, count, table in zip((2, 1), (triangles, edges), tables, strict=True):
        rows = table.reshape(count, dimension + 2).astype(int).T
        groups = {str(label): where for label, where in positions_by_value(rows[-1]).items()}
        cells[dimension] = Cells(rows[:-1] - 1, groups)
    return Contents(points.reshape(nodes, 3).T[:2], cells)
