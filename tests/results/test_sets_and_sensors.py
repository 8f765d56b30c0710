"""Levels with bounds on the state, a sparse control, weight 0, actuators or sensors: in the store and as VTU."""

import meshio
import numpy as np
import pytest
from helpers import changed, first_level, setup_of

from ocafem.adaptivity import loop
from ocafem.results.store import load_level, save_level
from ocafem.results.vtu import write_vtu

STUDY = {
    "domain": {"cells": 4},
    "boundary": {"dirichlet": "left"},
    "control": {"weight": 1e-2, "lower": -3, "upper": 3},
    "objective": {"target": "sin(6*y)*x"},
    "method": {"name": "galerkin", "degree": 2},
    "stop": {"accuracy": 1e-9, "levels": 3},
}
BOTH_SETS = {"control__sparsity": 0.01, "state": {"lower": -0.05, "upper": 0.04}}
ACTUATORS = {"low": {"shape": "y < 0.4"}, "high": {"shape": "x*y"}}
KINDS = {
    "both sets": BOTH_SETS,
    "both sets, on the boundary": BOTH_SETS | {"control__kind": "neumann"},
    "weight 0": {"control__weight": 0, "equation__nonlinearity": "state^3"},
    "actuators": {"control__weight": 0, "control__actuators": ACTUATORS, "objective__sensors": [[0.3, 0.6, 1]]},
}
POINTS = np.random.default_rng(0).random((2, 100))


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_level_is_whole_and_resumes_alike(tmp_path, kind):
    setup = setup_of(changed(STUDY, **KINDS[kind]))
    _, second, third = loop.adapt(setup.task, setup.stop)
    save_level(path := tmp_path / "level.npz", second)
    stored = load_level(path)
    assert stored.sets.keys() == ({"state_active", "control_zero"} if "sets" in kind else set())
    assert stored.sensors.shape == (4, kind == "actuators")
    np.testing.assert_equal(
        (stored.sets, stored.sensors, stored.solution.amplitudes, stored.control(*POINTS)),
        (second.sets, second.sensors, second.solution.amplitudes, second.control(*POINTS)),
    )
    (resumed,) = loop.adapt(setup.task, setup.stop, stored)
    np.testing.assert_equal(resumed.numbers | {"seconds": 0}, third.numbers | {"seconds": 0})


@pytest.mark.parametrize("kind", ["distributed", "neumann"])
def test_the_sets_in_a_vtu_file_agree_with_its_fields(tmp_path, kind):
    write_vtu(first_level(STUDY, control__kind=kind, domain__cells=12, **BOTH_SETS), path := tmp_path / "level.vtu")
    grid = meshio.read(path)
    state, active = grid.point_data["state"][grid.cells[0].data], grid.cell_data["state_active"][0]
    assert {*active} == {-1, 0, 1}
    assert (state[active > 0].max(axis=1) > 0.039).all() and (state[active < 0].min(axis=1) < -0.049).all()
    assert state[active == 0].min() > -0.051 and state[active == 0].max() < 0.041
    control, zero = grid.point_data["control"][grid.cells[-1].data], grid.cell_data["control_zero"][-1]
    assert {*zero} == {0, 1} and np.array_equal(zero, (np.abs(control) < 1e-9).all(axis=1))
    if kind == "neumann":
        assert not grid.cell_data["control_zero"][0].any() and not grid.cell_data["state_active"][1].any()
