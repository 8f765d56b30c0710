"""Problems whose keys are sound, and which have no answer."""

import pytest
from helpers import changed, findings_of, levels_of

from ocafem.errors import ConvergenceError

PLAIN = {"domain": {"cells": 4}, "control": {"weight": 0.01}, "objective": {"target": 0}}
BOUNDED = {"control__lower": 0, "control__upper": 1}
ONE = {"control": {"weight": 0, "actuators": {"a": {"shape": 1}}}}
EXACT = {"exact": {"state": "sin(pi*x)*sin(pi*y)", "adjoint": 0}}
# With −Δy = 1 the centre of the square is at 0.07367.
REFUSALS = [
    (BOUNDED | {"equation__source": 20, "state__upper": 1}, "state.upper", "0.473 above it at (0.5, 0.5)"),
    (
        {"control__kind": "dirichlet", "control__lower": 0, "equation__source": 100, "state__upper": 0.5},
        "state.upper",
        "6.87 above it at (0.5, 0.5)",
    ),
    (
        BOUNDED | {"control__weight": 0, "state": {"lower": 1, "where": "0.4 < x < 0.6 and 0.4 < y < 0.6"}},
        "state.lower",
        "0.931 below it",
    ),
    ({"state__lower": 0.5}, "state.lower", "0.5 above boundary.value"),
    ({"state": {"lower": 1, "upper": -1}}, "state.upper", "2 above this bound"),
    (BOUNDED | {"equation__nonlinearity": "-10*exp(state)"}, "equation.nonlinearity", "no solution"),
    (
        BOUNDED | {"equation": {"nonlinearity": "tanh(state)", "source": 5}, "boundary__dirichlet": "none"},
        "equation.nonlinearity",
        "no solution",
    ),
    ({"equation__nonlinearity": "y^3"}, "equation.nonlinearity", "y is the coordinate"),
    ({"equation__nonlinearity": lambda x, y: x}, "equation.nonlinearity", "must be a formula"),
    ({"equation__nonlinearity": "log(-1 - state^2)"}, "equation.nonlinearity", "not finite"),
    ({"equation__reaction": "state"}, "equation.reaction", "exists only in"),
    ({"equation": {"operator": "plate", "nonlinearity": "state^3"}}, "equation.nonlinearity", "plate"),
    ({"method__name": "lagrange", "control__sparsity": 1}, "control.sparsity", "use galerkin"),
    ({"objective__sensors": [[0.5, 0.5, 1], [1.5, 0.5, 1]]}, "objective.sensors", "2 at (1.5, 0.5) is outside"),
    ({"objective__sensors": [[0, 0.5, 1]], "control__kind": "dirichlet"}, "objective.sensors", "move it inside"),
    (EXACT | {"objective": {"sensors": [[0.5, 0.5, 3]]}}, "objective.sensors", "where exact.state is 1"),
    ({"control__weight": 0}, "control.weight", "no optimum"),
    ({"control__weight": 0, "control__lower": 0}, "control.weight", "no optimum"),
    ({"control__weight": 0, "control__sparsity": 0.01}, "control.weight", "concentrates in points"),
    (
        BOUNDED | {"control__weight": 0, "objective__target": None, "state__upper": 1},
        "control.weight",
        "nothing is left",
    ),
    (
        ONE | {"objective": {"target": None, "domain_term": 1}, "state__upper": 1},
        "control.actuators.a.lower",
        "no minimum",
    ),
    (ONE | {"control__desired": 1}, "control.desired", "no meaning"),
    (ONE | EXACT, "exact", "use `reference`"),
    (ONE | {"control__actuators__a__shape": "x > 2"}, "control.actuators.a.shape", "zero wherever"),
    (ONE | {"control__upper": "x"}, "control.upper", "must be a number"),
]


@pytest.mark.parametrize(("keys", "key", "words"), REFUSALS, ids=[f"{key} {words}" for _, key, words in REFUSALS])
def test_a_problem_without_an_answer_is_refused_with_the_cause(keys, key, words):
    (finding,) = findings_of(changed(PLAIN, **keys))
    assert (finding.severity, finding.key) == ("error", key) and words in finding.reason


def test_a_nonlinearity_that_jumps_fails_with_advice():
    keys = {"equation__nonlinearity": "where(state > 0.1, 10, 0)", "objective__target": 1, "method__degree": 2}
    with pytest.raises(ConvergenceError, match="round off a jump"):
        levels_of(PLAIN, **keys, control__weight=1e-3, stop={"levels": 3})


@pytest.mark.parametrize(
    ("name", "accepted"), [("-x", True), ("x-", True), ("a b", True), (" a", False), ("a/", False)]
)
def test_the_name_of_an_actuator(name, accepted):
    control = {"weight": 1, "actuators": {name: {"shape": 1}}}
    assert bool(findings_of({"domain": {"cells": 2}, "control": control, "objective": {"target": 1}})) != accepted


@pytest.mark.parametrize(
    ("keys", "faulty"),
    [
        (
            {"control__kind": "neuman", "control__where": "left", "equation__source": "q"},
            ["control.kind", "equation.source"],
        ),
        ({"control__kind": "flux", "control__where": "left"}, ["control.kind"]),
        ({"objective__observe": "boundry", "objective__where": "left"}, ["objective.observe"]),
        ({"equation__operator": "plat", "control__kind": "moment"}, ["equation.operator"]),
    ],
)
def test_a_misspelt_choice_causes_no_further_errors(keys, faulty):
    assert [finding.key for finding in findings_of(changed(PLAIN, **keys))] == faulty


def test_a_misspelt_unknown_parameter_is_suggested():
    keys = {"control__parameters": {"kappa": {"start": 1}}, "equation__diffusion": "kapa"}
    (finding,) = findings_of(changed(PLAIN, **keys))
    assert "did you mean 'kappa'" in finding.reason
