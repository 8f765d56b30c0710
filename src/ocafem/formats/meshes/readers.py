"""The mesh formats, by suffix."""

from collections.abc import Callable
from pathlib import Path

from ocafem.errors import InputError
from ocafem.formats.files import companion_files
from ocafem.formats.meshes.abaqus import read_abaqus
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.freefem import is_freefem, read_freefem
from ocafem.formats.meshes.gmsh import read_gmsh
from ocafem.formats.meshes.medit import read_medit
from ocafem.formats.meshes.vtk import read_vtk
from ocafem.formats.meshes.xdmf import read_xdmf
from ocafem.formats.parsing import parsing

Reader = Callable[[Path, bool], Contents]
"""A reader takes a file, and whether its point fields are wanted."""


def _read_msh(path: Path, with_fields: bool) -> Contents:
    reader = read_freefem if is_freefem(path) else read_gmsh
    return reader(path, with_fields)


FORMATS: dict[str, tuple[str, Reader]] = {
    ".msh": ("Gmsh or FreeFEM", _read_msh),
    **dict.fromkeys([".vtu", ".vtp", ".vtk", ".pvtu", ".pvtp"], ("VTK", read_vtk)),
    **dict.fromkeys([".xdmf", ".xmf"], ("XDMF", read_xdmf)),
    **dict.fromkeys([".mesh", ".meshb"], ("Medit", read_medit)),
    ".inp": ("Abaqus input", read_abaqus),
}
"""The name and the reader of each format."""


def read_contents(path: Path, with_fields: bool) -> Contents:
    """Parse a mesh file with the reader that its suffix selects."""
    if path.suffix.lower() not in FORMATS:
        remedy = "mesh it first, with gmsh -2 or gmsh -3" if path.suffix == ".geo" else "use " + ", ".join(FORMATS)
        raise InputError(f"this is not a mesh format that ocafem reads; {remedy}")
    if not path.stat().st_size:
        raise InputError("the file is empty; export it again")
    for other in companion_files(path):
        if not other.is_file():
            raise InputError(f"it refers to {other}, which does not exist; keep the two files together")
    name, reader = FORMATS[path.suffix.lower()]
    with parsing(name):
        return reader(path, with_fields)
