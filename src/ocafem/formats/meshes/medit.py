"""Medit files, text and binary. Of their many sections, only the vertices and the cells are read."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.cell_shapes import SHAPES
from ocafem.formats.meshes.contents import LABELS, Block, Contents
from ocafem.formats.parsing import as_rows, check_declared_count


class CellSection(NamedTuple):
    code: int
    """The section's number in binary files."""
    kind: str
    nodes: int


CELLS = {
    "edges": CellSection(5, "line", 2),
    "edgesp2": CellSection(25, "line", 3),
    "edgesp3": CellSection(92, "line", 4),
    "edgesp4": CellSection(93, "line", 5),
    "triangles": CellSection(6, "triangle", 3),
    "trianglesp2": CellSection(24, "triangle", 6),
    "trianglesp3": CellSection(90, "triangle", 10),
    "trianglesp4": CellSection(91, "triangle", 15),
    "quadrilaterals": CellSection(7, "quad", 4),
    "quadrilateralsq2": CellSection(27, "quad", 9),
    "quadrilateralsq3": CellSection(88, "quad", 16),
    "quadrilateralsq4": CellSection(89, "quad", 25),
    "tetrahedra": CellSection(8, "tetra", 4),
    "tetrahedrap2": CellSection(30, "tetra", 10),
    "tetrahedrap3": CellSection(96, "tetra", 20),
    "tetrahedrap4": CellSection(97, "tetra", 35),
    "prisms": CellSection(9, "wedge", 6),
    "prismsp2": CellSection(86, "wedge", 18),
    "prismsp3": CellSection(102, "wedge", 40),
    "prismsp4": CellSection(103, "wedge", 75),
    "pyramids": CellSection(49, "pyramid", 5),
    "pyramidsp2": CellSection(87, "pyramid", 14),
    "pyramidsp3": CellSection(100, "pyramid", 30),
    "pyramidsp4": CellSection(101, "pyramid", 55),
    "hexaedra": CellSection(10, "hexahedron", 8),
    "hexahedra": CellSection(10, "hexahedron", 8),
    "hexahedraq2": CellSection(33, "hexahedron", 27),
    "hexahedraq3": CellSection(98, "hexahedron", 64),
    "hexahedraq4": CellSection(99, "hexahedron", 125),
}
"""The sections of cells, by their keywords in lower case."""
NOT_APPLIED = {46: "Polyhedra", 47: "Polygons", 82: "PeriodicVertices", 83: "PeriodicEdges", 84: "PeriodicTriangles"}
"""The sections that would change the domain and are skipped with a warning, by their codes."""
DIMENSION, VERTICES, END = 3, 4, 54
"""The codes of further sections."""


def read_medit(path: Path, with_fields: bool) -> Contents:
    """Read a text or binary file. The cells' reference numbers become groups."""
    content = path.read_bytes()
    is_binary = content[:4] in (b"\1\0\0\0", b"\0\0\0\1")
    points = None
    blocks, warnings = [], []
    for name, rows in _binary_sections(content) if is_binary else _text_sections(content):
        if name == "vertices":
            points = rows
        elif name in CELLS:
            blocks.append(Block(CELLS[name].kind, rows[:, :-1] - 1, {LABELS: rows[:, -1]}))
        else:
            warnings.append(f"its section {name} is not applied; the domain is its other cells as listed")
    if points is None:
        raise InputError("it has no Vertices, so it is not a Medit mesh; export it as Medit or Gmsh")
    contents = Contents.of(points, blocks)
    contents.warnings = warnings
    return contents


def _text_sections(content: bytes) -> Iterator[tuple[str, Array]]:
    """Give the name and the rows of each section that matters. Those of NOT_APPLIED come without rows."""
    if content.startswith(b"MFEM"):
        raise InputError("this is MFEM's format, not Medit's; export it as VTK or Gmsh")
    without_comments = re.sub(rb'#.*|"[^"]*"', b"", content)
    _, *parts = re.split(rb"(?<![\w.])([A-Za-z]\w{3,}|End)", without_comments)
    sections = [(name.decode().lower(), body) for name, body in zip(parts[::2], parts[1::2], strict=True)]
    not_applied = {name.lower(): name for name in NOT_APPLIED.values()}
    for name, body in sections:
        if name.endswith("ordering") and name.removesuffix("ordering") in CELLS:
            raise InputError("its cells have a node ordering of their own; export it with cells of first order")
        if name == "vertices":
            dimension = int(dict(sections)["dimension"])
            yield name, _text_rows(body, float, dimension + 1)[:, :-1]
        elif name in CELLS:
            yield name, _text_rows(body, int, CELLS[name].nodes + 1, may_be_wider=CELLS[name].kind in SHAPES)
        elif name in not_applied and body.split()[:1] != [b"0"]:
            yield not_applied[name], np.empty(0)


def _text_rows(body: bytes, dtype: type, width: int, may_be_wider: bool = False) -> Array:
    """A section starts with its number of rows. Gmsh lists some cells of higher order under the first's keyword."""
    count = int(body.split(None, 1)[0])
    check_declared_count(count)
    values: Array = np.fromstring(body, dtype, sep=" ")[1:]
    if may_be_wider and count and values.size > width * count:
        width = values.size // count
    return as_rows(values, count, width)


def _binary_sections(content: bytes) -> Iterator[tuple[str, Array]]:
    """As `_text_sections`. Each section starts with its code and the position of the next one."""
    byte_order = "<" if content[0] else ">"
    version = int(np.frombuffer(content, byte_order + "i4", 2)[1])
    real = byte_order + ("f8" if version > 1 else "f4")
    offset = byte_order + ("i8" if version > 2 else "i4")
    integer = byte_order + ("i8" if version > 3 else "i4")
    head = np.dtype([("code", byte_order + "i4"), ("next", offset)])
    names = {section.code: name for name, section in CELLS.items()}

    position = 8
    dimension = 0
    while position + head.itemsize <= len(content):
        code, following = np.frombuffer(content, head, 1, position)[0].tolist()
        start = position + head.itemsize
        if code == END:
            return
        if following > len(content):
            raise InputError("it is cut short inside a section; export or copy it again")
        if code == DIMENSION:
            dimension = int(np.frombuffer(content, byte_order + "i4", 1, start)[0])
        elif code in NOT_APPLIED:
            yield NOT_APPLIED[code], np.empty(0)
        elif code == VERTICES or code in names:
            count = int(np.frombuffer(content, integer, 1, start)[0])
            start += np.dtype(integer).itemsize
            if code == VERTICES:
                vertex = np.dtype([("point", real, dimension), ("label", integer)])
                yield "vertices", np.frombuffer(content, vertex, count, start)["point"]
            else:
                yield names[code], np.frombuffer(content, (integer, CELLS[names[code]].nodes + 1), count, start)
        if following <= position:
            return
        position = following
