"""Which column or variable of a data file is x, y or z, and which one holds the values."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from ocafem.errors import InputError, suggest

SYNONYMS: list[tuple[str, ...]] = [
    ("lon", "lat"),
    ("long", "lat"),
    ("longitude", "latitude"),
    ("easting", "northing"),
    ("east", "north"),
    ("x1", "x2", "x3"),
    ("xc", "yc", "zc"),
    ("xs", "ys", "zs"),
    ("navlon", "navlat"),
]
"""Other names for (x, y) or (x, y, z)."""

_POSITION = "(?:pos|position|coords?|coordinates?|points?|loc|location|dist|distance)"
_QUALIFIERS = (
    f"(?:{_POSITION}|nodes?|nodal|vertex|cell|cent(?:re|er|roid)|grid|mesh|sensor|probe|station|utm|axis|dim|global)*"
)
_LENGTH_UNIT = "(?:(?:in)?(?:[mckuµμn]?m|met(?:er|re)s?|ft|in|px))?"
QUALIFIED_AXIS = re.compile(f"({_QUALIFIERS})([xyz])({_QUALIFIERS}{_LENGTH_UNIT})")
"""Matches names such as pos_x, X Location and x_mm, once their punctuation is removed."""
VECTOR = re.compile(
    "[uvwfqjbeh]|vel(ocity)?|speed|wind|flux|force|load|acc(el(eration)?)?|disp(l(acement)?)?|grad(ient)?|normals?"
    "|momentum|stress|strain|field|current"
)
"""Words that make a name such as vel_x a component of a vector rather than a coordinate."""
_TIME_UNIT = "(?:[mµμu]?s|sec(?:ond)?s?|min(?:ute)?s?|h|hours?)"
CLOCK = re.compile(
    f"(?:(?:elapsed|unix|rel(?:ative)?|date)?time(?:stamp)?|elapsed|date|zeit|datum|record|scan)(?:in)?{_TIME_UNIT}?"
    f"|seconds|minutes|hours"
)
"""Matches names such as Time, elapsed_s and RECORD, once their punctuation is removed."""
PARAVIEW_ARRAY = re.compile(r"vtk|Points[:_]2$|Point ID$")
"""Matches the columns that ParaView adds to a table."""


class Wanted(NamedTuple):
    """The keys that a study gives beside `file`. A key that it leaves out is None."""

    variable: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None
    missing: str | None = None
    """The numbers, and in a table the words, that stand for a missing value, as text; or `none`."""
    extent: tuple[float, ...] | None = None
    """What a matrix without coordinates covers: x0, x1, y0 and y1."""
    sheet: str | None = None
    convert_to: str | None = None
    """The unit of length of the mesh, to which the coordinates are converted if the file gives another."""


def find_axes(names: Collection[str]) -> tuple[str, str] | None:
    """Return the one pair of names that clearly stands for x and y, or None.

    Plain names, such as `X` and `x [m]`, take precedence over all others.
    """
    families: dict[str, tuple[list[str], ...]] = {}
    for name in names:
        for family, axis in _meanings(name):
            families.setdefault(family, ([], [], []))[axis].append(name)
    complete = {family: (xs, ys) for family, (xs, ys, _) in families.items() if xs and ys}
    candidates = [complete["*"]] if "*" in complete else complete.values()
    pairs = [(x, y) for xs, ys in candidates for x in xs for y in ys]
    return pairs[0] if len(pairs) == 1 else None


def guess_axis(axis: str, names: Collection[str]) -> str | None:
    """Return the name that most likely stands for the axis "x" or "y", or None if there is none or a tie."""
    synonyms = {family["xy".index(axis)] for family in SYNONYMS} | {f"points:{'xy'.index(axis)}", f"{axis}coord"}
    tests: list[Callable[[str], bool]] = [
        lambda name: bare(name) == axis,
        lambda name: bare(name) in synonyms,
        lambda name: _words(name)[:1] == [axis],
        lambda name: axis in _words(name),
    ]
    for test in tests:
        if matches := [name for name in names if test(name)]:
            return only(matches)
    return None


def coordinate_names(
    names: Collection[str], wanted: Wanted, noun: str, dimension: int, warnings: list[str]
) -> tuple[str, ...]:
    """Return the names of x and y, and in a solid also that of z if there is one.

    `noun` is "column" or "variable", for messages. A choice that is only a guess is added to `warnings`.
    """
    clear = find_axes(names) or [only(name for name in names if bare(name) == axis) for axis in "xy"]
    chosen, guessed = [], []
    for axis, given, name in zip("xy", (wanted.x, wanted.y), clear, strict=True):
        if given:
            name = choose(given, names, noun)
        elif name is None:
            name = guess_axis(axis, names)
            guessed.append(name)
        chosen.append(name)
    x, y = chosen

    # Beside two more columns that may be the coordinates, vel_x and vel_y are not.
    are_components = len(names) >= 5 and any(name and _is_component(name) for name in guessed)
    if x is None or y is None or x == y or are_components:
        axis = "y" if x and not are_components else "x"
        raise InputError(
            f"it does not tell which are the {axis} coordinates among {listed(names)}; "
            "name them beside `file`, with the keys x and y"
        )
    if guessed:
        warnings.append(
            f"'{x}' and '{y}' are taken to be x and y, though the names leave a doubt; "
            "name the coordinates beside `file`, with the keys x and y"
        )
    if dimension == 2:
        return x, y
    z = third_coordinate(names, x, y, wanted, noun)
    return (x, y) if z is None else (x, y, z)


def third_coordinate(names: Collection[str], x: str, y: str, wanted: Wanted, noun: str) -> str | None:
    """Return the name of z, which is formed like those of x and y, or is plain `z`."""
    if wanted.z:
        z = choose(wanted.z, names, noun)
        if z in (x, y):
            raise InputError(f"'{z}' cannot be two of the coordinates; name each with the keys x, y and z")
        return z
    # A survey's z may be the measured height, and so the value.
    value = (wanted.variable or "").strip().lower()
    others = [name for name in names if name not in (x, y) and not (value and value in (name.lower(), bare(name)))]
    alike = [name for name in others if any((family, 2) in _meanings(name) for family, _ in _meanings(x))]
    candidates = alike or [name for name in others if bare(name) == "z"]
    if not candidates and "x" in _words(x):
        pattern = ["z" if word == "x" else word for word in _words(x)]
        candidates = [name for name in others if _words(name) == pattern]
    if len(candidates) > 1:
        raise InputError(f"z may be any of {listed(candidates)}; name it beside `file`, with the key z")
    return only(candidates)


def is_z(name: str) -> bool:
    """Tell whether a name clearly stands for a third coordinate."""
    return any(axis == 2 for _, axis in _meanings(name))


def is_clock(name: str, others: Collection[str]) -> bool:
    """Tell whether a column clearly holds a logger's time or count. A plain `t` may well be a temperature."""
    if re.fullmatch(rf"t[\W_]+{_TIME_UNIT}\W*", name) or CLOCK.fullmatch("".join(_words(bare(name)))):
        return True
    return name == "t" and any(other != name and bare(other) == "t" for other in others)


