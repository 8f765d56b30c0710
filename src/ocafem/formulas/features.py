"""Where a datum may jump, kink or peak, as far as its expression tree tells. Sampling could miss all three."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ocafem.arrays import Array
from ocafem.formulas.callables import Function
from ocafem.formulas.datum import NORMAL, Datum, X, Y, Z, apply

NEGLIGIBLE = 18
"""A term is negligible where it is below exp(−NEGLIGIBLE) times its largest value."""
MAX_BRANCHES = 32
"""A level set with kinks is replaced by its smooth branches if there are no more than this."""


class Steep(NamedTuple):
    """A function of a smoother argument that can have a narrow peak, a layer or fast oscillations."""

    operation: str
    """`exp`, `power` (a high one), `pole`, `atan`, `tanh`, `sin`, `cos` or `tan`."""
    argument: Datum
    power: float = 1
    """The exponent of a power, or the order of a pole."""

    def is_underresolved(self, samples: Array, nonlinearity: Array, largest: float, factor: float = 1) -> Array:
        """Return the mask of the pieces on which the function varies too fast for a Gauss rule.

        Args:
            samples: (samples, pieces) values of the argument.
            nonlinearity: (pieces,) how far those are from a linear function.
            largest: The largest sample in all pieces.
            factor: How many times too fast it must vary. This concerns only functions that `may_be_missed`.
        """
        low, high = samples.min(axis=0), samples.max(axis=0)
        width = high - low
        margin = np.fmin(width / 2, 3 * nonlinearity)  # the samples may miss an extreme
        least, most = low - margin, high + margin
        distance_from_zero = np.where(low * high > 0, np.minimum(abs(low), abs(high)), 0)
        match self.operation:
            case "exp":
                reach = NEGLIGIBLE / factor**0.5  # a peak's far tail is steep too, but adds nothing
                matters = (most > largest - reach) | ((most > -reach) & (least < reach))
                # A piece far down the flank needs less relative accuracy than one at the peak.
                depth = np.minimum(largest - most, np.maximum(least, -most)).clip(min=0)
                return (width > factor * (4 + 1.5 * depth)) & matters
            case "power":
                magnitude = np.maximum(-least, most)
                matters = self.power * np.log(magnitude / abs(largest)) > -NEGLIGIBLE
                return (self.power * width > 4 * factor * magnitude) & matters
            case "pole":
                closest = distance_from_zero[distance_from_zero > 0].min(initial=np.inf)
                matters = distance_from_zero < np.exp(NEGLIGIBLE) * closest
                return (self.power * width > 4 * distance_from_zero) & matters
            case "atan":
                return width > 2 * (1 + distance_from_zero)
            case "tanh":
                matters = (most > -NEGLIGIBLE / 2) & (least < NEGLIGIBLE / 2)
                return (width > 2 * factor) & matters
        return width > 2 * np.pi  # more than one period

    @property
    def may_be_missed(self) -> bool:
        """Whether it decays so fast that all of a rule's points may miss its peak or layer."""
        return self.operation in ("exp", "tanh", "power")


@dataclass(frozen=True)
class Features:
    """The places at which some data are not smooth. A level set is a datum whose zeros are such a place."""

    straight: tuple[Datum, ...] = ()
    """The straight level sets of jumps and kinks. Each is linear wherever those before it keep their signs."""
    jumps: tuple[Datum, ...] = ()
    """The curved level sets of jumps."""
    kinks: tuple[Datum, ...] = ()
    """The curved level sets of jumps in the gradient."""
    steep: tuple[Steep, ...] = ()
    opaque: tuple[Datum, ...] = ()
    """Callables and measured data, of which only samples are known."""

    @property
    def move(self) -> bool:
        """Whether any of them changes its place in time."""
        return any(
            datum.varies_in_time for datum in (*self.jumps, *self.kinks, *(each.argument for each in self.steep))
        )


