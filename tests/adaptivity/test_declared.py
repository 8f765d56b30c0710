"""A run gives exactly the numbers that are declared for it, which the checks of figures and tables rely on."""

import numpy as np
import pytest
from helpers import changed, setup_of
from problems import VARIANTS, RandomProblem
from wider_problems import WiderProblem

from ocafem.adaptivity import loop
from ocafem.adaptivity.declared import output_names

SOLID = {"domain": {"shape": "box", "cells": 1}, "control": {"weight": 0.1}, "objective": {"target": 1}}


def assert_declared(study):
    task = setup_of(study).task
    level = loop.next_level(task, None, np.inf)
    measured = loop.measure_errors(task, level, level.as_exact())
    absent_bars = set() if task.gives_bars else {"objective_uncertainty", "control_uncertainty", "accuracy"}
    assert all(np.isnan(level.numbers[name]) for name in absent_bars)
    assert level.numbers.keys() - absent_bars == {*output_names(task, with_errors=False)}
    assert measured.numbers.keys() - absent_bars == {*output_names(task, with_errors=True)}
    estimate = task.parts.estimator(discrete := task.discretise(task.mesh), task.parts.solver(discrete, None), None)
    assert {*estimate.indicators, *estimate.marking} == {*task.parts.estimator.indicator_names}


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_papers_methods(variant):
    assert_declared(RandomProblem(variant, np.random.default_rng(0), unknowns=50, weights=(-2, 0)).study())


@pytest.mark.parametrize("feature", ["sparse", "free", "actuators", "bounded_state"])
def test_galerkin(feature):
    features = dict.fromkeys(["sparse", "free", "actuators", "bounded_state", "nonlinear", "radiating"], False)
    assert_declared(changed(WiderProblem(0, **features | {feature: True}).study(), method__degree=2))


def test_a_solid():
    assert_declared(SOLID)
