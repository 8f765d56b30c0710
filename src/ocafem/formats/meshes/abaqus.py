"""Abaqus input files. meshio knows few of the plane elements, and neither parts nor surfaces."""

import re
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.abaqus_cards import Card, numbers_in, read_cards
from ocafem.formats.meshes.abaqus_sets import Sets
from ocafem.formats.meshes.abaqus_skipped import skipped_cards, skipped_elements, skipped_thicknesses
from ocafem.formats.meshes.abaqus_surfaces import Surfaces
from ocafem.formats.meshes.contents import DIMENSIONS, Block, Contents
from ocafem.formats.parsing import as_rows, index_of

PLANE = r"(CP[ES]G?|(A|DC?)?CG?AX|[ADM]*C2D|EMC2D|(SF)?M3D|R3D|D?S|STRI)"
KINDS = {
    rf"{PLANE}[36]": "triangle",
    rf"{PLANE}[489]": "quad",
    r"\w*C3D(4|10)": "tetra",
    r"\w*C3D(5|13|14)": "pyramid",
    r"\w*C3D(6|15|18)|SC6": "wedge",
    r"\w*C3D(8|2\d)|SC8": "hexahedron",
    r"T[23]D|B[23]\d|DCC?1D|RB?[23]D2|PIPE|[SRM]AX": "line",
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|ITS|F[PC]C?[23]D2|D$": "vertex",
}
"""The kind of cell, by the start of an element's type. Those of the kind `vertex` are no part of the body."""
AXISYMMETRIC = re.compile(r"[A-Z]*AX[A-Z]?\d")
"""Matches the types CAX3, DCAX6, CGAX4, CAXA41, ACAX3, DSAX1 and so on."""
GENERATING = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "include")
"""The keywords that make or move nodes or elements. An *INCLUDE is left only if it is nested."""
FLATTEN = "write the input file with one part, and all its nodes and elements listed in place"


@dataclass
class _Part:
    """The tables of the one part. Each row starts with the number of a node or an element."""

    nodes: list[Array] = field(default_factory=list)
    elements: list[Array] = field(default_factory=list)
    types: list[str] = field(default_factory=list)
    """The type of each table of elements."""
    kinds: list[str] = field(default_factory=list)
    """The kind of cell of each table."""
    assembly_types: Counter[str] = field(default_factory=Counter)
    """The numbers of the elements that belong to the assembly itself, such as connectors, by type."""

    def element_numbers(self, dimension: int) -> Array:
        """Return the numbers of the elements of one dimension, in the order of `Contents.cells`."""
        pairs = zip(self.kinds, self.elements, strict=True)
        tables = [rows[:, 0] for kind, rows in pairs if DIMENSIONS.get(kind) == dimension]
        return np.concatenate([np.empty(0, int), *tables])

    def types_of(self, dimension: int) -> set[str]:
        """Return the types of the elements of one dimension."""
        return {name for name, kind in zip(self.types, self.kinds, strict=True) if DIMENSIONS.get(kind) == dimension}


def read_abaqus(path: Path, with_fields: bool) -> Contents:
    """Read an input file with one part.

    Element sets become groups of cells or facets. Surfaces and node sets become parts of the boundary.
    """
    cards = read_cards(path)
    try:
        instance, shift = _instance(cards)
        part, sets = _read_part(cards, instance)
    except InputError as error:
        raise InputError(". Note that ".join([error.reason, *skipped_cards(cards)])) from None

    listed, redefined = _last_definitions(np.vstack(part.nodes))
    node_numbers = listed[:, 0].astype(int)
    points = listed[:, 1:] + shift
    blocks = [
        _block(kind, index_of(node_numbers, rows[:, 1:]), points)
        for kind, rows in zip(part.kinds, part.elements, strict=True)
    ]
    contents = Contents.of(points, blocks)
    _add_groups(contents, sets, part, node_numbers)
    contents.warnings += _warnings(cards, part, sets, contents.dimension) + redefined
    if contents.dimension == 2:
        _note_axisymmetry(contents, part)
    return contents


def _instance(cards: list[Card]) -> tuple[str, Array]:
    """Return the name of the one instance, and its translation (3,)."""
    instances = [card for card in cards if card.keyword == "instance"]
    if len(instances) > 1 or sum(card.keyword == "part" for card in cards) > 1:
        raise InputError(f"it has several parts or instances, which share no nodes; {FLATTEN}")
    if not instances:
        return "part", np.zeros(3)
    placement = numbers_in(instances[0].body)
    if placement.size > 3:
        raise InputError(f"its instance is rotated; {FLATTEN}")
    return instances[0].options["name"], np.pad(placement, (0, 3 - placement.size))


def _read_part(cards: list[Card], instance: str) -> tuple[_Part, Sets]:
    part = _Part()
    sets = Sets(instance, part.elements)
    for card in cards:
        has_data = bool(card.body.strip())
        if card.keyword in ("part", "instance", "endpart", "endinstance"):
            sets.in_assembly = card.keyword.startswith("end")
        elif card.keyword in GENERATING and (has_data or card.keyword != "system"):
            raise InputError(f"{card.title} is not read here; {FLATTEN}")
        elif card.keyword in ("node", "element") and sets.in_assembly:
            _note_assembly_card(card, part, sets)
        elif card.keyword in ("node", "element"):
            if "input" in card.options or card.options.get("system", "R").upper() != "R":
                raise InputError(f"{card.title} with INPUT or SYSTEM is not read; {FLATTEN}")
            if has_data:
                _read_table(card, part, sets)
        elif card.keyword in ("nset", "elset"):
            sets.read_set(card)
        elif card.keyword == "surface":
            sets.read_surface(card)
    if not part.nodes:
        raise InputError("it has no *NODE with coordinates, so it is no Abaqus mesh; export it again")
    return part, sets


