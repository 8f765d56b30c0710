"""Against independently computed values for the two problems of Schneider and Wachsmuth."""

import numpy as np
import pytest
from helpers import changed, first_level, levels_of, setup_of, shipped, slope

from ocafem.adaptivity import loop
from ocafem.problem import Exact


def study(observe, **keys):
    return shipped("schneider-wachsmuth-2015", f"{observe}-observation", **keys)


@pytest.mark.parametrize(
    ("observe", "degree", "cells", "objective", "state", "adjoint", "control", "eta", "energy"),
    [
        ("domain", 1, 8, 0.12925206, 1.5342e-02, 1.9387e-02, 1.5656e-02, 8.8116e-02, 4.9808e-01),
        ("domain", 1, 32, 0.12901812, 1.0519e-03, 1.2963e-03, 1.9605e-03, 5.9083e-03, 1.3332e-01),
        ("domain", 2, 8, 0.12900130, 1.8280e-03, 1.8662e-03, 4.4721e-03, 8.6021e-03, 4.8345e-02),
        ("domain", 2, 32, 0.12900345, 2.9258e-05, 2.8684e-05, 5.6130e-04, 1.8183e-04, 2.9808e-03),
        ("boundary", 1, 8, 0.55750823, 2.9355e-01, 5.7144e-02, 7.1151e-02, 3.8953e-01, 1.6114e00),
        ("boundary", 1, 32, 0.55611654, 3.1072e-02, 3.8704e-03, 9.2407e-03, 3.5628e-02, 4.3570e-01),
        ("boundary", 2, 8, 0.55599849, 2.4557e-02, 6.3948e-03, 2.0723e-02, 3.7979e-02, 1.7411e-01),
        ("boundary", 2, 32, 0.55605066, 4.3684e-04, 1.4610e-04, 2.5844e-03, 9.7555e-04, 1.5345e-02),
    ],
)
def test_uniform_values(observe, degree, cells, objective, state, adjoint, control, eta, energy):
    uniform = study(observe, method__degree=degree, domain__cells=cells)
    level = first_level(uniform)
    assert level.objective == pytest.approx(objective, abs=1e-7)
    assert (level.eta_state, level.eta_adjoint) == pytest.approx((state, adjoint), rel=1e-3)
    assert (level.eta_control, level.eta) == pytest.approx((control, eta), rel=1e-2)
    assert first_level(uniform, method__estimator="energy").eta == pytest.approx(energy, rel=1e-2)


@pytest.fixture(scope="module")
def reference():
    level = levels_of(study("domain", method__degree=2, adapt=None, stop__dofs=7e4))[-1]
    assert level.objective == pytest.approx(0.1290035, abs=1e-7)
    return Exact(level.state.datum, level.adjoint.datum)


@pytest.mark.parametrize(
    ("degree", "estimator", "domain", "boundary", "of_error", "effectivity"),
    [
        (1, "objective", -1.00, -0.97, -0.90, (8, 12)),
        (1, "energy", -0.50, -0.51, -0.76, None),
        (2, "objective", -1.43, -1.48, -1.24, (2, 6)),
        (2, "energy", -1.01, -1.00, -0.77, None),
    ],
)
@pytest.mark.slow
def test_adaptive_slopes(reference, degree, estimator, domain, boundary, of_error, effectivity):
    keys = {"method__degree": degree, "method__estimator": estimator, "stop__dofs": 13_000}
    assert slope(levels_of(study("boundary", **keys)), "eta", start=500) == pytest.approx(boundary, abs=0.12)
    setup = setup_of(study("domain", **keys))
    levels = [
        loop.measure_errors(setup.task, level, reference)
        for level in loop.adapt(setup.task, setup.stop)
        if level.dofs >= 500
    ]
    assert slope(levels, "eta") == pytest.approx(domain, abs=0.12)
    assert slope(levels, "error_objective") == pytest.approx(of_error, abs=0.12)
    ratios = [level.eta / level.error_objective for level in levels]
    if effectivity:
        assert effectivity[0] <= np.median(ratios) <= effectivity[1]


def test_variational_control_has_no_indicator_and_order_two():
    smooth = {
        "domain": {"cells": 8},
        "control": {"weight": 0.1, "lower": -6, "upper": -2},
        "exact": {"state": "x*y", "adjoint": "sin(pi*x)*sin(pi*y)"},
        "adapt": {"marking": "uniform"},
        "stop": {"levels": 4},
    }
    variational, nodal = (levels_of(smooth, method__control=control) for control in ("variational", "nodal"))
    assert variational[-1].eta_control == 0
    assert slope(variational, "error_control_l2", "triangles") == pytest.approx(-1, abs=0.05)
    assert slope(nodal[1:], "error_control_l2", "triangles") == pytest.approx(-0.75, abs=0.1)


def test_options_of_the_control_term():
    base = study("domain", domain__cells=8)
    plain, stable = first_level(base), first_level(base, method__control_factor="weight-plus-one")
    assert stable.eta**2 == pytest.approx(plain.eta**2 + plain.eta_control**2)
    nearest = first_level(changed(base, method__estimator="energy"), method__control_indicator="nearest-point")
    assert nearest.eta_control == pytest.approx(plain.eta_control)
    # (clip(r), r) lies on the graph, so the nearest point is no further away than that.
    assert plain.eta_control < first_level(base, method__control_indicator="projection").eta_control
