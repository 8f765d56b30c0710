"""What the axes and legends of curves call a study's numbers and swept keys."""

from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from ocafem.estimators.estimator import BARS
from ocafem.figures.style import dimension_label, literal
from ocafem.outputs.labels import Labels, titled
from ocafem.outputs.quantities import UNCERTAINTY

_SIZES = {
    "dofs": "unknowns $N$",
    "free_dofs": "unknowns $N$",
    "vertices": "vertices $N$",
    "triangles": "triangles $N$",
    "cells": "cells $N$",
}
_BEFORE_SYMBOL = {
    "seconds": "seconds",
    "eta": "estimator",
    "error": "error",
    "objective": "objective",
    "effectivity": "effectivity",
    "objective_uncertainty": "bar of the objective",
    "control_uncertainty": "bar of the control",
    "accuracy": "accuracy",
    "misfit": "misfit",
    "misfit_rms": "misfit",
    "control_cost": "control",
}
_IN_WORDS = {
    "objective": "objective",
    "objective_uncertainty": "bar of the objective",
    "control_uncertainty": "bar of the control",
    "accuracy": "accuracy",
    "misfit": "misfit, L² norm",
    "misfit_rms": "rms misfit",
    "final_misfit_rms": "rms misfit at the end",
    "control_cost": "cost of the control, L² norm",
    "control_norm": "control, L² norm",
    "control_integral": "integral of the control",
    "state_min": "least state",
    "state_max": "greatest state",
    "control_min": "least control",
    "control_max": "greatest control",
}
"""Outside the papers' figures, these numbers have no symbol. There y is a coordinate, and not the state."""
_SWEPT_LIKE = {
    **dict.fromkeys(("control_lower", "control_upper", "control_desired"), "control_overshoot"),
    **dict.fromkeys(("state_lower", "state_upper", "objective_target", "boundary_value"), "state_max"),
}
"""For a swept key, a number that has its unit."""


class NumberTitles(NamedTuple):
    """The texts of one panel of curves, ready for Matplotlib."""

    dataset: xr.Dataset
    labels: Labels
    """The names and units that the panel's runs share."""
    as_in_papers: bool

    def of_axis(self, names: Sequence[str]) -> str:
        """Return the title of an axis with one or several numbers."""
        if len(names) > 1:
            return titled(literal(self.labels.renamed(_kinds_of(names))), self._shared_unit(names))
        (name,) = names
        return titled(_SIZES.get(name) or self._words(name) or self._with_symbol(name), self._unit(name))

    def in_legend(self, name: str, beside: Sequence[str]) -> str:
        """Return a number's entry in a legend. It has the unit unless the axis has it."""
        unit = "" if self._shared_unit(beside) else self._unit(name)
        return titled(self._words(name) or self._symbol(name), unit)

    def of_swept_key(self, dimension: str) -> str:
        return titled(dimension_label(dimension), self._unit(_SWEPT_LIKE.get(dimension, "")))

    def _words(self, name: str) -> str:
        return "" if self.as_in_papers else literal(self.labels.renamed(_IN_WORDS.get(name, "")))

    def _symbol(self, name: str) -> str:
        attributes = self.dataset[name].attrs
        return f"${attributes['symbol']}$" if "symbol" in attributes else name

    def _with_symbol(self, name: str) -> str:
        return f"{_BEFORE_SYMBOL.get(name, '')} {self._symbol(name)}".strip()

    def _unit(self, name: str) -> str:
        return literal(self.labels.unit_of(name))

    def _shared_unit(self, names: Sequence[str]) -> str:
        units = {self._unit(name) for name in names}
        return units.pop() if len(units) == 1 else ""


def _kinds_of(names: Sequence[str]) -> str:
    """Return the words for an axis that several numbers share."""
    words = ("error bar" if name in BARS or name.endswith(UNCERTAINTY) else name.split("_")[0] for name in names)
    return ", ".join(dict.fromkeys("estimator" if word.startswith("eta") else word for word in words))
