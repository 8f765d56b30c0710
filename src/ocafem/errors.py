"""The errors that ocafem raises on purpose. Their messages are written for users."""

from collections.abc import Iterable
from difflib import get_close_matches


class OcafemError(Exception):
    """The base of all errors whose message says enough without a traceback."""


class InputError(OcafemError, ValueError):
    """A study, mesh or data file cannot be used. `key` is the dotted study key at fault, if one is known."""

    def __init__(self, reason: str, key: str = "") -> None:
        super().__init__(f"{key}: {reason}" if key else reason)
        self.reason, self.key = reason, key


class ConvergenceError(OcafemError, RuntimeError):
    """An iteration ended without a solution."""


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return the remedy for a misspelt word: the nearest choice, or else a list of the choices."""
    known = {choice.lower(): choice for choice in choices}
    if not known:
        return "there are none to choose from"
    if nearest := get_close_matches(str(word).lower()[:100], known, n=1):
        return f"did you mean '{known[nearest[0]]}'?"
    return "choose from " + ", ".join(list(known.values())[:30])
