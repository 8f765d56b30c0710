"""Against printed and independently computed values for the two examples of Hinze, Yan and Zhou."""

import numpy as np
import pytest
from helpers import first_level, levels_of, shipped, slope

from ocafem.errors import ConvergenceError

ERRORS = [f"error_{name}" for name in ("control_l2", "state_l2", "adjoint_l2")] + [
    f"error_{field}_{norm}" for norm in ("energy", "star") for field in ("state", "adjoint")
]


def smooth(**keys):
    return shipped("hinze-yan-zhou-2009", "convection-smooth", **keys)


def layers(**keys):
    return shipped("hinze-yan-zhou-2009", "convection-layers", **keys)


def table(levels, names):
    return np.array([[level.numbers[name] for name in names] for level in levels])


def test_example_1_uniform():
    levels = levels_of(smooth())
    errors = [
        [0.27016, 0.070674, 0.038818, 0.10342, 0.056749, 1.1075, 0.56867],
        [0.077465, 0.019228, 0.010823, 0.029924, 0.016685, 0.38878, 0.20126],
        [0.019902, 0.0048769, 0.0026761, 0.0091239, 0.0048787, 0.13464, 0.068636],
        [0.0049997, 0.0012180, 0.00065648, 0.0033807, 0.0017433, 0.046958, 0.023700],
    ]
    estimators = [
        [4.05526, 16.828, 15.742, 8.6055, 7.0660, 25.592],
        [4.10285, 4.0857, 4.4912, 2.1234, 2.1330, 6.7766],
        [4.11075, 0.98716, 1.1984, 0.50494, 0.58480, 1.7342],
        [4.11188, 0.24192, 0.30920, 0.12225, 0.15278, 0.43865],
    ]
    assert table(levels, ERRORS) == pytest.approx(np.array(errors), rel=4e-3)
    names = ["objective", "eta1", "eta2", "eta3", "eta4", "eta"]
    assert table(levels, names) == pytest.approx(np.array(estimators), rel=4e-3)
    capped = [level.eta for level in levels_of(smooth(method__estimator="capped"))]
    assert capped == pytest.approx([3.4924, 1.8638, 0.95589, 0.43865], rel=4e-3)
    assert [v.error_control_l2 for v in levels] == pytest.approx([0.2702, 0.07748, 0.01992, 0.005031], rel=0.01)


def test_example_1_on_diagonal_squares():
    level = first_level(smooth(domain={"cells": 16, "pattern": "diagonal", "refine": 0}))
    expected = [0.051105, 0.012446, 0.0068151, 0.021451, 0.011405, 0.30812, 0.15151]
    assert table([level], ERRORS)[0] == pytest.approx(expected, rel=4e-3)


def test_example_1_with_the_nodal_control():
    errors = [
        [0.26461, 0.068403, 0.039094, 0.10022, 0.057132, 1.0944, 0.56862],
        [0.080958, 0.018783, 0.010886, 0.029322, 0.016769, 0.38674, 0.20127],
        [0.022532, 0.0047841, 0.0026888, 0.0090152, 0.0048931, 0.13434, 0.068636],
        [0.0063452, 0.0011971, 0.00065922, 0.0033630, 0.0017455, 0.046912, 0.023699],
    ]
    assert table(levels_of(smooth(method__control="nodal")), ERRORS) == pytest.approx(np.array(errors), rel=4e-3)


def test_example_2_uniform():
    levels = levels_of(layers(adapt={"marking": "uniform"}, stop__dofs=2113))[2:]
    expected = [
        [
            0.17059,
            0.078814,
            0.025459,
            0.10440,
            0.035128,
            2.9472,
            1.5252,
            54.1648,
            71.988,
            63.539,
            37.506,
            30.132,
        ],
        [
            0.072638,
            0.032568,
            0.011018,
            0.062015,
            0.021083,
            1.5475,
            0.86227,
            54.1661,
            26.243,
            31.434,
            14.963,
            12.733,
        ],
    ]
    names = [*ERRORS, "objective", "eta1", "eta2", "eta3", "eta4"]
    assert table(levels, names) == pytest.approx(np.array(expected), rel=7e-3)
    assert table(levels, ERRORS[:3])[1] == pytest.approx([0.07245, 0.03259, 0.01100], rel=0.01)


@pytest.mark.parametrize(
    ("estimator", "slopes"),
    [("standard", [-1.12, -1.24, -1.19, -1.29]), ("capped", [-0.92, -1.54, -0.87, -1.40])],
)
@pytest.mark.slow
def test_example_2_adaptive(estimator, slopes):
    levels = levels_of(layers(method__estimator=estimator, stop__dofs=13_500))
    assert [slope(levels, name, start=1000) for name in ("eta", *ERRORS[:3])] == pytest.approx(slopes, abs=0.12)


@pytest.mark.parametrize(
    ("indicator", "shares"), [("state", [0.75, 0.16]), ("adjoint", [0.11, 0.71]), ("total", [0.44, 0.37])]
)
@pytest.mark.slow
def test_each_indicator_finds_its_layer(indicator, shares):
    x, y = levels_of(layers(adapt__indicator=indicator, stop__dofs=1450))[-1].mesh.points
    distances = abs(y - x / 2 - 1 / 4) / np.hypot(1, 1 / 2), abs(np.hypot(x - 0.5, y - 0.5) - 0.25)
    assert [np.mean(distance < 0.04) for distance in distances] == pytest.approx(shares, abs=0.05)


def test_projected_gradient_agrees_with_newton_or_says_why_not():
    newton, gradient = (first_level(smooth(method__solver=name)) for name in ("newton", "projected-gradient"))
    assert gradient.state.values == pytest.approx(newton.state.values, abs=1e-5)
    assert gradient.linear_iterations in (5, 6)
    with pytest.raises(ConvergenceError, match=r"method\.solver: newton"):
        first_level(smooth(method__solver="projected-gradient", control={"weight": 1e-3}))


def test_varying_velocity_converges_at_the_expected_orders():
    swirl = smooth(equation__velocity=["1 + y^2 + x/2", "2 - sin(2*x) + y"], equation__reaction="2 + x", stop__dofs=4e4)
    levels = levels_of(swirl, stop__levels=6)[3:]
    assert slope(levels, "error_state_star", "triangles") == pytest.approx(-0.75, abs=0.05)
    assert slope(levels, "error_control_l2", "triangles") == pytest.approx(-1, abs=0.05)
    # Without div b in the adjoint's residual, η3 would fall like h only.
    assert slope(levels, "eta3", "triangles") == pytest.approx(-1, abs=0.07)
