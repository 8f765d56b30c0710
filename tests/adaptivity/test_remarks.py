import warnings

import numpy as np
import pytest
from helpers import changed, first_level

import ocafem
from ocafem.adaptivity.remarks import remarks
from ocafem.results.dataset import remarks_on

STUDY = {
    "domain": {"cells": 8},
    "control": {"weight": 1e-6, "lower": 0, "upper": 20},
    "objective": {"target": "sin(2*pi*x)*sin(pi*y)"},
    "stop": {"levels": 1},
}
X, Y = np.random.default_rng(0).random((2, 200_000))


def test_a_quadratic_control_that_passes_its_bounds_says_by_how_much():
    with pytest.warns(UserWarning, match="passes its bounds by up to 5 "):
        (level,) = levels = list(ocafem.adapt(changed(STUDY, method__degree=2)))
    assert level.control_overshoot == pytest.approx(level.control(X, Y).max() - 20, rel=0.05)
    assert "by up to 5 " in remarks_on(ocafem.history(levels))[0]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"method__degree": 2},
        {"equation__velocity": [1, 0]},
        {"equation__operator": "plate"},
        {"control__kind": "dirichlet", "control__where": "bottom"},
        {"control__kind": "neumann", "control__where": "bottom"},
    ],
)
def test_a_curved_bound_is_passed_by_the_stated_amount(keys):
    level = first_level(STUDY, objective__target=100, control__upper="2 + cos(9*x)", **keys)
    excess = (level.control(X[:20_000], Y[:20_000]) - 2 - np.cos(9 * X[:20_000])).max()
    assert level.control_overshoot == pytest.approx(excess, rel=0.1) and excess > 0


def test_an_ordinary_run_gets_no_remark():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        levels = list(ocafem.adapt(changed(STUDY, stop={"dofs": 5000})))
    assert levels[-1].control_overshoot == 0 and not remarks_on(ocafem.history(levels))


def test_a_run_that_stalls_says_so():
    """Marked by η, the refinement all goes to the polygon's corners."""
    angles = np.arange(16) * np.pi / 8
    domain = {"shape": "polygon", "vertices": np.c_[np.cos(angles), np.sin(angles)].tolist()}
    study = {"domain": domain, "control": {"kind": "dirichlet", "weight": 1e-2}, "objective": {"target": "1 + x^2"}}
    with pytest.warns(UserWarning, match="stopped making progress") as caught:
        levels = list(ocafem.adapt(changed(study, adapt__indicator="total", stop={"levels": 40})))
    assert len(caught) == 1 and "stopped making progress" in remarks_on(ocafem.history(levels))[0]


def test_early_growth_of_the_estimator_counts_only_if_the_run_ends_there():
    history = [{"dofs": 4**k, "eta": eta} for k, eta in enumerate([1, 2, 3, 1, 0.5])]
    assert not remarks(history[:3], finished=False) and remarks(history[:3]) and not remarks(history)


@pytest.mark.parametrize(
    ("goals", "text"),
    [
        (["objective"], "obstacle is the bar of `objective`"),
        (["control"], "obstacle is the bar of `control`"),
        (["objective", "net"], "likely obstacle is `net`, which is near zero"),
    ],
)
def test_an_accuracy_that_is_not_met_names_its_obstacle(goals, text):
    """The problem is odd about x = 1/2, so the state's integral vanishes."""
    study = {
        "domain": {"vertices": [[0, 0], [0.3, 0], [1, 0], [1, 1], [0, 1]]},
        "control": {"weight": 1e-2},
        "objective": {"target": "sin(2*pi*x)"},
        "outputs": {"net": {"integral": "state"}},
        "method": {"degree": 2},
        "adapt": {"goals": goals},
        "stop": {"accuracy": 1e-9, "levels": 2},
    }
    with pytest.warns(UserWarning, match=f"NOT met.*{text}"):
        list(ocafem.adapt(study))
