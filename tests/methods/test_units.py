"""On one mesh, the optimum depends neither on the linear solver, nor on the units or the origin."""

import numpy as np
import pytest
from helpers import first_level, levels_of
from problems import VARIANTS, RandomProblem, Units


def in_plain_units(level, problem, units):
    return level.state.values / units.state, level.objective / problem.objective_unit(units)


def assert_same(found, expected, tolerance):
    (state, objective), (true_state, true_objective) = found, expected
    assert objective == pytest.approx(true_objective, rel=tolerance)
    assert np.abs(state - true_state).max() <= 10 * tolerance * np.abs(true_state).max()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_first_level(variant, seed):
    rng = np.random.default_rng([seed, *variant.encode()])
    problem, units = RandomProblem(variant, rng), Units.drawn(rng)
    plain = first_level(problem.study(), method__linear_solver="direct")
    assert plain.dofs > 1000  # or no level would be solved iteratively
    for solver in ("iterative", "direct"):
        level = first_level(problem.study(units), method__linear_solver=solver)
        assert_same(in_plain_units(level, problem, units), in_plain_units(plain, problem, Units()), 1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("variant", VARIANTS)
def test_a_level_that_starts_from_a_coarser_one(variant, seed):
    """It is solved only to a hundredth of the step between the two."""
    rng = np.random.default_rng([seed, 1, *variant.encode()])
    problem, units = RandomProblem(variant, rng, unknowns=400), Units.drawn(rng)
    keys = {"adapt__marking": "uniform", "stop__levels": 2}
    coarse, plain = levels_of(problem.study(), method__linear_solver="direct", **keys)
    level = levels_of(problem.study(units), **keys)[-1]
    found, expected = in_plain_units(level, problem, units), in_plain_units(plain, problem, Units())
    assert_same(found, expected, 1e-6 + 1e-2 * abs(coarse.objective / plain.objective - 1))


def test_a_basin_of_kilometres():
    """The control is at its bound, the state is 1e-4 (7500 − y), and so J = 12,304,687.5."""
    study = {
        "domain": {"box": [0, 7500, 0, 7500], "cells": 10, "pattern": "crossed"},
        "boundary": {"dirichlet": "top"},
        "control": {"kind": "neumann", "where": "bottom", "weight": 1e-3, "upper": 1e-4},
        "objective": {"target": 1},
    }
    assert first_level(study).objective == pytest.approx(12_304_687.5, rel=1e-10)
