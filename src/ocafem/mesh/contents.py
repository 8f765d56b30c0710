"""What a mesh file holds, in one form for all formats, and the guarded call of meshio that gets it."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.mesh.validate import MAX_TRIANGLES, check_count

MAX_GROUPS = 1000
"""Integer cell data with more values than this number the cells rather than group them."""

DIMENSIONS = {
    "vertex": 0,
    **dict.fromkeys(["line", "VTK_LAGRANGE_CURVE"], 1),
    **dict.fromkeys(["triangle", "VTK_LAGRANGE_TRIANGLE"], 2),
}
SOLIDS = {"tetra": "tetrahedra", "hexahedron": "hexahedra", "wedge": "prisms", "pyramid": "pyramids"}


@dataclass
class Cells:
    """The lines or the triangles of a file, repeats included."""

    corners: Array
    """(2 or 3, cells) node numbers."""
    groups: dict[str, Array] = field(default_factory=dict)
    """The positions of each group's cells."""


@dataclass
class Contents:
    points: Array
    """(2 or 3, nodes), unused nodes included."""
    cells: dict[int, Cells]
    """By dimension: 1 and 2."""
    fields: dict[str, Array] = field(default_factory=dict)
    """(nodes, ...) point data."""

    @classmethod
    def from_meshio(cls, raw: Any) -> "Contents":
        """Without groups and fields, which each format keeps in its own way."""
        _check_kinds(raw)
        cells = {}
        for dimension in (1, 2):
            # Cells of higher order list their corners first.
            parts = [b.data[:, : dimension + 1] for b in raw.cells if _dimension(b) == dimension]
            cells[dimension] = Cells(np.vstack([np.empty((0, dimension + 1), int), *parts]).astype(int).T)
        return cls(np.asarray(raw.points, float).T, cells)

    def name_groups(self, names: list[tuple[int, int, str]]) -> None:
        """Add names, given as (dimension, number, name). A name that is itself a number takes precedence."""
        for dimension, cells in self.cells.items():
            named: dict[str, Array] = {}
            for its_dimension, number, name in names:
                if its_dimension == dimension and str(number) in cells.groups:
                    named[name] = np.r_[named.get(name, np.empty(0, int)), cells.groups[str(number)]]
            cells.groups = named | {key: cell for key, cell in cells.groups.items() if key not in named}


def cell_values(raw: Any, name: str, dimension: int) -> Array:
    """One array of meshio's cell data, over the cells of one dimension."""
    pairs = zip(raw.cells, raw.cell_data[name], strict=True)
    parts = [values.ravel() for block, values in pairs if _dimension(block) == dimension]
    return np.concatenate([np.empty(0, int), *parts]).astype(int)


def positions_by_value(values: Array) -> dict[int, Array]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:]), strict=False))


def check_declared_count(cells: int) -> None:
    """Refuse by a file's header, before parsing. The header also counts lines, hence the allowance."""
    if cells > 1.05 * MAX_TRIANGLES:
        check_count(cells)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Keep a parser quiet, and turn whatever it raises on a damaged file into a message."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        detail = f" ({str(error)[:200]})" if str(error) else ""
        raise InputError(
            f"cannot be read as {kind}{detail}; it may be cut short or in another format, so export it again"
        ) from None


def _dimension(block: Any) -> int | None:
    return DIMENSIONS.get(block.type.rstrip("0123456789"))


def _check_kinds(raw: Any) -> None:
    others: dict[str, int] = {}
    for block in raw.cells:
        if _dimension(block) is None and len(block):
            kind = block.type.rstrip("0123456789")
            others[kind] = others.get(kind, 0) + len(block)
    for kind, plural in SOLIDS.items():
        if kind in others:
            raise InputError(f"the mesh is three-dimensional ({others[kind]} {plural}); mesh a plane surface")
    for kind, count in others.items():
        plural = "quadrilaterals" if kind == "quad" else f"cells of type '{kind}'"
        raise InputError(
            f"the mesh has {count} {plural}, and only triangles are supported; "
            "mesh it with triangles alone (in Gmsh: without Recombine)"
        )
