"""All runs of one problem share a reference, and the error's norm is a choice of its own."""

import pytest
from helpers import ROOT, changed, findings_of, first_level

import ocafem
from ocafem.study.findings import Findings
from ocafem.study.runs import prepare

STUDY = {
    "domain": {"cells": 4},
    "control": {"weight": 0.1},
    "objective": {"target": "x"},
    "stop": {"dofs": 400},
    "reference": {"dofs": 2000},
}
OWN = {"file": "config/extending/mine.py", "function": "recovery"}


def references(study):
    runs = prepare(study, ROOT, findings := Findings())
    findings.raise_errors()
    return [setup.reference().resolved for _, setup in runs.setups]


@pytest.mark.parametrize(
    ("other", "named", "expected"),
    [
        ({"method.degree": 2}, None, "lagrange"),
        ({"adapt.estimator": OWN}, None, "lagrange"),
        ({"method.name": "edge-stabilized"}, None, "lagrange"),
        ({"method.name": "galerkin"}, None, "galerkin"),
        ({"method": {"file": OWN["file"], "object": "stabilised"}}, None, "galerkin"),
        ({"method.name": "galerkin"}, "lagrange", "lagrange"),
        ({"method.singular_points": [[0, 0]]}, None, "lagrange"),
    ],
)
def test_cases_share_one_reference(other, named, expected):
    cases = {"a": {"method.name": "lagrange"}, "b": other}
    first, second = references(changed(STUDY, reference__method=named) | {"cases": cases})
    assert first == second and first["method"]["name"] == expected and "mine.py" not in str(first)


def test_different_problems_keep_their_own_methods():
    cases = {"a": {}, "b": {"control.kind": "dirichlet"}}
    assert [study["method"]["name"] for study in references(STUDY | {"cases": cases})] == ["lagrange", "trace"]


@pytest.mark.parametrize(("name", "words"), [("sipg", "cannot solve this problem"), ("galerkn", "did you mean")])
def test_a_method_that_cannot_be_the_reference(name, words):
    (finding,) = findings_of(changed(STUDY, reference__method=name))
    assert finding.key == "reference.method" and words in finding.reason


def test_a_reference_on_another_first_mesh_gives_the_true_errors():
    """galerkin adds edges along the jump of the reaction, and the exact solution tells the true errors."""
    exact = {"state": "sin(pi*x)*sin(pi*y)", "adjoint": "x*(1 - x)*y*(1 - y)"}
    reaction = "where(x + 0.3*y < 0.6, 1, 0)"
    study = changed(STUDY, equation__reaction=reaction, objective=None, reference=None, exact=exact, stop={"levels": 1})
    data = {
        "equation__source": f"(2*pi^2 + {reaction})*{exact['state']} + 10*{exact['adjoint']}",
        "objective__target": f"{exact['state']} - 2*x*(1 - x) - 2*y*(1 - y) - {reaction}*{exact['adjoint']}",
    }
    (measured,) = ocafem.adapt(changed(study, exact=None, reference={"dofs": 3000, "method": "galerkin"}, **data))
    assert measured.error_state_energy == pytest.approx(first_level(study, **data).error_state_energy, rel=1e-4)


@pytest.mark.parametrize("estimator", ["objective", "energy"])
def test_the_norm_of_the_error(estimator):
    study = changed(STUDY, objective=None, exact={"state": "x*y", "adjoint": "x*(1 - x)*y*(1 - y)"}, reference=None)
    default = first_level(study, method={"estimator": estimator})
    assert default.error == default.numbers[f"error_{estimator}"]
    for norm in ("objective", "energy"):
        level = first_level(study, method={"estimator": estimator, "error_norm": norm})
        assert (level.eta, level.error) == (default.eta, default.numbers[f"error_{norm}"])
        assert level.effectivity == level.eta / level.error


@pytest.mark.parametrize("method", ["galerkin", "sipg"])
def test_a_named_norm_gives_all_methods_the_same_effectivity(method):
    """Without the key, these two have definitions of their own."""
    study = {
        "domain": {"cells": 2},
        "boundary": {"dirichlet": "left"},
        "control": {"kind": "neumann", "weight": 0.1},
        "exact": {"state": "sin(x)*y", "adjoint": "x*cos(y)"},
        "method": {"name": method, "error_norm": "objective"},
    }
    level = next(ocafem.adapt(study))
    assert level.effectivity == level.eta / level.error
    assert ocafem.history([level])["effectivity"].attrs["symbol"] == r"\eta / E"
