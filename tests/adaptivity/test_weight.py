import numpy as np
import pytest
from helpers import changed, first_level, setup_of
from problems import VARIANTS, RandomProblem, Units

from ocafem import ConvergenceError
from ocafem.adaptivity.weight import weight_scale

PLATE = {
    "domain": {"box": [0, 1000, 0, 1000], "cells": 8},
    "equation": {"operator": "plate"},
    "objective": {"target": 1},
}


def scale_of(task):
    return weight_scale(task.problem, task.mesh)


def test_a_weight_that_ignores_the_units_is_named_with_a_scale_that_works():
    # The plate's largest singular value is (L²/2π²)², whose square is 6.6e18.
    with pytest.raises(ConvergenceError, match=r"control.weight: 1e-06.* weight of 7e\+18.* 7e\+12 to 7e\+17"):
        first_level(PLATE, control__weight=1e-6)
    assert first_level(PLATE, control__weight=4e12).objective < 0.3 * 1000**2 / 2


@pytest.mark.parametrize("variant", VARIANTS)
def test_the_scale_has_the_units_of_the_weight(variant):
    rng = np.random.default_rng(3)
    problem = RandomProblem(variant, rng, unknowns=100)
    tasks = [setup_of(problem.study(units)).task for units in (Units(), Units.drawn(rng))]
    plain, other = (task.problem.control.weight / scale_of(task) for task in tasks)
    assert other == pytest.approx(plain, rel=1e-5)


L, W, K, PI = 0.3, 0.02, 45.0, np.pi
ROD = {
    "domain": {"box": [0, L, 0, W], "cells": [8, 2]},
    "equation": {"diffusion": K},
    "boundary": {"dirichlet": "left"},
    "control": {"weight": 1, "lower": 2, "upper": 3},
    "objective": {"target": 300},
}
"""Its leading states depend on x alone."""
END = {"control__where": "right"}
WAVE = {"control__actuators": {"odd": {"shape": f"7*sin(2*pi*x/{L})"}}, "boundary__dirichlet": ["left", "right"]}
SOLID = {"domain__box": [0, L, 0, W, 0, W], "domain__cells": [4, 1, 1]}
SQUARE = {"domain": {"box": [0, L, 0, L], "cells": 8}, "equation__diffusion": None, "boundary__dirichlet": None}
ONE = {"control__actuators": {"one": {"shape": 7}}}
NORMS = {
    "source": ({}, (4 * L**2 / (K * PI**2)) ** 2),
    "source in 3D": (SOLID, (4 * L**2 / (K * PI**2)) ** 2),
    "multigrid": (SOLID | {"domain__cells": [80, 6, 6]}, (4 * L**2 / (K * PI**2)) ** 2),
    "flux": (END | {"control__kind": "neumann"}, L**3 / (3 * K**2)),
    "flux, seen at the end": (
        END | {"control__kind": "neumann", "objective__observe": "boundary", "objective__where": "right"},
        (L / K) ** 2,
    ),
    "value": (END | {"control__kind": "dirichlet"}, L / 3),
    "value, carried along": (
        {"control__kind": "dirichlet", "control__where": "left", "equation__velocity": [500, 0]},
        L,
    ),
    "actuator": (WAVE, (7 * L**2 / (4 * PI**2 * K)) ** 2 * L * W / 2),
    "actuator of the value": (END | ONE | {"control__kind": "dirichlet"}, 49 * L * W / 3),
    "sensor": (
        END | ONE | {"control__kind": "neumann", "objective": {"sensors": [[0.1, 0.01, 1]], "sensor_weight": 5}},
        5 * (7 * 0.1 / K) ** 2,
    ),
    "plate": (SQUARE | {"equation__operator": "plate"}, (L**2 / (2 * PI**2)) ** 4),
    "nonlinear": (
        {"boundary__dirichlet": "none", "equation__nonlinearity": "state^3", "control__lower": 8, "control__upper": 8},
        1 / (3 * 2**2) ** 2,
    ),
    "floating": ({"boundary__dirichlet": "none", "control__lower": -1}, np.inf),
}


@pytest.mark.parametrize("name", NORMS)
def test_the_scale_is_the_squared_norm_of_the_map_from_control_to_observation(name):
    keys, expected = NORMS[name]
    # Two digits are printed.
    assert scale_of(setup_of(changed(ROD, **keys)).task) == pytest.approx(expected, rel=0.02)


def test_the_scale_of_a_bending_moment():
    """On the side y = 0, the moment sin(πx/L) bends the plate by sin(πx/L) Σ 2κ sin(κy) / (L (κ² + π²/L²)²)."""
    kappa = PI * np.arange(1, 200) / L
    expected = np.sum((2 * kappa / L / (kappa**2 + (PI / L) ** 2) ** 2) ** 2) * L / 2
    keys = SQUARE | {"equation__operator": "plate", "control__kind": "moment", "control__where": "bottom"}
    assert scale_of(setup_of(changed(ROD, **keys)).task) == pytest.approx(expected, rel=0.02)
