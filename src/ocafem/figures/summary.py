"""The answer of each run in the study's own words and units, for the report and the terminal."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import inf, isfinite, nan
from typing import Any, NamedTuple

import xarray as xr

from ocafem.figures.digits import output_text, percentage, reading_texts, rounded_up, with_bar
from ocafem.figures.fitted import Fitted, fitted_lines, fitted_rows
from ocafem.outputs.fit import fitted_in
from ocafem.outputs.labels import Labels, with_unit
from ocafem.outputs.quantities import UNCERTAINTY
from ocafem.problem.parameters import PARAMETER
from ocafem.results.dataset import histories, named_outputs
from ocafem.results.labelling import labels_in
from ocafem.study.sweep import describe

NOISE = 1e-9
"""A difference this small, relative to the values that it is printed with, is rounding."""
MAX_OUTPUTS_ON_TERMINAL = 6
_POWER = re.compile(r"[µμmkMG]?W(/[cdm]?m)?")
"""The units of a power, and of a power per length."""
_ENERGY = re.compile(r"[µμmkMG]?(J|W·(ms|min|h))(/[cdm]?m)?")

Texts = dict[str, str]
"""Numbers as text, by their labels."""


class Summary(NamedTuple):
    run: str
    fields: Texts
    """The ranges of the fields, the control's integral, and the misfit."""
    outputs: Texts
    readings: Texts
    """The objective, the control's accuracy, and other facts about the solution."""
    has_bars: bool
    fitted: list[Fitted]
    """The parameters, or the amplitudes that are fitted to noisy readings."""
    has_control: bool
    """A fit of parameters has none."""


def summaries(dataset: xr.Dataset, max_runs: int) -> list[Summary]:
    """Summarise the last level of the first runs, for the report."""
    found = []
    for run, answer in _answers_of(dataset, max_runs):
        readings = answer.cost() | answer.facts()
        texts = answer.fields(), answer.outputs(), readings
        found.append(Summary(run, *texts, answer.has_bars, answer.fitted(), answer.has_control))
    return found


def answers(dataset: xr.Dataset, max_runs: int) -> list[str]:
    """Return the lines that the terminal shows for the first runs."""
    lines = []
    for run, answer in _answers_of(dataset, max_runs):
        if run:
            lines.append(f"run [{run}]:")
        lines += [f"  {line}" if run else line for line in answer.lines()]
    return lines


def _answers_of(dataset: xr.Dataset, max_runs: int) -> Iterator[tuple[str, "Answer"]]:
    outputs = named_outputs(dataset)
    if "active_fraction" in dataset and not (dataset["active_fraction"] > 0).any():  # there may be no bounds at all
        dataset = dataset.drop_vars("active_fraction")
    for point, history in islice(histories(dataset), max_runs):
        yield describe(point), Answer(history[-1], labels_in(dataset, point), outputs, is_first=len(history) == 1)


