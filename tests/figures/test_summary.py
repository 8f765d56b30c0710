"""A run's answer has the digits that its bars justify, in the study's words and units."""

from math import inf, nan

import pytest

import ocafem
from ocafem.figures.summary import Answer, summaries
from ocafem.outputs.labels import NO_LABELS, Labels

UNITS = {"state_min": "°C", "misfit_rms": "°C", "control_integral": "W", "clamp": "W", "objective": "°C²·m²"}
THERMAL = Labels("temperature", "heating", units=UNITS)


@pytest.mark.parametrize(
    ("objective", "bar", "control", "text"),
    [
        (0.5137204, 8.2e-6, 7.6e-5, "0.513720 ± 0.000009, control within 0.0076%"),
        (106816760.0, 770, 0.5, "(1.068168 ± 0.000009)e+08, control within 50%"),
        (-2.5e-7, 1.2e-9, 3, "(-2.500 ± 0.012)e-07, control within 3"),
        (0.0, 0.0, 0.0, "0, control within 0%"),
    ],
)
def test_an_answer_shows_the_digits_that_its_bar_leaves(objective, bar, control, text):
    numbers = {"objective": objective, "objective_uncertainty": bar, "control_uncertainty": control}
    answer = Answer(numbers | {"control_norm": 1, "accuracy": 1}, NO_LABELS)
    assert answer.lines() == [f"objective {text} of the exact optimum (L² norm)"]


@pytest.mark.parametrize(
    ("low", "high", "bar", "text"),
    [
        (20, 60.599, 5e-4, "20 to 60.6 °C"),
        (20, 60.56, 0.02, "20 to 60.6 °C"),
        (20, 60.599, 0.3, "20 to 61 °C"),
        (20, 60.599, 2.2, "20 to (61 ± 3) °C"),
        (-3e-14, 61.2345, nan, "0 to 61.23 °C"),
        (300.0012, 300.0047, 1e-8, "300.0012 to 300.0047 °C"),
        (20, 20 + 1e-13, 1e-14, "20 °C throughout"),
        (0, 2.34567e-9, 0, "0 to 2.346e-09 °C"),
        (0, 0, 0, "0 °C throughout"),
        (20, 77.7, inf, "20 °C to no finite value (78 on this mesh)"),
    ],
)
def test_a_range_has_its_bar_only_if_that_reaches_its_digits(low, high, bar, text):
    numbers = {"state_min": low, "state_max": high, "state_min_uncertainty": 0, "state_max_uncertainty": bar}
    assert Answer(numbers, THERMAL).fields() == {"temperature": text}


def test_the_terminal_gives_the_peak_the_power_the_misfit_and_the_outputs():
    values = {"state_min": 20, "state_max": 60.599, "control_integral": 13.1379, "misfit_rms": 0.80123, "clamp": 7.1296}
    numbers = values | {f"{name}_uncertainty": 2e-4 for name in values} | {"objective": 0.01377, "accuracy": 1e-4}
    numbers |= {"objective_uncertainty": 0, "control_uncertainty": 0.016, "control_norm": 100}
    assert Answer(numbers, THERMAL, ["clamp"]).lines() == [
        "temperature 20 to 60.6 °C, power 13.14 W, rms misfit 0.801 °C",
        "clamp 7.1296 ± 0.0002 W",
        "objective 0.01377 °C²·m², heating within 0.016% of the exact optimum (L² norm)",
    ]


@pytest.mark.parametrize("bounds", [{}, {"upper": 0.01}])
def test_only_a_control_that_meets_a_bound_is_said_to_be_at_one(bounds):
    study = {"domain": {"cells": 2}, "control": {"weight": 1} | bounds, "objective": {"target": 1}}
    (summary,) = summaries(ocafem.history(ocafem.adapt(study | {"stop": {"levels": 1}})), max_runs=1)
    assert ("control at a bound" in summary.readings) == bool(bounds)
