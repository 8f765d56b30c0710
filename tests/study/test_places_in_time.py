"""The checks of a study in time look at all times, and not at the start alone."""

import numpy as np
import pytest
from helpers import changed, findings_of, first_level, setup_of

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
