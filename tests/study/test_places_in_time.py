"""The checks of a study in time look at all times, and not at the start alone."""

import numpy as np
import pytest
from helpers import changed, findings_of, first_level, setup_of
from scipy.special import sici

PLAIN = {
    "domain": {"cells": 2},
    "time": {"end": 1},
    "control": {"weight": 0.01},
    "objective": {"target": 1},
    "method": {"degree": 2},
}


@pytest.mark.parametrize(("place", "needs_facets"), [("right and y < 0.3", True), ("nx > y", True), ("y < 0.3", False)])
def test_a_condition_needs_facets_if_it_has_a_side_or_a_normal(place, needs_facets):
    study = changed(PLAIN, boundary={"dirichlet": "left", "flux": {place: "t"}})
    assert setup_of(study).task.problem.boundary.flux.needs_facets == needs_facets


EMPTY = [
    ({"control__where": "t > 2"}, "error", "control.where"),
    ({"control__where": "x > 2*t + 1"}, "error", "control.where"),
    ({"objective__where": "t > 2"}, "error", "objective.where"),
    ({"objective__where": "t == 0.5"}, "error", "objective.where"),
    ({"control__actuators": {"a": {"shape": "t > 2"}}}, "error", "control.actuators.a.shape"),
    (
        {"control__actuators": {"a": {"shape": "t > 0.5"}}, "control__where": "t < 0.5"},
        "error",
        "control.actuators.a.shape",
    ),
    (
        {"objective__observe": "boundary", "objective__where": "left and t > 0.5", "boundary__dirichlet": "left"},
        "error",
        "objective.observe",
    ),
    ({"equation__source": {"t > 2": 1}}, "warning", "equation.source"),
    ({"boundary": {"dirichlet": "left", "flux": {"left and t > 0.5": 1}}}, "no effect", "boundary.flux"),
]


@pytest.mark.parametrize(("keys", "severity", "key"), EMPTY)
def test_a_place_that_is_always_empty_is_reported(keys, severity, key):
    assert [(item.severity, item.key) for item in findings_of(changed(PLAIN, **keys))] == [(severity, key)]


@pytest.mark.parametrize("place", ["t > 0.3 and t < 0.30001", "t > 0.9 + x"])
def test_a_place_that_is_brief_is_not_empty(place):
    keys = {"control__where": place, "objective__where": place, "equation__source": {place: 1}}
    assert not findings_of(changed(PLAIN, **keys, state__upper={"t >= 1": 1}))


@pytest.mark.parametrize(("place", "share"), [("right and t > 0.75", 0.25), ("right and y < 0.1", 0.1)])
def test_a_part_of_a_mantle_is_not_taken_for_the_axis(place, share):
    boundary = {"dirichlet": "none", "flux": {"right": 3}}
    outputs = {"loss": {"integral": "flux", "where": place}}
    level = first_level(PLAIN, domain__axisymmetric=True, boundary=boundary, outputs=outputs)
    assert level.loss == pytest.approx(-3 * 2 * np.pi * share)


def test_a_control_has_a_value_once_it_acts():
    outputs = {"late": {"value": "control", "at": [0.3, 0.3], "time": 0.7}}
    assert first_level(PLAIN, control__where="t > 0.5", control__upper=0.1, outputs=outputs).late == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("keys", "output", "words"),
    [
        ({"domain__axisymmetric": True}, {"mean": "state", "where": "left and t > 0.5"}, "on the axis"),
        ({"domain__axisymmetric": True}, {"mean": "state", "where": "right and t > 2"}, "empty at all times"),
        ({"equation__contact": {"x < 0.5": 5}}, {"integral": "flux", "where": "contact and t > 0.5"}, "through both"),
        ({"control__where": "x > t"}, {"value": "control", "at": [0.3, 0.3], "time": 0.7}, "does not act"),
    ],
)
def test_an_output_is_refused_for_what_holds_when_it_is_read(keys, output, words):
    (finding,) = findings_of(changed(PLAIN, **keys, outputs={"q": output}))
    assert finding.key == "outputs.q" and words in finding.reason


@pytest.mark.parametrize(
    ("keys", "severity", "words"),
    [
        ({"equation__contact": {"x < 0.5 + t/4": 5}}, "error", "cannot move"),
        ({"equation__diffusion": "where(t > 0.5 and state > 0.1, 2, 1)"}, "error", "jumps from 1 to 2"),
        ({"equation__nonlinearity": "where(state > 100, t, 0)"}, "warning", "at the state 100"),
        ({"equation__capacity": "t"}, "error", "at t = 0, it is 0"),
        ({"boundary__value": "sin(t)/t"}, "error", "at t = 0, it is nan"),
    ],
)
def test_a_fault_is_found_at_whatever_time_it_shows(keys, severity, words):
    (finding,) = findings_of(changed(PLAIN, **keys))
    assert finding.severity == severity and words in finding.reason


def test_a_target_needs_no_value_at_the_start():
    level = first_level(PLAIN, objective__target="sin(t)/t", control__lower=0, control__upper=0)
    assert level.objective == pytest.approx((sici(2)[0] - np.sin(1) ** 2) / 2)


def test_the_initial_state_tells_where_a_diffusion_is_valid():
    keys = {"time__initial": 300, "boundary__dirichlet": "none", "objective": {"target": None, "final": 301}}
    assert not findings_of(changed(PLAIN, equation__diffusion="state - 200", **keys))
