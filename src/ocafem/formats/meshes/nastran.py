"""Nastran's bulk data, by meshio. It skips silently what it does not know, so the cards are counted here too."""

import io
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ocafem.errors import InputError
from ocafem.formats.files import decoded
from ocafem.formats.meshes.contents import Contents
from ocafem.formats.meshes.conversions import with_names
from ocafem.formats.meshes.through_meshio import blocks_of, complete_meshio

CELLS = {"CTETRA", "CHEXA", "CPENTA", "CPYRAM", "CPYRA", "CTRIA3", "CTRIA6", "CTRIAR", "CQUAD4", "CQUAD8", "CQUADR"}
CELLS |= {"CQUAD9", "CROD", "CBAR", "CBEAM"}
"""The cards that are read as cells and facets."""
OTHER_CELLS = re.compile(r"C(TET|HEX|PENT|PYR|TRI|TRAX|QUAD|PLST|SHEAR)|INCLUDE|GRDSET|=")
"""Matches the other cards that would add cells or move nodes."""
LEFT_OUT = re.compile(r"C(?!ORD)|R(BE|BAR|ROD|SPLINE|JOINT|TRPLT)|MPC|BG[SP]|BCT|BCON")
"""Matches the cards of elements that are no cells, and of those that join parts."""
_KEYWORD = r"(?m)^[A-Z=][A-Z0-9]*\*?"


def read_nastran(path: Path, with_fields: bool) -> Contents:
    """Read the nodes and the elements. The numbers of the elements' properties become groups."""
    import meshio

    lines = decoded(path.read_bytes()).upper().expandtabs(8).splitlines()
    text = "\n".join(map(str.rstrip, lines))
    bulk = re.split(r"(?m)^ *BEGIN +BULK.*", text, maxsplit=1)[-1].partition("\nENDDATA")[0]
    cards = Counter(re.findall(_KEYWORD, bulk))
    convert = with_names("gmsh {source} -save -o {target}", "Nastran", path)
    if unread := [card for card in cards if card not in CELLS and OTHER_CELLS.match(card)]:
        raise InputError(f"its cards {', '.join(unread)} are not read; export it as Abaqus input, or try: {convert}")

    # meshio takes some springs and gaps for cells, so all other cards get a name that it skips.
    bulk = re.sub(_KEYWORD, lambda card: card[0] if card[0] in {*CELLS, "GRID", "GRID*"} else "X" * len(card[0]), bulk)
    # It also needs a mark on each line that continues a card.
    bulk = re.sub(r"(?m)^(?:(?=,)| (?= {7} *\S))", "+", bulk)
    complete_meshio()
    try:
        mesh = meshio.nastran._nastran.read_buffer(io.StringIO(f"BEGIN BULK\n{bulk}\nENDDATA\n"))
    except Exception as error:
        raise InputError(f"meshio cannot read it ({str(error)[:100]}); convert it with: {convert}") from None
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise InputError("some of its nodes are given in local coordinate systems; export it in the basic one")

    contents = Contents.of(mesh.points, blocks_of(mesh, mesh.cell_data.get("nastran:ref")))
    if others := [f"{count} {card}" for card, count in cards.items() if card not in CELLS and LEFT_OUT.match(card)]:
        contents.warnings.append(f"some cards ({', '.join(others)}) add nothing to the body, and join no parts")
    return contents
