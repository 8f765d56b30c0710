"""The node sets, element sets and surfaces of an Abaqus input file."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.errors import InputError
from ocafem.formats.meshes.abaqus_cards import Card, numbers_in

Kind = Literal["elset", "nset", "node surface", "surface"]
"""A surface is made of element faces, and a node surface of nodes."""

FREE_FACES, WHOLE_ELEMENT, FACE_CODES = 6, 7, 8
"""A surface's member is FACE_CODES · element + code. The codes 0 to 5 are the faces S1 to S6."""
COMBINATIONS = {"union": np.union1d, "intersection": np.intersect1d, "difference": np.setdiff1d}


class NamedSet(NamedTuple):
    kind: Kind
    name: str
    members: Array


class Sets:
    """The sets that have been read so far. Names ignore letter case, and a part's begin with that of its instance."""

    def __init__(self, instance: str, elements: list[Array]) -> None:
        """`elements` is the growing list of the tables of elements, each row a number and then nodes."""
        self.prefix = f"{instance}."
        self.elements = elements
        self.in_assembly = False
        self.reference_points = np.empty(0, int)
        """The numbers of the assembly's own nodes, which are no part of the mesh."""
        self.combined: dict[str, tuple[str, list[str]]] = {}
        """The operation and the operands of each surface that combines surfaces of element faces."""
        self.from_elements: set[str] = set()
        """The keys of the node sets that are made from element sets."""
        self.skipped: dict[str, str] = {}
        """The spelling of each surface that is not read."""
        self._members: dict[tuple[Kind, str], Array] = {}
        self._spelling: dict[str, str] = {}

    def add(self, kind: Kind, name: str, members: Array) -> None:
        key = self._new_key(name)
        self._members[kind, key] = np.r_[self._members.get((kind, key), np.empty(0, int)), members]

    def read_set(self, card: Card) -> None:
        """Read an *NSET or *ELSET card."""
        kind: Kind = "nset" if card.keyword == "nset" else "elset"
        if "generate" in card.options:
            ranges = ([int(item) for item in row] for row in card.rows())
            parts = [np.arange(first, last + 1, *step[:1]) for first, last, *step in ranges]
            parts = [self._in_the_mesh(kind, part, card) for part in parts]
        elif re.search(r"[^\d\s,]", card.body):
            parts = [self._find(kind, item, card) for row in card.rows() for item in row]
        else:  # all at once, since it may list every cell
            parts = [self._in_the_mesh(kind, numbers_in(card.body).astype(int), card)]
        if kind == "nset" and "elset" in card.options:
            elements = self._find("elset", card.options["elset"], card)
            parts += [rows[np.isin(rows[:, 0], elements), 1:].ravel() for rows in self.elements]
            self.from_elements.add(self._new_key(card.options[kind]))
        self.add(kind, card.options[kind], _joined(parts))

    def read_surface(self, card: Card) -> None:
        """Read a *SURFACE card. One that is not made of element faces or nodes is noted in `skipped`."""
        name, rows = card.options["name"], card.rows()
        surface_type = card.options.get("type", "element").lower()
        codes = [_face_code(row) for row in rows]
        if "combine" in card.options:
            self._combine(card)
        elif surface_type == "node" and "crop" not in card.options:
            self.add("node surface", name, _joined([self._find("nset", row[0], card) for row in rows]))
        elif surface_type == "element" and "crop" not in card.options and rows and -1 not in codes:
            parts = [FACE_CODES * self._find("elset", row[0], card) + k for row, k in zip(rows, codes, strict=True)]
            self.add("surface", name, _joined(parts))
        else:
            self.skipped[self._new_key(name)] = name

    def __iter__(self) -> Iterator[tuple[str, NamedSet]]:
        """Give each set with its key. Surfaces come last, so that they replace other sets of their name."""
        for (kind, key), members in sorted(self._members.items(), key=lambda item: "surface" in item[0][0]):
            yield key, NamedSet(kind, self._name(key), members)

    def _name(self, key: str) -> str:
        """A part's set keeps the prefix only where the assembly has one of its name."""
        spelling = self._spelling[key]
        short = spelling[len(self.prefix) :] if key.startswith(self.prefix.lower()) else ""
        return short if short and short.lower() not in self._spelling else spelling

    def _new_key(self, name: str) -> str:
        spelling = name if self.in_assembly else self.prefix + name
        self._spelling.setdefault(spelling.lower(), spelling)
        return spelling.lower()

    def _keys(self, item: str, card: Card) -> list[str]:
        """Return the keys that a name in a card may mean, the likelier one first."""
        if self.in_assembly and "instance" not in card.options:
            return [item.lower()]
        return [(self.prefix + item).lower(), item.lower()]

    def _find(self, kind: Kind, item: str, card: Card) -> Array:
        """Return the members that an item stands for. It is a set's name, or a number such as `7` or `Part-1.7`."""
        for key in self._keys(item, card):
            if (kind, key) in self._members:
                return self._members[kind, key]
        instance, _, number = item.rpartition(".")
        if not number.isdigit():
            raise InputError(f"the set '{item}' is used before it is defined; correct the file")
        numbers = np.array([int(number)])
        return numbers if instance else self._in_the_mesh(kind, numbers, card)

    def _in_the_mesh(self, kind: Kind, numbers: Array, card: Card) -> Array:
        """Leave out the assembly's own nodes. They may have the same numbers as nodes of the part."""
        if kind == "nset" and self.in_assembly and "instance" not in card.options:
            return numbers[~np.isin(numbers, self.reference_points)]
        return numbers

    def _combine(self, card: Card) -> None:
        name = card.options["name"]
        operation = card.options["combine"].lower()
        items = [item for row in card.rows() for item in row]
        for kind in ("surface", "node surface"):
            operands = [key for item in items for key in self._keys(item, card) if (kind, key) in self._members]
            if not operands or len(operands) != len(items) or operation not in COMBINATIONS:
                continue
            if kind == "surface":  # its free faces are not known until the whole mesh is
                self.combined[self._new_key(name)] = operation, operands
                self.add(kind, name, np.empty(0, int))
            else:
                self.add(kind, name, combine(operation, [self._members[kind, key] for key in operands]))
            return
        self.skipped[self._new_key(name)] = name


def combine(operation: str, operands: list[Array]) -> Array:
    """Return the union, intersection or difference of some sets of numbers."""
    result, *others = operands
    for other in others:
        result = COMBINATIONS[operation](result, other)  # type: ignore[operator]
    return result


def _face_code(row: list[str]) -> int:
    """Return the code of the faces in a surface's data line, or −1."""
    if len(row) == 1:
        return FREE_FACES
    label = row[1].upper()
    if label in ("SPOS", "SNEG"):
        return WHOLE_ELEMENT
    return int(label[1]) - 1 if re.fullmatch("[SE][1-6]", label) else -1


def _joined(parts: list[Array]) -> Array:
    return np.concatenate([np.empty(0, int), *parts]).astype(int)
