"""The active-set iteration returns the discrete optimum, whatever the data, weight and bounds."""

import logging

import numpy as np
import pytest
from helpers import changed, first_level, levels_of, setup_of, shipped
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import spsolve

from ocafem.errors import ConvergenceError
from ocafem.fem.assembly import load
from ocafem.fem.cubature import Cubature
from ocafem.fem.rules import triangle_rule
from ocafem.solvers.linear.preconditioner import GMRES_MAXITER
from ocafem.solvers.nonlinear import continuation, newton

SQUARE = {"domain": {"cells": 6}, "equation": {"reaction": 1}, "control": {"weight": 1}, "objective": {"target": 0}}
MINIMISING = {
    "variational": changed(SQUARE, method__control="variational"),
    "observed on the boundary": changed(
        SQUARE, method__control="variational", objective__observe="boundary", boundary__dirichlet="left"
    ),
    "convection": changed(SQUARE, equation__velocity=[1, 2], equation__diffusion=0.01),
    "neumann": changed(SQUARE, control__kind="neumann", control__where=["bottom", "left"], method__control="exact"),
    "dirichlet": changed(SQUARE, control__kind="dirichlet"),
    "plate": changed(SQUARE, equation={"operator": "plate", "reaction": None}),
    "moment": changed(SQUARE, equation={"operator": "plate", "reaction": None}, control__kind="moment"),
}
NODAL = {
    "P1": SQUARE,
    "P2": changed(SQUARE, method__degree=2),
    "neumann": changed(MINIMISING["neumann"], method__control="nodal"),
}


def random_problem(study, rng, smallest):
    """With bounds at quantiles of the unconstrained control, so that they bind whatever its scale."""
    a, b, c, d = rng.uniform(-6, 6, 4).round(2)
    weight = 10.0 ** rng.uniform(np.log10(smallest), 0)
    study = changed(study, objective__target=f"sin({a}*x + {b}) * cos({c}*y) + {d}*x*y/6", control__weight=weight)
    control = first_level(study).control
    lower, upper = np.quantile(control.values, np.sort(rng.uniform(0.1, 0.9, 2))).tolist()
    return changed(study, control__lower=lower, control__upper=f"{upper} + {(upper - lower) / 4} * x")


def system_of(study):
    task = setup_of(study).task
    discrete = task.discretise(task.mesh)
    return discrete, discrete.system(), task.parts.solver(discrete, None).solution


def assert_optimal(study):
    """Solve the state and adjoint equations for the returned control, and test the sign of the gradient."""
    discrete, system, solution = system_of(study)
    control, free, alpha = solution.control, system.free, system.weight
    if discrete.problem.control.is_dirichlet:
        u, box = solution.state.values[discrete.control.trace.controls], system.law.box
        forcing = system.law.action @ u
    elif hasattr(system.law, "action"):
        u, box = control.values.ravel(), system.law.box
        u = control.values[0] if discrete.problem.control.kind == "moment" else u
        forcing = system.law.action @ u
    else:  # by brute force, not by cutting triangles
        forcing = load(discrete.space, control.datum, Cubature(discrete.mesh, [(triangle_rule(2, 7), None)]))
    operator = system.operator[free][:, free].tocsc()
    y, p = np.zeros((2, free.size))
    y[free] = spsolve(operator, (system.source + forcing)[free])
    if not hasattr(system.law, "action"):
        assert np.abs(solution.state.values - y).max() <= 1e-4 * np.abs(y).max()
        y = solution.state.values
    p[free] = spsolve(operator.T, (system.observation @ y - system.target)[free])
    assert np.abs(solution.state.values - y).max() <= 1e-8 * np.abs(y).max()
    if not hasattr(system.law, "action"):
        assert np.abs(control.values + p / alpha).max() <= 1e-6 * np.abs(p / alpha).max()
        return
    gradient = u - system.law.unclipped(p / alpha)
    if study.get("method", {}).get("control") == "exact":
        start, end = gradient.reshape(2, -1)
        gradient = np.concatenate([2 * start + end, start + 2 * end])
    noise = 1e-6 * (np.abs(gradient).max() + np.abs(u).max())
    assert np.all((box.lower <= u) & (u <= box.upper))
    assert np.all(gradient[u > box.lower] <= noise)
    assert np.all(gradient[u < box.upper] >= -noise)


