"""Own estimators, marking rules, outputs and methods through the Python interface, against built-in ones."""

import warnings

import numpy as np
import pytest
from helpers import ROOT

import ocafem
from ocafem import extend as ex
from ocafem.own.code import load

MINE = ROOT / "config/extending/mine.py"
STUDY = {
    "domain": {"shape": "lshape", "cells": 4},
    "equation": {"diffusion": 2, "reaction": 1, "source": "x*y"},
    "boundary": {"dirichlet": "left", "flux": 0.3, "transfer": 0.5},
    "control": {"weight": 0.05, "lower": -1, "upper": 0.5},
    "objective": {"target": "exp(x)*sin(y)"},
    "stop": {"levels": 4},
}
SOLID = {"domain": {"shape": "box", "cells": 2}, "control": {"weight": 0.01}, "objective": {"target": "x"}}


def levels(study=STUDY, **sections):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "between its nodes")
        return list(ocafem.adapt(study | sections))


def residual(problem, solution):
    """The energy estimator of `lagrange`, from (3.18) of Schneider and Wachsmuth."""
    mesh, y, p, u = solution.mesh, solution.state, solution.adjoint, solution.control
    alpha, kappa, h, n = problem.weight, problem.diffusion, ex.cell_sizes(mesh), ex.normal(mesh)

    def squares(w, source, flux):
        inside = source + kappa * ex.div(ex.grad(w)) - problem.reaction * w
        outflow = kappa * ex.dot(ex.grad(w), n)
        facets = ex.facet_integrals(ex.jump(outflow) ** 2 / kappa, mesh)
        facets += ex.boundary_integrals(problem.neumann * (flux - outflow - problem.transfer * w) ** 2 / kappa, mesh)
        return h**2 * ex.cell_integrals(inside**2 / kappa, mesh) + h * ex.sum_over_facets(facets, mesh)

    target = ex.interpolate(problem.target, mesh, solution.degree)
    projected = ex.clip(problem.desired - p / alpha, problem.lower, problem.upper)
    return {
        "state": squares(y, problem.source + u, problem.flux),
        "adjoint": squares(p, y - target, 0) / alpha,
        "control": alpha * ex.cell_integrals((u - projected) ** 2, mesh, order=24),
    }


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("bounded", [False, True])
def test_the_residual_estimator_written_anew_gives_the_same_eta(degree, bounded):
    study = STUDY | {"method": {"degree": degree, "estimator": "energy"}, "adapt": {"marking": "uniform"}}
    study |= {"stop": {"levels": 2}} | ({} if bounded else {"control": {"weight": 0.05}})
    own = levels(study, adapt={"marking": "uniform", "estimator": residual})
    for mine, built_in in zip(own, levels(study), strict=True):
        assert mine.eta_state == pytest.approx(built_in.eta_state, rel=1e-7)
        assert mine.eta_adjoint * 0.05**0.5 == pytest.approx(built_in.eta_adjoint, rel=1e-7)
        # With bounds, the two take different rules across the kinks of the control's term.
        assert mine.eta == pytest.approx(built_in.eta, rel=1e-3 if bounded else 1e-7)
        assert mine.share_state + mine.share_adjoint + mine.share_control == pytest.approx(1)


def test_an_own_rule_marks_like_the_built_in_one():
    def largest(squares, mesh, fraction):
        return squares >= fraction * squares.max()

    for study in (STUDY, SOLID | {"method": {"degree": 2}, "stop": {"levels": 2}}):
        own = levels(study, adapt={"marking": {"function": largest, "fraction": 0.3}})
        built_in = levels(study, adapt={"marking": "maximum", "theta": 0.3})
        assert [level.objective for level in own] == [level.objective for level in built_in]


