"""Parsing the sections of Gmsh files, in formats 2.2 and 4.1, text and binary."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import decoded
from ocafem.formats.meshes.contents import LABELS, Block
from ocafem.formats.parsing import as_rows, equal_rows

SIZES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 21: 10, 23: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66}
    | {20: 9, 22: 12, 24: 15, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286}
    | {137: 16, 32: 22, 33: 28},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55},
}
"""For each kind of cell, Gmsh's element types and their numbers of nodes."""
Groups = dict[tuple[int, int], list[int]]
"""The physical groups of each geometric entity, by its (dimension, tag)."""


class Nodes(NamedTuple):
    numbers: Array
    points: Array
    """(nodes, 3) coordinates."""


class Stream:
    """The numbers of a section in format 4.1, taken in turn from text or from binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.body = body
        self.position = 0
        self.parsed = None if binary else np.fromstring(body, sep=" ")

    def take(self, count: int, dtype: str = "u8") -> Array:
        if self.parsed is None:
            values = np.frombuffer(self.body, dtype, count, self.position)
            self.position += values.nbytes
            return values
        values = self.parsed[self.position : self.position + count]
        self.position += count
        return as_rows(values, count, 1).ravel().astype(dtype)

    def take_one(self, dtype: str = "u8") -> int:
        return int(self.take(1, dtype)[0])

    def take_list(self) -> list[int]:
        """Take a count, and then that many tags."""
        return self.take(self.take_one(), "i4").tolist()


def split_sections(content: bytes) -> dict[str, list[bytes]]:
    """Return the bodies of the sections by name. A name may occur several times."""
    opening = re.compile(rb"\$(\w+)[ \t]*\r?\n")
    sections: dict[str, list[bytes]] = {}
    position = 0
    while match := opening.search(content, position):
        name = match[1].decode()
        closing = b"$End" + match[1]
        end = content.find(closing, match.end())
        if end < 0:
            raise InputError(f"it is cut short: ${name} has no $End{name}; export or copy it again")
        sections.setdefault(name, []).append(content[match.end() : end])
        position = end + len(closing)
    return sections


def physical_names(body: bytes) -> list[tuple[int, int, str]]:
    """Return the (dimension, number, name) of each named group."""
    rows = re.findall(r"^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(\S.*)", decoded(body), re.MULTILINE)
    return [(int(dimension), int(number), name.strip().strip('"').strip()) for dimension, number, name in rows]


def entities_4(stream: Stream, partitioned: bool) -> Groups:
    """Parse $Entities or $PartitionedEntities."""
    groups = {}
    if partitioned:
        _, ghost_count = stream.take(2)
        stream.take(2 * int(ghost_count), "i4")
    for dimension, count in enumerate(stream.take(4)):
        for _ in range(count):
            tag = stream.take_one("i4")
            parent_dimension = dimension
            if partitioned:
                parent_dimension = stream.take(2, "i4")[0]
                stream.take_list()  # the partitions
            stream.take(6 if dimension else 3, "f8")  # the bounding box
            physical = stream.take_list()
            # A seam between partitions carries the groups of the surface that it cuts.
            groups[dimension, tag] = physical if parent_dimension == dimension else []
            if dimension:
                stream.take_list()  # the bounding entities
    return groups


def nodes_4(stream: Stream) -> Iterator[Nodes]:
    """Parse $Nodes in format 4.1."""
    entity_count = stream.take(4)[0]
    for _ in range(entity_count):
        dimension, _, parametric = stream.take(3, "i4").tolist()
        numbers = stream.take(stream.take_one()).astype(int)
        width = 3 + dimension if parametric else 3
        yield Nodes(numbers, stream.take(numbers.size * width, "f8").reshape(-1, width)[:, :3])


def elements_4(stream: Stream, groups: Groups) -> Iterator[Block]:
    """Parse $Elements in format 4.1. Cells are given once for each of their groups, as format 2.2 lists them."""
    entity_count = stream.take(4)[0]
    for _ in range(entity_count):
        dimension, entity, element_type = stream.take(3, "i4").tolist()
        kind, size = _kind_and_size(element_type)
        count = stream.take_one()
        nodes = stream.take(count * (1 + size)).reshape(-1, 1 + size)[:, 1:]
        for group in groups.get((dimension, entity)) or [0]:
            # A negative number only reverses the orientation.
            yield Block(kind, nodes, {LABELS: np.full(count, abs(group))})


def nodes_2(body: bytes, binary: bool, parametric: bool) -> Iterator[Nodes]:
    """Parse $Nodes or $ParametricNodes in format 2.2.

    A row is a number and three coordinates. A parametric row goes on with its entity's dimension and tag, and with one
    parameter on a curve or two on a surface.
    """
    count, rest = body.split(b"\n", 1)
    if not parametric:
        yield Nodes(*_numbered_rows(rest, int(count), 3, binary))
    elif binary:  # as 4-byte words, of which a coordinate takes two
        for rows in equal_rows(np.frombuffer(rest[:-1], "i4"), lambda row: (9 + 2 * (row[7] % 3), [7])):
            yield Nodes(rows[:, 0], rows[:, 1:7].copy().view("f8"))
    else:
        for rows in equal_rows(np.fromstring(rest, sep=" "), lambda row: (6 + row[4] % 3, [4])):
            yield Nodes(rows[:, 0].astype(int), rows[:, 1:4])


def elements_2(body: bytes, binary: bool) -> Iterator[Block]:
    """Parse $Elements in format 2.2. An element's first tag is its physical group."""
    count, rest = body.split(b"\n", 1)
    tables = list(_binary_elements_2(rest) if binary else _text_elements_2(rest))
    found = sum(len(rows) for _, _, rows in tables)
    if found < int(count):
        raise InputError(f"it is incomplete: it lists {found} of its {int(count)} elements; export it again")
    for element_type, tag_count, rows in tables:
        kind, _ = _kind_and_size(element_type)
        yield Block(kind, rows[:, tag_count:], {LABELS: np.abs(rows[:, 0])} if tag_count else {})


