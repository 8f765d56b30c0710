"""Manufactured problems that use many keys at once: the rate, and an effectivity that stays bounded."""

import numpy as np
import pytest
from helpers import changed, first_level, levels_of, slope

# The diffusion jumps from 1 to 5 at x = ½. With ξ' = 1/κ, any smooth function of ξ has a continuous flux.
JUMP = {
    "parameters": {"xi": "where(x < 0.5, x, 0.5 + (x - 0.5)/5)"},
    "equation": {"diffusion": {"x < 0.5": 1, "x > 0.5": 5}, "reaction": {"y < 0.5": 2, "all": "x"}},
}
SMOOTH = {"parameters": {"xi": "x"}, "equation": {"diffusion": "1 + x*y + x^2", "reaction": "1 + sin(3*y)"}}
MIXED = {
    "domain": {"cells": 8},
    "boundary": {"dirichlet": "left", "transfer": {"right": "2 + y", "top": 1}},
    "control": {"weight": 0.1, "lower": "-4 + y/2", "upper": "x/2 - 1.5", "desired": "x*y - 1"},
    "exact": {"state": "cos(2*xi + y) + y^2", "adjoint": "sin(2*xi) * (1 + y^2)/3"},
    "adapt": {"marking": "uniform"},
    "stop": {"levels": 4},
}
OBSERVATIONS = {
    "subdomain": {"objective__where": "y > 0.25", "objective__domain_term": None},
    "boundary": {"objective__observe": "boundary", "objective__where": ["top", "right"]},
}
# The rate of the error against the triangles
METHODS = {
    "P1": ({"control__where": "x > 0.25", "method__estimator": "energy"}, -1 / 2),
    "P1 variational": (
        {"control__where": "x > 0.25", "method": {"estimator": "objective", "control": "variational"}},
        -1,
    ),
    "P2": (
        {
            "control__where": "x > 0.25",
            "method": {"estimator": "energy", "degree": 2},
            "control__lower": None,
            "control__upper": None,
        },
        -1,
    ),
    "sipg": ({"control__kind": "neumann", "control__where": ["bottom", "right"]}, -1 / 2),
    "sipg exact": (
        {"control__kind": "neumann", "control__where": "bottom", "method": {"control": "exact", "data": "project"}},
        -1 / 2,
    ),
    "edge-stabilized": ({"control__where": "x > 0.25", "equation__velocity": ["1 + x*y", "y*(2 - x)"]}, -1),
}


def assert_converges(levels, rate, eta_rate=None):
    assert slope(levels[-2:], "error", "triangles") == pytest.approx(rate, abs=0.1)
    assert slope(levels[-2:], "eta", "triangles") == pytest.approx(eta_rate or rate, abs=0.12)
    for name in ("error_state_l2", "error_adjoint_l2"):
        assert slope(levels[-2:], name, "triangles") < -0.7
    if not eta_rate:
        effectivities = [level.effectivity for level in levels[1:]]
        assert min(effectivities) > 0.5 and max(effectivities) < min(60, 1.5 * min(effectivities))


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("coefficients", [SMOOTH, JUMP], ids=["smooth", "jump"])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_distributed_and_neumann_control(method, coefficients, observation):
    keys, rate = METHODS[method]
    levels = levels_of(changed(MIXED | coefficients, **OBSERVATIONS[observation]), **keys)
    assert method == "P2" or 0 < np.mean(levels[-1].active != 0) < 1
    if method == "edge-stabilized":  # where diffusion dominates, its η is the energy norm's
        assert_converges(levels, rate, eta_rate=-1 / 2)
    elif method == "P1 variational" and observation == "boundary":  # uniform meshes leave h^(3/2) at the boundary
        assert_converges(levels, rate, eta_rate=-0.9)
    else:
        assert_converges(levels, rate)


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("coefficients", [SMOOTH, JUMP], ids=["smooth", "jump"])
def test_dirichlet_control_on_one_side(coefficients, observation):
    """On the left, κ = 1 and ∂n p = −g(y). So the state there is clip(desired − g/γ), and a bound binds."""
    study = changed(
        MIXED | coefficients,
        boundary__dirichlet="right",
        boundary__transfer={"top": 1},
        control={
            "kind": "dirichlet",
            "where": "left",
            "weight": 0.5,
            "desired": "y",
            "lower": "-y/4 - 0.6",
            "upper": None,
        },
        parameters__end=1 if coefficients is SMOOTH else 0.6,
        parameters__kink="max(0.3 - y, 0)",
        exact={"state": "-y/4 - 0.6 + max(y - 0.3, 0)^3 + sin(2*xi)", "adjoint": "g*xi*(1 - xi/end)"},
        parameters__g="(y + y/4 + 0.6 - max(y - 0.3, 0)^3 + kink^3)/2",
        **OBSERVATIONS[observation],
    )
    levels = levels_of(study)
    assert 0.2 < np.mean(levels[-1].active == -1) < 0.4
    assert_converges(levels, -1 / 2)