@pytest.mark.parametrize(
    "study",
    [
        STUDY,
        STUDY | {"method": {"name": "galerkin", "degree": 1}},
        STUDY | {"control": {"kind": "neumann", "weight": 0.1}},
        STUDY | {"control": {"kind": "dirichlet", "where": "top", "weight": 0.1}},
        STUDY | {"equation": {"velocity": [1, 0]}, "boundary": {}},
        STUDY | {"equation": {"operator": "plate"}, "boundary": {}, "domain": {"cells": 3}},
        SOLID | {"method": {"degree": 1}},
    ],
    ids=["lagrange", "galerkin", "sipg", "trace", "edge-stabilized", "c0ip", "solid"],
)
def test_every_method_takes_an_own_estimator_and_stops_by_it(study):
    def jumps(problem, solution):
        flux = ex.dot(ex.grad(solution.state), ex.normal(solution.mesh))
        facets = ex.facet_sizes(solution.mesh) * ex.facet_integrals(ex.jump(flux) ** 2, solution.mesh)
        return {"jumps": ex.sum_over_facets(facets, solution.mesh)}

    study = study | {"adapt": {"estimator": jumps}, "reference": {"dofs": 700}, "stop": {"levels": 4}}
    study["method"] = study.get("method", {}) | {"error_norm": "energy"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = levels(study)
        tolerance = min(level.eta for level in found)
        stopped = levels(study, stop={"tolerance": tolerance, "levels": 9}, reference=None)
    assert len(stopped) == 1 + [level.eta for level in found].index(tolerance)
    assert all(level.effectivity == level.eta / level.error > 0 and np.isnan(level.accuracy) for level in found)
    assert {*found[-1].indicators} == {"total", "jumps"} and found[-1].dofs > found[0].dofs
    assert ocafem.history(found)["effectivity"].attrs["symbol"] == r"\eta / E"


def test_an_output_is_the_integral_that_it_says():
    def objective(problem, solution):
        misfit = ex.cell_integrals((solution.state - problem.target) ** 2, solution.mesh).sum()
        return misfit / 2 + problem.weight / 2 * ex.cell_integrals(solution.control**2, solution.mesh).sum()

    for level in levels(SOLID, outputs={"J": objective}, stop={"levels": 2}):
        assert pytest.approx(level.objective, rel=1e-5) == level.J


def test_gradient_recovery_is_asymptotically_exact():
    study = {
        "domain": {"cells": 4},
        "control": {"weight": 0.1},
        "exact": {"state": "sin(pi*x)*sin(pi*y)", "adjoint": "x*(1 - x)*sin(pi*y)"},
        "method": {"error_norm": "energy"},
        "adapt": {"marking": "uniform", "estimator": load(MINE, "recovery")},
        "stop": {"levels": 5},
    }
    assert levels(study)[-1].effectivity == pytest.approx(1, abs=0.02)


def test_an_own_method_reproduces_edge_stabilization():
    """On the boundary of a crossed mesh's square, and on its diagonals, h is the facet's length."""

    def penalty(problem, mesh, y, v, gamma):
        n = ex.normal(mesh)
        h_squared = (1 / 4) ** 2 * ex.where(np.less(abs(n[0] * n[1]), 0.1), 1, 0.5)
        return gamma * h_squared * ex.jump(ex.dot(ex.grad(y), n)) * ex.jump(ex.dot(ex.grad(v), n))

    study = {
        "domain": {"cells": 4, "pattern": "crossed"},
        "equation": {"diffusion": 1e-3, "velocity": [2, 3], "source": "x"},
        "control": {"weight": 0.1},
        "objective": {"target": "y"},
        "stop": {"levels": 1},
    }
    method = ex.Method(estimator=load(MINE, "recovery"), facet_terms=penalty, options={"gamma": 0})
    (own,) = levels(study, method={"object": method, "gamma": 0.2})
    (built_in,) = levels(study, method={"name": "edge-stabilized", "stabilization": 0.2})
    assert own.state.values == pytest.approx(built_in.state.values, abs=1e-8) and own.method == "own"


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(
    "study", [STUDY, SOLID, STUDY | {"control": {"kind": "dirichlet", "where": "top", "weight": 1}}]
)
def test_cell_terms_are_like_coefficients(study, degree):
    def terms(problem, mesh, y, v):
        x = ex.coordinates(mesh)[0]
        return (1 + x * x) * ex.dot(ex.grad(y), ex.grad(v)) + (ex.grad(y)[1] + 3 * y - x) * v

    def nothing(problem, solution):
        return {"none": np.zeros(solution.mesh.cell_count)}

    study = study | {"equation": {}, "stop": {"levels": 1}}
    (own,) = levels(study, method=ex.Method(estimator=nothing, cell_terms=terms, degree=degree))
    velocity = [0, 1, 0][: own.mesh.dimension]
    equation = {"diffusion": "2 + x^2", "velocity": velocity, "reaction": 3, "source": "x"}
    (plain,) = levels(study, equation=equation, method=ex.Method(estimator=nothing, degree=degree))
    assert own.objective == pytest.approx(plain.objective, rel=1e-9)


def test_cases_and_sweeps_reach_the_arguments():
    study = ocafem.Study(
        **STUDY | {"method": load(MINE, "stabilised"), "adapt": {"marking": load(MINE, "above_mean")}},
        cases={"own": {"method.degree": 2}, "built-in": {"method.name": "lagrange"}},
        sweep={"adapt.marking.factor": [0.5, 3]},
    )
    last = {tuple(run.values()): list(ocafem.adapt(study, **run))[-1] for run in study.runs}
    assert [(level.method, level.degree) for level in last.values()] == [("own", 2)] * 2 + [("lagrange", 1)] * 2
    assert last["own", 0.5].dofs > last["own", 3].dofs
