import numpy as np
import pytest
from helpers import first_level, setup_of
from problems import VARIANTS, RandomProblem, Units

from ocafem import ConvergenceError

PLATE = {
    "domain": {"box": [0, 1000, 0, 1000], "cells": 8},
    "equation": {"operator": "plate"},
    "objective": {"target": 1},
}


def test_a_weight_that_ignores_the_units_is_named_with_a_scale_that_works():
    # The plate's largest singular value is (L²/2π²)², whose square is 6.6e18.
    with pytest.raises(ConvergenceError, match=r"control.weight: 1e-06.* weight of 4e\+18.* 4e\+12 to 4e\+17"):
        first_level(PLATE, control__weight=1e-6)
    assert first_level(PLATE, control__weight=4e12).objective < 0.3 * 1000**2 / 2


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_scale_has_the_units_of_the_weight(variant):
    rng = np.random.default_rng(3)
    problem = RandomProblem(variant, rng, unknowns=100)
    tasks = [setup_of(problem.study(units)).task for units in (Units(), Units.drawn(rng))]
    plain, other = (task.problem.weight / task.weight_scale() for task in tasks)
    assert other == pytest.approx(plain, rel=1e-5)