def _text_elements_2(body: bytes) -> Iterator[tuple[int, int, Array]]:
    """Give the type, the count of tags, and rows of tags and nodes. A line is: number, type, count, tags, nodes."""

    def layout(row: Array) -> tuple[int, list[int]]:
        _, element_type, tag_count = row[:3]
        return 3 + tag_count + _kind_and_size(element_type)[1], [1, 2]

    for rows in equal_rows(np.fromstring(body, int, sep=" "), layout):
        yield rows[0, 1], rows[0, 2], rows[:, 3:]


def _binary_elements_2(body: bytes) -> Iterator[tuple[int, int, Array]]:
    """The same in binary. There the type, a count of elements and the count of tags stand before several elements."""

    def layout(row: Array) -> tuple[int, list[int]]:
        element_type, count, tag_count = row[:3].tolist()
        return 3 + count * (1 + tag_count + _kind_and_size(element_type)[1]), [0, 1, 2]

    for rows in equal_rows(np.frombuffer(body, "i4", len(body) // 4), layout):
        element_type, count, tag_count = rows[0, :3].tolist()
        if count:
            yield element_type, tag_count, rows[:, 3:].reshape(len(rows) * count, -1)[:, 1:]


def node_data(body: bytes, node_numbers: Array, binary: bool) -> tuple[str, Array]:
    """Return the name and the (nodes, components) values of $NodeData. They are NaN at nodes that it leaves out."""
    tags: dict[str, list[bytes]] = {}
    for kind in ("strings", "reals", "integers"):
        count, body = body.split(b"\n", 1)
        *tags[kind], body = body.split(b"\n", int(count))
    components, rows = map(int, tags["integers"][1:3])
    listed, given = _numbered_rows(body, rows, components, binary)
    _, in_mesh, in_section = np.intersect1d(node_numbers, listed, return_indices=True)
    values = np.full((node_numbers.size, components), np.nan)
    values[in_mesh] = given[in_section]
    return tags["strings"][0].decode(errors="replace").strip().strip('"'), values


def _kind_and_size(element_type: int) -> tuple[str, int]:
    for kind, sizes in SIZES.items():
        if element_type in sizes:
            return kind, sizes[element_type]
    raise InputError(f"it has elements of Gmsh's type {element_type:g}; mesh it with triangles or tetrahedra alone")


def _numbered_rows(body: bytes, count: int, width: int, binary: bool) -> tuple[Array, Array]:
    """Parse rows of an integer and `width` real numbers."""
    if binary:
        rows = np.frombuffer(body, [("number", "i4"), ("values", "f8", (width,))], count)
        return rows["number"], rows["values"]
    # Under numpy 2, meshio writes each value as "np.float64(0.5)".
    rows = as_rows(np.fromstring(re.sub(rb"np\.\w+\(|\)", b"", body), sep=" "), count, 1 + width)
    return rows[:, 0].astype(int), rows[:, 1:]
