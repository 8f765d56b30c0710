"""Abaqus input files. meshio knows few of the plane elements, and neither parts nor surfaces."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.files import INCLUDE, decoded, referred
from ocafem.formats.meshes.contents import DIMENSIONS, Block, Cells, Contents, positions, table

PLANE = r"(CP[ES]G?|[AD]?CG?AX|[ADM]*C2D|EMC2D|(SF)?M3D|R3D|D?S|STRI)"
KINDS = {
    rf"{PLANE}[36]": "triangle",
    rf"{PLANE}[489]": "quad",
    r"\w*C3D(4|10)": "tetra",
    r"\w*C3D(6|15)": "wedge",
    r"\w*C3D(8|2\d)": "hexahedron",
    r"T[23]D|B[23]\d|DC1D|RB?[23]D2|PIPE|[SRM]AX": "line",
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN": "vertex",
}
"""By the start of an element's type. The last are no cells, and are left out."""
FACES = {2: np.array([[0, 1], [1, 2], [2, 0]]), 3: np.array([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])}
"""By dimension, the corners of the faces S1, S2, …."""
NOT_READ = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy", "system", "include")
"""Keywords that make or move nodes or elements."""
FLAT = "write the input file with one part, and all its nodes and elements listed in place"


def read_abaqus(path: Path, with_fields: bool) -> Contents:
    """Element sets are groups of cells or facets. Surfaces and node sets are parts of the boundary."""
    text = re.sub(INCLUDE, lambda line: referred(path, line[1]).read_bytes(), path.read_bytes())
    cards = list(_cards(decoded(text)))
    instances = [(options["name"], body) for word, options, body in cards if word == "instance"]
    if len(instances) > 1 or sum(word == "part" for word, _, _ in cards) > 1:
        raise InputError(f"it has several parts or instances, which share no nodes; {FLAT}")
    instance, placement = instances[0] if instances else ("part", "")
    if (shift := _numbers(placement)).size > 3:
        raise InputError(f"its instance is rotated; {FLAT}")

    nodes, elements, sets = [], [], _Sets()
    in_assembly = False
    for word, options, body in cards:
        if word in ("part", "instance", "endpart", "endinstance"):
            in_assembly = word.startswith("end")
            sets.scope = "" if in_assembly else f"{instance}."
        elif word in NOT_READ and (body.strip() or word != "system"):
            raise InputError(f"*{word.upper()} is not read here; {FLAT}")
        elif (
            word in ("node", "element") and not in_assembly and body.strip()
        ):  # the assembly's own are reference points
            if "input" in options or options.get("system", "R").upper() != "R":
                raise InputError(f"*{word.upper()} with INPUT or SYSTEM is not read; {FLAT}")
            rows = _rows(body, options.get("type", "").upper())
            if word == "node":
                nodes.append(np.pad(rows[:, :4], [(0, 0), (0, max(4 - rows.shape[1], 0))]))
            else:
                name = options["type"].upper()
                elements.append((next((k for form, k in KINDS.items() if re.match(form, name)), name), rows))
            if (own := "nset" if word == "node" else "elset") in options:
                sets.add(own, options[own], rows[:, 0].astype(int))
        elif word in ("nset", "elset", "surface"):
            sets.read(word, options, body, f"{instance}." if "instance" in options else sets.scope)
    if not nodes:
        raise InputError("it has no *NODE with coordinates, so it is no Abaqus mesh; export it again")

    listed = np.vstack(nodes)
    numbers, points = listed[:, 0].astype(int), listed[:, 1:] + np.pad(shift, (0, 3 - shift.size))
    blocks = [_block(kind, positions(numbers, rows[:, 1:].astype(int)), points) for kind, rows in elements]
    contents = Contents.of(points, blocks)
    dimension = contents.dimension
    ids = {d: np.concatenate([[], *(r[:, 0] for k, r in elements if DIMENSIONS.get(k) == d)]) for d in (1, 2, 3)}
    ids[0], contents.cells[0] = numbers, Cells(np.arange(numbers.size)[None])
    facets, cells = contents.cells[dimension - 1], contents.cells[dimension]
    for word, name, members in sets.named(f"{instance}."):
        if word == "surface" and (members % 4 <= dimension).all():
            cell, face = positions(ids[dimension], members // 4), members % 4
            corners = cells.corners[FACES[dimension][face[cell >= 0]].T, cell[cell >= 0]]
            facets.groups[name] = facets.corners.shape[1] + np.arange(corners.shape[1])
            facets.corners = np.hstack([facets.corners, corners])
        for d in {"nset": [0], "elset": [dimension - 1, dimension]}.get(word, []):
            if (found := np.flatnonzero(np.isin(ids[d], members))).size:
                contents.cells[d].groups[name] = found
    return contents


class _Sets:
    """Node sets, element sets, and surfaces as 4·element + face. A part's names start with its instance's."""

    def __init__(self) -> None:
        self.scope = ""
        self.members: dict[tuple[str, str], Array] = {}
        self.spelling: dict[str, str] = {}

    def add(self, word: str, name: str, members: Array) -> None:
        key = (self.scope + name).lower()
        self.spelling.setdefault(key, self.scope + name)
        self.members[word, key] = np.r_[self.members.get((word, key), np.empty(0, int)), members]

    def read(self, word: str, options: dict[str, str], body: str, scope: str) -> None:
        def find(word: str, item: str) -> Array:
            for key in (word, (scope + item).lower()), (word, item.lower()):
                if key in self.members:
                    return self.members[key]
            if not item.rpartition(".")[2].isdigit():
                raise InputError(f"the set '{item}' is used before it is defined; correct the file")
            return np.array([int(item.rpartition(".")[2])])

        name, none = options["name" if word == "surface" else word], np.empty(0, int)
        if word != "surface" and "generate" not in options and not re.search(r"[^\d\s,]", body):
            self.add(word, name, _numbers(body).astype(int))  # at once, since it may list every cell
            return
        rows = [row for line in body.split("\n") if (row := [*filter(None, map(_bare, line.split(",")))])]
        if "generate" in options:
            parts = [np.arange(int(first), int(last) + 1, int(step[0]) if step else 1) for first, last, *step in rows]
        elif word != "surface":
            parts = [find(word, item) for row in rows for item in row]
        elif options.get("type", "element").lower() == "node":
            word, parts = "nset", [find("nset", row[0]) for row in rows]
        else:
            faces = [re.fullmatch("[SE]([1-4])", row[-1].upper()) if len(row) == 2 else None for row in rows]
            if not all(faces):  # whole shells, free faces or an analytical surface
                return
            parts = [4 * find("elset", row[0]) + int(row[1][1]) - 1 for row in rows]
        self.add(word, name, np.concatenate([none, *parts]))

    def named(self, prefix: str) -> Iterator[tuple[str, str, Array]]:
        """Surfaces come last. A part's set keeps the prefix only where the assembly has one of its name."""
        for (word, key), members in sorted(self.members.items(), key=lambda item: item[0][0]):
            short = self.spelling[key][len(prefix) :] if key.startswith(prefix.lower()) else None
            yield word, short if short and short.lower() not in self.spelling else self.spelling[key], members


def _cards(text: str) -> Iterator[tuple[str, dict[str, str], str]]:
    """Each keyword, with its options and its data lines."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*\n?", "", text.replace("\r", ""))
    _, *parts = re.split(r"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)", text)
    for head, body in zip(parts[::2], parts[1::2], strict=True):
        word, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        yield "".join(word.lower().split()), {key.strip().lower(): _bare(value) for key, _, value in pairs}, body


def _bare(text: str) -> str:
    return text.strip().strip('"')


def _numbers(text: str) -> Array:
    return np.array(text.lower().replace("d", "e").replace(",", " ").split(), float)


def _rows(body: str, element_type: str) -> Array:
    """Only the rows of solids are long enough to go on in the next line."""
    if not element_type and re.search(r",[ \t]*,", body):
        body = re.sub(r",(?=[ \t]*,)", ",0", body)  # a blank coordinate is zero
    solid, lines = re.search(r"C3D(\d+)", element_type), body.strip().split("\n")
    if solid:
        # Gmsh calls its tetrahedra C3D4 at any order above the second, so the first row may know better.
        last = next((k for k, line in enumerate(lines[:20]) if not line.rstrip().endswith(",")), 0)
        first = _numbers(" ".join(lines[: last + 1])).size
        return table(_numbers(body), -1, first if solid[1] == "4" and first % 5 else int(solid[1]) + 1)
    return table(_numbers(body), sum(map(bool, map(str.strip, lines))), _numbers(lines[0]).size)


def _block(kind: str, nodes: Array, points: Array) -> Block:
    if kind == "line" and nodes.shape[1] == 3:
        # Abaqus lists the middle node second, and meshio last.
        second, third = (np.linalg.norm(points[nodes[:, k]] - points[nodes[:, 0]], axis=1) for k in (1, 2))
        nodes = np.c_[nodes[:, 0], np.where(second > third, nodes[:, 1], nodes[:, 2])]
    return Block(kind, nodes)
