"""Reading a file with VTK's own readers. They are optional, and crash on some faulty files."""

import faulthandler
import os
import pickle
import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ocafem.arrays import Array

HARMLESS = r"line \d+$|locate key|INFORMATION|(?i:file version)"
"""Matches those of VTK's messages that are places in its source, or remarks on metadata and on newer versions."""
Result = TypeVar("Result")


class UnstructuredGrid(NamedTuple):
    """The arrays of a vtkUnstructuredGrid."""

    points: Array
    """(nodes, 3) coordinates."""
    types: Array
    """(cells,) VTK's number for the type of each cell."""
    offsets: Array
    """(cells + 1,) where each cell starts in `connectivity`."""
    connectivity: Array
    cell_data: dict[str, Array]
    point_data: dict[str, Array]
    field_data: dict[str, Array]


def is_installed() -> bool:
    """Import VTK's readers, if they are there. This is done once here, and not in every child process."""
    try:
        for module in ("vtkIOXML", "vtkIOLegacy", "vtkFiltersCore", "util.numpy_support"):
            import_module(f"vtkmodules.{module}")
    except ImportError:
        return False
    return True


def read_grid(path: Path) -> UnstructuredGrid:
    """Read any of VTK's data sets.

    Raises:
        RuntimeError: If VTK complains or crashes.
    """
    return _in_child_process(_read, path)


def _in_child_process(read: Callable[[Path], Result], path: Path) -> Result:
    if not hasattr(os, "fork"):
        return read(path)
    source, sink = os.pipe()
    child = os.fork()
    if child == 0:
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
    _, status = os.waitpid(child, 0)
    if status:
        raise RuntimeError("it crashed, so the file is damaged")
    result = pickle.loads(answer)
    if isinstance(result, Exception):
        raise result
    return result


def _read(path: Path) -> UnstructuredGrid:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    data_set = _load(path)
    grid = _as_unstructured(data_set)
    if not grid.GetNumberOfCells():
        raise RuntimeError("it has no cells")
    types = grid.GetCellTypesArray() if hasattr(grid, "GetCellTypesArray") else grid.GetCellTypes()
    return UnstructuredGrid(
        points=vtk_to_numpy(grid.GetPoints().GetData()).copy(),
        types=vtk_to_numpy(types).copy(),
        offsets=vtk_to_numpy(grid.GetCells().GetOffsetsArray()).copy(),
        connectivity=vtk_to_numpy(grid.GetCells().GetConnectivityArray()).copy(),
        cell_data=_numeric_arrays(grid.GetCellData(), grid.GetNumberOfCells()),
        point_data=_numeric_arrays(grid.GetPointData(), grid.GetNumberOfPoints()),
        field_data=_numeric_arrays(data_set.GetFieldData(), None),
    )


def _numeric_arrays(data: Any, length: int | None) -> dict[str, Array]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = {}
    for k in range(data.GetNumberOfArrays()):
        array = data.GetArray(k)
        if array is not None and array.GetDataTypeAsString() != "bit":
            name = str(array.GetName())
            arrays[name] = vtk_to_numpy(array).copy()
            if length is not None and len(arrays[name]) != length:
                raise RuntimeError(f"the array '{name}' has the wrong length")
    return arrays


def _load(path: Path) -> Any:
    """Return the file's data set. VTK prints its complaints and goes on, so they are caught and raised."""
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
    from vtkmodules.vtkIOLegacy import vtkDataSetReader
    from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

    with path.open("rb") as file:
        is_xml = b"<VTKFile" in file.read(4096)
    reader: Any
    if is_xml:
        reader = vtkXMLGenericDataObjectReader()
    else:
        reader = vtkDataSetReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(path))
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    reader.Update()
    messages = window.GetOutput()
    if isinstance(messages, bytes):  # they quote a file that is not in UTF-8
        messages = messages.decode(errors="replace")
    for line in messages.splitlines():
        if line.strip() and not re.search(HARMLESS, line):
            raise RuntimeError(re.sub(r"^\w+ \(\w+\): ", "", line)[:200].rstrip(" .!"))
    data_set = reader.GetOutputDataObject(0)
    if data_set is None:
        raise RuntimeError("it holds no data")
    return data_set


def _as_unstructured(data_set: Any) -> Any:
    from vtkmodules.vtkFiltersCore import vtkAppendFilter

    if data_set.IsA("vtkUnstructuredGrid"):
        return data_set
    converter = vtkAppendFilter()
    converter.AddInputData(data_set)
    converter.Update()
    return converter.GetOutput()
