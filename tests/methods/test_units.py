"""On one mesh, the optimum depends neither on the linear solver, nor on the units or the origin."""

import numpy as np
import pytest
from helpers import first_level, levels_of
from problems import VARIANTS, RandomProblem, Units
from wider_problems import WiderProblem

from ocafem.errors import ConvergenceError


def in_plain_units(level, problem, units):
    return level.state.values / units.state, level.objective / problem.objective_unit(units)


def assert_same(found, expected, tolerance):
    (state, objective), (true_state, true_objective) = found, expected
    assert objective == pytest.approx(true_objective, rel=tolerance)
    assert np.abs(state - true_state).max() <= 10 * tolerance * np.abs(true_state).max()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))])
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
@pytest.mark.slow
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


EXTREME_UNITS = [
    Units(length=1e15),
    Units(length=1e-15),
    Units(state=1e110),
    Units(state=1e-110),
    Units(diffusion=1e45),
    Units(diffusion=1e-45),
]


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.slow
def test_the_papers_methods_have_no_absolute_constants(variant):
    problem = RandomProblem(variant, np.random.default_rng([2, *variant.encode()]), weights=(-4, 0))
    plain = in_plain_units(first_level(problem.study()), problem, Units())
    for units in EXTREME_UNITS[2:]:
        assert_same(in_plain_units(first_level(problem.study(units)), problem, units), plain, 1e-6)


@pytest.mark.parametrize("seed", [0, 1, 2, 16])
@pytest.mark.slow
def test_galerkin_has_no_absolute_constants(seed):
    problem = WiderProblem(seed)
    plain = first_level(problem.study())
    for units in EXTREME_UNITS:
        level, unit = first_level(problem.study(units)), problem.objective_unit(units)
        assert level.objective / unit == pytest.approx(plain.objective, rel=1e-6)
        assert level.objective_uncertainty / unit == pytest.approx(plain.objective_uncertainty, rel=0.1)


def with_target(size):
    return {
        "domain": {"box": [0, 1, 0, 1]},
        "boundary": {"dirichlet": "left"},
        "control": {"weight": 0.01},
        "objective": {"target": f"{size}*(1 + x*y)"},
        "stop": {"accuracy": 1e-3},
    }


def test_no_bound_caps_a_very_large_control():
    """The objective is quadratic in the target, and 0.12964263 for a target of size 1."""
    level = levels_of(with_target(1e30))[-1]
    assert level.objective == pytest.approx(1.2964263e59, rel=1e-6) and level.active_fraction == 0


@pytest.mark.parametrize("size", [1e140, 1e-140])
def test_values_whose_squares_leave_double_precision_are_refused(size):
    with pytest.raises(ConvergenceError, match="choose other units"):
        levels_of(with_target(size))
