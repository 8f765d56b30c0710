"""Warnings about the cards of an Abaqus input file that change the body, and are not applied.

Materials, loads and steps get none, since the study states the equation.
"""

import re
from collections.abc import Callable

from ocafem.formats.meshes.abaqus_cards import Card

JOINING = {
    *("tie", "contactpair", "contact", "contactinclusions", "gap", "gapconductance", "gapradiation"),
    *("equation", "mpc", "coupling", "kinematiccoupling", "distributingcoupling", "shelltosolidcoupling"),
    *("rigidbody", "embeddedelement", "fastener", "cyclicsymmetrymodel", "periodic", "submodel"),
}
"""The keywords that join parts or nodes."""
BETWEEN_SURFACES = {"tie", "contactpair"}
"""Those of them whose data lines name two surfaces."""
RESHAPING = {"modelchange", "imperfection", "adjust", "nodalthickness", "symmetricmodelgeneration", "import"}
"""The keywords that add, remove, move or thicken a part of the mesh."""
SECTIONS = {"solidsection", "shellsection", "membranesection"}
CONDUCTING = {2: r"DC{1,2}1D|B[23]\d|PIPE", 3: r"DC{1,2}1D|DS\d|B[23]\d|PIPE|\w*AX"}
"""By the mesh's dimension, the types of lower dimension that are parts of the body, and not only marks on it."""
MAX_LISTED = 20


class SkippedPairs(str):
    """The warning about cards that join pairs of surfaces. A study may join some of these itself."""

    cards: list[Card]

    def without(self, is_joined: Callable[[str, str], bool]) -> list[str]:
        """Return the warning about the pairs that are not joined, if there are any."""
        left = []
        for card in self.cards:
            rows = card.rows()
            unjoined = [row for row in rows if len(row) < 2 or not is_joined(row[0], row[1])]
            if len(unjoined) == len(rows):
                left.append(card)
            elif unjoined:
                left.append(card._replace(body="\n".join(map(", ".join, unjoined))))
        return skipped_cards(left)


def skipped_cards(cards: list[Card]) -> list[str]:
    """Return a warning for each keyword that joins or reshapes parts, which names its cards."""
    by_title: dict[str, list[Card]] = {}
    for card in cards:
        if card.keyword in JOINING | RESHAPING:
            by_title.setdefault(card.title, []).append(card)
    warnings: list[str] = []
    for title, alike in by_title.items():
        labels = [label for label in map(_label, alike) if label]
        if len(labels) > MAX_LISTED:
            labels[MAX_LISTED:] = [f"and {len(labels) - MAX_LISTED} more"]
        subject = f"{title} ({'; '.join(labels)})" if labels else title
        if alike[0].keyword in BETWEEN_SURFACES:
            surface = next((row[0] for row in alike[0].rows()), "surface")
            consequence = (
                "so nothing passes between the parts that it joins; if their faces match, the study can join them "
                f"with a conductance h, as in `equation.contact: {{{surface}: h}}`"
            )
        elif alike[0].keyword in JOINING:
            consequence = "so nothing passes between the parts that it joins; only shared nodes join parts"
        else:
            consequence = "so the domain is the mesh as it is listed"
        warning = f"{subject} is not applied, {consequence}"
        if alike[0].keyword in BETWEEN_SURFACES:
            warning = SkippedPairs(warning)
            warning.cards = alike
        warnings.append(warning)
    return warnings


def _label(card: Card) -> str:
    """Describe a card by its name and its first data line, which mostly names the surfaces."""
    name = next((card.options[key] for key in ("name", "constraint name", "interaction") if key in card.options), "")
    rows = card.rows()
    # An *EQUATION starts with its number of terms.
    rows = rows[1:2] if card.keyword == "equation" else rows[:MAX_LISTED]
    lines = " / ".join(", ".join(row[:6]) for row in rows)[:200]
    return ": ".join(part for part in (name, lines) if part)


def skipped_thicknesses(cards: list[Card]) -> list[str]:
    """Return a warning if the sections of a plane mesh differ in thickness."""
    thicknesses = set()
    for card in cards:
        if card.keyword in SECTIONS:
            first = card.body.strip().split("\n")[0].split(",")[0].strip()
            try:
                thicknesses.add(float(first.lower().replace("d", "e") or 1))
            except ValueError:
                continue
    if len(thicknesses) < 2:
        return []
    listed = ", ".join(f"{thickness:g}" for thickness in sorted(thicknesses)[:MAX_LISTED])
    return [f"the thicknesses of its sections ({listed}) are not applied; multiply the coefficients by them"]


def skipped_elements(counts: dict[str, int], unused_types: set[str], dimension: int) -> list[str]:
    """Return a warning about elements that carry or store something, and are no cells of the mesh.

    `counts` has the number of elements of each type. Those of `unused_types` are known not to be cells or facets.
    """
    types = [name for name in counts if name in unused_types or re.match(CONDUCTING[dimension], name)]
    if not types:
        return []
    listed = ", ".join(f"{counts[name]} of type {name}" for name in types)
    cells = "plane elements" if dimension == 2 else "solid elements"
    return [f"some elements ({listed}) add nothing to the body, which consists of the {cells} alone"]
