"""XDMF files. meshio reads a single grid, but FEniCS writes tags and functions into further ones."""

from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.contents import DIMENSIONS, Block, Contents
from ocafem.formats.meshes.xdmf_file import XdmfFile
from ocafem.formats.parsing import as_rows


@dataclass
class _Grids:
    """What the grids read so far hold. Grids with the same points share a piece, and the pieces' nodes are stacked."""

    pieces: list[Array] = field(default_factory=list)
    """The (nodes, 2 or 3) points of each piece."""
    blocks: list[Block] = field(default_factory=list)
    pieces_with: dict[int, set[int]] = field(default_factory=dict)
    """For each dimension, the pieces that have such cells."""
    point_fields: list[tuple[str, int, Array]] = field(default_factory=list)
    """The name of each field, the first node of its piece, and its (nodes, components) values."""
    higher_degree_fields: set[str] = field(default_factory=set)
    other_fields: set[str] = field(default_factory=set)

    def piece_of(self, points: Array) -> int:
        for piece, known in enumerate(self.pieces):
            if np.array_equal(known, points):
                return piece
        self.pieces.append(points)
        return len(self.pieces) - 1


def read_xdmf(path: Path, with_fields: bool) -> Contents:
    """Read all grids of a file. They must be one mesh with its tags and fields, or the pieces of one."""
    file = XdmfFile(path)
    grids = _Grids()
    for grid in file.root.iter("Grid"):
        if (topology := file.part(grid, "Topology")) is not None:
            _read_grid(file, grid, topology, grids, with_fields)
    if not grids.pieces:
        raise InputError("it has no grid with a Topology; export the mesh too")
    meshes = grids.pieces_with.get(3) or grids.pieces_with.get(2, set())
    if len(meshes) > 1 and file.root.find(".//Grid[@CollectionType='Spatial']") is None:
        raise InputError(f"its grids hold {len(meshes)} different meshes; save one in a file of its own")

    in_space = [np.pad(points, [(0, 0), (0, 3 - points.shape[1])]) for points in grids.pieces]
    contents = Contents.of(np.vstack(in_space), grids.blocks)
    if len(grids.pieces) > 1:
        contents.pieces = np.repeat(np.arange(len(grids.pieces)), list(map(len, grids.pieces)))
    contents.cell_fields |= grids.other_fields
    contents.higher_degree_fields = grids.higher_degree_fields
    for name, first_node, values in grids.point_fields:
        _add_field(contents, name, slice(first_node, first_node + len(values)), values)
    contents.name_groups(list(file.group_names()))
    contents.warnings = [
        f"it includes {name}, which is not followed; save all in one XDMF file" for name in file.included_files()
    ]
    return contents


def _read_grid(file: XdmfFile, grid: Element, topology: Element, grids: _Grids, with_fields: bool) -> None:
    blocks = file.cells(topology)
    points = file.points(grid)
    piece = grids.piece_of(points)
    first_node = sum(map(len, grids.pieces[:piece]))
    cell_count = sum(len(block.nodes) for block in blocks)

    cell_data = {}
    for attribute in grid.findall("Attribute"):
        name = attribute.get("Name", "?")
        centre = attribute.get("Center", "Node")
        if centre == "Cell":
            cell_data[name] = _per_item(file.array(attribute[0]), cell_count)
        elif with_fields and centre == "Node":
            grids.point_fields.append((name, first_node, _per_item(file.array(attribute[0]), len(points))))
        elif with_fields and (values := file.checkpoint_values(attribute, blocks[0], len(points))) is not None:
            grids.point_fields.append((name, first_node, values))
            if attribute.get("ElementDegree", "1") != "1":
                grids.higher_degree_fields.add(name)
        else:
            grids.other_fields.add(name)

    start = 0
    for block in blocks:
        end = start + len(block.nodes)
        nodes = np.where(block.nodes < len(points), block.nodes + first_node, -1)
        grids.blocks.append(Block(block.kind, nodes, {name: values[start:end] for name, values in cell_data.items()}))
        grids.pieces_with.setdefault(DIMENSIONS.get(block.kind, 0), set()).add(piece)
        start = end


def _per_item(values: Array, count: int) -> Array:
    """Reshape an attribute's values to (count, components)."""
    components = values.size // count if count else 1
    return as_rows(values, count, max(components, 1))


def _add_field(contents: Contents, name: str, nodes: slice, values: Array) -> None:
    """Set a field on one piece's nodes. If it has values there already, these are a further time step."""
    known = contents.fields.get(name)
    if known is None or not np.isnan(known[nodes]).all():
        contents.add_time_step(name, np.full((contents.points.shape[1], values.shape[1]), np.nan))
    contents.fields[name][nodes, -values.shape[1] :] = values
