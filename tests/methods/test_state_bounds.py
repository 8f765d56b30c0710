"""Bounds on the state: closed forms and reference values, and the number of interior point steps."""

import numpy as np
import pytest
from helpers import levels_of

MAX_STEPS = 15
LID = {
    "domain": {"cells": 4, "box": [0, 0.132, 0, 0.132]},
    "equation": {"diffusion": 4.11},
    "boundary": {"dirichlet": "left", "transfer": {"bottom": 4.75}},
    "control": {"kind": "neumann", "where": "top", "weight": 2.2e-10},
    "objective": {"target": 5.09},
    "state": {"upper": 3.05},
    "stop": {"accuracy": 3e-2},
}
BARRIER = {
    "domain": {"cells": 4, "box": [0, 0.04, 0, 0.04]},
    "equation": {"diffusion": {"0.02 < x < 0.03": 0.001, "all": 0.1}},
    "boundary": {"dirichlet": "left", "value": 20, "transfer": {"bottom": 21}, "flux": {"bottom": 420}},
    "control": {"weight": 1.4e-9, "lower": -383, "upper": 5740},
    "objective": {"target": "20 + 7.38*sin(50*x)*cos(50*y)"},
    "state": {"upper": 26.64},
    "stop": {"levels": 3},
}


def assert_covers(levels, objective, control_norm, known_to=1e-8):
    for level in levels[1:]:
        assert abs(level.objective - objective) <= level.objective_uncertainty + known_to * objective
        assert abs(level.control_norm - control_norm) <= level.control_uncertainty + known_to * control_norm
        assert level.newton_steps <= MAX_STEPS


def test_a_bound_that_is_active_on_the_controlled_side():
    levels = levels_of(LID)
    assert levels[-1].accuracy <= 3e-2 and levels[-1].dofs < 5000
    assert_covers(levels, 0.118115372, 373.622)
    last = levels[-1]
    heights = last.mesh.points[1, last.mesh.cells].max(axis=0)
    assert set(last.sets["state_active"]) == {0, 1} and heights[last.sets["state_active"] == 1].min() > 0.99 * 0.132


def test_a_solid_whose_whole_face_is_at_the_bound_is_exact():
    """The state is 20 + 8600 y, under the flux 129,000."""
    levels = levels_of(
        {"domain": {"box": [0, 0.05, 0, 0.05, 0, 0.05], "cells": 1}, "equation": {"diffusion": 15}},
        boundary={"dirichlet": "bottom", "value": 20},
        control={"kind": "neumann", "where": "top", "weight": 1e-9, "lower": 0},
        state={"upper": 450},
        objective={"target": 400, "where": "y > 0.025"},
        stop={"levels": 2},
    )
    objective = 0.05**2 * ((50**3 + 165**3) / (3 * 8600) + 1e-9 * 129_000**2) / 2
    assert_covers(levels, objective, 129_000 * 0.05)
    assert levels[-1].accuracy < 1e-4


def test_bounds_on_both_state_and_a_nearly_bang_bang_control_take_few_steps():
    assert max(level.newton_steps for level in levels_of(BARRIER)[1:]) <= MAX_STEPS


@pytest.mark.parametrize("seed", range(6))
def test_a_rod_whose_heated_end_is_held_at_its_bound(seed):
    """The target is out of reach, so the state is linear from the clamp to the bound, in any units."""
    random = np.random.default_rng(seed)
    length, diffusion, rise = (10 ** random.uniform([-2, -1, 0], [2, 2, 2])).tolist()
    ambient, sign = [0, 293][seed % 2], [1, -1][seed // 3]
    flux = diffusion * rise / length
    control, size = [
        ({"kind": "neumann", "lower": -3 * flux, "upper": 3 * flux}, flux * length**0.5),
        ({"kind": "dirichlet", "desired": ambient}, rise * length**0.5),
        ({"kind": "neumann", "actuators": {"end": {"shape": 1}}}, flux),
    ][seed % 3]
    effort = 1e-3 * (rise * length) ** 2
    levels = levels_of(
        {"domain": {"box": [0, length, 0, length], "cells": 2}, "equation": {"diffusion": diffusion}},
        boundary={"dirichlet": "left", "value": ambient},
        control=control | {"where": "right", "weight": effort / size**2},
        state={"upper" if sign > 0 else "lower": ambient + sign * rise, "where": "right" if seed % 2 else "all"},
        objective={"target": ambient + sign * 2 * rise},
        stop={"levels": 2},
    )
    last = levels[-1]
    objective = (7 / 3 * (rise * length) ** 2 + effort) / 2
    assert abs(last.objective - objective) <= last.objective_uncertainty <= 1e-5 * objective
    assert last.control_cost == pytest.approx(size, rel=1e-5)
    assert last.state_violation <= 1e-6 * rise and sign in last.sets["state_active"]


def test_a_bound_that_holds_by_itself_changes_nothing():
    plain, bounded = (levels_of(LID | {"state": state}, stop={"levels": 2})[-1] for state in ({}, {"upper": 1e3}))
    assert bounded.objective == pytest.approx(plain.objective, rel=1e-6)
    assert bounded.newton_steps <= 2 and not bounded.sets["state_active"].any()


@pytest.mark.slow
def test_a_bound_in_the_domain_reaches_its_reference_value():
    study = {"domain": {"cells": 4}, "control": {"weight": 1e-3}, "objective": {"target": "sin(2*pi*x*y)"}}
    levels = levels_of(study, state__upper=0.1, stop__accuracy=5e-3)
    assert levels[-1].accuracy <= 5e-3
    assert_covers(levels, 0.1868808, 3.1461, known_to=3e-7)
