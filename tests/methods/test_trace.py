"""Against independently computed values for the two examples of Du and Cai."""

import numpy as np
import pytest
from helpers import first_level, levels_of, shipped, slope


def smooth(gamma, **keys):
    return shipped("du-cai-2021", "dirichlet-smooth", parameters__gamma=gamma, **keys)


def corners(gamma, **keys):
    return shipped("du-cai-2021", "dirichlet-corners", control__weight=gamma, **keys)


def numbers(level, names):
    return [level.numbers[name] for name in names.split()]


@pytest.mark.parametrize(
    ("gamma", "cells", "values"),
    [
        (1, 4, """3.1431e-1 1.7678 3.0612e-1 1.7019 1.4987 3.2435e-1 2.1438e-1 3.2731
            2.4350e-2 3.8422e-1 8.3289e-2 5.8957e-3 5.8830e-2 2.7203 1.2032 8.2184"""),
        (1, 16, """3.1146e-1 4.5582e-1 8.4761e-2 4.6860e-1 3.9458e-1 8.5704e-2 5.0736e-2 8.6792e-1
            1.7832e-3 1.0677e-1 1.2919e-2 3.8651e-4 1.5181e-2 7.2895e-1 1.1906 7.9899"""),
        (1, 64, """3.1114e-1 1.1461e-1 2.1513e-2 1.1997e-1 9.4582e-2 2.1566e-2 1.2112e-2 2.1528e-1
            1.1351e-4 2.7283e-2 1.6906e-3 2.3992e-5 3.8031e-3 1.7972e-1 1.1978 7.8004"""),
        (0.1, 8, """9.2381e-1 8.5065 1.6396e-1 9.0758 7.0510 1.6784e-1 3.2077e-1 1.5944e1
            4.7747e-2 1.6766 2.7058e-1 1.7401e-3 3.0210e-2 1.3484e1 1.1825 9.4920"""),
        (0.1, 64, """9.1137e-1 1.1320 2.1511e-2 1.1997 9.2704e-1 2.1564e-2 3.8255e-2 2.1072
            1.0288e-3 2.6288e-1 1.6329e-2 2.6146e-5 3.8031e-3 1.7771 1.1858 8.0134"""),
    ],
    ids=range(5),
)  # fmt: skip
def test_example_1_uniform(gamma, cells, values):
    names = """objective eta1 eta2 eta3 eta4 eta5 eta7 eta error_state_l2 error_state_h1 error_control_l2
        error_adjoint_l2 error_adjoint_h1 error_paper effectivity_paper effectivity"""
    level = first_level(smooth(gamma, domain__cells=cells))
    assert numbers(level, names) == pytest.approx([*map(float, values.split())], rel=1e-3)
    assert numbers(level, "eta_state eta_adjoint eta_control eta6") == pytest.approx(
        numbers(level, "eta1 eta2 eta7 eta4"), rel=1e-14
    )


@pytest.mark.parametrize(
    ("gamma", "cells", "values"),
    [
        (1, 8, [2.9088e-2, 6.3373e-2, 3.3755e-1, 1.3190e-2, 1.3703e-2, 2.1022e-2, 5.8496e-1]),
        (1, 64, [2.9196e-2, 6.1877e-2, 6.8259e-2, 1.7509e-3, 1.7594e-3, 2.7578e-3, 1.1825e-1]),
        (0.1, 16, [1.8313e-2, 3.8762e-1, 1.4007, 4.2804e-3, 4.3704e-3, 2.2331e-2, 2.4260]),
        (0.1, 64, [1.8428e-2, 3.8693e-1, 5.3121e-1, 1.1061e-3, 1.1122e-3, 5.8819e-3, 9.2009e-1]),
        (1e-4, 8, [4.9771e-5, 9.9549e-1, 1.2322e-1, 3.1556e-5, 3.2569e-5, 4.5586e-3, 2.1342e-1]),
        (1e-4, 64, [4.9729e-5, 9.9483e-1, 8.3467e-1, 4.4665e-6, 4.5658e-6, 1.5153e-3, 1.4457]),
    ],
)
def test_example_2_uniform(gamma, cells, values):
    level = first_level(corners(gamma, domain__cells=cells))
    assert numbers(level, "objective control_cost eta1 eta2 eta5 eta7 eta") == pytest.approx(values, rel=1e-3)


@pytest.mark.parametrize(
    ("cells", "values", "eta7c", "at_bounds"),
    [
        (8, [1.8416e-2, 3.7498e-1, 3.7241e-2, 1.0411], 2.3988e-2, [4, 20]),
        (16, [1.8526e-2, 3.7096e-1, 2.1931e-2, 1.0430], 1.2206e-2, [12, 36]),
        (32, [1.8550e-2, 3.7072e-1, 1.7838e-2, 6.3941e-1], 6.3889e-3, [20, 68]),
        (64, [1.8556e-2, 3.7071e-1, 1.7164e-2, 3.4310e-1], 3.2765e-3, [28, 132]),
    ],
)
def test_example_2_with_bounds(cells, values, eta7c, at_bounds):
    level = first_level(shipped("du-cai-2021", "dirichlet-bounds", domain__cells=cells))
    assert numbers(level, "objective control_cost eta7 eta") == pytest.approx(values, rel=1e-3)
    assert level.eta_control == level.eta7c == pytest.approx(eta7c, rel=0.02)
    assert [np.sum(level.control.values[0] == bound) for bound in (0.2, 0.42)] == at_bounds


@pytest.mark.parametrize("gamma", [1, 0.1])
def test_marking_by_eta(gamma):
    levels = [level for level in levels_of(smooth(gamma)) if level.triangles >= 1000]
    assert -0.6 <= slope(levels, "eta", "triangles") <= -0.33
    assert all(1.1 <= level.effectivity_paper <= 1.4 and 4 <= level.effectivity <= 14 for level in levels)
    assert levels[-1].objective == pytest.approx((11 * gamma + 3) / (45 * gamma), rel=1e-3)
    assert -0.6 <= slope(levels_of(corners(gamma, adapt__theta=0.9)), "eta", "triangles", 1000) <= -0.33


@pytest.mark.parametrize(("example", "gamma"), [(smooth, 1), (smooth, 0.001), (corners, 0.1), (corners, 1e-4)])
@pytest.mark.slow
def test_marking_by_eta7(example, gamma):
    levels = levels_of(example(gamma, adapt__theta=0.5, adapt__indicator="eta7", stop__dofs=12_000))
    assert -1.15 <= slope(levels, "eta7", "triangles", 1000) <= -0.85


def test_combined_marking_keeps_the_rate_of_eta7_and_lowers_the_control_error():
    alone, combined = (
        levels_of(smooth(1, adapt__theta=0.5, adapt__indicator=name, stop__dofs=12_000))
        for name in ("eta7", "combined")
    )
    assert -1.15 <= slope(combined, "eta7", "triangles", 1000) <= -0.85
    assert combined[-1].error_control_l2 < alone[-1].error_control_l2 / 4
