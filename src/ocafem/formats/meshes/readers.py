"""The reader of each mesh format."""

from collections.abc import Callable
from pathlib import Path

from ocafem.errors import InputError
from ocafem.formats.files import companion_files
from ocafem.formats.meshes.abaqus import read_abaqus
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.conversions import advice
from ocafem.formats.meshes.exodus import read_exodus
from ocafem.formats.meshes.freefem import read_freefem
from ocafem.formats.meshes.gmsh import read_gmsh
from ocafem.formats.meshes.med import read_med
from ocafem.formats.meshes.medit import read_medit
from ocafem.formats.meshes.nastran import read_nastran
from ocafem.formats.meshes.vtk import read_vtk
from ocafem.formats.meshes.xdmf import read_xdmf
from ocafem.formats.parsing import parsing
from ocafem.formats.signatures import format_of

Reader = Callable[[Path, bool], Contents]
"""A reader takes a file, and whether its point fields are wanted."""

FORMATS: dict[str, Reader] = {
    "Gmsh": read_gmsh,
    "VTK": read_vtk,
    "XDMF": read_xdmf,
    "Abaqus": read_abaqus,
    "Medit": read_medit,
    "FreeFEM": read_freefem,
    "Nastran": read_nastran,
    "MED": read_med,
    "Exodus": read_exodus,
}
"""The readers, by the names that `format_of` gives."""
WITH_FIELDS = ("Gmsh", "VTK", "XDMF")
"""The formats whose point fields are read."""


def read_contents(path: Path, with_fields: bool) -> Contents:
    """Parse a mesh file with the reader of its format."""
    if not path.stat().st_size:
        raise InputError("the file is empty; export it again")
    if (name := format_of(path)) is None:
        raise InputError(f"this is not a mesh format that ocafem reads; use {', '.join(FORMATS)}")
    if name not in FORMATS:
        raise InputError(advice(name, path))
    for other in companion_files(path):
        if not other.is_file():
            raise InputError(f"it refers to {other}, which does not exist; keep the two files together")
    with parsing(name):
        return FORMATS[name](path, with_fields)
