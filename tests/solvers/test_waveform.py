"""Multigrid for a solid in time gives the answers that the factors of each step give, and factors nothing large."""

import numpy as np
import pytest
from helpers import first_level

from ocafem.fem import sweeps
from ocafem.fem.factors import Factors
from ocafem.solvers.linear import choice
from ocafem.solvers.linear.waveform import WaveformCycle

BLOCK = {
    "domain": {"shape": "box", "box": [0, 0.06, 0, 0.04, 0, 0.04], "cells": [3, 2, 2]},
    "method": {"degree": 2, "time_degree": 1},
    "time": {"end": 120, "initial": 20},
    "equation": {"diffusion": {"x < 0.02": 15, "all": 200}, "capacity": 3e6},
    "boundary": {"dirichlet": "left", "value": 20},
    "control": {"kind": "neumann", "where": "right", "weight": 1e-8, "lower": 0, "upper": 1e5},
    "objective": {"target": "20 + t/2"},
}
HEATER = {"kind": "neumann", "where": "right", "actuators": {"a": {"shape": 1e5}}}
VARIANTS = {
    "plain": {},
    "insulated": {"boundary": {"dirichlet": "none"}},
    "short": {"time": {"end": 0.1, "initial": 20}, "control": HEATER | {"weight": 1e-8}, "objective": {"target": 21}},
    "flow": {"equation": {"diffusion": 50, "capacity": 3e6, "velocity": ["2e4*cos(t/40)", 0, 0]}},
    "nonlinear": {"equation": {"diffusion": "10 + state", "capacity": "3e6*(1 + t/100)"}},
    "tiny weight": {"control": HEATER | {"weight": 1e-6}},
    "steady": {"control": HEATER | {"weight": 0, "steady": True}},
    "capped": {"control": HEATER | {"weight": 1e-2}, "state": {"upper": 60}},
    "fit": {
        "equation": {"diffusion": "k", "capacity": 3e6, "source": 2e6},
        "control": {"parameters": {"k": {"start": 20, "lower": 1}}},
    },
}


@pytest.mark.parametrize("name", VARIANTS)
def test_the_answer_is_that_of_the_factors(monkeypatch, name):
    study = BLOCK | VARIANTS[name]
    factored = first_level(study)

    sizes = []

    def counted(matrix, unknowns):
        sizes.append(unknowns.size)
        return Factors(matrix, unknowns)

    monkeypatch.setattr(sweeps, "Factors", counted)
    monkeypatch.setattr(choice, "FACTOR_STEPS_UP_TO", 0)
    level = first_level(study)
    assert max(sizes) <= level.mesh.vertex_count
    assert abs(level.objective - factored.objective) < 0.02 * factored.objective_uncertainty
    assert abs(level.state_max - factored.state_max) < 0.05 * factored.state_max_uncertainty
    assert level.control_uncertainty == pytest.approx(factored.control_uncertainty, rel=0.1)
    assert level.objective_uncontrolled == pytest.approx(factored.objective_uncontrolled, rel=1e-5)


def cycle_of(monkeypatch, study):
    """Return the cycle of a first level, without solving it."""

    class Built(Exception):
        pass

    def built(*arguments, **options):
        raise Built(WaveformCycle(*arguments, **options))

    monkeypatch.setattr(choice, "FACTOR_STEPS_UP_TO", 200)
    monkeypatch.setattr(choice, "WaveformCycle", built)
    with pytest.raises(Built) as caught:
        first_level(study)
    return caught.value.args[0]


@pytest.mark.parametrize("name", ["plain", "flow"])
def test_the_backward_cycle_is_the_transpose(monkeypatch, name):
    """Conjugate gradients on the reduced Hessian rely on that."""
    cycle = cycle_of(monkeypatch, BLOCK | VARIANTS[name] | {"method": {"degree": 3}})
    first, second = np.random.default_rng(0).standard_normal((2, cycle.matrix.row_sums.size))
    assert first @ cycle.solve(second) == pytest.approx(second @ cycle.solve(first, transposed=True), rel=1e-9)


@pytest.mark.parametrize("cells", [[6, 4, 4], [15, 10, 10]])
def test_the_cycles_do_not_grow_with_the_mesh(monkeypatch, cells):
    """The finer mesh has algebraic coarse spaces."""
    study = BLOCK | {"domain": BLOCK["domain"] | {"cells": cells}}
    assert cycle_of(monkeypatch, study).corrections < 10
