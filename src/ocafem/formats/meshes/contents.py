"""What a mesh file holds, in one form for all formats."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.cell_shapes import SHAPES

MAX_GROUPS = 1000
"""Integer cell data with more values than this number the cells rather than group them."""
LABELS = ""
"""The name of the cell data in a format that has only one kind of tag."""
GROUP_ARRAYS = (LABELS, "gmsh:physical", "medit:ref", "MaterialIDs", "CellEntityIds")
"""The cell data in which Gmsh, Medit and OpenGeoSys keep their groups."""

SIMPLICES = ("vertex", "line", "triangle", "tetra")
DIMENSIONS = {kind: d for d, kind in enumerate(SIMPLICES)} | {kind: shape.dimension for kind, shape in SHAPES.items()}
"""The kinds of cell that are read."""


class Block(NamedTuple):
    """Cells of one kind, as a file lists them."""

    kind: str
    """A key of DIMENSIONS, or the format's own name."""
    nodes: Array
    """(cells, nodes) indices of points. Cells of higher order list their corners first."""
    data: Mapping[str, Array] = {}
    """The cell data, by name."""
    bezier: bool = False
    """Whether the nodes are control points, which the cell does not pass through."""

    @property
    def corners(self) -> Array:
        """(cells, corners) the first columns of `nodes`."""
        return self.nodes[:, : len(SHAPES[self.kind].corners) if self.kind in SHAPES else DIMENSIONS[self.kind] + 1]


@dataclass
class Cells:
    """The cells of one dimension, including any that are listed twice."""

    corners: Array
    """(dimension + 1, cells) indices of points. Of a cell that is no simplex, these are only its first corners."""
    groups: dict[str, Array] = field(default_factory=dict)
    """The indices of each group's cells."""
    higher_order: list[tuple[Array, Block]] = field(default_factory=list)
    """For each type of simplex of higher order, the indices of those cells, and a block with all their nodes."""
    others: list[tuple[Array, Block]] = field(default_factory=list)
    """The same for each type of cell that is no simplex. None are left once the cells are split."""

    def append(self, *blocks: Block) -> list[Array]:
        """Add blocks of cells, without their data. Return the indices that the cells of each block get."""
        corner_count, start = self.corners.shape
        indices = []
        by_type: dict[tuple[str, int, bool], list[int]] = {}
        for k, block in enumerate(blocks):
            indices.append(start + np.arange(len(block.nodes)))
            start += len(block.nodes)
            if corner_count > 2 and block.nodes.shape[1] > corner_count and len(block.nodes):
                by_type.setdefault((block.kind, block.nodes.shape[1], block.bezier), []).append(k)
        self.corners = np.hstack([self.corners, *(block.nodes[:, :corner_count].astype(int).T for block in blocks)])
        for (kind, _, bezier), members in by_type.items():
            joined = Block(kind, np.concatenate([blocks[k].nodes.astype(int) for k in members]), bezier=bezier)
            types = self.others if kind in SHAPES else self.higher_order
            types.append((np.concatenate([indices[k] for k in members]), joined))
        return indices

    def is_simplex(self) -> Array:
        """Return the mask of the cells that are simplices."""
        mask = np.ones(self.corners.shape[1], bool)
        for members, _ in self.others:
            mask[members] = False
        return mask


