"""What is wrong with a study file, gathered so that a user learns of all of it at once."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ocafem.errors import InputError

Severity = Literal["error", "warning", "no effect"]


class Finding(NamedTuple):
    severity: Severity
    key: str
    reason: str


@dataclass
class Findings:
    items: list[Finding] = field(default_factory=list)

    def error(self, key: str, reason: str) -> None:
        """Note an error, unless the key has one already: later ones mostly follow from the first."""
        if all(item.key != key for item in self.errors):
            self.items.append(Finding("error", key, reason))

    def warn(self, key: str, reason: str) -> None:
        self.items.append(Finding("warning", key, reason))

    def no_effect(self, key: str, why: str) -> None:
        self.items.append(Finding("no effect", key, f"has no effect {why}"))

    @property
    def errors(self) -> list[Finding]:
        return [item for item in self.items if item.severity == "error"]

    @property
    def warnings(self) -> list[str]:
        """Return each warning once, with its key. Those about keys without an effect are left out."""
        texts = (f"{item.key}: {item.reason}" for item in self.items if item.severity == "warning")
        return [*dict.fromkeys(texts)]

    @contextmanager
    def about(self, key: str) -> Iterator[None]:
        """Note an InputError of the block under a key, unless it names its own, and go on."""
        try:
            yield
        except InputError as error:
            self.error(error.key or key, error.reason)

    def raise_errors(self) -> None:
        """Raise one InputError that lists all errors, if there are any."""
        if errors := list(dict.fromkeys(self.errors)):
            raise InputError("\n".join(f"{item.key}: {item.reason}" for item in errors))
