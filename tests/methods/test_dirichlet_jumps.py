"""A Dirichlet control that jumps, or that runs steeply from one bound to the other."""

import numpy as np
import pytest
from helpers import changed, levels_of

WALL = {
    "domain": {"box": [0, 1.74, 0, 1.74], "cells": 4},
    "equation": {"diffusion": {"0.274 < x/1.74 < 0.556": 2.97, "all": 297}},
    "boundary": {"dirichlet": "left", "value": 20, "transfer": {"bottom": 148}, "flux": {"bottom": 2960}},
    "control": {"kind": "dirichlet", "weight": 3.82e-5, "where": "top", "desired": 20, "lower": 20, "upper": 30.2},
    "objective": {"target": 26.83, "where": "abs(x/1.74 - 0.692) < 0.149 and abs(y/1.74 - 0.634) < 0.149"},
    "method": {"name": "galerkin"},
}


def smallest_cell_at(level, x, y):
    mesh = level.mesh
    vertex = np.hypot(mesh.points[0] - x, mesh.points[1] - y).argmin()
    return mesh.diameter[(mesh.cells == vertex).any(axis=0)].min() / mesh.extent


def test_a_bounded_control_across_two_materials_needs_few_unknowns():
    levels = levels_of(WALL, stop={"accuracy": 1e-2, "dofs": 15_000})
    assert levels[-1].accuracy <= 1e-2
    assert all(abs(level.objective - 0.0160076) <= level.objective_uncertainty + 5e-8 for level in levels[1:])
    assert max(smallest_cell_at(levels[-1], 1.74 * x, 1.74) for x in (0.274, 0.556)) < 1e-3


@pytest.mark.parametrize(("length", "origin"), [(1, 0), (3e-3, 0.2)])
def test_a_jump_of_the_desired_control_is_resolved_in_three_levels(length, origin):
    """At so large a weight, the control is the desired one."""
    middle = origin + length / 2
    study = changed(
        {"domain": {"box": [origin, origin + length, 0, length], "cells": 4}, "method": {"name": "galerkin"}},
        boundary={"dirichlet": "bottom"},
        control={"kind": "dirichlet", "where": "top", "weight": 1e6 * length, "desired": f"where(x < {middle}, 1, 2)"},
        objective={"target": 0},
    )
    last = levels_of(study, stop={"levels": 3})[-1]
    offsets = length * np.geomspace(1e-4, 0.4, 9)
    assert last.control(middle - offsets, length + 0 * offsets) == pytest.approx(1, abs=1e-2)
    assert last.control(middle + offsets, length + 0 * offsets) == pytest.approx(2, abs=1e-2)
