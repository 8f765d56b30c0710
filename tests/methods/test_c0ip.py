"""Against printed and independently computed values for the plates of Chowdhury, Gudi and Nandakumaran."""

import numpy as np
import pytest
from helpers import first_level, levels_of, shipped, slope

NAMES = ("plate-load", "plate-moment", "plate-lshape-load", "plate-lshape-moment")
PRINTED = ["error_state_hessian", "error_adjoint_hessian", "error_control_l2"]
ACCURATE = [
    *PRINTED[:2],
    "error_state_energy",
    "error_adjoint_energy",
    PRINTED[2],
    "eta_state",
    "eta_adjoint",
    "eta_control",
]


def example(number, **keys):
    return shipped("chowdhury-gudi-nandakumaran-2015", NAMES[number - 1], **keys)


COARSE = {"method__quadrature": "midpoint", "method__linear_solver": "direct"}


def uniform_table(number, names, **keys):
    levels = levels_of(example(number, adapt={"marking": "uniform"}, **keys))
    return np.array([[level.numbers[name] for name in names] for level in levels])


@pytest.mark.slow
def test_table_1_to_its_printed_digits():
    printed = [
        [6.5598, 6.5644, 58.6117],
        [3.3721, 3.3808, 29.7993],
        [1.6701, 1.6719, 14.6533],
        [0.8286, 0.8289, 7.3130],
        [0.4133, 0.4133, 3.6581],
    ]
    computed = uniform_table(1, PRINTED, **COARSE, method__error_quadrature="midpoint")
    assert computed == pytest.approx(np.array(printed), abs=5e-5)


@pytest.mark.slow
def test_table_2_to_its_printed_digits():
    computed = uniform_table(2, PRINTED, **COARSE, method__error_quadrature="centroid")
    printed = [[37.6642, 7.8031, 2.0838, 0.9318, 0.2908], [0.0867, 0.0363, 0.0178, 0.0090, 0.0045]]
    assert computed[:, :2].T / np.sqrt(3) == pytest.approx(np.array(printed), abs=5e-5)
    assert [f"{value:.5g}" for value in computed[:, 2]] == ["615.33", "347.02", "181.39", "92.646", "46.435"]


@pytest.mark.parametrize(
    ("number", "values"),
    [
        (1, [[6.5439, 6.5480, 8.2269, 8.1873, 57.738, 104.22, 103.04, 0.047378],
             [3.3698, 3.3786, 4.5529, 4.5497, 29.477, 27.544, 27.453, 0.028706],
             [1.6697, 1.6716, 2.3719, 2.3714, 14.707, 8.4799, 8.4697, 0.015305],
             [0.82857, 0.82884, 1.2023, 1.2023, 7.3183, 3.2883, 3.2872, 0.0077953],
             [0.41325, 0.41329, 0.60382, 0.60382, 3.6564, 1.5066, 1.5065, 0.0039168]]),
        (2, [[77.926, 0.24786, 94.167, 0.25381, 794.92, 406.30, 1.6071, 0.11075],
             [16.493, 0.11098, 21.478, 0.11240, 366.36, 129.36, 0.49263, 0.051260],
             [4.2804, 0.054469, 6.1822, 0.054847, 178.03, 44.679, 0.20231, 0.025050],
             [1.6492, 0.027345, 2.3041, 0.027463, 92.015, 16.318, 0.096518, 0.012594],
             [0.55591, 0.013663, 0.79741, 0.013705, 46.833, 5.8965, 0.047566, 0.0062892]]),
    ],
)  # fmt: skip
def test_uniform_values(number, values):
    assert uniform_table(number, ACCURATE) == pytest.approx(np.array(values), rel=1e-3)


def test_objectives():
    assert first_level(example(1, domain__refine=3)).objective == pytest.approx(1326345.6, rel=1e-6)
    assert uniform_table(2, ["objective"], stop__levels=3)[:, 0] == pytest.approx([813.706, 778.136, 771.102], rel=2e-5)


@pytest.mark.parametrize(
    ("number", "cells", "values", "printed"),
    [
        (3, 8, [161, 5.84377, 86.603, 11.467, 0.27916, 0.0016852], [30.320, 0.73208]),
        (3, 32, [2945, 5.92843, 86.603, 2.4560, 0.064328, 0.00050123], [7.8655, 0.19471]),
        (4, 8, [161, 0.949250, 23.591, 11.001, 0.15139, 0.0030658], [11.016, 0.41194]),
        (4, 64, [12033, 0.879811, 23.840, 3.3640, 0.016346, 0.00045817], [3.3649, 0.050886]),
    ],
)
def test_lshape(number, cells, values, printed):
    level = first_level(example(number, domain__cells=cells))
    names = ("free_dofs", "objective", "control_cost", "eta_state", "eta_adjoint", "eta_control")
    assert [level.numbers[name] for name in names] == pytest.approx(values, rel=1e-4)
    level = first_level(example(number, domain__cells=cells, method__estimator="printed"))
    assert [level.eta_state, level.eta_adjoint] == pytest.approx(printed, rel=1e-4)


@pytest.mark.parametrize(
    ("number", "estimator", "of_eta", "of_error"),
    [
        (1, "scaled", -0.59, -0.51),
        (1, "printed", -0.51, -0.45),
        (2, "scaled", -0.82, -0.76),
        (2, "printed", -0.61, -0.61),
        (3, "scaled", -0.49, None),
        (4, "scaled", -0.42, None),
    ],
)
@pytest.mark.slow
def test_adaptive_slopes(number, estimator, of_eta, of_error):
    levels = levels_of(example(number, method__estimator=estimator, stop__dofs=18_000))
    assert slope(levels, "eta", "free_dofs", 1000) == pytest.approx(of_eta, abs=0.05)
    if of_error:
        assert slope(levels, "error", "free_dofs", 1000) == pytest.approx(of_error, abs=0.05)


@pytest.mark.parametrize(("number", "least", "most"), [(1, 1.6, 1.8), (2, 1.0, 1.8)])
@pytest.mark.slow
def test_scaling_the_control_indicator_makes_eta_an_upper_bound(number, least, most):
    levels = levels_of(example(number, method__scale_control=True, stop__dofs=8000))
    assert least <= np.median([level.effectivity for level in levels if level.free_dofs >= 1000]) <= most
    assert min(level.effectivity for level in levels if level.free_dofs >= 1000) > 0.95