@pytest.mark.parametrize("name", MINIMISING)
@pytest.mark.parametrize("seed", range(6))
def test_minimising_schemes_reach_the_optimum(name, seed):
    assert_optimal(random_problem(MINIMISING[name], np.random.default_rng([seed, len(name)]), 1e-8))


@pytest.mark.parametrize("name", NODAL)
@pytest.mark.parametrize("seed", range(4))
def test_nodal_schemes_meet_their_conditions(name, seed):
    assert_optimal(random_problem(NODAL[name], np.random.default_rng(seed), 1e-4))


@pytest.mark.parametrize("name", MINIMISING)
@pytest.mark.slow
def test_smallest_weight_along_an_adaptive_run(name):
    study = changed(random_problem(MINIMISING[name], np.random.default_rng(1), 1e-5), control__weight=1e-8)
    levels = levels_of(study, stop={"dofs": 2500}, adapt__theta=0.8)
    task = setup_of(changed(study, method__linear_solver="direct")).task
    cold = task.parts.solver(task.discretise(levels[-1].mesh), None).cost
    assert levels[-1].dofs > 1000 and levels[-1].active.any()
    assert levels[-1].objective == pytest.approx(cold.objective, rel=1e-5)


@pytest.mark.parametrize(
    "study",
    [
        *(
            shipped("schneider-wachsmuth-2015", f"{o}-observation", method__degree=k)
            for o in ("domain", "boundary")
            for k in (1, 2)
        ),
        shipped("benner-yuecel-2017", "neumann-wavy-bounds"),
        shipped(
            "hinze-yan-zhou-2009", "convection-layers", method__control="nodal", exact=None, objective__target="-x*y"
        ),
    ],
)
@pytest.mark.slow
def test_nodal_clipping_on_the_papers_problems_at_small_weight(study):
    levels = levels_of(study, control__weight=1e-6, stop={"dofs": 4000}, adapt={"marking": "doerfler", "theta": 0.7})
    assert levels[-1].dofs > 1000 and levels[-1].eta < levels[0].eta


@pytest.mark.parametrize("name", [*MINIMISING, "P1", "P2"])
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"control__lower": 0}, 0),
        ({"control__lower": 0, "control__upper": 0, "objective__target": 1}, 0),
        ({"control__lower": 2, "control__upper": 2, "control__weight": 1e-8}, 2),
        ({"control__lower": 3, "control__weight": 1e-6}, 3),
    ],
    ids=["zero target and bound", "both bounds zero", "equal bounds", "all active"],
)
def test_degenerate_cases_end_cleanly(name, keys, value):
    keys = keys | {"domain__cells": 32} if name in ("P1", "dirichlet") else keys
    level = levels_of((NODAL | MINIMISING)[name], stop={"levels": 2}, **keys)[-1]
    assert level.control(np.array([0.3, 0.7]), np.array([0.0, 0.0])) == pytest.approx([value, value], abs=1e-12)
    assert level.newton_steps <= 8


@pytest.mark.parametrize("name", MINIMISING)
def test_bounds_that_are_not_reached_change_nothing(name):
    study = changed(MINIMISING[name], objective__target="x + y^2", control__weight=0.01)
    bounded = first_level(study, control__lower=-1e6, control__upper=1e6)
    assert bounded.objective == pytest.approx(first_level(study).objective, rel=1e-12)
    assert bounded.newton_steps == 1 and not bounded.active.any()


def reduced_least_squares(discrete, system, to_state, control_mass):
    """min ½‖S u + y0 − y_d‖² + (α/2)‖u‖², with dense matrices, by scipy's bounded-variable least squares."""
    mass, target = discrete.integration.mass.toarray(), discrete.integration.load(discrete.cost.target, "cost")
    root = cholesky(mass)
    matrix = np.vstack([root @ to_state, np.sqrt(system.weight) * cholesky(control_mass)])
    right = np.concatenate([solve_triangular(root, target, trans="T"), np.zeros(len(control_mass))])
    return lsq_linear(matrix, right, (system.law.box.lower, system.law.box.upper), method="bvls", tol=1e-15).x