@pytest.mark.parametrize("kind", ["distributed", "moment"])
def test_plate_with_a_partial_control_and_observation(kind):
    study = {
        "domain": {"cells": 8},
        "equation": {"operator": "plate"},
        "control": {"kind": kind, "weight": 0.5, "desired": "x", "lower": "-1 - y/2", "upper": 4},
        "objective": {"where": "y > 0.25"},
        "exact": {"state": "x*(1 - x)*y*(1 - y)*exp(x)", "adjoint": "sin(pi*x)*sin(pi*y)"},
        "method": {"scale_control": True},
        "adapt": {"marking": "uniform"},
        "stop": {"levels": 4},
    }
    levels = levels_of(study, control__where="x > 0.25" if kind == "distributed" else ["top", "left"])
    assert levels[-1].active.any()
    assert slope(levels[-2:], "error", "triangles") == pytest.approx(-1 / 2, abs=0.05)
    assert all(0.5 < level.effectivity < 10 for level in levels)


def test_given_data_agree_with_a_solution_found_by_hand():
    """−(κ y′)′ = 3 with y(0) = 1 and κ y′(1) + 2 y(1) = 4. The flux κ y′ is a − 3x."""
    study = {
        "domain": {"cells": 4},
        "equation": {"diffusion": {"x > 0.5": 5}, "source": 1},
        "boundary": {"dirichlet": "left", "value": 1, "transfer": {"right": 2}, "flux": {"right": 4}},
        "control": {"weight": 1, "lower": 2, "upper": 2},
        "objective": {"target": 0, "domain_term": 1, "boundary_term": {"right": 3}},
        "method": {"degree": 2},
    }
    # y(1) = 1 + (a/2 − 3/8) + (a/2 − 9/8)/5 = 0.4 + 0.6 a, and a − 3 + 2 y(1) = 4.
    a, x = 6.2 / 2.2, np.linspace(0, 1, 20001)
    y = 1 + np.where(x < 0.5, a * x - 1.5 * x**2, a / 2 - 3 / 8 + (a * (x - 0.5) - 1.5 * (x**2 - 0.25)) / 5)
    level = first_level(study)
    assert level.state(x, 0.3) == pytest.approx(y, abs=1e-12)
    assert level.objective == pytest.approx(np.trapezoid(y**2 / 2 + y, x) + 2 + 3 * y[-1], rel=1e-8)


@pytest.mark.parametrize("kind", ["distributed", "neumann"])
def test_corner_singularity_with_derived_data(kind):
    study = {
        "domain": {"shape": "lshape"},
        "boundary": {"dirichlet": ["left", "top"]},
        "control": {"kind": kind, "weight": 1},
        "exact": {"state": "(x^2 + y^2)^(1/3) * sin(2/3*mod(atan2(y, x), 2*pi))", "adjoint": "(1 + x)*(1 - y)"},
        "stop": {"dofs": 2e4},
    }
    assert slope(levels_of(study), "error", start=2000) == pytest.approx(-1 / 2, abs=0.08)
