"""Fits of unknown parameters, against closed forms, difference quotients and repeated fits to noise."""

import numpy as np
import pytest
from helpers import changed, findings_of, first_level, levels_of, setup_of
from scipy.optimize import least_squares, minimize_scalar

from ocafem.adaptivity import loop
from ocafem.adaptivity.remarks import remarks
from ocafem.errors import InputError
from ocafem.results.store import load_level, save_level
from ocafem.solvers.fit.evaluation import Evaluation

FIN_X = np.array([0.03, 0.08, 0.15, 0.22, 0.3])
FIN_READINGS = np.array([71.73, 60.92, 50.45, 44.16, 42.64])
FIN = {
    "domain": {"box": [0, 0.3, 0, 0.05]},
    "equation": {"diffusion": 0.4, "reaction": "h", "source": "20*h"},
    "boundary": {"dirichlet": "left", "value": 80},
    "control": {"parameters": {"h": {"start": 100, "lower": 0.1}}},
    "objective": {"sensors": [[x, 0.02, value] for x, value in zip(FIN_X, FIN_READINGS, strict=True)], "noise": 0.3},
    "stop": {"accuracy": 1e-4},
}
LAYERS_Y = np.array([-3, -2, -1, 1, 2, 3.5])
LAYERS_READINGS = np.array([150.38, 278.95, 389.17, 510.12, 543.6, 561.04])
LAYERS = {
    "domain": {"box": [-4, 4, -4, 4], "cells": 2},
    "equation": {"diffusion": {"y < 0": "k1", "all": "k2"}, "source": 100},
    "boundary": {"dirichlet": "bottom"},
    "control": {"parameters": {"k1": {"start": 1, "lower": 0.001}, "k2": {"start": 40, "lower": 0.04}}},
    "objective": {"sensors": [[0, y, value] for y, value in zip(LAYERS_Y, LAYERS_READINGS, strict=True)], "noise": 2},
    "stop": {"accuracy": 1e-4},
}
SLAB = {
    "domain": {"cells": 2},
    "equation": {"source": 2},
    "boundary": {"dirichlet": "left"},
    "objective": {"sensors": [[0.3, 0.5, 0.26], [0.6, 0.5, 0.41], [1, 0.5, 0.5]], "noise": 0.01},
    "stop": {"accuracy": 1e-3},
}
"""Its state is (2x − x²)/k for the diffusion k, and the readings are those of about k = 2."""
COOLING = {
    "domain": {"cells": 1},
    "time": {"end": 2, "initial": "T0"},
    "equation": {"reaction": "c"},
    "boundary": {"dirichlet": "none"},
    "objective": {"sensors": {"file": "log.csv", "at": {"A": [0.5, 0.5]}}, "noise": 0.05},
    "method": {"degree": 2},
    "stop": {"accuracy": 1e-3},
}


def fin_state(h):
    m = np.sqrt(h / 0.4)
    return 20 + 60 * np.cosh(m * (0.3 - FIN_X)) / np.cosh(m * 0.3)


def layers_state(k):
    y = LAYERS_Y
    return 50 * ((64 - (4 - np.minimum(y, 0)) ** 2) / k[0] + (16 - (4 - np.maximum(y, 0)) ** 2) / k[1])


def fitting(study, **starts):
    parameters = {name: start if isinstance(start, dict) else {"start": start} for name, start in starts.items()}
    return study | {"control": {"parameters": parameters}}


def warnings_of(levels):
    return "\n".join(remarks([level.numbers for level in levels]).values())


def closed_form_fit(state, readings, start, noise):
    fit = least_squares(lambda values: state(values) - readings, start, "3-point", xtol=1e-15, ftol=1e-15, gtol=1e-15)
    return fit, noise**2 * np.linalg.inv(fit.jac.T @ fit.jac)


def assert_within_bar(level, name, true):
    assert abs(level.numbers[name] - true) <= level.numbers[f"{name}_uncertainty"] + 1e-8 * abs(true)
    assert level.numbers[f"{name}_uncertainty"] <= 1e-3 * abs(true)


# True values