def choose(variable: str | None, names: Collection[str], noun: str) -> str:
    """Return the name that `variable` means. Letter case and a unit in brackets may be left out.

    Without `variable`, there must be only one name.
    """
    if not names:
        raise InputError(f"it has no {noun} to take values from; add one")
    if variable is None:
        candidates = [name for name in names if not PARAVIEW_ARRAY.match(name)] or list(names)
        if len(candidates) > 1:
            raise InputError(f"it has more than one {noun} ({listed(candidates)}); choose one with `variable`")
        return candidates[0]
    if variable in names:
        return variable
    similar = [name for name in names if variable.strip().lower() in (name.lower(), bare(name))]
    # COMSOL has both T (K) and t (s), so letter case breaks a tie.
    if found := only(similar) or only(name for name in similar if name.startswith(variable.strip())):
        return found
    if similar:
        raise InputError(f"'{variable}' may mean any of {listed(similar)}; write one in full")
    raise InputError(f"it has no {noun} '{variable}'; {suggest(variable, names)}")


def bare(name: str) -> str:
    """Return a name in lower case, without its unit."""
    return re.split(r"[(\[/@]", name)[0].strip().lower()


def listed(names: Iterable[str]) -> str:
    """Join some names for a message."""
    return ", ".join([name for name in names if name][:30])


def only(names: Iterable[str]) -> str | None:
    """Return the name if there is exactly one, and otherwise None."""
    found = list(names)
    return found[0] if len(found) == 1 else None


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())


def _is_component(name: str) -> bool:
    return any(VECTOR.fullmatch(word) for word in _words(bare(name)))


def _meanings(name: str) -> list[tuple[str, int]]:
    """Return each (family, axis) that a name may stand for. The names of x, y and z must share their family.

    The family of plain `x` is `*`, and that of `pos_x` is `pos*`.
    """
    # In Position[X] the brackets hold the axis, not a unit.
    name = re.sub(rf"(?i)({_POSITION})[\[(]([xyz012])[\])]", r"\1\2", name)
    letters = re.sub(r"[\W_]", "", bare(name))
    if match := QUALIFIED_AXIS.fullmatch(letters):
        return [(f"{match[1]}*{match[3]}", "xyz".index(match[2]))]
    if match := re.fullmatch(f"({_POSITION})([012])", letters):
        return [(match[1], int(match[2]))]
    return [(family[0], family.index(letters)) for family in SYNONYMS if letters in family]
