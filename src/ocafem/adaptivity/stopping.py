"""The rules by which a run ends. They never change a level, so a run can be continued under other rules."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple

MAX_UNRESOLVED_SHARE = 10 / (10 + 1)
"""η says nothing of the error while the interpolation error of the data is over ten times as large."""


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

    @property
    def limits(self) -> dict[str, float]:
        """Return the limits that are set."""
        return {name: value for name, value in vars(self).items() if 0 < value < inf}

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
