"""Bounds on the state in time are imposed only where the maximum principle does not keep them."""

import numpy as np
import pytest
from helpers import first_level, levels_of, setup_of

from ocafem.discrete.in_time.maximum_principle import driven_nodes

SLAB = {
    "domain": {"box": [0, 0.04, 0, 0.01], "cells": [4, 1]},
    "time": {"end": 300, "initial": 20},
    "equation": {"diffusion": {"x < 0.01": 15, "all": 50}, "capacity": {"x < 0.01": 3.6e6, "all": 2e6}},
    "boundary": {"dirichlet": "none", "transfer": {"right": 300}, "flux": {"right": "300*20"}},
    "control": {
        "kind": "neumann",
        "where": "left",
        "weight": 0.1,
        "actuators": {"a": {"shape": 1e5, "lower": 0, "upper": 1}},
    },
    "objective": {"where": "x > 0.01", "target": 120},
    "state": {"lower": 20, "upper": 140},
}


def test_a_state_may_start_on_its_bound():
    """The objective is that of a spectral method in x, with 600 steps."""
    control = SLAB["control"] | {"actuators": {"a": {"shape": 1e5, "lower": -1, "upper": 1}}}
    level = levels_of(SLAB | {"control": control}, stop={"levels": 3})[-1]
    assert abs(level.objective - 80.57) <= level.objective_uncertainty + 0.005 < 0.1


def test_a_bound_that_nothing_drives_the_state_to_changes_nothing():
    free = first_level({key: value for key, value in SLAB.items() if key != "state"})
    assert first_level(SLAB | {"state": {"lower": 20}}).objective == pytest.approx(free.objective, rel=1e-9)


def changed(section, **keys):
    return {section: SLAB[section] | keys}


@pytest.mark.parametrize(
    ("changes", "sign", "expected"),
    [
        ({}, 1, lambda x: x < 1e-9),
        ({}, -1, lambda x: x < 0),
        (changed("boundary", flux={"right": "300*19"}), -1, lambda x: x > 0.04 - 1e-9),
        (changed("boundary", nonlinearity={"right": "1e-3*state^2"}), -1, lambda x: x > 0.04 - 1e-9),
        (changed("equation", source={"x > 0.03": -1}), -1, lambda x: x > 0.03 - 1e-9),
        (changed("equation", source={"x > 0.03": -1}), 1, lambda x: x < 1e-9),
        (changed("equation", reaction=1), -1, lambda x: x > -1),
        (changed("control", actuators={"a": {"shape": -1e5, "lower": 0}}), -1, lambda x: x < 1e-9),
        ({"control": {"weight": 1, "where": "x < 0.02", "upper": 0}}, -1, lambda x: x < 0.02 + 1e-9),
        ({"control": {"weight": 1, "where": "x < 0.02", "upper": 0}}, 1, lambda x: x < 0),
        (changed("state", where="x > 0.02"), 1, lambda x: x > -1),
        (changed("state", upper="140 - x"), 1, lambda x: x > -1),
    ],
)
def test_where_the_bounds_are_needed(changes, sign, expected):
    task = setup_of(SLAB | changes).task
    discrete = task.discretise(task.mesh)
    assert np.array_equal(driven_nodes(discrete.integration, sign), expected(discrete.space.nodes[0]))
