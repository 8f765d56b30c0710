"""Medit files, text and binary. Of their many sections, only the vertices and the cells concern us."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.contents import LABELS, Block, Contents, check_declared_count, table

CELLS = {
    "edges": (5, "line", 2),
    "edgesp2": (25, "line", 3),
    "edgesp3": (92, "line", 4),
    "edgesp4": (93, "line", 5),
    "triangles": (6, "triangle", 3),
    "trianglesp2": (24, "triangle", 6),
    "trianglesp3": (90, "triangle", 10),
    "trianglesp4": (91, "triangle", 15),
    "quadrilaterals": (7, "quad", 4),
    "quadrilateralsq2": (27, "quad", 9),
    "tetrahedra": (8, "tetra", 4),
    "tetrahedrap2": (30, "tetra", 10),
    "tetrahedrap3": (96, "tetra", 20),
    "tetrahedrap4": (97, "tetra", 35),
    "prisms": (9, "wedge", 6),
    "prismsp2": (86, "wedge", 18),
    "pyramids": (49, "pyramid", 5),
    "pyramidsp2": (87, "pyramid", 14),
    "hexahedraq2": (33, "hexahedron", 27),
    **dict.fromkeys(["hexaedra", "hexahedra"], (10, "hexahedron", 8)),
}
"""By keyword: its code in binary files, the kind of cell, and its number of nodes."""
DIMENSION, VERTICES, END = 3, 4, 54


def read_medit(path: Path, with_fields: bool) -> Contents:
    data = path.read_bytes()
    points, blocks = None, []
    for name, rows in (_binary if data[:4] in (b"\1\0\0\0", b"\0\0\0\1") else _text)(data):
        if name == "vertices":
            points = rows
        else:
            blocks.append(Block(CELLS[name][1], rows[:, :-1] - 1, {LABELS: rows[:, -1]}))
    if points is None:
        raise InputError("it has no Vertices, so it is not a Medit mesh; export it as Medit or Gmsh")
    return Contents.of(points, blocks)


def _text(data: bytes) -> Iterator[tuple[str, Array]]:
    if data.startswith(b"MFEM"):
        raise InputError("this is MFEM's format, not Medit's; export it as VTK or Gmsh")
    _, *parts = re.split(rb"(?<![\w.])([A-Za-z]\w{3,}|End)", re.sub(rb'#.*|"[^"]*"', b"", data))
    sections = [(name.decode().lower(), body) for name, body in zip(parts[::2], parts[1::2], strict=True)]
    for name, body in sections:
        if name.removesuffix("ordering") in CELLS.keys() - {name}:
            raise InputError("its cells have a node ordering of their own; export it with cells of first order")
        if name == "vertices" or name in CELLS:
            check_declared_count(count := int(body.split(None, 1)[0]))
            numbers = np.fromstring(body, int if name in CELLS else float, sep=" ")[1:]
            width = CELLS[name][2] if name in CELLS else int(dict(sections)["dimension"])
            rows = table(numbers, count, width + 1)
            yield name, rows if name in CELLS else rows[:, :-1]


def _binary(data: bytes) -> Iterator[tuple[str, Array]]:
    order = "<" if data[0] else ">"
    version = int(np.frombuffer(data, order + "i4", 2)[1])
    real, offset, whole = (order + kind + "48"[version > last] for kind, last in (("f", 1), ("i", 2), ("i", 3)))
    head = np.dtype([("code", order + "i4"), ("next", offset)])
    names = {code: name for name, (code, _, _) in CELLS.items()}
    position, dimension = 8, 0
    while position + head.itemsize <= len(data):
        code, following = np.frombuffer(data, head, 1, position)[0].tolist()
        start = position + head.itemsize
        if code == END:
            return
        if following > len(data):
            raise InputError("it is cut short inside a section; export or copy it again")
        if code == DIMENSION:
            dimension = int(np.frombuffer(data, order + "i4", 1, start)[0])
        elif code == VERTICES or code in names:
            count = int(np.frombuffer(data, whole, 1, start)[0])
            start += np.dtype(whole).itemsize
            if code == VERTICES:
                yield "vertices", np.frombuffer(data, [("at", real, dimension), ("label", whole)], count, start)["at"]
            else:
                yield names[code], np.frombuffer(data, (whole, CELLS[names[code]][2] + 1), count, start)
        if following <= position:
            return
        position = following