@pytest.mark.parametrize("start", [0.6, 100, 240])
def test_a_fin_has_the_fit_of_its_closed_form(start):
    true, covariance = closed_form_fit(lambda values: fin_state(values[0]), FIN_READINGS, [10], 0.3)
    levels = levels_of(FIN, control__parameters__h__start=start)
    assert_within_bar(levels[-1], "parameter_h", true.x[0])
    assert_within_bar(levels[-1], "objective", true.cost)
    assert levels[-1].parameter_h_deviation == pytest.approx(covariance[0, 0] ** 0.5, rel=1e-5)
    assert levels[-1].noise_ratio == pytest.approx((2 * true.cost / 4) ** 0.5 / 0.3, rel=1e-4)
    assert levels[-1].newton_steps <= 3
    assert not warnings_of(levels)


def test_two_layers_have_the_fit_and_the_correlation_of_their_closed_form():
    true, covariance = closed_form_fit(layers_state, LAYERS_READINGS, [5, 10], 2)
    deviations = np.sqrt(covariance.diagonal())
    level = levels_of(LAYERS)[-1]
    assert level.parameters == pytest.approx({"k1": true.x[0], "k2": true.x[1]}, rel=1e-8)
    assert [level.parameter_k1_deviation, level.parameter_k2_deviation] == pytest.approx(deviations, rel=1e-6)
    assert level.correlations == pytest.approx(covariance / np.outer(deviations, deviations), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_does_not_depend_on_its_units_or_on_a_start_that_is_twenty_times_off(seed):
    random = np.random.default_rng(seed)
    length, state, conductivity = 10.0 ** random.uniform(-6, 6, 3)
    true = closed_form_fit(layers_state, LAYERS_READINGS, [5, 10], 2)[0].x * conductivity
    starts = true * 20.0 ** np.array([(-1) ** seed, (-1) ** (seed // 2)])
    study = changed(
        fitting(LAYERS, k1=starts[0], k2=starts[1]),
        domain__box=[side * length for side in LAYERS["domain"]["box"]],
        equation__source=100 * state * conductivity / length**2,
        objective__sensors=(np.array(LAYERS["objective"]["sensors"]) * [1, length, state]).tolist(),
    )
    assert [*levels_of(study)[-1].parameters.values()] == pytest.approx(true, rel=1e-7)


@pytest.mark.parametrize("weight", [0, 0.1])
def test_a_target_far_from_any_state_is_fitted_with_its_weight(weight):
    """The residuals stay large, so that Gauss–Newton alone would converge slowly."""
    x, weights = np.polynomial.legendre.leggauss(30)
    x = (x + 1) / 2

    def cost(c):
        state = np.cosh(c**0.5 * (1 - x)) / np.cosh(c**0.5)
        return weights @ (state - (3 - 4 * x)) ** 2 / 4 + weight / 2 * ((c - 4) / 4) ** 2

    true = minimize_scalar(cost, bracket=(0.1, 1, 30), tol=1e-12)
    study = fitting(SLAB, c=4) | {"equation": {"reaction": "c"}, "objective": {"target": "3 - 4*x"}}
    level = levels_of(study, boundary__value=1, control__weight=weight, stop__accuracy=1e-6)[-1]
    assert level.parameter_c == pytest.approx(true.x, rel=1e-6)
    assert_within_bar(level, "objective", true.fun)


def test_a_strength_may_start_at_zero_or_with_the_wrong_sign():
    for start in (0, -5):
        level = first_level(fitting(SLAB, q=start), equation__source="q", objective__sensors=[[1, 0.5, 3e7]])
        assert level.parameter_q == pytest.approx(6e7)


@pytest.mark.parametrize(
    ("starts", "keys", "true"),
    [
        (  # the bounds say nothing of the size
            {"c": {"start": 0, "lower": 0, "upper": 1}},
            {"boundary__value": 1000, "boundary__nonlinearity": {"right": "c*state^4"}},
            {"c": 680 / 320**4},
        ),
        ({"q": 1e-4}, {"boundary__value": "100*y", "equation__source": "q"}, {"q": 540}),  # too small to be felt
        ({"a": 1}, {"boundary__value": 400, "boundary__nonlinearity": {"right": "(a - 1)*state"}}, {"a": 1.25}),
    ],
)
def test_a_fit_leaves_a_start_at_which_its_term_vanishes(starts, keys, true):
    study = changed(fitting(SLAB, **starts), equation__source=0, objective__sensors=[[1, 0.5, 320]])
    assert first_level(study, **keys).parameters == pytest.approx(true, rel=1e-5)


def test_a_parameter_may_be_felt_only_once_another_has_left_zero():
    x = np.array([0.3, 0.6, 1])
    readings = 3 * (1 - np.exp(-x) - x / np.e)
    sensors = np.c_[x, [0.5] * 3, readings].tolist()
    level = first_level(fitting(SLAB, a=0, b=0), equation__source="a*exp(b*x)", objective__sensors=sensors)
    assert level.parameters == pytest.approx({"a": 3, "b": -1}, rel=1e-3)


def test_an_output_has_the_fitted_values_in_its_data():
    outputs = {"loss": {"integral": "flux", "where": "left"}}
    level = levels_of(FIN, outputs=outputs)[-1]
    m = np.sqrt(closed_form_fit(lambda values: fin_state(values[0]), FIN_READINGS, [10], 0.3)[0].x[0] / 0.4)
    assert_within_bar(level, "loss", -0.4 * 60 * m * np.tanh(0.3 * m) * 0.05)


def test_a_cooling_curve_gives_the_rate_and_the_start_with_their_deviations(tmp_path):
    """A uniform body cools like T₀ exp(−c t). The readings are linear between their times."""
    times = np.linspace(0, 2, 21)
    readings = 5 * np.exp(-1.3 * times) + 0.05 * np.random.default_rng(0).normal(size=times.size)
    np.savetxt(tmp_path / "log.csv", np.c_[times, readings], delimiter=",", header="t,A", comments="")
    points, weights = np.polynomial.legendre.leggauss(6)
    t = (times[:-1, None] + 0.05 * (points + 1)).ravel()
    roots = np.sqrt(np.tile(0.05 * weights, 20))
    spread = roots[:, None] * np.array([np.interp(t, times, unit) for unit in np.eye(times.size)]).T
    true, _ = closed_form_fit(lambda v: roots * v[0] * np.exp(-v[1] * t), spread @ readings, [5, 1], 1)
    deviations = 0.05 * np.linalg.norm(np.linalg.pinv(true.jac) @ spread, axis=1)

    level = levels_of(fitting(COOLING, T0=100, c=0.06), tmp_path)[-1]
    assert_within_bar(level, "parameter_T0", true.x[0])
    assert_within_bar(level, "parameter_c", true.x[1])
    assert [level.parameter_T0_deviation, level.parameter_c_deviation] == pytest.approx(deviations, rel=1e-4)
    assert 0.5 < level.noise_ratio < 1.5


def test_the_bias_from_readings_that_are_far_apart_is_estimated_and_warned_of(tmp_path):
    times = np.linspace(0, 4, 9)
    np.savetxt(tmp_path / "log.csv", np.c_[times, 80 * np.exp(-times)], delimiter=",", header="t,A", comments="")
    study = COOLING | {"time": {"end": 4, "initial": 80}}
    levels = levels_of(fitting(study, c=3), tmp_path)
    assert levels[-1].sampling_ratio == pytest.approx((1 - levels[-1].parameter_c) / 1e-3, rel=0.1)
    assert "too far apart in time" in warnings_of(levels)


IN_TIME = {"time": {"end": 1, "initial": 1}}


@pytest.mark.parametrize(
    "keys",
    [
        {"equation__diffusion": "1 + a^2*x"},
        {"equation__diffusion": [["2", "a"], ["a", "1 + a"]], "equation__source": "y"},
        {"equation__diffusion": "1 + a*state^2"},
        {"equation__diffusion": "0.01*a", "equation__velocity": ["a", 0.3]},
        {"equation__nonlinearity": "exp(a*state)"},
        {"equation__contact": {"x < 0.5": "1/a"}},
        {"equation__source": "exp(-9*(x - a)^2)"},
        {"boundary__value": "sin(a*y)", "boundary__transfer": {"top": "a"}, "boundary__flux": "a*x"},
        {"boundary__nonlinearity": "a*state^4"},
        {"domain__axisymmetric": True, "boundary__dirichlet": "right", "equation__reaction": "a"},
        {"domain__box": [0, 1, 0, 1, 0, 1], "domain__cells": 1, "boundary__transfer": "a"},
        IN_TIME | {"equation__capacity": "a + t*x", "boundary__value": "cos(a*t)"},
        IN_TIME | {"time": {"end": 1, "initial": "a*x*y"}, "equation__diffusion": "a*(1 + state^2)"},
        IN_TIME | {"equation__contact": {"x < 0.5": "a"}, "equation__velocity": ["a*t", 0], "boundary__flux": "a"},
    ],
)
def test_a_sensitivity_is_the_limit_of_difference_quotients(keys):
    study = changed(fitting(SLAB, a=0.6) | {"objective": {"target": 1}}, method={"degree": 2}, **keys)
    task = setup_of(study).task
    discrete = task.discretise(task.mesh)
    below, at, above = (Evaluation(discrete, np.array([value]), None) for value in (0.6999, 0.7, 0.7001))
    quotient = (above.state - below.state) / 2e-4
    assert at.fit.sensitivities[0] == pytest.approx(quotient, abs=1e-5 * np.abs(quotient).max())


def test_a_stored_fit_is_whole_and_has_the_same_successor(tmp_path):
    setup = setup_of(FIN | {"stop": {"levels": 2}})
    first, second = loop.adapt(setup.task, setup.stop)
    save_level(tmp_path / "level.npz", first)
    stored = load_level(tmp_path / "level.npz")
    assert (stored.parameters, stored.correlations) == (first.parameters, [[1]])
    (resumed,) = loop.adapt(setup.task, setup.stop, stored)
    assert resumed.numbers | {"seconds": 0} == second.numbers | {"seconds": 0}


# Deviations


ACTUATORS = {"weight": 0.02, "actuators": {"a": {"shape": "x < 0.5"}, "b": {"shape": "x^2"}}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "names"),
    [(LAYERS, ["parameter_k1", "parameter_k2"]), (SLAB | {"control": ACTUATORS}, ["amplitude_a", "amplitude_b"])],
)
def test_the_deviations_are_the_spread_of_repeated_fits_to_noise(study, names):
    """A deviation that is estimated from 200 fits errs by 5%, so 15% is three times that."""
    random = np.random.default_rng(0)
    study = changed(study, method={"degree": 2})
    level = first_level(study)
    sensors = np.array(study["objective"]["sensors"], float)
    fits = []
    for _ in range(200):
        noisy = sensors + np.outer(random.normal(size=len(sensors)), [0, 0, study["objective"]["noise"]])
        numbers = first_level(study, objective__sensors=noisy.tolist()).numbers
        fits.append([numbers[name] for name in names])
    assert [level.numbers[f"{name}_deviation"] for name in names] == pytest.approx(np.std(fits, axis=0), rel=0.15)
    assert level.correlations[0, 1] == pytest.approx(np.corrcoef(fits, rowvar=False)[0, 1], abs=0.15)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"control__weight": 0, "objective__sensor_weight": 7},
        {"control__kind": "dirichlet", "control__where": "right", "control__actuators__a__shape": "y"},
        {"time": {"end": 2}, "control__steady": True, "objective__target": "x"},
    ],
)
def test_an_amplitudes_deviation_follows_from_its_response_to_each_reading(keys):
    study = changed(SLAB | {"control": ACTUATORS}, method={"degree": 2}, **keys)
    level = first_level(study)
    sensors = np.array(study["objective"]["sensors"])
    moved = [first_level(study, objective__sensors=(sensors + np.outer(row, [0, 0, 1])).tolist()) for row in np.eye(3)]
    deviations = 0.01 * np.linalg.norm([other.amplitudes() - level.amplitudes() for other in moved], axis=0)
    assert [level.amplitude_a_deviation, level.amplitude_b_deviation] == pytest.approx(deviations, rel=1e-4)


