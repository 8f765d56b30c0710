"""What a study calls its fields, and the units of its fields and numbers."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ocafem.outputs.quantities import UNCERTAINTY

DIMENSIONLESS = ("1", "-")
"""These units are not written after a number or a name."""
CONTROL_AT_ONE_TIME = "integral of the control at one time"
"""Under this key, the `units` of a problem in time have that of the schedule's integral."""


@dataclass(frozen=True)
class Labels:
    """The names and units of one run, as plain text. A unit that is not known is empty."""

    state: str = "state"
    control: str = "control"
    length_unit: str = ""
    state_unit: str = ""
    control_unit: str = ""
    units: dict[str, str] = field(default_factory=dict)
    """The known units of the run's numbers, by their names. An error bar need not be listed."""
    time_unit: str = ""
    sensors: list[str] = field(default_factory=list)
    """What the data file calls each sensor. The list is empty if it names none, and so is a name that it lacks."""

    def unit_of(self, number: str) -> str:
        """Return the unit of one of a level's numbers. An error bar has that of its quantity."""
        return self.units.get(number) or self.units.get(number.removesuffix(UNCERTAINTY), "")

    def sensor(self, index: int) -> str:
        """Return a sensor's name, or else its number, which counts from 1."""
        return (self.sensors[index] if self.sensors else "") or str(index + 1)

    def renamed(self, text: str) -> str:
        """Return one of ocafem's own phrases with the study's names in place of the words state and control."""
        return re.sub(r"\b(state|control)\b", lambda word: getattr(self, word[0]), text)


NO_LABELS = Labels()


def common(of_runs: Sequence[Labels]) -> Labels:
    """Return the names and units on which some runs agree."""
    if not of_runs:
        return NO_LABELS
    texts = {
        key: shared((getattr(labels, key) for labels in of_runs), default)
        for key, default in vars(NO_LABELS).items()
        if isinstance(default, str)
    }
    units = {name: shared(labels.unit_of(name) for labels in of_runs) for name in of_runs[0].units}
    return Labels(**texts, units=units, sensors=[])


def shared(texts: Iterable[str], otherwise: str = "") -> str:
    """Return the text on which all agree, and `otherwise` if they differ."""
    distinct = set(texts)
    return distinct.pop() if len(distinct) == 1 else otherwise


def with_unit(value: str, unit: str) -> str:
    """Return a value with its unit, such as `60.6 °C`."""
    return f"{value} {unit}" if unit and unit not in DIMENSIONLESS else value


def titled(name: str, unit: str) -> str:
    """Return the title of an axis or a column, such as `temperature (°C)`."""
    return f"{name} ({unit})" if unit and unit not in DIMENSIONLESS else name
