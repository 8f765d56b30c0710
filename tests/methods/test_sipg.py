"""Against independently computed values for the three examples of Benner and Yücel."""

import numpy as np
import pytest
from helpers import first_level, levels_of, shipped, slope

ESTIMATOR = ("objective", "eta_state", "eta_adjoint", "eta_control_unweighted", "eta_control")
OSCILLATION = ("oscillation_state", "oscillation_adjoint")
ERRORS = (
    *("error_state_energy", "error_adjoint_energy", "error_state_energy0", "error_adjoint_energy0"),
    *("error_state_l2", "error_adjoint_l2", "error_control_l2", "error_multiplier_l2", "effectivity"),
)


def example(number, **keys):
    name = ("neumann-lshape", "neumann-window", "neumann-wavy-bounds")[number - 1]
    return shipped("benner-yuecel-2017", name, **keys)


def assert_values(level, names, values, tolerance, **special):
    for name, value in zip(names, map(float, values.split()), strict=True):
        if (relative := special.get(name, tolerance)) is not None:
            assert level.numbers[name] == pytest.approx(value, rel=relative, abs=1e-10), name


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (8, """1.1650 7.3220e-3 6.4304e-1 1.9421e-1 3.5519e-3 1.0055e-3 2.5926e-1
            8.9245e-3 6.1593e-1 4.8263e-3 1.9090e-1 1.8964e-3 4.5865e-3 9.9815e-3 7.1693e-3 1.0185"""),
        (16, """1.1645 2.6349e-3 4.1928e-1 9.5551e-2 2.0777e-3 5.7281e-4 1.6331e-1
            3.7373e-3 3.9102e-1 1.9049e-3 1.2321e-1 6.3416e-4 1.5239e-3 5.2480e-3 4.0084e-3 1.0494"""),
        (32, """1.1643 8.5906e-4 2.6959e-1 4.7562e-2 9.4899e-4 2.3799e-4 1.0288e-1
            1.4034e-3 2.4747e-1 6.9454e-4 7.8749e-2 2.0215e-4 4.9856e-4 2.5022e-3 1.9439e-3 1.0714"""),
        (64, """1.1643 2.0450e-4 1.7196e-1 2.3882e-2 8.7441e-5 9.8303e-6 6.4809e-2
            3.7263e-4 1.5634e-1 1.7767e-4 5.0049e-2 3.6491e-5 1.5915e-4 7.5146e-4 2.1052e-4 1.0924"""),
    ],
    ids=range(4),
)  # fmt: skip
def test_example_1_uniform(cells, values):
    close = dict.fromkeys(("eta_adjoint", "oscillation_adjoint", "error_adjoint_energy", "error_adjoint_energy0"), 0.01)
    level = first_level(example(1, domain__cells=cells))
    assert_values(
        level, ESTIMATOR + OSCILLATION + ERRORS, values, 0.05, objective=1e-3, oscillation_state=None, **close
    )


@pytest.mark.parametrize(
    ("lower", "upper", "cells", "values"),
    [
        (-5, 5, 12, """9.7662e3 2.3485 4.6091e1 1.3796 1.2940 6.0582e-1 3.0861e1
            1.3763 6.1262e1 7.2190e-1 3.3995e1 1.6251e-1 2.1597e1 1.3550 7.9649e-1 7.6761e-1"""),
        (-5, 5, 24, """5.1712e3 1.2428 1.7818e1 0 0 1.0381e-1 6.9516
            7.3933e-1 2.1785e1 3.6995e-1 1.1862e1 8.1578e-2 7.2807 6.6396e-1 0 8.2201e-1"""),
        (-5, 5, 48, """3.2887e3 6.4110e-1 7.3223 0 0 1.3546e-2 1.1524
            2.7309e-1 6.4273 1.3757e-1 3.4599 2.2697e-2 2.0263 1.8402e-1 0 1.1567"""),
        (-5, 5, 96, """2.6796e3 3.2623e-1 3.3759 0 0 1.7110e-3 1.5810e-1
            1.1309e-1 1.9182 5.8433e-2 1.0150 5.8474e-3 5.2192e-1 4.7354e-2 0 1.7810"""),
        (-2, 0, 24, """5.1701e3 1.2025 1.7818e1 1.0038 7.6187e-2 1.0402e-1 6.9516
            4.2353e-1 2.1822e1 2.2007e-1 1.1886e1 2.7121e-2 7.2999 1.1967e-1 6.5172e-1 8.2970e-1"""),
        (-2, 0, 48, """3.2874e3 6.3900e-1 7.3223 3.9732e-1 5.2907e-2 1.3634e-2 1.1524
            2.0944e-1 6.4369 1.0979e-1 3.4659 9.5774e-3 2.0315 4.7153e-2 1.8050e-1 1.1659"""),
        (0, 2, 24, """5.1701e3 1.2021 1.7818e1 1.0035 7.6224e-2 1.0402e-1 6.9516
            4.2368e-1 2.1822e1 2.2008e-1 1.1886e1 2.7200e-2 7.2999 1.1932e-1 6.5185e-1 8.2969e-1"""),
        (0, 2, 48, """3.2874e3 6.3896e-1 7.3223 3.9728e-1 5.2936e-2 1.3634e-2 1.1524
            2.0946e-1 6.4369 1.0979e-1 3.4659 9.6172e-3 2.0315 4.7161e-2 1.8050e-1 1.1659"""),
    ],
    ids=range(8),
)  # fmt: skip
def test_example_2_uniform(lower, upper, cells, values):
    level = first_level(example(2, domain__cells=cells, control__lower=lower, control__upper=upper))
    wider = dict.fromkeys(("eta_control", *OSCILLATION), 0.02) | dict.fromkeys(ERRORS if upper < 5 else (), 0.01)
    assert_values(level, ESTIMATOR + OSCILLATION + ERRORS, values, 1e-3, **wider)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (8, "1.5428e-1 5.2721e-1 1.1664e-1 3.9477e-3 2.3423e-3 1.1954 8.0687e-2 1.0000"),
        (16, "1.9653e-1 3.8205e-1 6.7685e-2 2.6744e-3 7.6793e-4 1.3683 2.8527e-2 2.1337e-1"),
        (32, "2.1803e-1 2.3140e-1 3.6027e-2 1.5316e-3 6.2426e-4 1.3880 1.0086e-2 5.5556e-2"),
        (64, "2.2886e-1 1.3070e-1 1.8538e-2 8.1115e-4 1.7692e-4 1.3993 3.5659e-3 1.4030e-2"),
    ],
)
def test_example_3_uniform(cells, values):
    names = (*ESTIMATOR, "control_cost", "oscillation_adjoint", "oscillation_control")
    assert_values(first_level(example(3, domain__cells=cells)), names, values, 1e-3, eta_control=0.02)


