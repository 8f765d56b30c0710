"""Which column or variable of a data file is x, which is y, and which one is wanted."""

import re
from collections.abc import Collection

from ocafem.errors import InputError, suggest

SYNONYMS = {
    "x": {"lon", "longitude", "easting", "east", "points:0", "x1", "xc", "xs", "xcoord"},
    "y": {"lat", "latitude", "northing", "north", "points:1", "x2", "yc", "ys", "ycoord"},
}


def find_axis(axis: str, names: Collection[str]) -> str | None:
    """The one name that stands for `axis` ("x" or "y"), such as `X`, `x [m]`, `lon` or `pos_x`."""
    for fits in (
        lambda name: _bare(name) == axis,
        lambda name: _bare(name) in SYNONYMS[axis],
        lambda name: _words(name)[:1] == [axis],
        lambda name: axis in _words(name),
    ):
        if found := list(filter(fits, names)):
            return found[0] if len(found) == 1 else None
    return None


def choose(variable: str | None, names: Collection[str], noun: str) -> str:
    """The name that `variable` means. Letter case and a unit in brackets may be left out."""
    if not names:
        raise InputError(f"it has no {noun} to take values from; add one")
    if variable is None:
        if len(names) > 1:
            listed = ", ".join(list(names)[:30])
            raise InputError(f"it has more than one {noun} ({listed}); choose one with `variable`")
        return next(iter(names))
    if variable in names:
        return variable
    similar = [name for name in names if variable.strip().lower() in (name.lower(), _bare(name))]
    if len(similar) != 1:
        raise InputError(f"it has no {noun} '{variable}'; {suggest(variable, names)}")
    return similar[0]


def _bare(name: str) -> str:
    return re.split(r"[(\[/]", name)[0].strip().lower()


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.lower())
