"""The rules by which a run ends. They never change a level, so a run can be continued under other rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple

MAX_UNRESOLVED_SHARE = 10 / (10 + 1)
"""η says nothing of the error while the interpolation error of the data is over ten times as large."""
COST_EXPONENT = 1.15
"""A level's time grows about like this power of its unknowns."""

History = Sequence[Mapping[str, float]]
"""The numbers of a run's levels, from level 0 on. Those of an earlier release lack some."""


def expected_seconds(history: History, dofs: float) -> float:
    """Return about the time that a level of some size would take, from the last one's."""
    return history[-1]["seconds"] * (dofs / history[-1]["dofs"]) ** COST_EXPONENT


class Progress(NamedTuple):
    """What the stopping rules see of a level."""

    level: int
    eta: float
    accuracy: float
    unresolved_share: float

    @classmethod
    def of_stored(cls, level: int, numbers: Mapping[str, float]) -> "Progress":
        """Read it from a level's numbers. The rules see nothing else, so a stored run ends where a fresh one does."""
        return cls(level, numbers["eta"], numbers.get("accuracy", nan), numbers.get("unresolved_share", 0))


@dataclass(frozen=True)
class Stop:
    """The keys under `stop`. Whichever limit is reached first ends the run."""

    dofs: float
    """No larger level is solved."""
    tolerance: float = 0
    levels: float = inf
    accuracy: float = 0
    seconds: float = inf
    """No level is started that is expected to end later. The time is the sum of the levels' `seconds`."""

    @property
    def limits(self) -> dict[str, float]:
        """Return the limits that are set."""
        return {name: value for name, value in vars(self).items() if 0 < value < inf}

    def max_dofs_after(self, history: History) -> float:
        """Return the largest size that the level after some others may have. The first level is always solved."""
        if not history or self.seconds == inf:
            return self.dofs
        left = max(self.seconds - sum(numbers["seconds"] for numbers in history), 0)
        last = history[-1]
        return min(self.dofs, last["dofs"] * (left / last["seconds"]) ** (1 / COST_EXPONENT))

    def ends_at(self, progress: Progress) -> bool:
        """Return whether a level is the last, leaving aside the size of the next."""
        return progress.level + 1 >= self.levels or self.is_met(progress)

    def is_met(self, progress: Progress) -> bool:
        """Return whether a level has the accuracy or the tolerance that is asked for."""
        has_bars = progress.level > 0  # those of the first level lack the change from a level before
        if self.accuracy and has_bars and progress.accuracy <= self.accuracy:
            return True
        eta_is_reliable = progress.unresolved_share <= MAX_UNRESOLVED_SHARE
        return bool(self.tolerance) and eta_is_reliable and progress.eta <= self.tolerance