@pytest.mark.parametrize(
    ("number", "keys", "of_eta", "of_error", "effectivity"),
    [
        (1, {"adapt__marking": "uniform", "stop__dofs": 8e4}, -1 / 3, -1 / 3, (1.0, 1.2)),
        (1, {"adapt__theta": 0.3}, -0.52, -0.55, (1.8, 2.0)),
        (1, {}, -0.51, -0.59, (1.7, 1.9)),
        (1, {"adapt__theta": 0.8}, -0.49, -0.54, (1.1, 1.2)),
        (2, {}, -0.57, -0.75, (1.5, 2.1)),
        (2, {"control__lower": -2, "control__upper": 0}, -0.57, -0.75, (1.5, 2.1)),
        (2, {"method__data": "project"}, -0.55, -0.52, (2.7, 2.9)),
    ],
)
@pytest.mark.slow
def test_adaptive_slopes(number, keys, of_eta, of_error, effectivity):
    levels = [level for level in levels_of(example(number, **{"stop__dofs": 7e4} | keys)) if level.vertices >= 1000]
    assert slope(levels, "eta", "vertices") == pytest.approx(of_eta, abs=0.1)
    assert slope(levels, "error", "vertices") == pytest.approx(of_error, abs=0.1)
    assert effectivity[0] <= round(np.median([level.effectivity for level in levels]), 1) <= effectivity[1]


def test_example_3_follows_table_1():
    levels = levels_of(example(3, stop__dofs=7e4))
    vertices = [81, 167, 332, 582, 1174, 2116, 4055, 7234]

    def at_printed_sizes(name):
        return np.exp(np.interp(np.log(vertices), *np.log([(v.vertices, v.numbers[name]) for v in levels]).T))

    assert at_printed_sizes("eta_state") == pytest.approx(
        [0.483, 0.370, 0.280, 0.249, 0.183, 0.132, 0.0957, 0.0692], rel=0.25
    )
    assert at_printed_sizes("eta_adjoint") == pytest.approx(
        [0.12, 0.0803, 0.0581, 0.0442, 0.0326, 0.0246, 0.019, 0.0144], rel=0.15
    )
    assert levels[-1].oscillation_adjoint < levels[0].oscillation_adjoint / 20
    assert levels[-1].oscillation_control < levels[0].oscillation_control / 20


@pytest.mark.parametrize(("cells", "excess"), [(8, 4.9e-5), (16, 4.3e-5), (32, 1.2e-5)])
def test_nodal_rule_misses_the_minimum_by_the_known_amount(cells, excess):
    nodal, exact = (first_level(example(3, domain__cells=cells, method__control=c)) for c in ("nodal", "exact"))
    assert nodal.objective - exact.objective == pytest.approx(excess, abs=0.05e-5)


def test_quadrature_is_graded_towards_a_named_point():
    """The corner's singular function, on a square that has its centre in the middle of a side."""
    study = example(1, domain={"shape": "rectangle", "box": [-1, 1, 0, 1], "cells": 8}, method__data="project")
    plain, graded = first_level(study), first_level(study, method__singular_points=[[0, 0]])
    # On either edge at the origin the flux is c·r^(−1/3), and ‖f − Πf‖² = c² h^(1/3) (3 − 2.25 − 0.27).
    h = 0.25
    corner_edges = sum(c**2 * h * h ** (1 / 3) * 0.48 for c in (2 / 3, 1 / 3))
    assert graded.oscillation_adjoint**2 == pytest.approx(corner_edges, rel=2e-3)
    assert plain.oscillation_adjoint**2 < 0.8 * corner_edges
