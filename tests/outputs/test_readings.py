"""The engineer's numbers, for every method, where the answer is known."""

import numpy as np
import pytest
from helpers import levels_of

# The control is held at 2 on the right half of a strip, which is cold at both ends.
STRIP = {
    "domain": {"box": [0, 2, 0, 3], "cells": 8},
    "equation": {"source": 1},
    "boundary": {"dirichlet": ["left", "right"]},
    "control": {"weight": 1, "where": "x > 1", "lower": 2, "upper": 2},
    "objective": {"target": 0},
    "adapt": {"marking": "uniform"},
    "stop": {"levels": 3},
}


@pytest.mark.parametrize(("name", "degree"), [("lagrange", 1), ("lagrange", 2), ("galerkin", 3)])
def test_ranges_and_means(name, degree):
    level = levels_of(STRIP, method={"name": name, "degree": degree})[-1]
    x = (np.arange(10**5) + 0.5) * 2e-5
    state = x * (2 - x) / 2 + x / 2 - np.maximum(x - 1, 0) ** 2
    rel = 2e-3 if degree == 1 else 1e-6
    assert (level.state_min, level.state_max) == pytest.approx((0, 25 / 24), rel=rel, abs=1e-9)
    assert (level.control_min, level.control_max, level.control_integral) == pytest.approx((2, 2, 6))
    assert level.misfit_rms == pytest.approx(np.sqrt(np.mean(state**2)), rel=rel)
    assert level.active_fraction == pytest.approx(1) and level.cells == level.triangles
    assert level.objective_uncontrolled == pytest.approx(level.objective, rel=1e-6)
    assert np.isnan(level.accuracy) == (name != "galerkin")


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"equation__velocity": [1, 2]},
        {"control__kind": "neumann", "control__where": "top"},
        {"control__kind": "dirichlet"},
    ],
)
def test_without_control_is_with_the_control_held_nearest_to_desired(keys, general):
    study = {
        "domain": {"cells": 6},
        "equation": {"source": 3},
        "control": {"weight": 0.01, "desired": -1, "lower": 0.5},
        "objective": {"target": "2*x"},
        "method": {"name": "galerkin"} if general else {},
        "stop": {"levels": 1},
    }
    free, held = levels_of(study, **keys)[0], levels_of(study, control__upper=0.5, **keys)[0]
    assert free.objective_uncontrolled == pytest.approx(held.objective) and free.objective < held.objective


def test_the_active_fraction_of_a_known_control():
    study = {
        "domain": {"cells": 8},
        "control": {"weight": 1, "upper": 0.5},
        "exact": {"state": 0, "adjoint": "-sin(pi*x)*sin(pi*y)"},
        "stop": {"accuracy": 1e-4},
    }
    x = np.linspace(1 / 6, 5 / 6, 10**5)
    area = 2 / 3 * np.mean(1 - 2 / np.pi * np.arcsin((0.5 / np.sin(np.pi * x)).clip(max=1)))
    assert levels_of(study)[-1].active_fraction == pytest.approx(area, abs=3e-3)


def test_extremes_see_a_narrow_peak_and_no_overshoot_at_a_jump():
    study = {
        "domain": {"cells": 4},
        "boundary": {"value": "where(abs(x - 0.37) < 0.05, 100, 0)"},
        "control": {"weight": 1e6, "desired": "50*exp(-(hypot(x - 0.37, y - 0.61)/0.003)^2)"},
        "objective": {"target": 0},
        "stop": {"accuracy": 1e-9, "levels": 4},
    }
    level = levels_of(study)[-1]
    assert (level.state_min, level.state_max, level.control_max) == pytest.approx((0, 100, 50), abs=0.5)
