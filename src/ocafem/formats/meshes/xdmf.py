"""XDMF files. meshio reads a single grid, but FEniCS writes tags and functions into further ones."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import referred
from ocafem.formats.meshes.contents import DIMENSIONS, Block, Contents, check_declared_count, runs, table

TYPES = {
    "polyv": ("vertex", 1),
    "polyl": ("line", 2),
    "edge": ("line", 3),
    "tri": ("triangle", 3),
    "polyg": ("polygon", 0),
    "quad": ("quad", 4),
    "tet": ("tetra", 4),
    "pyr": ("pyramid", 5),
    "wedge": ("wedge", 6),
    "hex": ("hexahedron", 8),
}
"""By the start of a topology's type: the kind of cell, and its number of nodes unless the file gives another."""
MIXED = {1: "polyv", 2: "polyl", 3: "polyg", 4: "tri", 5: "quad", 6: "tet", 7: "pyr", 8: "wedge", 9: "hex"}
MIXED |= {34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10"}


def read_xdmf(path: Path, with_fields: bool) -> Contents:
    file = _File(path)
    pieces: list[Array] = []
    blocks: list[Block] = []
    fields, per_cell, kinds = [], set(), set()
    higher_degree = set()
    for grid in file.root.iter("Grid"):
        if (topology := file.part(grid, "Topology")) is None:
            continue
        listed = file.cells(topology)
        points = file.points(grid)
        piece = next((k for k, known in enumerate(pieces) if np.array_equal(known, points)), len(pieces))
        pieces[piece : piece + 1], first = [points], sum(map(len, pieces[:piece]))
        data, count = {}, sum(len(nodes) for _, nodes in listed)
        for attribute in grid.findall("Attribute"):
            name, centre = attribute.get("Name", "?"), attribute.get("Center", "Node")
            if centre == "Cell":
                data[name] = table(values := file.array(attribute[0]), count, max(values.size // max(count, 1), 1))
            elif centre == "Node" and with_fields:
                values = file.array(attribute[0])
                fields.append((name, first, table(values, len(points), max(values.size // len(points), 1))))
            elif with_fields and (values := file.function(attribute, *listed[0], len(points))).size:
                fields.append((name, first, values))
                if attribute.get("ElementDegree", "1") != "1":
                    higher_degree.add(name)
            else:
                per_cell.add(name)
        start = 0
        for kind, nodes in listed:
            rows, start = slice(start, start + len(nodes)), start + len(nodes)
            known = np.where(nodes < len(points), nodes + first, -1)
            blocks.append(Block(kind, known, {name: values[rows] for name, values in data.items()}))
            kinds.add((kind, piece))
    if not pieces:
        raise InputError("it has no grid with a Topology; export the mesh too")
    meshed = [p for kind, p in kinds if kind == "tetra"] or [p for kind, p in kinds if kind == "triangle"]
    if len(meshed) > 1 and file.root.find(".//Grid[@CollectionType='Spatial']") is None:
        raise InputError(f"its grids hold {len(meshed)} different meshes; save one in a file of its own")

    contents = Contents.of(np.vstack([np.pad(p, [(0, 0), (0, 3 - p.shape[1])]) for p in pieces]), blocks)
    contents.pieces = np.repeat(np.arange(len(pieces)), [*map(len, pieces)]) if len(pieces) > 1 else None
    contents.cell_fields |= per_cell
    contents.higher_degree_fields = higher_degree
    for name, first, values in fields:
        rows, whole = slice(first, first + len(values)), contents.fields.get(name)
        if whole is None or not np.isnan(whole[rows]).all():
            contents.add_steps(name, np.full((contents.points.shape[1], values.shape[1]), np.nan))
        contents.fields[name][rows, -values.shape[1] :] = values
    contents.name_groups([*file.names()])
    return contents


class _File:
    def __init__(self, path: Path) -> None:
        if b"<Xdmf" in (data := path.read_bytes()) and b"</Xdmf" not in data:
            raise InputError("it is cut short: it has no </Xdmf>; export or copy it again")
        self.path, self.root = path, ElementTree.fromstring(data)
        for element in [*self.root.iter("Attribute"), *self.root.iter("Topology")]:
            element[:] = element.findall("DataItem")

    def select(self, xpath: str, tag: str) -> Element | None:
        """For the paths that writers use. What they select by `self::` is here selected by `tag`."""
        xpath = re.sub(r"^xpointer\((.*)\)$|\[self::[^]]*\]", r"\1", xpath.strip())
        xpath = "." + re.sub(r"\[self::[^]]*\]|^/Xdmf", "", xpath)
        return next((found for found in self.root.iterfind(xpath) if found.tag == tag), None)

    def resolved(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        xpath = element.text or "" if reference == "XML" else reference
        if (found := self.select(xpath, element.tag)) is None:
            raise InputError(f"its reference to {xpath.strip()} leads nowhere; export it again")
        return self.resolved(found)

    def part(self, grid: Element, tag: str) -> Element | None:
        for child in grid:
            if child.tag.endswith("}include") and child.get("href"):
                raise InputError(f"it includes {child.get('href')}, which is not followed; save all in one XDMF file")
            found = self.select(child.attrib["xpointer"], tag) if child.tag.endswith("}include") else child
            if found is not None and found.tag == tag:
                return self.resolved(found)
        return None

    def array(self, item: Element) -> Array:
        item = self.resolved(item)
        text, kind = (item.text or "").strip(), item.get("NumberType") or item.get("DataType")
        if (form := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"a DataItem of type {form} is not read; save plain arrays")
        if item.get("Format") == "HDF":
            import h5py

            name, _, inside = text.rpartition(":")
            # Given an open file, HDF5 takes no lock, which some cluster file systems refuse.
            with referred(self.path, name.encode()).open("rb") as file, h5py.File(file) as store:
                return store[inside][()]
        shape = [*map(int, item.attrib["Dimensions"].split())]
        if item.get("Format") == "Binary":
            letter = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(kind or "", "f")
            size = "1" if "Char" in (kind or "") else item.get("Precision", "4")
            dtype = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=") + letter + size
            values = np.fromfile(
                referred(self.path, text.encode()), dtype, np.prod(shape), offset=int(item.get("Seek", 0))
            )
        else:
            # DOLFINx leaves out the type of its tags.
            whole = kind != "Float" and not re.search(r"[^-\d\s]", text)
            values = np.fromstring(text, int if whole else float, sep=" ")
        return table(values, shape[0], int(np.prod(shape[1:]))).reshape(shape)

    def points(self, grid: Element) -> Array:
        if (geometry := self.part(grid, "Geometry")) is None:
            raise InputError(f"the grid '{grid.get('Name')}' has no Geometry; save it together with its mesh")
        kind = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"a Geometry of type {kind} is not read; list the nodes as XY or XYZ")
        arrays = [self.array(item).ravel() for item in geometry.findall("DataItem")]
        return np.stack(arrays, axis=1) if "_" in kind else table(arrays[0], -1, len(kind))

    def cells(self, topology: Element) -> list[tuple[str, Array]]:
        name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        if "mesh" in name:
            raise InputError(
                "it is a structured grid; save it as triangles or tetrahedra, or measured values as netCDF"
            )
        check_declared_count(int(topology.get("NumberOfElements", 0)))
        nodes = self.array(topology[0]).astype(int) - int(topology.get("BaseOffset", 0))
        if name != "mixed":
            size = nodes.shape[1] if nodes.ndim == 2 and nodes.shape[1] > 1 else int(topology.get("NodesPerElement", 0))
            return [_block(name, table(nodes, -1, size or _type(name)[1]))]

        def layout(row: Array) -> tuple[int, list[int]]:
            if row[0] not in MIXED:
                raise InputError(f"it has cells of XDMF's type {row[0]}; mesh it with triangles or tetrahedra alone")
            return (2 + row[1], [0, 1]) if row[0] <= 3 else (1 + _type(MIXED[row[0]])[1], [0])

        return [_block(MIXED[rows[0, 0]], rows[:, 1 + (rows[0, 0] <= 3) :]) for rows in runs(nodes.ravel(), layout)]

    def function(self, attribute: Element, kind: str, cells: Array, count: int) -> Array:
        """The nodal values of a continuous function from FEniCS's write_checkpoint; empty for anything else."""
        if attribute.get("ElementFamily") not in ("CG", "DG") or attribute.get("ElementDegree") == "0":
            return np.empty(0)
        dofs, vector = (self.array(item).ravel() for item in attribute[:2])
        width = 1 if attribute.get("AttributeType", "Scalar") == "Scalar" else 2
        corners, values = slice(DIMENSIONS.get(kind, 2) + 1), np.full(count, np.nan)
        values[cells[:, corners]] = at_corners = vector[table(dofs, len(cells), dofs.size // len(cells))[:, corners]]
        continuous = np.abs(values[cells[:, corners]] - at_corners).max() <= 1e-9 * np.abs(vector).max()
        return np.tile(values[:, None], width) if continuous else np.empty(0)

    def names(self) -> Iterator[tuple[int, int, str]]:
        """Those of a Gmsh file, as meshio keeps them."""
        for information in self.root.iter("Information"):
            if "<map " in (text := information.text or ""):
                yield from ((int(e.attrib["dim"]), int(e.text or 0), e.attrib["key"]) for e in ElementTree.XML(text))


def _type(name: str) -> tuple[str, int]:
    kind, size = next((found for start, found in TYPES.items() if name.startswith(start)), (name, 1))
    return kind, int(name.partition("_")[2] or size)


def _block(name: str, nodes: Array) -> tuple[str, Array]:
    kind, size = _type(name)[0], nodes.shape[1]
    if name.startswith("polyl") and size > 2:
        return f"polyline of {size} nodes", nodes
    return "triangle" if (kind, size) == ("polygon", 3) else kind, nodes