# What the data cannot tell


def test_a_product_is_fitted_and_its_factors_are_named():
    levels = levels_of(fitting(SLAB, a=1, b=30, c=0.1), equation__diffusion="a*b", boundary__value="c")
    alone = levels_of(fitting(SLAB, k=1, c=0.1), equation__diffusion="k", boundary__value="c")[-1]
    level = levels[-1]
    assert level.parameter_a * level.parameter_b == pytest.approx(alone.parameter_k)
    assert level.parameter_a_deviation == level.parameter_b_uncertainty == np.inf
    assert level.parameter_c_deviation == pytest.approx(alone.parameter_c_deviation)
    assert warnings_of(levels).startswith("the data determine only a combination of a and b,")
    assert len(levels) == 2


def test_a_fit_follows_a_narrow_curved_valley():
    x = np.array([0.3, 0.6, 1])
    readings = 420 * np.log(1 + x / 20) - 20 * x  # the state for the diffusion 2 + x/10
    sensors = np.c_[x, 0 * x + 0.5, readings].tolist()
    level = first_level(fitting(SLAB, a=1, b=3), equation__diffusion="a*b + b*x/1000", objective__sensors=sensors)
    assert level.parameters == pytest.approx({"a": 0.02, "b": 100}, rel=1e-3)


