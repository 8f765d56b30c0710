"""The declaration of a level's numbers. Each module that computes some has a table of them beside its code."""

from collections.abc import Mapping
from typing import NamedTuple

from ocafem.problem.features import Feature


class Quantity(NamedTuple):
    """One of a level's numbers."""

    long_name: str
    symbol: str
    """For figures and tables, in TeX."""
    needs: Feature | None = None
    """The feature without which a problem does not have this number."""
    unless: Feature | None = None
    """The feature with which it does not."""


Quantities = Mapping[str, Quantity]
"""By the names under which the numbers are stored."""


UNCERTAINTY = "_uncertainty"
"""An output's error bar is stored under its name with this suffix."""
OUTPUT = "output "
"""The long name of an output that a study has named is its name with this prefix."""


def output_quantity(name: str) -> Quantity:
    """Return the declaration of an output that a study has named."""
    symbol = name.replace("_", r"\_")
    return Quantity(OUTPUT + name, rf"\mathrm{{{symbol}}}")


def bar_quantity(of: Quantity) -> Quantity:
    """Return the declaration of an output's error bar."""
    return Quantity(f"error bar of the {of.long_name}", rf"\Delta({of.symbol})", of.needs, of.unless)


def present(quantities: Quantities, features: frozenset[Feature]) -> list[str]:
    """Return the names of the quantities that a problem with some features has."""
    return [
        name
        for name, quantity in quantities.items()
        if (quantity.needs is None or quantity.needs in features) and quantity.unless not in features
    ]


def select(quantities: Quantities, features: frozenset[Feature], **values: float) -> dict[str, float]:
    """Return the values of those quantities. A declared quantity that is given no value raises KeyError."""
    return {name: values[name] for name in present(quantities, features)}
