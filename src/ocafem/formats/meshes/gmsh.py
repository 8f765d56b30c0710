"""Gmsh files, in formats 2.2 and 4.1.

meshio keeps one group per entity and one dimension per name, fails on entities without a group and on parametric
nodes, ignores the node numbers of fields, and takes memory for every number up to the largest. Gmsh's own library
is under the GPL.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import decoded
from ocafem.formats.meshes.contents import LABELS, Block, Contents, check_declared_count, positions, runs, table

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


class Numbers:
    """The numbers of a section, taken in turn, from text or from binary."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self.body, self.position = body, 0
        self.parsed = None if binary else np.fromstring(body, sep=" ")

    def take(self, count: int, kind: str = "u8") -> Array:
        if self.parsed is None:
            values = np.frombuffer(self.body, kind, count, self.position)
            self.position += values.nbytes
            return values
        self.position += count
        return table(self.parsed[self.position - count : self.position], count, 1).ravel().astype(kind)

    def one(self, kind: str = "u8") -> int:
        return int(self.take(1, kind)[0])


def read_gmsh(path: Path, with_fields: bool) -> Contents:
    data = path.read_bytes()
    if b"$MeshFormat" not in data:
        raise InputError("this is not a Gmsh file: it has no $MeshFormat; export it as Gmsh 4.1 or 2.2")
    sections = _sections(data)
    version, mode = sections["MeshFormat"][0].decode("latin-1").split()[:2]
    modern, binary = version == "4.1", mode == "1"
    if not modern and not version.startswith("2"):
        raise InputError(f"Gmsh format {version} is not read; save it with Mesh.MshFileVersion = 4.1 or 2.2")
    if "Elements" not in sections or not sections.keys() & {"Nodes", "ParametricNodes"}:
        raise InputError("it has no nodes or no elements; mesh it (gmsh -2, or gmsh -3 for a solid) before saving")
    head = sections["Elements"][0][:200]
    check_declared_count(int(np.frombuffer(head, "u8", 2)[1] if modern and binary else head.split()[modern]))

    if modern:
        groups: Groups = {}
        for name in ("Entities", "PartitionedEntities"):
            for body in sections.get(name, []):
                groups |= _entities(Numbers(body, binary), partitioned=name != "Entities")
        nodes = [part for body in sections["Nodes"] for part in _nodes(Numbers(body, binary))]
        blocks = [part for body in sections["Elements"] for part in _elements(Numbers(body, binary), groups)]
    else:
        name = "Nodes" if "Nodes" in sections else "ParametricNodes"
        nodes = [part for body in sections[name] for part in _old_nodes(body, binary, parametric=name != "Nodes")]
        blocks = [part for body in sections["Elements"] for part in _old_elements(body, binary)]
    numbers, points = (np.concatenate(parts) for parts in zip(*nodes, strict=True))
    contents = Contents.of(points, blocks)
    for cells in contents.cells.values():
        cells.corners = positions(numbers, cells.corners)
        cells.groups.pop("0", None)
        for _, block in cells.higher_order:
            block.nodes[:] = positions(numbers, block.nodes)
    if not contents.cells[contents.dimension].corners.size:
        raise InputError(
            "it has no triangles or tetrahedra. Once there is any physical group, Gmsh saves only what is in one: "
            "add a Physical Surface and mesh with gmsh -2, or a Physical Volume and mesh with gmsh -3"
        )

    names = _names(b"".join(sections.get("PhysicalNames", [])))
    grouped = any(cells.groups for cells in contents.cells.values())
    if not modern and not grouped and any(dimension > 0 for dimension, _, _ in names):
        raise InputError(
            "its named groups are all empty, as Mesh.SaveAll = 1 leaves them in format 2.2; "
            "save it with Mesh.SaveAll = 0 and a Physical Surface or Volume, or in format 4.1"
        )
    contents.name_groups(names)
    for body in sections.get("NodeData", []) if with_fields else ():
        contents.add_steps(*_field(body, numbers, binary))
    return contents


def _sections(data: bytes) -> dict[str, list[bytes]]:
    opening, position = re.compile(rb"\$(\w+)[ \t]*\r?\n"), 0
    sections: dict[str, list[bytes]] = {}
    while match := opening.search(data, position):
        name, closing = match[1].decode(), b"$End" + match[1]
        end = data.find(closing, match.end())
        if end < 0:
            raise InputError(f"it is cut short: ${name} has no $End{name}; export or copy it again")
        sections.setdefault(name, []).append(data[match.end() : end])
        position = end + len(closing)
    return sections


def _names(body: bytes) -> list[tuple[int, int, str]]:
    rows = re.findall(r"^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(\S.*)", decoded(body), re.MULTILINE)
    return [(int(dimension), int(number), name.strip().strip('"')) for dimension, number, name in rows]


