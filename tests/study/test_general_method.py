"""When a study gets galerkin, and what its places then mean."""

import re

import numpy as np
import pytest
from helpers import ROOT, changed, findings_of, first_level, setup_of

from ocafem.problem.place import cells_in, facets_in
from ocafem.study.findings import Findings
from ocafem.study.runs import prepare

PLAIN = {"domain": {"cells": 4}, "control": {"weight": 0.01}, "objective": {"target": 1}}
GENERAL = PLAIN | {"method": {"name": "galerkin"}}
FLUX = {"control__kind": "neumann", "control__where": "top"}


@pytest.mark.parametrize(
    ("keys", "method", "limits"),
    [
        ({}, "lagrange", {"dofs": 2e4}),
        ({"stop__accuracy": 1e-4}, "galerkin", {"dofs": 2e6, "accuracy": 1e-4}),
        ({"method__name": "galerkin"}, "galerkin", {"dofs": 2e6, "accuracy": 1e-3}),
        ({"method__degree": 3, "stop__levels": 2}, "galerkin", {"dofs": 2e6, "levels": 2}),
        ({"equation__velocity": [1, 0], **FLUX}, "galerkin", {"dofs": 2e6, "accuracy": 1e-3}),
        ({"boundary__dirichlet": "none"}, "galerkin", {"dofs": 2e6, "accuracy": 1e-3}),
    ],
)
def test_the_choice_and_its_defaults(keys, method, limits):
    setup = setup_of(changed(PLAIN, **keys))
    assert (setup.task.method.name, setup.stop.limits) == (method, limits)


def test_all_runs_that_name_no_method_get_the_same():
    cases = {"still": {}, "named": {"method.name": "sipg"}, "flowing": {"equation.velocity": [1, 0]}}
    runs = prepare(changed(PLAIN, **FLUX) | {"cases": cases}, ROOT, Findings())
    assert [setup.task.method.name for _, setup in runs.setups] == ["galerkin", "sipg", "galerkin"]


@pytest.mark.parametrize(
    ("keys", "key", "words"),
    [
        ({"method__name": "lagrange", "stop__accuracy": 1e-3}, "stop.accuracy", "set it to galerkin"),
        ({"equation__operator": "plate", "stop__accuracy": 1e-3}, "stop.accuracy", "use stop.tolerance"),
        ({"stop__accuracy": 5}, "stop.accuracy", "1e-3 is 0.1%"),
        ({"method__name": "lagrange", "boundary__dirichlet": "none"}, "boundary.dirichlet", "or use galerkin"),
        ({"equation__diffusion": {"x < 0.5": 9, "all": 1}}, "method", "jumps.*stop.accuracy"),
        ({"domain__box": [0, 500, 0, 100]}, "method", "size 500.*stop.accuracy"),
    ],
)
def test_refusals_and_advice(keys, key, words):
    (finding,) = findings_of(changed(PLAIN, **keys))
    assert finding.key == key and re.search(words, finding.reason)


def test_places_that_cut_through_cells_mean_what_they_say():
    keys = {"control__where": "hypot(x - 0.3, y - 0.4) < 0.01", "objective__where": ["x > 0.9", "y > 0.83"]}
    study = changed(GENERAL, control__lower=1, control__upper=1, control__weight=1e-9, **keys)
    assert not findings_of(study)
    level = first_level(study)
    assert level.control_integral == pytest.approx(np.pi * 1e-4, rel=1e-2)
    assert (level.misfit / level.misfit_rms) ** 2 == pytest.approx(1 - 0.9 * 0.83)
    assert level.control(np.array([0.305, 0.32]), 0.4).tolist() == [1, 0]
    assert (level.control_min, level.control_max) == (1, 1)


@pytest.mark.parametrize(("start", "end"), [(0.37, 0.9), (0.3, 0.31), (0.25001, 0.7)])
def test_a_dirichlet_part_gets_vertices_at_its_ends(start, end):
    task = setup_of(changed(GENERAL, boundary__dirichlet=f"y == 0 and {start} < x < {end}")).task
    mesh = task.mesh
    assert mesh.edge_length[facets_in(mesh, task.problem.boundary.dirichlet)].sum() == pytest.approx(
        end - start, rel=1e-10
    )
    assert mesh.area.sum() == pytest.approx(1) and (mesh.area / mesh.diameter**2).min() > 0.05
    assert mesh.edge_length[mesh.boundaries["bottom"]].sum() == pytest.approx(1)


def test_the_mesh_follows_a_straight_jump_of_the_diffusion():
    task = setup_of(changed(GENERAL, equation__diffusion="where(x + 0.3*y < 0.61 and y > 0.1, 5, 1)")).task
    mesh, stiff = task.mesh, cells_in(task.mesh, task.problem.equation.diffusion - 1)
    assert mesh.area[stiff].sum() == pytest.approx(0.9 * 0.445) and mesh.area.min() > 0
    assert mesh.edge_length[mesh.boundary_facets].sum() == pytest.approx(4)
    assert mesh.edge_length[mesh.boundaries["left"]].sum() == pytest.approx(1)
