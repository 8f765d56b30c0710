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
