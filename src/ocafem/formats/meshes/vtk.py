"""VTK's formats, by VTK's own readers. Without them, meshio reads the files that it gets right."""

import faulthandler
import os
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import companion_files
from ocafem.formats.meshes.contents import Block, Contents, check_declared_count

EXTRA = "install VTK's own readers with: pip install 'ocafem[vtk]'"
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
KINDS = {number: kind for kind, numbers in TYPES.items() for number in numbers}
CHAINS = {4: 2, 6: 3}
"""In a polyline and a triangle strip, so many nodes in a row make a cell."""
BEZIER = (76, 78)
HARMLESS = r"line \d+$|locate key|INFORMATION|(?i:file version)"
"""Among VTK's complaints: places in its source, and remarks on metadata and on newer versions."""


def read_vtk(path: Path, with_fields: bool) -> Contents:
    sizes, counts = ([*chain(*lists)] for lists in zip(*map(_declared, companion_files(path)), strict=True))
    check_declared_count(sum(counts))
    try:
        for module in ("vtkIOXML", "vtkIOLegacy", "vtkFiltersCore", "util.numpy_support"):
            import_module(f"vtkmodules.{module}")  # once, and not in every child process
    except ImportError:
        return _with_meshio(path, sizes, sum(counts))
    try:
        contents = _apart(_with_vtk, path)
    except RuntimeError as error:
        with suppress(InputError):  # meshio forgives some writers' slips
            return _with_meshio(path, sizes, sum(counts))
        raise InputError(f"VTK's reader failed: {error}; export it again") from None
    if len(sizes) > 1:
        contents.pieces = np.repeat(np.arange(len(sizes)), sizes)
    return contents


def _declared(path: Path) -> tuple[list[int], list[int]]:
    """The number of points in each piece of an XML file, and the numbers of cells."""
    data = path.read_bytes()
    if b"<VTKFile" in data[:4096]:
        if b"</VTKFile>" not in data[-4096:]:
            raise InputError(f"{path.name} is cut short: it has no </VTKFile>; export or copy it again")
    elif not data.lstrip().lower().startswith(b"# vtk"):
        raise InputError("it starts with neither <VTKFile nor # vtk, so it is not a VTK file; export it again")
    forms = rb"<Piece\b[^>]*NumberOfPoints\s*=\s*.", rb"(?:NumberOfCells=.|NumberOfPolys=.|CELL_TYPES)"
    points, cells = ([*map(int, re.findall(form + rb"\s*(\d+)", data))] for form in forms)
    return points, cells


def _apart(read: Callable[[Path], Contents], path: Path) -> Contents:
    """In a process of its own, because VTK's readers crash on some faulty files."""
    if not hasattr(os, "fork"):
        return read(path)
    source, sink = os.pipe()
    if not (child := os.fork()):
        try:
            faulthandler.disable()
            os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
            with open(sink, "wb") as pipe:
                try:
                    pickle.dump(read(path), pipe)
                except Exception as error:
                    pickle.dump(error, pipe)
        finally:
            os._exit(0)
    os.close(sink)
    with open(source, "rb") as pipe:
        answer = pipe.read()
    result = RuntimeError("it crashed, so the file is damaged") if os.waitpid(child, 0)[1] else pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _with_vtk(path: Path) -> Contents:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    def arrays(data: Any, count: int | None = None) -> dict[str, Array]:
        numeric = (array for k in range(data.GetNumberOfArrays()) if (array := data.GetArray(k)) is not None)
        found = {str(a.GetName()): vtk_to_numpy(a).copy() for a in numeric if a.GetDataTypeAsString() != "bit"}
        if short := [name for name, values in found.items() if count not in (None, len(values))]:
            raise RuntimeError(f"the array '{short[0]}' has the wrong length")
        return found

    grid, source = _load(path)
    if not grid.GetNumberOfCells():
        raise RuntimeError("it has no cells")
    cells = grid.GetCells()
    types = grid.GetCellTypesArray() if hasattr(grid, "GetCellTypesArray") else grid.GetCellTypes()
    lists = map(vtk_to_numpy, (types, cells.GetOffsetsArray(), cells.GetConnectivityArray()))
    blocks = _blocks(arrays(grid.GetCellData(), grid.GetNumberOfCells()), *lists)
    points = vtk_to_numpy(grid.GetPoints().GetData()).copy()
    return _contents(points, [*blocks], arrays(grid.GetPointData(), len(points)), arrays(source.GetFieldData()))


