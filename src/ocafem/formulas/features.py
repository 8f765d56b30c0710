"""Where a datum may jump, kink or peak, as far as its tree tells. Sampling the datum itself could miss all three."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formulas.callables import Function
from ocafem.formulas.datum import NORMAL, Datum, X, Y, Z, apply

NEGLIGIBLE = 18
"""A term is negligible where it is exp(−18) of its largest value."""


class Steep(NamedTuple):
    """A function of a smoother argument, which can have a narrow peak or step."""

    operation: str
    argument: Datum
    power: float = 1

    def is_rough(self, samples: Array, bend: Array, top: float, by: float = 1) -> Array:
        """Whether it is `by` times too fast for each piece's Gauss rule, given the argument's (samples, pieces).

        `bend` is how far they are from a linear function, and `top` is the largest of the samples in all pieces.
        """
        low, high = samples.min(axis=0), samples.max(axis=0)
        width = high - low
        margin = np.fmin(width / 2, 3 * bend)  # the samples may miss an extreme
        least, most = low - margin, high + margin
        nearest = np.where(low * high > 0, np.minimum(abs(low), abs(high)), 0)
        match self.operation:
            case "exp":
                reach = NEGLIGIBLE / by**0.5  # a peak's far skirt is steep too, but hides nothing
                matters = (most > top - reach) | ((most > -reach) & (least < reach))
                return (width > 4 * by) & matters
            case "power":
                largest = np.maximum(-least, most)
                return (self.power * width > 4 * by * largest) & (self.power * np.log(largest / abs(top)) > -NEGLIGIBLE)
            case "pole":
                return (self.power * width > 4 * nearest) & (
                    nearest < np.exp(NEGLIGIBLE) * nearest[nearest > 0].min(initial=np.inf)
                )
            case "atan":
                return width > 2 * (1 + nearest)
            case "tanh":
                return (width > 2 * by) & (most > -NEGLIGIBLE / 2) & (least < NEGLIGIBLE / 2)
        return width > 2 * np.pi

    @property
    def may_hide(self) -> bool:
        """Whether it has no tails that a rule's points would notice."""
        return self.operation in ("exp", "tanh", "power")


@dataclass(frozen=True)
class Features:
    straight: tuple[Datum, ...] = ()
    """Level sets of jumps and kinks. Each is linear wherever those before it keep their signs."""
    jumps: tuple[Datum, ...] = ()
    kinks: tuple[Datum, ...] = ()
    """Curved level sets."""
    steep: tuple[Steep, ...] = ()
    opaque: tuple[Datum, ...] = ()
    """Callables and measured data, of which only samples are known."""


@lru_cache(maxsize=64)
def features_of(*data: Datum) -> Features:
    found: dict[str, dict] = {name: {} for name in Features.__dataclass_fields__}
    for node in _inside_out(data):
        for kind, level_set in _level_sets(node):
            if level_set.constant is None:
                found["straight" if _is_linear(level_set) else kind][level_set] = None
        if (steep := _steep(node)) and steep.argument.constant is None:
            found["steep"][steep] = None
        if isinstance(node.payload, Function):
            found["opaque"][node] = None
    return Features(**{name: tuple(members) for name, members in found.items()})


def _inside_out(data: tuple[Datum, ...], seen: set[Datum] | None = None) -> Iterator[Datum]:
    seen = set() if seen is None else seen
    for node in data:
        if node not in seen:
            seen.add(node)
            inner = getattr(node.payload, "formula", None)
            yield from _inside_out(node.arguments if inner is None else (inner,), seen)
            yield node


def _level_sets(node: Datum) -> list[tuple[str, Datum]]:
    match node.operation, node.arguments:
        case "<" | "<=", (a, b):
            return [("jumps", a - b)]
        case "sign" | "atan2", (a, *_):
            return [("jumps", a)]
        case "floor" | "ceil", (a,):
            return [("jumps", apply("sin", np.pi * a))]
        case "mod", (a, b):
            return [("jumps", apply("sin", np.pi * a / b))]
        case "abs", (a,):
            return [("kinks", a)]
        case "min" | "max" | "clip", (a, *others):
            return [("kinks", a - b) for b in others if b.constant not in (-np.inf, np.inf)]
    return []


def _steep(node: Datum) -> Steep | None:
    match node.operation, node.arguments:
        case "exp" | "atan" | "tanh" | "sin" | "cos" | "tan", (a,):
            return Steep(node.operation, a)
        case "/", (_, b):
            return Steep("pole", b)
        case "**", (a, b) if b.constant is None:
            return Steep("exp", b * apply("log", a))
        case "**", (a, b) if b.payload < 0:
            return Steep("pole", a, max(-b.payload, 1))
        case "**", (a, b) if b.payload > 10:
            return Steep("power", apply("abs", a), b.payload)
    return None


def _is_linear(datum: Datum) -> bool:
    """Or linear between kinks."""

    def keeps_linear(node: Datum) -> bool:
        constants = [argument.constant is not None for argument in node.arguments]
        if node.operation in ("*", "/"):
            return any(constants) if node.operation == "*" else constants[1]
        return node in (X, Y, Z, *NORMAL) or node.operation in ("number", "+", "-", "abs", "min", "max", "clip")

    return all(map(keeps_linear, datum.nodes()))
