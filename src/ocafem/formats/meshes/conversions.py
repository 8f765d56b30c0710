"""What to do with a drawing or a mesh in a format that is not read."""

import shlex
from pathlib import Path

from ocafem.formats.signatures import SUFFIXES, suffix_of

_MESH = "gmsh {source} -3 -order 2 -o {target}"
_DRAWING = "a drawing, and no mesh; mesh it with: "
_CONVERT = "which is not read; convert it with: gmsh {source} -save -o {target}"
_EXPORT = "which is not read; export the mesh from its program as Abaqus input or Nastran bulk data"
ADVICE = {
    "STEP": _DRAWING + _MESH,
    "BREP": _DRAWING + _MESH,
    "IGES": _DRAWING + _MESH + " -setnumber Geometry.OCCSewFaces 1 -setnumber Geometry.OCCMakeSolids 1",
    "Gmsh geometry": _DRAWING + _MESH + " (with -2 for a plane domain)",
    "STL": "only a surface; fill it with: "
    "echo 'Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};' > fill.geo && gmsh {source} fill.geo -3 -o {target}",
    "UNV": _CONVERT,
    "CGNS": _CONVERT,
    "Gambit": _EXPORT,
    "Netgen": "which is not read; convert it with: python -c 'import sys, netgen.meshing as n; m = n.Mesh(); "
    'm.Load(sys.argv[1]); m.Export(sys.argv[2], "Abaqus Format")\' {source} {abaqus}',
    "Fluent": _EXPORT,
    "LS-DYNA": _EXPORT,
}
"""By format, what such a file is and how to make a usable one of it."""


def advice(name: str, path: Path) -> str:
    """Say how to make a usable mesh of a file in one of the formats of ADVICE."""
    return f"this is a file in the format {name}, {with_names(ADVICE[name], name, path)}"


def with_names(command: str, name: str, path: Path) -> str:
    """Fill in the source and the target of a command. Gmsh goes by the suffix, so a misleading one must change."""
    suffixes = SUFFIXES.get(name, suffix_of(path)).split() or [""]
    suffix = suffix_of(path)
    stem = path.name[: len(path.name) - len(suffix)]
    source = path.name if suffix in suffixes else stem + suffixes[0]
    names = {"source": source, "target": f"{stem}.msh", "abaqus": f"{stem}.inp"}
    text = command.format(**{key: shlex.quote(file) for key, file in names.items()})
    return text if source == path.name else f"{text} (after renaming it to {source})"
