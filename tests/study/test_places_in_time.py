"""The checks of a study in time look at all times, and not at the start alone."""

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
    ({"control__actuators": {"a": {"shape": "t > 0.5"}}, "control__where": "t < 0.5"}, "error", "control.actuators.a.shape"),
    ({"objective__observe": "boundary", "objective__where": "left and t > 0.5", "boundary__dirichlet": "left"}, "error", "objective.observe"),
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
