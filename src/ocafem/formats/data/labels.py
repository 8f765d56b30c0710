"""Which column or variable of a data file is x, y or z, and which one is wanted."""

import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ocafem.errors import InputError, suggest

SYNONYMS: list[tuple[str, ...]] = [("lon", "lat"), ("long", "lat"), ("longitude", "latitude")]
SYNONYMS += [("easting", "northing"), ("east", "north")]
SYNONYMS += [("x1", "x2", "x3"), ("xc", "yc", "zc"), ("xs", "ys", "zs"), ("navlon", "navlat")]
PLACE = "(?:pos|position|coords?|coordinates?|points?|loc|location|dist|distance)"
NEAR = f"(?:{PLACE}|nodes?|nodal|vertex|cell|cent(?:re|er|roid)|grid|mesh|sensor|probe|station|utm|axis|dim|global)*"
SPELT_OUT = re.compile(rf"({NEAR})([xyz])({NEAR}(?:(?:in)?(?:[mckuµμn]?m|met(?:er|re)s?|ft|in|px))?)")
"""Such as pos_x, X Location and x_mm. With any other word, as in vel_x, it may be a vector's component."""


class Wanted(NamedTuple):
    """The names that a study gives; None for those that it leaves to the file."""

    variable: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None


def find_axes(names: Collection[str]) -> tuple[str, str] | None:
    """The one pair of names that stands for x and y. Plain ones, such as `X` and `x [m]`, go before all others."""
    stems: dict[str, tuple[list[str], ...]] = {}
    for name in names:
        for stem, axis in _meanings(name):
            stems.setdefault(stem, ([], [], []))[axis].append(name)
    pairs = {stem: own[:2] for stem, own in stems.items() if all(own[:2])}
    found = [(x, y) for xs, ys in ([pairs["*"]] if "*" in pairs else pairs.values()) for x in xs for y in ys]
    return found[0] if len(found) == 1 else None


def axes(names: Collection[str], wanted: Wanted, noun: str, dimension: int) -> tuple[str, ...]:
    """The names of x and y; for a solid also that of z, if there is one."""
    found = find_axes(names) or [only(name for name in names if bare(name) == axis) for axis in "xy"]
    x, y = (choose(given, names, noun) if given else own for given, own in zip(wanted[1:3], found, strict=True))
    if x is None or y is None or x == y:
        raise InputError(
            f"it does not tell which are the {'y' if x else 'x'} coordinates among {listed(names)}; "
            "name them beside `file`, with the keys x and y"
        )
    if dimension == 2:
        return x, y
    if wanted.z:
        if (z := choose(wanted.z, names, noun)) in (x, y):
            raise InputError(f"'{z}' cannot be two of the coordinates; name each with the keys x, y and z")
        return x, y, z
    # A survey's z may be the measured height.
    value = (wanted.variable or "").strip().lower()
    others = [name for name in names if name not in (x, y) and not (value and value in (name.lower(), bare(name)))]
    alike = [name for name in others if any((stem, 2) in _meanings(name) for stem, _ in _meanings(x))]
    if len(third := alike or [name for name in others if bare(name) == "z"]) > 1:
        raise InputError(f"z may be any of {listed(third)}; name it beside `file`, with the key z")
    return x, y, *third


def choose(variable: str | None, names: Collection[str], noun: str) -> str:
    """The name that `variable` means. Letter case and a unit in brackets may be left out."""
    if not names:
        raise InputError(f"it has no {noun} to take values from; add one")
    if variable is None:
        # ParaView adds arrays of its own.
        own = [name for name in names if not re.match(r"vtk|Points[:_]2$|Point ID$", name)] or names
        if len(own) > 1:
            raise InputError(f"it has more than one {noun} ({listed(own)}); choose one with `variable`")
        return next(iter(own))
    if variable in names:
        return variable
    similar = [name for name in names if variable.strip().lower() in (name.lower(), bare(name))]
    # COMSOL has both T (K) and t (s).
    if found := only(similar) or only(name for name in similar if name.startswith(variable.strip())):
        return found
    if similar:
        raise InputError(f"'{variable}' may mean any of {listed(similar)}; write one in full")
    raise InputError(f"it has no {noun} '{variable}'; {suggest(variable, names)}")


def bare(name: str) -> str:
    return re.split(r"[(\[/@]", name)[0].strip().lower()


def listed(names: Iterable[str]) -> str:
    return ", ".join([*filter(None, names)][:30])


def only(names: Iterable[str]) -> str | None:
    return found[0] if len(found := list(names)) == 1 else None


def _meanings(name: str) -> list[tuple[str, int]]:
    """Each axis that a name may stand for, with what the name of the other axis must have in common with it."""
    letters = re.sub(r"[\W_]", "", bare(re.sub(rf"(?i)({PLACE})[\[(]([xyz012])[\])]", r"\1\2", name)))
    if match := SPELT_OUT.fullmatch(letters):
        return [(f"{match[1]}*{match[3]}", "xyz".index(match[2]))]
    if match := re.fullmatch(f"({PLACE})([012])", letters):
        return [(match[1], int(match[2]))]
    return [(pair[0], pair.index(letters)) for pair in SYNONYMS if letters in pair]
