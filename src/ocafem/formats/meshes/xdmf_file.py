"""The XML of an XDMF file: its references, and the arrays that its elements hold."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import referred
from ocafem.formats.meshes.contents import SIMPLICES, Block
from ocafem.formats.parsing import as_rows, check_declared_count, equal_rows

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
MIXED |= {34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10", 39: "pyr_13"}
MIXED |= {40: "wedge_15", 41: "wedge_18", 48: "hex_20", 49: "hex_24", 50: "hex_27"}
"""The types by the numbers that stand before each cell of a mixed topology."""
LAST_COUNTED = 3
"""In a mixed topology, the types up to this number are followed by their number of nodes."""


class XdmfFile:
    def __init__(self, path: Path) -> None:
        content = path.read_bytes()
        if b"<Xdmf" in content and b"</Xdmf" not in content:
            raise InputError("it is cut short: it has no </Xdmf>; export or copy it again")
        self.path = path
        self.root = ElementTree.fromstring(content)
        for element in [*self.root.iter("Attribute"), *self.root.iter("Topology")]:
            element[:] = element.findall("DataItem")

    def part(self, grid: Element, tag: str) -> Element | None:
        """Return a grid's Topology or Geometry, which it may take from another grid."""
        for child in grid:
            found: Element | None = child
            if child.tag.endswith("}include"):
                if other := child.get("href"):
                    raise InputError(f"it includes {other}, which is not followed; save all in one XDMF file")
                found = self._select(child.attrib["xpointer"], tag)
            if found is not None and found.tag == tag:
                return self._resolved(found)
        return None

    def included_files(self) -> list[str]:
        """Return the names of the other XML files that the file includes."""
        includes = (element for element in self.root.iter() if element.tag.endswith("}include"))
        return [element.attrib["href"] for element in includes if element.get("href")]

    def array(self, item: Element) -> Array:
        """Return the values of a DataItem, which are in its text, in an HDF5 file or in a binary file."""
        item = self._resolved(item)
        text = (item.text or "").strip()
        number_type = item.get("NumberType") or item.get("DataType") or ""
        if (item_type := item.get("ItemType", "Uniform")) != "Uniform":
            raise InputError(f"a DataItem of type {item_type} is not read; save plain arrays")
        if item.get("Format") == "HDF":
            return self._from_hdf5(text)
        shape = [int(length) for length in item.attrib["Dimensions"].split()]
        if item.get("Format") == "Binary":
            file = referred(self.path, text.encode())
            values = np.fromfile(file, _dtype(item, number_type), np.prod(shape), offset=int(item.get("Seek", 0)))
        else:
            # DOLFINx leaves out the type of its tags.
            is_integer = number_type != "Float" and not re.search(r"[^-\d\s]", text)
            values = np.fromstring(text, int if is_integer else float, sep=" ")
        return as_rows(values, shape[0], int(np.prod(shape[1:]))).reshape(shape)

    def points(self, grid: Element) -> Array:
        """Return the (nodes, 2 or 3) coordinates of a grid."""
        geometry = self.part(grid, "Geometry")
        if geometry is None:
            raise InputError(f"the grid '{grid.get('Name')}' has no Geometry; save it together with its mesh")
        kind = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if kind not in ("XY", "XYZ", "X_Y", "X_Y_Z"):
            raise InputError(f"a Geometry of type {kind} is not read; list the nodes as XY or XYZ")
        arrays = [self.array(item).ravel() for item in geometry.findall("DataItem")]
        return np.stack(arrays, axis=1) if "_" in kind else as_rows(arrays[0], -1, len(kind))

    def cells(self, topology: Element) -> list[Block]:
        """Return the cells of a Topology, without data."""
        name = (topology.get("TopologyType") or topology.attrib["Type"]).lower()
        if "mesh" in name:
            raise InputError("it is a structured grid; save it as an unstructured one, or measured values as netCDF")
        check_declared_count(int(topology.get("NumberOfElements", 0)))
        nodes = self.array(topology[0]).astype(int) - int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return [_mixed_block(rows) for rows in equal_rows(nodes.ravel(), _mixed_layout)]
        if nodes.ndim == 2 and nodes.shape[1] > 1:
            size = nodes.shape[1]
        else:
            size = int(topology.get("NodesPerElement", 0)) or _type(name)[1]
        return [_block(name, as_rows(nodes, -1, size))]

    def checkpoint_values(self, attribute: Element, cells: Block, node_count: int) -> Array | None:
        """Return the (nodes, 1) values of a continuous function from FEniCS's write_checkpoint, or else None.

        A function that is no scalar gets two columns, which is enough to refuse it later.
        """
        if attribute.get("ElementFamily") not in ("CG", "DG") or attribute.get("ElementDegree") == "0":
            return None
        dofs, vector = (self.array(item).ravel() for item in attribute[:2])
        if cells.kind not in SIMPLICES:  # the order of the values in such a cell is not known
            return None
        corners = cells.corners
        corner_count = corners.shape[1]
        at_corners = vector[as_rows(dofs, len(corners), dofs.size // len(corners))[:, :corner_count]]
        values = np.full(node_count, np.nan)
        values[corners] = at_corners
        is_continuous = np.abs(values[corners] - at_corners).max() <= 1e-9 * np.abs(vector).max()
        width = 1 if attribute.get("AttributeType", "Scalar") == "Scalar" else 2
        return np.tile(values[:, None], width) if is_continuous else None

    def group_names(self) -> Iterator[tuple[int, int, str]]:
        """Give the (dimension, number, name) of each group of a Gmsh file, as meshio keeps them."""
        for information in self.root.iter("Information"):
            text = information.text or ""
            if "<map " in text:
                for entry in ElementTree.XML(text):
                    yield int(entry.attrib["dim"]), int(entry.text or 0), entry.attrib["key"]

    def _select(self, xpath: str, tag: str) -> Element | None:
        """Follow one of the paths that writers use. What they select by `self::` is here selected by `tag`."""
        xpath = re.sub(r"^xpointer\((.*)\)$|\[self::[^]]*\]", r"\1", xpath.strip())
        xpath = "." + re.sub(r"\[self::[^]]*\]|^/Xdmf", "", xpath)
        return next((found for found in self.root.iterfind(xpath) if found.tag == tag), None)

    def _resolved(self, element: Element) -> Element:
        """Return the element that an element refers to, or else itself."""
        reference = element.get("Reference")
        if reference is None:
            return element
        xpath = (element.text or "") if reference == "XML" else reference
        found = self._select(xpath, element.tag)
        if found is None:
            raise InputError(f"its reference to {xpath.strip()} leads nowhere; export it again")
        return self._resolved(found)

    def _from_hdf5(self, address: str) -> Array:
        import h5py

        name, _, dataset = address.rpartition(":")
        # Given an open file, HDF5 takes no lock, which some cluster file systems refuse.
        with referred(self.path, name.encode()).open("rb") as file, h5py.File(file) as store:
            return store[dataset][()]


def _dtype(item: Element, number_type: str) -> str:
    byte_order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
    letter = {"Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}.get(number_type, "f")
    size = "1" if "Char" in number_type else item.get("Precision", "4")
    return byte_order + letter + size


def _type(name: str) -> tuple[str, int]:
    """Return the kind of cell and its number of nodes, for a type such as `triangle` or `tet_10`."""
    kind, size = next((found for start, found in TYPES.items() if name.startswith(start)), (name, 1))
    return kind, int(name.partition("_")[2] or size)


def _block(name: str, nodes: Array) -> Block:
    kind, _ = _type(name)
    size = nodes.shape[1]
    if name.startswith("polyl") and size > 2:
        kind = f"polyline of {size} nodes"
    elif kind == "polygon" and size in (3, 4):
        kind = "triangle" if size == 3 else "quad"
    return Block(kind, nodes)


def _mixed_layout(row: Array) -> tuple[int, list[int]]:
    if row[0] not in MIXED:
        raise InputError(f"it has cells of XDMF's type {row[0]}; mesh it with triangles or tetrahedra alone")
    if row[0] <= LAST_COUNTED:
        return 2 + row[1], [0, 1]
    return 1 + _type(MIXED[row[0]])[1], [0]


def _mixed_block(rows: Array) -> Block:
    number = rows[0, 0]
    return _block(MIXED[number], rows[:, 2:] if number <= LAST_COUNTED else rows[:, 1:])