@dataclass
class Contents:
    """What a reader has found in a mesh file. It is not yet known to be a valid mesh."""

    points: Array
    """(2 or 3, nodes) coordinates, including those of unused nodes."""
    cells: dict[int, Cells]
    """The cells of dimensions 1, 2 and 3."""
    node_sets: dict[str, Array] = field(default_factory=dict)
    """Indices of points, by name, in a format that marks parts of the boundary by their nodes."""
    node_sets_of_cells: set[str] = field(default_factory=set)
    """The names of the node sets that are defined as all nodes of some cells."""
    fields: dict[str, Array] = field(default_factory=dict)
    """(nodes, ...) point data, by name."""
    higher_degree_fields: set[str] = field(default_factory=set)
    """The names of the fields that have more degrees of freedom than the values at the nodes."""
    cell_fields: set[str] = field(default_factory=set)
    """The names of the cell data."""
    pieces: Array | None = None
    """(nodes,) the piece that each node is in. Equal points of different pieces are one node."""
    added_nodes: int = 0
    """So many of the last points are not in the file, but arise where cells are split into simplices."""
    quadrilaterals: Array = field(default_factory=lambda: np.empty((4, 0), int))
    """(4, n) the nodes of the faces that are cut from corner 0 to corner 2. A node set must hold all four."""
    axisymmetric: bool = False
    """Whether the file says that its cells are the section of a body of revolution."""
    warnings: list[str] = field(default_factory=list)
    """What the reader has skipped, although it could change the answer."""

    @classmethod
    def of(cls, points: Array, blocks: list[Block]) -> "Contents":
        """Gather (nodes, 2 or 3) points and blocks of cells. Integer cell data become groups.

        Raises:
            InputError: If there are cells of an unknown kind.
        """
        blocks = [block for block in blocks if len(block.nodes)]
        _check_kinds(blocks)
        cells = {d: _cells([block for block in blocks if DIMENSIONS[block.kind] == d], d) for d in (1, 2, 3)}
        cell_fields = {name for block in blocks for name in block.data if name != LABELS}
        return cls(np.asarray(points, float).T, cells, cell_fields=cell_fields)

    @property
    def listed_points(self) -> Array:
        """(2 or 3, nodes) the coordinates that the file itself lists."""
        return self.points[:, : self.points.shape[1] - self.added_nodes]

    @property
    def dimension(self) -> int:
        return 3 if self.cells[3].corners.size else 2

    def name_groups(self, names: list[tuple[int, int, str]]) -> None:
        """Add names for numbered groups, given as (dimension, number, name).

        A name that is itself a number takes precedence over the group of that number.
        """
        for dimension, cells in self.cells.items():
            named: dict[str, Array] = {}
            for its_dimension, number, name in names:
                if its_dimension == dimension and str(number) in cells.groups:
                    named[name] = np.r_[named.get(name, np.empty(0, int)), cells.groups[str(number)]]
            numbered = {key: members for key, members in cells.groups.items() if key not in named}
            cells.groups = named | numbered

    def add_time_step(self, name: str, values: Array) -> None:
        """Add (nodes, ...) values to a field. Further time steps become further columns, so none is picked silently."""
        values = values.reshape(len(values), -1)
        self.fields[name] = np.c_[self.fields[name], values] if name in self.fields else values


def _cells(blocks: list[Block], dimension: int) -> Cells:
    """Join the blocks of one dimension."""
    cells = Cells(np.empty((dimension + 1, 0), int))
    cells.groups = _groups(blocks, cells.append(*blocks))
    return cells


def _groups(blocks: list[Block], indices: list[Array]) -> dict[str, Array]:
    """Make a group of each value of the integer cell data. `indices` numbers the cells of each block.

    One array gives plain numbers as names, if it is clear which. The others give names such as `array:number`.
    """
    arrays: dict[str, list[Array]] = {}
    for block, cells in zip(blocks, indices, strict=True):
        for name, values in block.data.items():
            is_tag = values.dtype.kind in "iu" and values.size == cells.size
            if is_tag and not name.startswith(("vtk", "gmsh:geometrical")):
                arrays.setdefault(name, []).append(np.stack([values.ravel().astype(int), cells]))
    candidates = [name for name in GROUP_ARRAYS if name in arrays][:1] or list(arrays)
    main = candidates[0] if len(candidates) == 1 else None

    groups: dict[str, Array] = {}
    for name, parts in arrays.items():
        values, cells = np.hstack(parts)
        order = np.argsort(values, kind="stable")
        distinct, starts = np.unique(values[order], return_index=True)
        if distinct.size <= MAX_GROUPS or name == LABELS:
            keys = (f"{number}" if name == main else f"{name}:{number}" for number in distinct)
            groups |= zip(keys, np.split(cells[order], starts[1:]), strict=True)
    return groups


def _check_kinds(blocks: list[Block]) -> None:
    unsupported = Counter[str]()
    for block in blocks:
        if block.kind not in DIMENSIONS:
            unsupported[block.kind] += len(block.nodes)
        elif block.kind in SHAPES and block.nodes.shape[1] < len(SHAPES[block.kind].corners):
            raise InputError(f"some of its {SHAPES[block.kind].plural} lack corners; export it again")
    for kind, count in unsupported.items():
        raise InputError(
            f"the mesh has {count} cells of type '{kind}', which are not read; mesh it with triangles, quadrilaterals, "
            "tetrahedra, hexahedra, prisms or pyramids (in ParaView: Triangulate or Tetrahedralize)"
        )