def _entities(numbers: Numbers, partitioned: bool) -> Groups:
    """The groups of each geometric entity, by its dimension and tag."""
    groups = {}
    if partitioned:
        numbers.take(2 * int(numbers.take(2)[1]), "i4")  # ghost entities
    for dimension, count in enumerate(numbers.take(4)):
        for _ in range(count):
            tag, parent = numbers.one("i4"), dimension
            if partitioned:
                parent = numbers.take(2, "i4")[0]
                numbers.take(numbers.one(), "i4")  # partitions
            numbers.take(6 if dimension else 3, "f8")  # bounding box
            physical = numbers.take(numbers.one(), "i4").tolist()
            # A seam between partitions carries the groups of the surface that it cuts.
            groups[dimension, tag] = physical if parent == dimension else []
            if dimension:
                numbers.take(numbers.one(), "i4")  # bounding entities
    return groups


def _type(number: int) -> tuple[str, int]:
    for kind, sizes in SIZES.items():
        if number in sizes:
            return kind, sizes[number]
    raise InputError(f"it has elements of Gmsh's type {number:g}; mesh it with triangles or tetrahedra alone")


def _nodes(numbers: Numbers) -> Iterator[tuple[Array, Array]]:
    for _ in range(numbers.take(4)[0]):
        dimension, _, parametric = numbers.take(3, "i4").tolist()
        tags, width = numbers.take(numbers.one()).astype(int), 3 + dimension * parametric
        yield tags, numbers.take(tags.size * width, "f8").reshape(-1, width)[:, :3]


def _elements(numbers: Numbers, groups: Groups) -> Iterator[Block]:
    """Cells are listed once for each of their groups, as in format 2.2."""
    for _ in range(numbers.take(4)[0]):
        dimension, entity, number = numbers.take(3, "i4").tolist()
        (kind, size), count = _type(number), numbers.one()
        nodes = numbers.take(count * (1 + size)).reshape(-1, 1 + size)[:, 1:]
        for group in groups.get((dimension, entity)) or [0]:
            # A negative number only reverses the orientation.
            yield Block(kind, nodes, {LABELS: np.full(count, abs(group))})


def _old_nodes(body: bytes, binary: bool, parametric: bool) -> Iterator[tuple[Array, Array]]:
    """A parametric row goes on with its entity's dimension and tag, and a number for each dimension below 3."""
    count, rest = body.split(b"\n", 1)
    if not parametric:
        yield _numbered_rows(rest, int(count), 3, binary)
    elif binary:
        for rows in runs(np.frombuffer(rest[:-1], "i4"), lambda row: (9 + 2 * (row[7] % 3), [7])):
            yield rows[:, 0], rows[:, 1:7].copy().view("f8")
    else:
        for rows in runs(np.fromstring(rest, sep=" "), lambda row: (6 + row[4] % 3, [4])):
            yield rows[:, 0].astype(int), rows[:, 1:4]


def _old_elements(body: bytes, binary: bool) -> Iterator[Block]:
    """A row is: number, type, count of tags, tags, nodes. In binary, type and counts stand before several rows."""
    count, rest = body.split(b"\n", 1)
    if binary:
        stream = np.frombuffer(rest, "i4", len(rest) // 4)
        tables = runs(stream, lambda row: (3 + int(row[1]) * (1 + int(row[2]) + _type(row[0])[1]), [0, 1, 2]))
        parts = [(t[0, 0], t[0, 2], t[:, 3:].reshape(len(t) * t[0, 1], -1)[:, 1:]) for t in tables if t[0, 1]]
    else:
        tables = runs(np.fromstring(rest, int, sep=" "), lambda row: (3 + row[2] + _type(row[1])[1], [1, 2]))
        parts = [(t[0, 1], t[0, 2], t[:, 3:]) for t in tables]
    if (found := sum(len(rows) for _, _, rows in parts)) < int(count):
        raise InputError(f"it is incomplete: it lists {found} of its {int(count)} elements; export it again")
    for number, tags, rows in parts:
        yield Block(_type(number)[0], rows[:, tags:], {LABELS: np.abs(rows[:, 0])} if tags else {})


def _field(body: bytes, nodes: Array, binary: bool) -> tuple[str, Array]:
    """The name and the values of a $NodeData section; NaN at nodes that it leaves out."""
    tags = []
    for _ in ("strings", "reals", "integers"):
        count, body = body.split(b"\n", 1)
        *lines, body = body.split(b"\n", int(count))
        tags.append(lines)
    width, rows = int(tags[2][1]), int(tags[2][2])
    listed, given = _numbered_rows(body, rows, width, binary)
    _, ours, theirs = np.intersect1d(nodes, listed, return_indices=True)
    values = np.full((nodes.size, width), np.nan)
    values[ours] = given[theirs]
    return tags[0][0].decode(errors="replace").strip().strip('"'), values


def _numbered_rows(body: bytes, count: int, width: int, binary: bool) -> tuple[Array, Array]:
    if binary:
        rows = np.frombuffer(body, [("number", "i4"), ("values", "f8", (width,))], count)
        return rows["number"], rows["values"]
    # Under numpy 2, meshio writes each value as "np.float64(0.5)".
    rows = table(np.fromstring(re.sub(rb"np\.\w+\(|\)", b"", body), sep=" "), count, 1 + width)
    return rows[:, 0].astype(int), rows[:, 1:]
