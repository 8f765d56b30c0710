"""Problems on which an estimator taken at its word would mislead the loop."""

import numpy as np
import pytest
from helpers import changed, findings_of, first_level, levels_of, slope

STUDY = {"domain": {"cells": 4}, "control": {"weight": 1e-4}, "objective": {"target": 0}}
NEUMANN = {"control__kind": "neumann", "control__where": "bottom"}


@pytest.mark.parametrize(
    "keys",
    [
        {"objective__target": "sin(4*pi*x)*sin(4*pi*y)"},
        {"objective__target": "where(hypot(x - 0.375, y - 0.375) < 0.15, 1, 0)"},
        {"objective__target": "sin(4*pi*x)*sin(4*pi*y)", **NEUMANN},
        {"objective__target": 1e-9, "boundary__value": "sin(4*pi*x)"},
        {"control": {"desired": "sin(4*pi*x)", "weight": 1e-2}, "equation__velocity": [1, 0]},
    ],
)
def test_data_that_vanish_at_the_first_nodes_are_found(keys):
    study = changed(STUDY, **keys)
    levels = levels_of(study, stop={"tolerance": 1e-6, "dofs": 8000})
    assert levels[0].eta < 1e-6 and levels[0].unresolved_data > 0.01
    assert levels[-1].objective == pytest.approx(first_level(study, domain__cells=96).objective, rel=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"domain__shape": "lshape", "control__kind": "dirichlet"},
        {"control": {"kind": "dirichlet", "where": "top"}, "boundary__value": 1},
        {"domain__shape": "lshape", "boundary__value": {"top": 1}},
        {"equation__velocity": [1, 1], "boundary__value": "where(x < 0.3, 1, 0)"},
        {**NEUMANN, "boundary__value": {"top": 1}},
    ],
)
def test_a_state_of_infinite_energy_does_not_stall_the_loop(keys):
    study = changed(STUDY, objective__target="x*x + y", control__weight=0.1, stop={"dofs": 12_000}, **keys)
    assert "infinite energy" in findings_of(study)[0].reason
    levels = levels_of(study)
    assert levels[-1].dofs > 5000 and slope(levels, "eta", start=1500) < -0.3
    assert levels[-1].mesh.diameter.max() <= levels[0].mesh.diameter.max() / 2
    uniform = [first_level(study, domain__cells=cells).objective for cells in (16, 64)]
    assert abs(levels[-1].objective - uniform[1]) < abs(uniform[0] - uniform[1])


@pytest.mark.parametrize("keys", [{"method__estimator": "energy"}, {"method__estimator": "objective"}, NEUMANN])
def test_a_dominant_reaction_does_not_inflate_the_estimator(keys):
    exact = {"state": "exp(x)*cos(y)", "adjoint": "sin(pi*x)*sin(pi*y)"}
    study = changed(STUDY, control__weight=1, objective=None, exact=exact, equation__reaction=1e6, **keys)
    effectivities = np.array([level.effectivity for level in levels_of(study, stop={"dofs": 3000})])
    assert effectivities.min() > 0.3 and effectivities.max() < 50
