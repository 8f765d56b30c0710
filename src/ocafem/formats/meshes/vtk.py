"""VTK's formats, by VTK's own readers. Without them, meshio reads the files that it gets right."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import companion_files
from ocafem.formats.meshes import vtk_library
from ocafem.formats.meshes.contents import Block, Contents
from ocafem.formats.parsing import check_declared_count

INSTALL = "install VTK's own readers with: pip install 'ocafem[vtk]'"
TYPES = {
    "vertex": (0, 1, 2),
    "line": (3, 4, 21, 35, 68, 75),
    "triangle": (5, 6, 22, 34, 69, 76),
    "polygon": (7, 36),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
"""VTK's numbers for the types of each kind of cell."""
KINDS = {number: kind for kind, numbers in TYPES.items() for number in numbers}
POLYGONS = {(7, 3): "triangle", (7, 4): "quad", (36, 6): "triangle", (36, 8): "quad"}
"""The polygons that are ordinary cells, by (type, number of nodes)."""
CHAINS = {4: 2, 6: 3}
"""In a polyline and a triangle strip, so many consecutive nodes make a cell."""
IN_GRID_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
"""A pixel and a voxel list their corners row by row. These are the columns in the usual order."""
BEZIER = (76, 77, 78, 79, 80, 81)
POLYHEDRON = 42
HIDDEN_CELL = 32
"""The bit of the array vtkGhostType that marks a cell as blanked."""


def read_vtk(path: Path, with_fields: bool) -> Contents:
    """Read an unstructured grid or polygonal data, in one file or in pieces."""
    piece_sizes: list[int] = []
    cell_count = 0
    for file in companion_files(path):
        sizes, count = _declared_sizes(file)
        piece_sizes += sizes
        cell_count += count
    check_declared_count(cell_count)
    if not vtk_library.is_installed():
        return _with_meshio(path, len(piece_sizes), cell_count)
    try:
        grid = vtk_library.read_grid(path)
    except RuntimeError as error:
        with suppress(InputError):  # meshio forgives some writers' slips
            return _with_meshio(path, len(piece_sizes), cell_count)
        raise InputError(f"VTK's reader failed: {error}; export it again") from None
    contents = _contents(grid.points, list(_blocks(grid)), grid.point_data, grid.field_data)
    if len(piece_sizes) > 1:
        contents.pieces = np.repeat(np.arange(len(piece_sizes)), piece_sizes)
    return contents


def _declared_sizes(path: Path) -> tuple[list[int], int]:
    """Return the number of points in each piece of an XML file, and the number of cells in any file."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16").encode()
    if not _is_legacy(content):
        if b"<VTKFile" not in content:
            raise InputError("it starts with neither <VTKFile nor # vtk, so it is not a VTK file; export it again")
        if content.rfind(b"</VTKFile") < 0:
            raise InputError(f"{path.name} is cut short: it has no </VTKFile>; export or copy it again")
    points = re.findall(rb"<Piece\b[^>]*NumberOfPoints\s*=\s*.\s*(\d+)", content)
    cells = re.findall(rb"(?:NumberOfCells=.|NumberOfPolys=.|CELL_TYPES)\s*(\d+)", content)
    return list(map(int, points)), sum(map(int, cells))


def _is_legacy(content: bytes) -> bool:
    return content[:4096].lstrip().lower().startswith(b"# vtk")


def _blocks(grid: vtk_library.UnstructuredGrid) -> Iterator[Block]:
    """Give a block for each type and number of nodes. Polylines and strips are cut into lines and triangles."""
    keys = 256 * np.diff(grid.offsets).astype(np.int64) + grid.types
    for key in np.unique(keys).tolist():
        size, cell_type = divmod(key, 256)
        cells = np.flatnonzero(keys == key)
        width = CHAINS.get(cell_type, size)
        windows = np.arange(size - width + 1)[:, None] + np.arange(width)
        nodes = grid.connectivity[grid.offsets[cells, None, None] + windows].reshape(cells.size * len(windows), width)
        data = {name: values[cells.repeat(len(windows))] for name, values in grid.cell_data.items()}
        if len(nodes):
            yield _block(cell_type, nodes, data)


def _block(cell_type: int, nodes: Array, data: dict[str, Array]) -> Block:
    if cell_type in IN_GRID_ORDER:
        nodes = nodes[:, IN_GRID_ORDER[cell_type]]
    kind = POLYGONS.get((cell_type, len(nodes[0]))) or KINDS.get(cell_type, str(cell_type))
    return Block(kind, nodes, data, cell_type in BEZIER)


def _with_meshio(path: Path, piece_count: int, cell_count: int) -> Contents:
    import meshio
    from meshio._vtk_common import meshio_to_vtk_type

    if piece_count > 1:
        raise InputError(f"it has {piece_count} pieces, of which meshio reads only one; {INSTALL}")
    try:
        # meshio.read would end the process on a bad file, whereas each format's own reader raises.
        with path.open("rb") as file:
            reader = meshio.vtk if _is_legacy(file.read(4096)) else meshio.vtu
        mesh = reader.read(str(path))
        found = sum(map(len, mesh.cells))
        if found < cell_count:  # it skips the cells that it does not know
            raise ValueError(f"it finds {found} of the {cell_count} cells")
    except Exception as error:
        raise InputError(f"meshio cannot read it ({str(error)[:100] or type(error).__name__}); {INSTALL}") from None
    blocks = []
    for k, cells in enumerate(mesh.cells):
        if len(cells):
            cell_type = meshio_to_vtk_type.get(cells.type, POLYHEDRON)
            data = {name: values[k] for name, values in mesh.cell_data.items()}
            blocks.append(_block(cell_type, cells.data, data))
    return _contents(mesh.points, blocks, mesh.point_data, mesh.field_data)


def _contents(
    points: Array, blocks: list[Block], point_data: dict[str, Array], field_data: dict[str, Array]
) -> Contents:
    contents = Contents.of(points, blocks)
    contents.fields = point_data
    if np.ptp(point_data.get("RationalWeights", 1)):
        # No polynomial has the shape of a rational cell, so that counts as unknown.
        for _, block in contents.cells[contents.dimension].higher_order:
            if block.bezier:
                block.nodes[:] = -1
    ghost_types = [block.data["vtkGhostType"].astype(int) for block in blocks if "vtkGhostType" in block.data]
    if hidden := sum(np.count_nonzero(types & HIDDEN_CELL) for types in ghost_types):
        contents.warnings.append(f"{hidden} cells are hidden by vtkGhostType, and yet are part of the domain")

    # Files converted from Gmsh by meshio may keep the names of their groups, as [number, dimension].
    names = []
    for name, values in field_data.items():
        pair = np.ravel(values)
        if pair.size == 2 and pair.dtype.kind == "i":
            names.append((pair[1], pair[0], name))
    contents.name_groups(names)
    return contents