def test_one_factor_makes_up_for_the_bound_of_the_other():
    study = fitting(SLAB, a={"start": 0.1, "upper": 0.2}, b=0.1)
    level = first_level(study, equation__diffusion="a*b", objective__sensors=[[1, 0.5, 0.5]])
    assert level.parameter_a * level.parameter_b == pytest.approx(2)
    assert level.parameter_a_status == level.parameter_b_status == 3


@pytest.mark.parametrize(
    "keys",
    [
        {"equation__source": "2 + q*(y - 0.5)"},  # the sensors lie on its line of symmetry
        {"equation__diffusion": [["k", 0], [0, "q"]]},  # nothing flows along y
    ],
)
def test_a_parameter_that_no_reading_feels_is_named_and_stays_at_its_start(keys):
    levels = levels_of(fitting(SLAB, k=1, q=3), **{"equation__diffusion": "k"} | keys)
    assert levels[-1].parameters == pytest.approx({"k": 2.01, "q": 3}, abs=0.01)
    assert warnings_of(levels).startswith("no reading feels q near 3,")


def test_a_parameter_at_its_bound_is_named_and_the_misfit_is_warned_of():
    levels = levels_of(fitting(SLAB, k={"start": 1, "upper": 1.5}), equation__diffusion="k")
    assert levels[-1].parameters == {"k": 1.5}
    assert np.isnan(levels[-1].parameter_k_deviation)
    assert "k ends at its upper bound 1.5" in warnings_of(levels)
    assert "times objective.noise" in warnings_of(levels)


