"""The syntax of Abaqus input files: cards, each a keyword line with options and then data lines."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formats.files import INCLUDE, decoded, referred

COMMENT = re.compile(r"(?m)^[ \t]*\*\*.*\n?")
KEYWORD_LINE = re.compile(r"(?m)^[ \t]*\*((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z]+[ \t]*=))*.*)")
"""Matches a keyword line. After a comma, its options may go on in the next line."""


class Card(NamedTuple):
    keyword: str
    """In lower case and without spaces, such as `contactpair`."""
    options: dict[str, str]
    """The names are in lower case. An option without a value has an empty one."""
    body: str
    title: str
    """The keyword as messages show it, such as `*CONTACT PAIR`."""

    def rows(self) -> list[list[str]]:
        """Return the items of each data line, without empty ones."""
        lines = ([_unquoted(item) for item in line.split(",")] for line in self.body.split("\n"))
        return [[item for item in line if item] for line in lines if any(line)]


def read_cards(path: Path) -> list[Card]:
    """Return the cards of a file, with those of the files that it includes."""
    content = re.sub(INCLUDE, lambda line: referred(path, line[1]).read_bytes(), path.read_bytes())
    text = COMMENT.sub("", decoded(content).replace("\r", ""))
    _, *parts = KEYWORD_LINE.split(text)
    cards = []
    for head, body in zip(parts[::2], parts[1::2], strict=True):
        keyword, *items = head.split(",")
        pairs = (item.partition("=") for item in items)
        options = {name.strip().lower(): _unquoted(value) for name, _, value in pairs}
        words = keyword.split()
        cards.append(Card("".join(words).lower(), options, body, "*" + " ".join(words).upper()))
    return cards


def numbers_in(text: str) -> Array:
    """Return all numbers of some data lines. Fortran's exponent, as in 1.0D-3, is understood."""
    return np.array(text.lower().replace("d", "e").replace(",", " ").split(), float)


def _unquoted(text: str) -> str:
    return text.strip().strip('"')