def test_exact_neumann_variant_agrees_with_bounded_least_squares():
    discrete, system, solution = system_of(
        shipped("benner-yuecel-2017", "neumann-wavy-bounds", method__control="exact")
    )
    control = solution.control
    to_state = np.linalg.solve(system.operator.toarray(), system.law.action.toarray())
    mass = np.kron([[2, 1], [1, 2]], np.diag(discrete.mesh.edge_length[control.edges] / 6))
    assert control.values.ravel() == pytest.approx(reduced_least_squares(discrete, system, to_state, mass), abs=1e-9)


@pytest.mark.parametrize("weight", [0.1, 1e-2, 1e-4])
def test_bounded_dirichlet_control_agrees_with_bounded_least_squares(weight):
    keys = {"domain__cells": 8, "control__weight": weight, "objective__target": "0.3 + sin(20*x)*cos(9*y)"}
    discrete, system, solution = system_of(shipped("du-cai-2021", "dirichlet-bounds", **keys))
    trace = discrete.control.trace
    stiffness, controls, inner = trace.uncontrolled.operator.toarray(), trace.controls, trace.uncontrolled.inner
    extension = np.eye(len(stiffness))[:, controls]
    extension[inner] = -np.linalg.solve(stiffness[inner][:, inner], stiffness[inner][:, controls])
    expected = reduced_least_squares(discrete, system, extension, trace.boundary_mass.toarray()[controls][:, controls])
    assert solution.state.values[controls] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["variational", "convection", "neumann", "dirichlet", "plate", "moment"])
def test_the_adjoint_gives_the_gradient_of_the_objective(name):
    """With lower = upper the control is given, so the objective's difference quotient needs only solves."""
    study = changed(MINIMISING[name], objective={"target": "x*y", "domain_term": "y"}, control__weight=0.3)
    if name in ("variational", "neumann"):
        study = changed(study, boundary__dirichlet="top", objective__boundary_term="1 + x")

    def given(t):
        return first_level(study, control__lower=f"1 + {t}*(1 + x)", control__upper=f"1 + {t}*(1 + x)")

    level, quotient = given(0), (given(0.5).objective - given(-0.5).objective)  # exact: the cost is quadratic
    mesh, control = level.mesh, level.control
    if name in ("variational", "convection", "plate"):
        cubature = Cubature.exact_to(4, mesh)
        direction = setup_of(changed(study, control__desired="1 + x")).task.problem.control.desired
        if name == "plate":  # the control takes each triangle's mean
            means = cubature.integrals(direction)[0] / mesh.area
            predicted = means @ cubature.integrals(level.adjoint.datum + 0.3)[0]
        else:
            predicted = cubature.integrals(direction * (level.adjoint.datum + 0.3)).sum()
    else:
        # The multiplier is the negative gradient; the Dirichlet control's is a density for the lumped mass.
        (g0, g1), (d0, d1) = -level.fields["multiplier"].values, 1 + control.nodes[0]
        products = (g0 * d0 + g1 * d1) / 2 if name == "dirichlet" else (g0 * (2 * d0 + d1) + g1 * (d0 + 2 * d1)) / 6
        predicted = mesh.edge_length[control.edges] @ products
    assert quotient == pytest.approx(predicted, rel=1e-8)


def test_a_stalled_iteration_falls_back_to_a_direct_solve(monkeypatch, caplog):
    study = changed(
        SQUARE, domain={"cells": 5, "refine": 3}, objective__target="x", control__weight=1e-2, control__upper=0.5
    )
    expected = first_level(study).objective
    monkeypatch.setitem(GMRES_MAXITER, 2, 2)
    with caplog.at_level(logging.WARNING):
        assert first_level(study).objective == pytest.approx(expected, rel=1e-10)
    assert "falling back to a direct solve" in caplog.text


def test_nodal_clipping_that_does_not_settle_names_the_minimising_variant(monkeypatch):
    monkeypatch.setattr(continuation, "MAX_STEPS", 3)
    monkeypatch.setattr(newton, "NEWTON_MAXITER", 2)
    with pytest.raises(ConvergenceError, match=r"method\.control: variational"):
        first_level(SQUARE, objective__target="sin(9*x)", control={"weight": 1e-7, "lower": -1, "upper": 1})