def test_the_residuals_of_a_coarse_mesh_are_not_blamed_on_the_model():
    sensors = np.c_[FIN_X, 0 * FIN_X, fin_state(12)].tolist()
    level = first_level(FIN, objective={"sensors": sensors, "noise": 1e-4}, domain__cells=2, method__degree=2)
    assert level.noise_ratio > 3 and "the discretisation may cause that" in warnings_of([level])


def test_a_conductance_that_runs_to_infinity_ends_where_it_is_no_longer_felt():
    levels = levels_of(fitting(SLAB, h=1), equation__contact={"x < 0.5": "h"})
    assert "no reading feels h" in warnings_of(levels)


def test_a_fit_that_would_leave_the_valid_data_asks_for_bounds():
    study = changed(fitting(SLAB, c=0.5), equation__contact={"x < 0.5": "c"}, equation__reaction=1)
    with pytest.raises(InputError, match=r"would go on to where equation\.contact"):
        first_level(study, objective__sensors=[[1, 0.5, 3]])


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"domain__box": [0, "k", 0, 1]}, "keeps the domain and the sensors fixed"),
        ({"equation__source": {"x < k": 1}}, "would move a border"),
        ({"equation__source": "where(x < k, 1, 0)"}, "would move a border"),
        ({"parameters": {"half": "k/2"}, "boundary__dirichlet": "x < half"}, "would move a border"),
        ({"equation__diffusion": 1}, "control.parameters.k: no formula"),
        ({"objective__target": "k"}, "stands in the objective"),
        ({"parameters": {"k": 1}}, "keep one of the two"),
        ({"control__parameters__k__lower": 3}, "is not between its bounds"),
        ({"control__parameters__k__start": -1}, "equation.diffusion: is -1"),
        ({"control__actuators": {"a": {"shape": 1}}}, "give it a parameter as its strength"),
        ({"state": {"upper": 1}}, "state: cannot be combined"),
        ({"boundary__dirichlet": "none"}, "the state is not unique"),
        ({"method": {"name": "lagrange"}}, "use galerkin"),
        ({"objective__sensors": None, "objective__target": 1}, "needs objective.sensors"),
        ({"outputs": {"power": {"integral": "control"}}}, "has no field"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_reason(keys, reason):
    study = changed(changed(fitting(SLAB, k=1), equation__diffusion="k"), **keys)
    assert reason in "\n".join(f"{finding.key}: {finding.reason}" for finding in findings_of(study))