class Answer:
    """The numbers of a run's last level as text."""

    def __init__(
        self, numbers: Mapping[str, Any], labels: Labels, outputs: Sequence[str] = (), is_first: bool = False
    ) -> None:
        """`outputs` names those of the study. `is_first` tells a first level, whose bars are incomplete."""
        self.numbers = {name: value for name, value in numbers.items() if not (is_first and name.endswith(UNCERTAINTY))}
        self.labels = labels
        self.output_names = [name for name in outputs if self._has(name)]
        self.awaits_bars = is_first and self._has("accuracy")
        self.has_bars = not is_first and self._has("accuracy")
        self.has_control = not any(name.startswith(PARAMETER) for name in fitted_in(numbers))

    def lines(self) -> list[str]:
        """Return any fitted numbers, and a line each for the fields, the outputs, and the objective with its bars."""
        outputs = dict(islice(self.outputs().items(), MAX_OUTPUTS_ON_TERMINAL))
        lines = fitted_lines(self.fitted())
        lines += [", ".join(f"{label} {text}" for label, text in texts.items()) for texts in (self.fields(), outputs)]
        if self.has_bars and not self.has_control:
            lines.append(f"objective {self._objective()}")
        elif self.has_bars:
            control = f"{self.labels.control} {self._within()} of the exact optimum (L² norm)"
            lines.append(f"objective {self._objective()}, {control}")
        elif self.awaits_bars:
            lines.append(f"objective {self._objective()}, with no error bar, which takes two levels")
        return [line for line in lines if line]

    def fitted(self) -> list[Fitted]:
        return fitted_rows(self.numbers, self.labels)

    def fields(self) -> Texts:
        """Return the ranges of state and control, the control's integral, and the misfit."""
        names = {"state": self.labels.state, "control": self.labels.control}
        texts = {name: self._range(field) for field, name in names.items() if self._has(f"{field}_min")}
        readings = {
            "control_integral": self._name_of_integral(),
            "misfit_rms": "rms misfit",
            "final_misfit_rms": "rms misfit at the end",
        }
        for name, label in readings.items():
            if self._has(name):
                (text,) = reading_texts([self._with_bar(name)], abs(self.numbers[name]))
                texts.setdefault(label, self._with_unit(text, name))
        if self._has("noise_ratio"):
            ratio = float(f"{self.numbers['noise_ratio']:.2g}")
            texts["residuals"] = f"{ratio:g} times the noise"
        return texts

    def outputs(self) -> Texts:
        """Return the study's outputs, with all the digits that their bars leave."""
        return {name: self._with_unit(output_text(*self._with_bar(name)), name) for name in self.output_names}

    def cost(self) -> Texts:
        """Return the objective, what the control has gained, and how accurate the control is."""
        texts = {"objective": self._objective() if self.has_bars else f"{self._objective()} (no error bar)"}
        if self._has("objective_uncontrolled"):
            uncontrolled = self.numbers["objective_uncontrolled"]
            gain = _gain(self.numbers["objective"], uncontrolled)
            label = "against no control" if self.has_control else "against the starts"
            texts[label] = f"{gain} than {self._with_unit(f'{uncontrolled:.3g}', 'objective')}"
        if self.has_bars and self.has_control:
            texts[f"accuracy of {self.labels.control}"] = self._within()
        return texts

    def facts(self) -> Texts:
        """Describe the computed solution itself. These numbers have no error bar."""
        patterns = {
            "active_fraction": (f"{self.labels.control} at a bound", "about {:.0%}"),
            "zero_fraction": (f"{self.labels.control} at zero", "about {:.0%}"),
            "state_violation": (f"{self.labels.state} beyond its bounds", "{:.2g}"),
        }
        return {
            label: self._with_unit(pattern.format(self.numbers[name]), name)
            for name, (label, pattern) in patterns.items()
            if self._has(name) and (self.has_control or name != "active_fraction")
        }

    def _name_of_integral(self) -> str:
        """Return what the control's integral is called. In time it is taken over all times, and is no power."""
        labels = self.labels
        is_in_time = self._has("time_steps")
        name, units = ("energy", _ENERGY) if is_in_time else ("power", _POWER)
        if units.fullmatch(labels.unit_of("control_integral")) and name not in (labels.state, labels.control):
            return name
        return f"integral of {labels.control} over space and time" if is_in_time else f"integral of {labels.control}"

    def _objective(self) -> str:
        text = with_bar(*self._with_bar("objective")) if self.has_bars else f"{self.numbers['objective']:.6g}"
        return self._with_unit(text, "objective")

    def _within(self) -> str:
        """Return the control's bar in percent, or as a norm of its own if it exceeds the control's."""
        bar = self.numbers["control_uncertainty"]
        share = bar / (self.numbers["control_norm"] or nan)
        return "within " + (percentage(share) if share < 1 else self._with_unit(rounded_up(bar), "control_norm"))

    def _range(self, field: str) -> str:
        """Return a field's least and greatest value, to the digits that tell them apart."""
        ends = [self._with_bar(f"{field}_{end}") for end in ("min", "max")]
        (low, _), (high, _) = ends
        size = max(abs(low), abs(high))
        resolution = min(high - low, size) if high - low > NOISE * size else size
        unit = self.labels.unit_of(f"{field}_min")
        texts = reading_texts(ends, resolution)
        first, last = (f"({text})" if "±" in text and not text.startswith("(") else text for text in texts)
        if first == last and high - low <= NOISE * size:
            return f"{with_unit(first, unit)} throughout"
        _, last_bar = ends[1]
        return f"{with_unit(first, unit)} to {last}" if last_bar == inf else with_unit(f"{first} to {last}", unit)

    def _has(self, name: str) -> bool:
        value = self.numbers.get(name)  # a count that only other runs have is None
        return value is not None and isfinite(value)

    def _with_bar(self, name: str) -> tuple[float, float]:
        return self.numbers[name], self.numbers.get(name + UNCERTAINTY, nan)

    def _with_unit(self, text: str, name: str) -> str:
        is_infinite = self.numbers.get(name + UNCERTAINTY) == inf
        return text if is_infinite else with_unit(text, self.labels.unit_of(name))


def _gain(objective: float, uncontrolled: float) -> str:
    """Compare the optimal cost with the cost without a control. Bounds on the state can make it the higher one."""
    if 0 < 1000 * objective < uncontrolled:
        (factor,) = reading_texts([(uncontrolled / objective, nan)], 10 * uncontrolled / objective)
        return f"{factor} times lower"
    direction = "lower" if objective <= uncontrolled else "higher"
    if objective >= 0 and uncontrolled > 0:  # only a positive cost has a percentage
        return f"{100 * abs(1 - objective / uncontrolled):.3g}% {direction}"
    return f"{abs(uncontrolled - objective):.4g} {direction}"