def _load(path: Path) -> tuple[Any, Any]:
    """The file as an unstructured grid, and as it is. VTK prints its complaints and goes on, so they are caught."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkFiltersCore import vtkAppendFilter
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    with path.open("rb") as file:
        legacy = b"<VTKFile" not in file.read(4096)
    reader: Any = vtkDataSetReader() if legacy else vtkXMLGenericDataObjectReader()
    for kind in ("Scalars", "Vectors", "Fields") if legacy else ():
        getattr(reader, f"ReadAll{kind}On")()
    reader.SetFileName(str(path))
    vtkOutputWindow.SetInstance(window := vtkStringOutputWindow())
    reader.Update()
    source = reader.GetOutputDataObject(0)
    said = [line for line in window.GetOutput().splitlines() if line.strip() and not re.search(HARMLESS, line)]
    if said or source is None:
        raise RuntimeError(re.sub(r"^\w+ \(\w+\): ", "", said[0])[:200].rstrip(" .!") if said else "it holds no data")
    if source.IsA("vtkUnstructuredGrid"):
        return source, source
    converter = vtkAppendFilter()
    converter.AddInputData(source)
    converter.Update()
    return converter.GetOutput(), source


def _blocks(data: dict[str, Array], types: Array, offsets: Array, nodes: Array) -> Iterator[Block]:
    keys = np.diff(offsets).astype(np.int64) << 8 | types
    for key in np.unique(keys).tolist():
        (size, number), cells = divmod(key, 256), np.flatnonzero(keys == key)
        width = CHAINS.get(number, size)
        windows = np.arange(size - width + 1)[:, None] + np.arange(width)
        rows = nodes[offsets[cells, None, None] + windows].reshape(cells.size * len(windows), width)
        own = {k: v[cells.repeat(len(windows))] for k, v in data.items()}
        yield Block(_kind(number, size), rows, own, number in BEZIER)


def _kind(number: int, size: int) -> str:
    return {(7, 3): "triangle", (7, 4): "quad", (36, 6): "triangle"}.get((number, size)) or KINDS.get(
        number, f"{number}"
    )


def _with_meshio(path: Path, sizes: list[int], count: int) -> Contents:
    import meshio
    from meshio._vtk_common import meshio_to_vtk_type

    if len(sizes) > 1:
        raise InputError(f"it has {len(sizes)} pieces, of which meshio reads only one; {EXTRA}")
    try:
        # meshio.read would end the process on a bad file. It skips cells that it does not know.
        raw = (meshio.vtk if path.suffix.lower() == ".vtk" else meshio.vtu).read(str(path))
        if (found := sum(map(len, raw.cells))) < count:
            raise ValueError(f"it finds {found} of the {count} cells")
    except Exception as error:
        raise InputError(f"meshio cannot read it ({str(error)[:100] or type(error).__name__}); {EXTRA}") from None
    blocks = [
        Block(
            _kind(meshio_to_vtk_type.get(b.type, 42), len(b.data[0])),
            b.data,
            {n: v[k] for n, v in raw.cell_data.items()},
            meshio_to_vtk_type.get(b.type) in BEZIER,
        )
        for k, b in enumerate(raw.cells)
        if len(b)
    ]
    return _contents(raw.points, blocks, raw.point_data, raw.field_data)


def _contents(points: Array, blocks: list[Block], fields: dict[str, Array], general: dict[str, Array]) -> Contents:
    contents = Contents.of(points, blocks)
    contents.fields = fields
    if np.ptp(fields.get("RationalWeights", 1)):  # no polynomial has their shape, so it counts as unknown
        for _, block in contents.cells[contents.dimension].higher_order:
            block.nodes[:] = -1 if block.bezier else block.nodes
    # Files converted from Gmsh by meshio may keep the names, as [number, dimension].
    pairs = {name: np.ravel(pair) for name, pair in general.items()}
    contents.name_groups([(p[1], p[0], k) for k, p in pairs.items() if p.shape == (2,) and p.dtype.kind == "i"])
    return contents
