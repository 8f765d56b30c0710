"""Multigrid below a large first mesh, which has no record of coarser ones."""

import sys

import numpy as np
import pytest
from helpers import first_level

from ocafem.fem.factors import Factors
from ocafem.fem.space import Space
from ocafem.mesh.refine import in_spatial_order
from ocafem.mesh.shapes import lshape
from ocafem.solvers.linear import multigrid

STUDY = {"control": {"weight": 1e-3, "upper": 8}, "equation": {"diffusion": "1 + 9*x^2"}, "objective": {"target": 1}}


@pytest.mark.parametrize("without_pyamg", [False, True])
@pytest.mark.parametrize(("name", "cells"), [("lagrange", 160), ("galerkin", 100)])
@pytest.mark.slow
def test_no_large_matrix_is_factored_and_the_answer_stays(monkeypatch, name, cells, without_pyamg):
    if without_pyamg:
        monkeypatch.setitem(sys.modules, "pyamg", None)
    study, sizes = STUDY | {"domain": {"cells": cells}}, []

    def counted(matrix, unknowns):
        sizes.append(unknowns.size)
        return Factors(matrix, unknowns)

    monkeypatch.setattr(multigrid, "Factors", counted)
    level = first_level(study, method={"name": name})
    assert 0 < max(sizes) <= 10_000 and level.linear_iterations < 12 * level.newton_steps
    exact = first_level(study, method={"name": name, "linear_solver": "direct"})
    assert level.objective == pytest.approx(exact.objective, rel=1e-9)


def test_renumbering_keeps_the_mesh_and_its_names():
    mesh = lshape((-1, 1, -1, 1), 6, "diagonal")
    other = in_spatial_order(mesh)
    assert sorted(map(tuple, Space(other, 2).nodes.T.round(9))) == sorted(map(tuple, Space(mesh, 2).nodes.T.round(9)))
    assert np.ptp(other.points[0, other.edges[:, other.boundaries["left"]]]) == 0
    assert other.boundaries["left"].sum() == 6
