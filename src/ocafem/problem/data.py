"""All the data of a problem at once, wherever they lie in its parts."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

from ocafem.formulas.datum import Datum

Part = TypeVar("Part")


def mapped(part: Part, change: Callable[[Datum], Datum]) -> Part:
    """Return a problem, or a part of one, with a function applied to each datum in it."""
    return _mapped(part, change)


def _mapped(part: Any, change: Callable[[Datum], Datum]) -> Any:
    if isinstance(part, Datum):
        return change(part)
    if isinstance(part, tuple):
        items = [_mapped(item, change) for item in part]
        return type(part)(*items) if hasattr(part, "_fields") else tuple(items)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _mapped(getattr(part, field.name), change) for field in fields(part)})
    return part


def data_in(part: object) -> list[Datum]:
    """Return the distinct data in a problem, or in a part of one."""
    found: dict[Datum, Datum] = {}
    mapped(part, lambda datum: found.setdefault(datum, datum))
    return [*found]