@lru_cache(maxsize=64)
def features_of(*data: Datum) -> Features:
    """Return the features of all the given data together, each listed once."""
    # The dictionaries serve as sets that keep their order.
    found: dict[str, dict] = {name: {} for name in Features.__dataclass_fields__}
    for node in _post_order(data):
        for kind, level_set in _level_sets(node):
            if not level_set.is_uniform:
                found["straight" if is_linear(level_set) else kind][level_set] = None
        if (steep := _steep(node)) and not steep.argument.is_uniform:
            found["steep"][steep] = None
        if isinstance(node.payload, Function):
            found["opaque"][node] = None
    return Features(**{name: tuple(members) for name, members in found.items()})


def switches_of(*data: Datum) -> list[Datum]:
    """Return the formulas of time alone at whose zeros some data have a jump or a kink."""
    level_sets = (level_set for node in _post_order(data) for _, level_set in _level_sets(node))
    return [each for each in dict.fromkeys(level_sets) if each.varies_in_time and each.is_uniform]


def _post_order(data: tuple[Datum, ...], seen: set[Datum] | None = None) -> Iterator[Datum]:
    """Give each node once, after its parts."""
    seen = set() if seen is None else seen
    for node in data:
        if node not in seen:
            seen.add(node)
            yield from _post_order(_parts(node), seen)
            yield node


def _parts(node: Datum) -> tuple[Datum, ...]:
    """Return the data whose features a node inherits. A leaf that wraps a formula inherits those of the formula."""
    if node.operation in ("<", "<="):  # it does not show the kinks of what it compares
        return _branches(node.arguments[0] - node.arguments[1])
    inner = getattr(node.payload, "formula", None)
    return node.arguments if inner is None else (inner,)


def _branches(datum: Datum) -> tuple[Datum, ...]:
    """Return smoother data, one of which equals the datum at each point. Those of |x| − 1 are x − 1 and −x − 1."""
    constants = [argument.constant for argument in datum.arguments]
    match datum.operation, constants:
        case "abs", _:
            inner = _branches(datum.arguments[0])
            branches = [*inner, *(-branch for branch in inner)]
        case "min" | "max" | "clip", _:
            finite = [argument for argument in datum.arguments if argument.constant not in (-np.inf, np.inf)]
            branches = [branch for argument in finite for branch in _branches(argument)]
        case ("+" | "-", _) | ("*", [float(), _]) | ("*" | "/", [_, float()]):
            branches = [apply(datum.operation, *pair) for pair in product(*map(_branches, datum.arguments))]
        case _:
            return (datum,)
    return tuple(branches) if len(branches) <= MAX_BRANCHES else (datum,)


def _level_sets(node: Datum) -> list[tuple[str, Datum]]:
    """Return the level sets along which a node itself is not smooth, each marked as "jumps" or "kinks"."""
    match node.operation, node.arguments:
        case "<" | "<=", (a, b):
            return [("jumps", factor) for branch in _branches(a - b) for factor in _factors(branch)]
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


def _factors(datum: Datum) -> tuple[Datum, ...]:
    """Return data of which one changes its sign wherever the datum does. A product has a saddle where two do."""
    if datum.operation in ("*", "/"):
        return _factors(datum.arguments[0]) + _factors(datum.arguments[1])
    if datum.operation == "-" and datum.arguments[0].constant == 0:
        return _factors(datum.arguments[1])
    return (datum,)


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


def is_linear(datum: Datum) -> bool:
    """Tell whether a datum is linear in the coordinates, at least between its kinks."""

    def keeps_linear(node: Datum) -> bool:
        constants = [argument.constant is not None for argument in node.arguments]
        if node.operation == "*":
            return any(constants)
        if node.operation == "/":
            return constants[1]
        return node in (X, Y, Z, *NORMAL) or node.operation in ("number", "+", "-", "abs", "min", "max", "clip")

    return all(map(keeps_linear, datum.nodes()))
