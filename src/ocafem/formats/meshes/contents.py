"""What a mesh file holds, in one form for all formats, and the steps that their readers share."""

import io
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.validate import MAX_CELLS, check_count

MAX_GROUPS = 1000
"""Integer cell data with more values than this number the cells rather than group them."""
LABELS = ""
"""The name of the tags of a format that has only one kind."""
GROUP_ARRAYS = (LABELS, "gmsh:physical", "medit:ref", "MaterialIDs", "CellEntityIds")
"""The cell data in which Gmsh, Medit and OpenGeoSys keep their groups."""

DIMENSIONS = {"vertex": 0, "line": 1, "triangle": 2, "tetra": 3}
SOLIDS = {"hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


class Block(NamedTuple):
    """Cells of one kind, as a file lists them."""

    kind: str
    """A key of DIMENSIONS or SOLIDS, `quad`, or the format's own name."""
    nodes: Array
    """(cells, nodes) positions among the points. Cells of higher order list their corners first."""
    data: Mapping[str, Array] = {}
    bezier: bool = False
    """Whether the nodes are control points, which the cell does not pass through."""


@dataclass
class Cells:
    """The cells of one dimension, repeats included."""

    corners: Array
    """(dimension + 1, cells) positions among the points."""
    groups: dict[str, Array] = field(default_factory=dict)
    """The positions of each group's cells."""
    higher_order: list[tuple[Array, Block]] = field(default_factory=list)
    """For each sort of cell of higher order, their positions and all their nodes."""


@dataclass
class Contents:
    points: Array
    """(2 or 3, nodes), unused nodes included."""
    cells: dict[int, Cells]
    """By dimension. Those of dimension 0 are there if a format marks boundaries by sets of nodes."""
    fields: dict[str, Array] = field(default_factory=dict)
    """(nodes, ...) point data."""
    cell_fields: set[str] = field(default_factory=set)
    """The names of data that belong to the cells."""
    pieces: Array | None = None
    """(nodes,) the piece of each node. Equal points of different pieces are one."""
    higher_degree_fields: set[str] = field(default_factory=set)
    """The names of the fields that have more degrees of freedom than the values at the nodes."""

    @classmethod
    def of(cls, points: Array, blocks: list[Block]) -> "Contents":
        """For (nodes, 2 or 3) points. Integer cell data become groups."""
        blocks = [block for block in blocks if len(block.nodes)]
        _check_kinds(blocks)
        cells = {d: _cells([b for b in blocks if DIMENSIONS[b.kind] == d], d) for d in (1, 2, 3)}
        return cls(np.asarray(points, float).T, cells, cell_fields={name for b in blocks for name in b.data if name})

    @property
    def dimension(self) -> int:
        return 3 if self.cells[3].corners.size else 2

    def name_groups(self, names: list[tuple[int, int, str]]) -> None:
        """Add names, given as (dimension, number, name). A name that is itself a number takes precedence."""
        for dimension, cells in self.cells.items():
            named: dict[str, Array] = {}
            for its_dimension, number, name in names:
                if its_dimension == dimension and str(number) in cells.groups:
                    named[name] = np.r_[named.get(name, np.empty(0, int)), cells.groups[str(number)]]
            cells.groups = named | {key: cell for key, cell in cells.groups.items() if key not in named}

    def add_steps(self, name: str, values: Array) -> None:
        """Further time steps of a field become further columns, so that none is picked silently."""
        values = values.reshape(len(values), -1)
        self.fields[name] = np.c_[self.fields[name], values] if name in self.fields else values


def positions(numbers: Array, wanted: Array) -> Array:
    """Where each wanted number is among the numbers, which may be large and far apart; or −1."""
    if not numbers.size:
        return np.full(wanted.shape, -1)
    order = np.argsort(numbers, kind="stable")
    found = order.take(np.searchsorted(numbers[order], wanted), mode="clip")
    return np.where(numbers[found] == wanted, found, -1)


def runs(stream: Array, layout: Callable[[Array], tuple[Any, list[int]]]) -> Iterator[Array]:
    """Rows of varying length, as tables of equal ones. `layout` gives a row's length, and the columns that tell it."""
    while stream.size:
        width, telling = layout(stream)
        rows = table(stream[: int(width) * max(min(stream.size // int(width), 4096), 1)], -1, int(width))
        other = (rows[:, telling] != rows[0, telling]).any(axis=1)
        yield (rows := rows[: other.argmax()] if other.any() else rows)
        stream = stream[rows.size :]


def table(values: Array, rows: int, width: int) -> Array:
    """The values as rows, of which a negative number means any."""
    if values.size % width if rows < 0 else values.size != rows * width:
        wanted = f"rows of {width}" if rows < 0 else f"{rows} rows of {width}"
        raise InputError(f"it is incomplete or damaged: {values.size} numbers stand for {wanted}; export it again")
    return values.reshape(rows, width)


def check_declared_count(cells: int) -> None:
    """Refuse by a file's header, before parsing. The header also counts facets, hence the allowance."""
    if cells > 1.2 * MAX_CELLS:
        check_count(cells)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Keep a parser quiet, and turn whatever it raises into a message."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"it is not valid {kind} ({str(error)[:200] or 'no cause given'}); export it again") from None


def _cells(blocks: list[Block], dimension: int) -> Cells:
    """One array gives plain numbers. Where it is not clear which, all groups are called `array:number`."""
    corners = [np.empty((0, dimension + 1), int), *(block.nodes[:, : dimension + 1].astype(int) for block in blocks)]
    cells, start = Cells(np.vstack(corners).T), 0
    arrays: dict[str, list[Array]] = {}
    sorts: dict[tuple[int, bool], list[tuple[Array, Array]]] = {}
    for block in blocks:
        count, size = block.nodes.shape
        if size > dimension + 1 > 2:
            sorts.setdefault((size, block.bezier), []).append((start + np.arange(count), block.nodes.astype(int)))
        for name, values in block.data.items():
            if values.dtype.kind in "iu" and values.size == count and not name.startswith(("vtk", "gmsh:geometrical")):
                arrays.setdefault(name, []).append(np.stack([values.ravel().astype(int), start + np.arange(count)]))
        start += count
    for (_, bezier), sort in sorts.items():
        members, nodes = map(np.concatenate, zip(*sort, strict=True))
        cells.higher_order.append((members, Block(blocks[0].kind, nodes, bezier=bezier)))
    main = next((name for name in GROUP_ARRAYS if name in arrays), next(iter(arrays)) if len(arrays) == 1 else None)
    for name, parts in arrays.items():
        values, where = np.hstack(parts)
        order = np.argsort(values, kind="stable")
        distinct, starts = np.unique(values[order], return_index=True)
        if distinct.size <= MAX_GROUPS or name == LABELS:
            keys = (f"{number}" if name == main else f"{name}:{number}" for number in distinct)
            cells.groups |= zip(keys, np.split(where[order], starts[1:]), strict=True)
    return cells


def _check_kinds(blocks: list[Block]) -> None:
    others = Counter[str]()
    for block in blocks:
        if block.kind not in DIMENSIONS:
            others[block.kind] += len(block.nodes)
    for kind, plural in SOLIDS.items():
        if kind in others:
            raise InputError(
                f"the mesh has {others[kind]} {plural}, and the only solid cells supported are tetrahedra; mesh it "
                "with those alone (in Gmsh: without Recombine; in ParaView: Tetrahedralize)"
            )
    for kind, count in others.items():
        plural = "quadrilaterals" if kind == "quad" else f"cells of type '{kind}'"
        raise InputError(
            f"the mesh has {count} {plural}, and only triangles and tetrahedra are supported; "
            "mesh it with those alone (in Gmsh: without Recombine; in ParaView: Triangulate)"
        )
