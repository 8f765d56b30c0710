"""Telling the format of a mesh or a drawing by its first bytes, and failing that by its suffix."""

import re
from pathlib import Path

HEAD_BYTES = 2**16
SIGNATURES = {
    "Gmsh": rb"\s*(\$Comments\s.*?\$EndComments\s+)?\$MeshFormat",
    "VTK": rb"\s*(?i:# vtk datafile)|\s*<.*?(?<=<)VTKFile",
    "XDMF": rb"\s*<.*?(?<=<)Xdmf",
    "Medit": rb"(\s|#[^\n]*\n)*MeshVersionFormatted",
    "LS-DYNA": rb"(\s|\$[^\n]*\n)*\*KEYWORD",
    "Abaqus": rb"(\s|\*\*[^\n]*\n)*(?i:\*(heading|node|part|include|preprint)\b)",
    "Netgen": rb"(\s|#[^\n]*\n)*mesh3d\s",
    "Exodus": rb"CDF.*num_el_blk",
    "MED": rb"\x89HDF.*ENS_MAA",
    "STEP": rb"\s*ISO-10303-21",
    "IGES": rb"[^\n]{72}S[ 0]{6}1\r?\n",
    "BREP": rb"\s*(DBRep_DrawableShape|CASCADE Topology)",
    "STL": rb"\s*solid[^\n]*\n\s*facet normal",
    "UNV": rb"\s*-1 *\r?\n +\d+ *\r?\n",
    "Fluent": rb"\s*\([012] [\"\d]",
    "Nastran": rb"(.*\n)?(BEGIN BULK|GRID[ *,] *,?\d)",
}
"""By format, the pattern that matches the start of its files. The first that matches holds."""
SUFFIXES = {
    "Gmsh": ".msh",
    "VTK": ".vtu .vtp .vtk .pvtu .pvtp",
    "XDMF": ".xdmf .xmf",
    "Medit": ".mesh .meshb",
    "Abaqus": ".inp",
    "Nastran": ".bdf .nas .fem",
    "Exodus": ".e .exo .ex2 .g",
    "MED": ".med",
    "Netgen": ".vol .vol.gz",
    "STEP": ".step .stp",
    "IGES": ".iges .igs",
    "BREP": ".brep",
    "Gmsh geometry": ".geo",
    "STL": ".stl",
    "UNV": ".unv",
    "CGNS": ".cgns",
    "Gambit": ".neu",
}
"""By format, its suffixes with the usual one first."""
_BY_SUFFIX = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes.split()}


def format_of(path: Path) -> str | None:
    """Return the name of a readable file's format, or None if it is none of these."""
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
    if path.suffix.lower() == ".msh" and re.match(rb"\s*\d+ +\d+ +\d+ *\r?\n", head):  # so may any table start
        return "FreeFEM"
    by_content = (name for name, pattern in SIGNATURES.items() if re.match(pattern, head, re.DOTALL))
    return next(by_content, _BY_SUFFIX.get(suffix_of(path)))


def suffix_of(path: Path) -> str:
    """Return a file's suffix in lower case. That of a compressed file has two parts, such as .vol.gz."""
    return "".join(path.suffixes[-2:] if path.suffix.lower() == ".gz" else path.suffixes[-1:]).lower()
