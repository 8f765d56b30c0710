"""A study's resolved values as short phrases: numbers, formulas, lists and bounds."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

MAX_ITEMS = 6
"""A longer list is shortened."""
MAX_LETTERS = 70
"""A longer formula is shortened."""


def summed(terms: list[str]) -> str:
    return " + ".join(terms) or "0"


def inequality(name: str, lower: Any, upper: Any) -> str:
    low, high = _bound_text(lower), _bound_text(upper)
    if low and high:
        return f"{low} ≤ {name} ≤ {high}"
    if low:
        return f"{name} ≥ {low}"
    if high:
        return f"{name} ≤ {high}"
    return "no bounds"


def _bound_text(bound: Any) -> str:
    """Return a bound as it stands in an inequality. The text is empty if the bound is absent or infinite."""
    if bound is None:
        return ""
    text = value_text(bound)
    if text in ("inf", "-inf"):
        return ""
    return f"({text})" if " else " in text else text


def value_text(value: Any, elsewhere: float | None = None) -> str:
    """Return a resolved value as text. A piecewise value is `elsewhere` outside the places that it names."""
    if isinstance(value, Mapping):
        if "file" in value:
            return f"{value.get('variable') or 'the values'} from {Path(value['file']).name}"
        return _piecewise_text(value, elsewhere)
    if isinstance(value, list | tuple):
        return f"[{listed(value_text(item, elsewhere) for item in value)}]"
    if isinstance(value, int | float):
        return f"{value + 0:g}"  # adding zero turns -0.0 into 0.0
    if callable(value):
        return "a function"
    text = " ".join(str(value).split())
    if len(text) <= MAX_LETTERS or " else " in text:
        return text
    return f"{text[: MAX_LETTERS - 1]}…"


def _piecewise_text(pieces: Mapping[Any, Any], elsewhere: float | None) -> str:
    named = listed(
        f"{value_text(value, elsewhere)} on {place}" for place, value in pieces.items() if str(place).lower() != "all"
    )
    rest = next((value for place, value in pieces.items() if str(place).lower() == "all"), elsewhere)
    otherwise = "" if rest is None else value_text(rest, elsewhere)
    return ", else ".join(part for part in (named, otherwise) if part)


def listed(items: Iterable[str]) -> str:
    return ", ".join(shortened(list(items)))


def shortened(items: list[str]) -> list[str]:
    """Return at most MAX_ITEMS items, of which the last says how many were left out."""
    if len(items) <= MAX_ITEMS:
        return items
    shown = items[: MAX_ITEMS - 1]
    return [*shown, f"and {len(items) - len(shown)} more"]
