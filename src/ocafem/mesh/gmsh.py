"""Gmsh files. meshio reads the nodes and elements; groups and fields are read here.

meshio keeps one group per entity and one dimension per name, fails on entities without a group
(Mesh.SaveAll), and ignores the node numbers of fields. So it is given a copy without those sections.
"""

import re
from collections.abc import Iterator
from mmap import mmap
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.contents import Contents, cell_values, check_declared_count, positions_by_value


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
        return self.parsed[self.position - count : self.position].reshape(count).astype(kind)

    def one(self, kind: str = "u8") -> int:
        return int(self.take(1, kind)[0])


def read_gmsh(data: mmap, with_fields: bool) -> Contents:
    import meshio

    found = list(_sections(data))
    spans = dict(found)
    version, mode = data[spans["MeshFormat"]].decode("latin-1").split()[:2]
    modern, binary = version == "4.1", mode == "1"
    if not modern and not version.startswith("2"):
        raise InputError(f"Gmsh format {version} is not read; save it with Mesh.MshFileVersion = 4.1 or 2.2")
    if "PartitionedEntities" in spans:
        raise InputError("the mesh is partitioned; save it without partitions")
    if not {"Nodes", "Elements"} <= spans.keys():
        raise InputError("it has no nodes or no elements; mesh the surface (gmsh -2) before saving")
    head = data[spans["Elements"].start : spans["Elements"].start + 200]
    check_declared_count(int(np.frombuffer(head, "u8", 2)[1] if modern and binary else head.split()[modern]))

    with TemporaryDirectory() as folder:
        with open(copy := Path(folder, "bare.msh"), "wb") as file:
            for name in ("MeshFormat", "Nodes", "Elements"):
                file.writelines([f"${name}\n".encode(), data[spans[name]], f"\n$End{name}\n".encode()])
        raw = meshio.gmsh.read(copy)
    contents = Contents.from_meshio(raw)
    if not contents.cells[2].corners.size:
        raise InputError(
            "it has no triangles. Once there is any physical group, Gmsh saves only what is in one: "
            "add a Physical Surface, and mesh with gmsh -2"
        )

    entities = _entities(Numbers(data[spans["Entities"]], binary)) if "Entities" in spans else {}
    tags = "gmsh:geometrical" if modern else "gmsh:physical"
    for dimension, cells in contents.cells.items() if tags in raw.cell_data else ():
        members: dict[int, list[Array]] = {}
        for tag, positions in positions_by_value(cell_values(raw, tags, dimension)).items():
            # A negative number only reverses the orientation.
            for number in entities.get((dimension, tag), []) if modern else [tag]:
                members.setdefault(abs(number), []).append(positions)
        cells.groups = {str(number): np.concatenate(members[number]) for number in sorted(members) if number}
    names = _names(data[spans["PhysicalNames"]]) if "PhysicalNames" in spans else []
    grouped = any(cells.groups for cells in contents.cells.values())
    if not modern and not grouped and any(dimension in (1, 2) for dimension, _, _ in names):
        raise InputError(
            "its named groups are all empty, as Mesh.SaveAll = 1 leaves them in format 2.2; "
            "save it with Mesh.SaveAll = 0 and a Physical Surface, or in format 4.1"
        )
    contents.name_groups(names)

    if with_fields:
        nodes = _node_numbers(data[spans["Nodes"]], modern, binary)
        for span in (span for name, span in found if name == "NodeData"):
            name, values = _field(data[span], nodes, binary)
            # Further time steps become further columns, so that none is picked silently.
            contents.fields[name] = np.c_[contents.fields[name], values] if name in contents.fields else values
    return contents


def _sections(data: mmap) -> Iterator[tuple[str, slice]]:
    opening, position = re.compile(rb"\$(\w+)[ \t]*\r?\n"), 0
    while match := opening.search(data, position):
        name, closing = match[1].decode(), b"$End" + match[1]
        end = data.find(closing, match.end())
        if end < 0:
            raise InputError(f"it is cut short: ${name} has no $End{name}; export or copy it again")
        yield name, slice(match.end(), end)
        position = end + len(closing)


def _names(body: bytes) -> list[tuple[int, int, str]]:
    try:
        text = body.decode()
    except UnicodeDecodeError:
        text = body.decode("cp1252", errors="replace")
    rows = re.findall(r"^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(\S.*)", text, re.MULTILINE)
    return [(int(dimension), int(number), name.strip().strip('"')) for dimension, number, name in rows]


def _entities(numbers: Numbers) -> dict[tuple[int, int], list[int]]:
    """The groups of each geometric entity, by its dimension and tag."""
    groups = {}
    for dimension, count in enumerate(numbers.take(4)):
        for _ in range(count):
            tag = numbers.one("i4")
            numbers.take(6 if dimension else 3, "f8")  # bounding box
            groups[dimension, tag] = numbers.take(numbers.one(), "i4").tolist()
            if dimension:
                numbers.take(numbers.one(), "i4")  # bounding entities
    return groups


def _node_numbers(body: bytes, modern: bool, binary: bool) -> Array:
    if not modern:
        count, rest = body.split(b"\n", 1)
        return _numbered_rows(rest, int(count), 3, binary)[0]
    numbers, parts = Numbers(body, binary), []
    for _ in range(numbers.take(4)[0]):
        numbers.take(3, "i4")
        parts.append(numbers.take(numbers.one()).astype(int))
        numbers.take(3 * parts[-1].size, "f8")
    return np.concatenate(parts)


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
    table = np.fromstring(re.sub(rb"np\.\w+\(|\)", b"", body), sep=" ").reshape(count, 1 + width)
    return table[:, 0].astype(int), table[:, 1:]