def _note_assembly_card(card: Card, part: _Part, sets: Sets) -> None:
    """The assembly's own nodes are reference points, and its own elements are connectors and the like."""
    if card.keyword == "node":
        numbers = [int(row[0]) for row in card.rows() if row[0].isdigit()]
        sets.reference_points = np.r_[sets.reference_points, numbers]
    else:
        part.assembly_types[card.options.get("type", "").upper()] += len(card.rows())


def _read_table(card: Card, part: _Part, sets: Sets) -> None:
    """Read a *NODE or *ELEMENT card, and the set that it may name."""
    if card.keyword == "node":
        rows = _one_row_per_line(re.sub(r",(?=[ \t]*,)", ",0", card.body))[:, :4]  # a blank coordinate is zero
        part.nodes.append(np.pad(rows, [(0, 0), (0, 4 - rows.shape[1])]))
        if "nset" in card.options:
            sets.add("nset", card.options["nset"], rows[:, 0].astype(int))
    else:
        element_type = card.options["type"].upper()
        rows = _element_rows(card.body, element_type).astype(int)
        kind = _kind(element_type)
        # Whatever its type, an element of one or two nodes fills no area.
        part.kinds.append("vertex" if kind not in DIMENSIONS and rows.shape[1] <= 3 else kind)
        part.types.append(element_type)
        part.elements.append(rows)
        if "elset" in card.options:
            sets.add("elset", card.options["elset"], part.elements[-1][:, 0])


def _one_row_per_line(body: str) -> Array:
    lines = [line for line in body.split("\n") if line.strip()]
    return as_rows(numbers_in(body), len(lines), numbers_in(lines[0]).size)


def _element_rows(body: str, element_type: str) -> Array:
    """The rows of solids, and those of Gmsh's quadrilaterals above the second order, go on in the next line."""
    if _kind(element_type) == "quad":
        body = re.sub(r"(?m)^((?:[^,\n]+,){16})[ \t]*\n", r"\1", body)
    if not (solid := re.search(r"C3D(\d+)", element_type)):
        return _one_row_per_line(body)
    width = int(solid[1]) + 1
    if width < 10:
        # Gmsh gives its cells the type of the first order if Abaqus has no other, so the first row may know better.
        lines = body.strip().split("\n", 20)[:20]
        last = next((k for k, line in enumerate(lines) if not line.rstrip().endswith(",")), 0)
        first_width = numbers_in(" ".join(lines[: last + 1])).size
        width = first_width if first_width % width else width
    return as_rows(numbers_in(body), -1, width)


def _kind(element_type: str) -> str:
    return next((kind for pattern, kind in KINDS.items() if re.match(pattern, element_type)), element_type)


def _note_axisymmetry(contents: Contents, part: _Part) -> None:
    types = part.types_of(2)
    plane = sorted(name for name in types if not AXISYMMETRIC.match(name))
    contents.axisymmetric = len(plane) < len(types)
    if contents.axisymmetric and plane:
        contents.warnings.append(
            f"its plane elements ({', '.join(plane)}) stand among axisymmetric ones, and are taken to be such too"
        )


def _last_definitions(nodes: Array) -> tuple[Array, list[str]]:
    """Give each of the (n, 4) rows of nodes the last coordinates that its number gets, as Abaqus does."""
    numbers = nodes[:, 0].astype(int)
    last = nodes[::-1][index_of(numbers[::-1], numbers)]
    moved = numbers[((last != nodes) & ~np.isnan(nodes)).any(axis=1)]
    if not moved.size:
        return nodes, []
    return last, [f"{moved.size} nodes, such as node {moved[0]}, are defined again elsewhere; the last place is used"]


def _block(kind: str, nodes: Array, points: Array) -> Block:
    if kind == "line" and nodes.shape[1] == 3:
        # Abaqus lists the middle node second, and meshio last. The other end is the one further from the first.
        second, third = (np.linalg.norm(points[nodes[:, k]] - points[nodes[:, 0]], axis=1) for k in (1, 2))
        nodes = np.c_[nodes[:, 0], np.where(second > third, nodes[:, 1], nodes[:, 2])]
    return Block(kind, nodes)


def _add_groups(contents: Contents, sets: Sets, part: _Part, node_numbers: Array) -> None:
    d = contents.dimension
    numbers = {dimension: part.element_numbers(dimension) for dimension in (d - 1, d)}
    surfaces = Surfaces(contents, numbers)
    for key, (kind, name, members) in sets:
        if kind == "surface":
            surfaces.add(key, name, members, sets.combined.get(key))
        elif kind == "elset":
            for dimension in (d - 1, d):
                if (found := np.flatnonzero(np.isin(numbers[dimension], members))).size:
                    contents.cells[dimension].groups[name] = found
        elif (found := np.flatnonzero(np.isin(node_numbers, members))).size:
            contents.node_sets[name] = found
            if key in sets.from_elements:
                contents.node_sets_of_cells.add(name)


def _warnings(cards: list[Card], part: _Part, sets: Sets, dimension: int) -> list[str]:
    counts = part.assembly_types.copy()
    for name, rows in zip(part.types, part.elements, strict=True):
        counts[name] += len(rows)
    unused_types = {*part.assembly_types, *part.types_of(0)}
    warnings = skipped_cards(cards) + skipped_elements(counts, unused_types, dimension)
    if dimension == 2:
        warnings += skipped_thicknesses(cards)
    if sets.skipped:
        names = ", ".join(list(sets.skipped.values())[:20])
        warnings.append(f"some surfaces ({names}) are not made of element faces or nodes, and are left out")
    return warnings
