"""Problems in time, against closed forms, independent true values and invariants."""

import numpy as np
import pytest
from helpers import ROOT, changed, findings_of, first_level, levels_of, setup_of, shipped
from scipy.integrate import solve_bvp
from scipy.special import erfc

from ocafem.adaptivity import loop
from ocafem.results.store import load_level, save_level
from ocafem.study.yaml_file import read_yaml

BENCHMARKS = ROOT / "benchmarks"
KNOWN = read_yaml(BENCHMARKS / "time.yaml").content
QUICK = "sine", "lamps", "warmup", "quench", "ignition", "shock", "steady-actuators", "sparse"
SMALL = {
    "domain": {"cells": 2},
    "time": {"end": 1},
    "equation": {"diffusion": 0.5},
    "boundary": {"dirichlet": "left"},
    "control": {"weight": 0.01, "actuators": {"a": {"shape": "x"}}},
    "objective": {"target": "x*t"},
    "stop": {"levels": 2},
}
FIELD = {"weight": 0.01, "lower": 0, "upper": 1.5}
UNCONTROLLED = SMALL | {"control": {"weight": 1e12, "actuators": {"a": {"shape": 1}}}}


def reasons(study, **keys):
    return "\n".join(f"{finding.key}: {finding.reason}" for finding in findings_of(changed(study, **keys)))


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in KNOWN["x-objectives"]]
)
def test_the_bars_cover_the_true_objective_and_peak(name):
    levels = levels_of(KNOWN["studies"][name], BENCHMARKS, stop={"accuracy": 1e-3, "levels": 3})
    objective, peak = KNOWN["x-objectives"][name], KNOWN["x-peaks"][name]
    assert levels[-1].objective == pytest.approx(objective, rel=1e-2)
    for level in levels[1:]:  # the true values have the errors that time.yaml states
        assert abs(level.objective - objective) <= level.objective_uncertainty + 2e-7 * objective
        assert abs(level.state_max - peak) <= level.state_max_uncertainty + 1e-4 * peak


def test_the_amplitude_of_a_closed_form_lies_within_its_bar():
    level = levels_of(KNOWN["studies"]["sine"], stop={"accuracy": 1e-4})[-1]
    times = (np.arange(2000) + 0.5) / 2000
    error = np.sqrt(np.mean((level.amplitudes(times)[0] - (1 - times)) ** 2))
    assert error <= level.control_uncertainty <= 1e-4 * level.control_norm


@pytest.mark.parametrize(
    ("keys", "volume"),
    [
        ({"domain": {"box": [0, 2, 0, 1], "cells": 1}}, 2),
        ({"domain": {"box": [0, 1, 0, 1, 0, 3], "cells": 1}, "method": {"degree": 2}}, 3),
        ({"domain": {"cells": 1, "axisymmetric": True}}, np.pi),
        ({"equation__contact": {"x < 0.5": 3}, "equation__diffusion": "1 + state^2"}, 1),
    ],
)
def test_a_uniform_body_follows_its_ordinary_differential_equation(keys, volume):
    """(1 + t) y′ + y³ = u from y(0) = 1. The cost is ∫ (y − sin 3t)²/2 + 0.1 u²/2 + y(1)², for each unit of volume."""
    study = SMALL | {
        "time": {"end": 1, "initial": 1},
        "equation": {"capacity": "1 + t", "nonlinearity": "state^3"},
        "boundary": {"dirichlet": "none"},
        "control": {"weight": 0.1},
        "objective": {"target": "sin(3*t)", "final": 0, "final_weight": 2},
        "stop": {"accuracy": 1e-3},
    }

    def rates(t, values):
        y, costate, _ = values
        u = -costate / (0.1 * (1 + t))
        misfit = y - np.sin(3 * t)
        return np.array([(u - y**3) / (1 + t), 3 * y**2 * costate / (1 + t) - misfit, misfit**2 / 2 + 0.05 * u**2])

    def ends(start, end):
        return np.array([start[0] - 1, end[1] - 2 * end[0], start[2]])

    y, _, running = solve_bvp(rates, ends, np.linspace(0, 1, 20), np.ones((3, 20)), tol=1e-8, max_nodes=10**5).sol(1)
    level = levels_of(study, **keys)[-1]
    assert abs(level.objective - volume * (running + y**2)) <= level.objective_uncertainty < 1e-3 * level.objective


def test_what_is_stored_is_what_has_entered_and_not_left():
    outputs = {"stored": {"integral": "state", "time": "end"}, "lost": {"integral": "flux", "where": "left"}}
    level = first_level(SMALL, equation__capacity=3, equation__source="where(t > 0.37, 2, 0)", outputs=outputs)
    assert 3 * level.stored + level.lost == pytest.approx(level.control_integral + 2 * 0.63, rel=1e-6)


@pytest.mark.parametrize("control", [SMALL["control"], FIELD, FIELD | {"steady": True}])
def test_the_units_of_time_length_and_state_do_not_matter(control):
    time, length, state = 3600.0, 0.01, 250.0
    scaled = changed(
        SMALL | {"control": control},
        domain={"box": [0, length, 0, length], "cells": 2},
        time__end=time,
        equation={"diffusion": 0.5 * length**2, "capacity": time},
        objective__target=f"{state} * x/{length} * t/{time}",
    )
    if "actuators" in control:
        scaled = changed(scaled, control={"weight": 0.01 * length**2, "actuators": {"a": {"shape": f"x/{length}"}}})
    else:
        scaled = changed(scaled, control__upper=1.5 * state)
    plain, physical = levels_of(SMALL | {"control": control})[-1], levels_of(scaled)[-1]
    assert physical.objective == pytest.approx(plain.objective * time * (length * state) ** 2, rel=1e-6)
    assert physical.times == pytest.approx(plain.times * time)
    assert physical.accuracy == pytest.approx(plain.accuracy, rel=0.05)


@pytest.mark.parametrize("control", [SMALL["control"], FIELD, {"kind": "neumann", "where": "right", "weight": 0.01}])
def test_a_stored_level_has_the_same_fields_and_the_same_successor(control, tmp_path):
    setup = setup_of(changed(SMALL | {"control": control}, time__initial="x*y"))
    first, second = loop.adapt(setup.task, setup.stop)
    save_level(tmp_path / "level.npz", first)
    stored = load_level(tmp_path / "level.npz")
    times = np.array([0, 0.2, 0.77, 1])
    for name in ("state", "control"):
        assert stored.fields[name](1, 0.3, t=times) == pytest.approx(first.fields[name](1, 0.3, t=times))
    assert stored.at_time(0).state(0.5, 0.3) == pytest.approx(0.15)
    (resumed,) = loop.adapt(setup.task, setup.stop, stored)
    assert resumed.numbers | {"seconds": 0} == second.numbers | {"seconds": 0}


def test_a_bound_on_the_state_holds_between_the_nodes():
    level = levels_of(SMALL | {"control": FIELD | {"steady": True}}, state={"upper": 0.4})[-1]
    peak = level.state(np.linspace(0, 1, 50)[:, None], 0.3, t=np.linspace(0, 1, 200)).max()
    assert peak == pytest.approx(0.4, abs=level.state_max_uncertainty)
    assert level.state_max_uncertainty < 1e-2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"control__kind": "dirichlet"}, "control.kind: in time, the control must be"),
        ({"control__weight": 0}, "ever shorter pulses"),
        ({"equation__capacity": "0.5 - t"}, "must be positive"),
        ({"boundary__dirichlet": "x < t"}, "boundary.dirichlet: this place cannot change in time"),
        ({"time": None}, "only in a study with the section `time`"),
        ({"time__initial": 2, "state": {"upper": 1}}, "initial"),
        ({"equation__source": "where(mod(t, 1e-4) < 5e-5, 1, 0)"}, "4,000"),
        ({"domain__cells": 700}, "the limit is 10,000,000"),
        ({"outputs": {"peak": {"max": "state", "where": "t > 2"}}}, "outputs.peak: its place is empty at all times"),
        ({"outputs": {"m": {"mean": "state", "where": "t > 0.5", "time": 0.2}}}, "is empty at its time 0.2"),
        ({"state": {"lower": 1, "where": "t > 2"}}, "state.where: is empty at all times"),
        ({"state": {"lower": {"t == 0.5": 1}}}, "state.lower: holds at a single time"),
        ({"objective": {"final": 1, "where": "t < 0.5"}}, "objective.final: is compared on objective.where"),
        ({"reference": {"dofs": 1e5}}, "its error bars estimate them"),
    ],
)
def test_what_is_not_covered_is_refused_with_its_reason(keys, reason):
    assert reason in reasons(SMALL, **keys)


def test_an_amplitude_may_vanish_by_symmetry():
    level = first_level(
        SMALL | {"domain": {"shape": "disc"}, "boundary": {}}, objective__target=1, method={"degree": 2}
    )
    assert level.objective == pytest.approx(np.pi / 2, rel=1e-4)
    assert level.control_norm < 1e-9


def test_a_distributed_control_holds_an_insulated_body_at_its_bound():
    """y′ = u from 0, towards the target 1 under the bound ½. It is 1 − cosh((t − s)/√α)/2 until it arrives at s."""
    alpha = 0.04
    study = SMALL | {"domain": {"cells": 1}, "boundary": {"dirichlet": "none"}, "control": {"weight": alpha}}
    level = levels_of(study, objective__target=1, state={"upper": 0.5}, method={"degree": 2}, stop__levels=3)[-1]
    arrival = alpha**0.5 * np.arccosh(2)
    true = alpha**0.5 * np.sinh(2 * np.arccosh(2)) / 16 + (1 - arrival) / 8
    assert abs(level.objective - true) <= level.objective_uncertainty < 1e-2 * true


@pytest.mark.slow
def test_a_tiny_weight_under_a_bound_on_the_state_gets_a_larger_reduced_model():
    study = shipped("warm-up", "warm-up", control__weight=1e-3, method__degree=3, method__time_degree=3)
    level = levels_of(study, stop={"levels": 2})[-1]
    assert level.linear_iterations < 50 * level.newton_steps
    assert abs(level.state_max - 200) <= level.state_max_uncertainty


def test_a_named_side_may_be_heated_for_a_while():
    """The body is insulated, and a flux of 3 acts on a side of length 1 for 0.2."""
    boundary = {"dirichlet": "none", "flux": {"left and t > 0.1 and t < 0.3": 3}}
    level = first_level(UNCONTROLLED, boundary=boundary, outputs={"heat": {"integral": "state", "time": "end"}})
    assert level.heat == pytest.approx(0.6)


def test_a_peak_beside_a_wall_that_is_hot_for_a_while_is_no_overshoot():
    """At the depth x, the state is erfc(x/√(4t)) less the same after a delay."""
    level = levels_of(
        UNCONTROLLED,
        domain={"box": [0, 2, 0, 0.5], "cells": [4, 1]},
        time={"end": 0.2},
        equation={},
        boundary__value={"t < 0.0125": 1},
        outputs={"peak": {"max": "state", "where": "x > 0.15"}},
    )[-1]
    times = np.linspace(1e-6, 0.01, 1000)
    true = np.max(erfc(0.075 / np.sqrt(times + 0.0125)) - erfc(0.075 / np.sqrt(times)))
    assert abs(level.peak - true) <= level.peak_uncertainty < true


@pytest.mark.parametrize("time", [{"time": 0.5}, {}])
def test_a_flux_is_read_under_a_diffusion_that_depends_on_the_state(time):
    """The state is x + t, and so the flux that leaves on the left is 1 + t."""
    level = first_level(
        UNCONTROLLED,
        time__initial="x",
        equation={"diffusion": "1 + state"},
        boundary={"dirichlet": ["left", "right"], "value": "x + t"},
        outputs={"loss": {"integral": "flux", "where": "left"} | time},
    )
    assert level.loss == pytest.approx(1.5)
    assert level.loss_uncertainty < 1e-6


def test_an_output_may_be_taken_over_a_part_of_the_time():
    """The state is x + t."""
    level = first_level(
        UNCONTROLLED,
        time__initial="x",
        equation__source=1,
        boundary={"dirichlet": ["left", "right"], "value": "x + t"},
        outputs={
            "least": {"min": "state", "where": "t > 0.3"},
            "peak": {"max": "state", "where": "top and t > 0.1 and t < 0.6"},
            "mean": {"mean": "state", "where": "t > 0.3"},
            "loss": {"integral": "flux", "where": "left and t < 0.6"},
        },
    )
    assert [level.least, level.peak, level.numbers["mean"], level.loss] == pytest.approx([0.3, 1.6, 1.15, 0.3])


def test_extremes_between_the_nodes_are_those_of_the_continuous_state():
    """The state is 1 + t − t⁴ everywhere. No step's cubic has these values at its start."""
    keys = {"boundary__dirichlet": "none", "time": {"end": 0.9, "initial": 1}, "equation__source": "1 - 4*t^3"}
    level = first_level(UNCONTROLLED, **keys, outputs={"late": {"max": "state", "where": "t > 0.7"}})
    assert level.state_min == pytest.approx(1, abs=1e-9)
    assert level.state_max == pytest.approx(1 + 0.75 / 4 ** (1 / 3), abs=1e-7)
    assert level.late == pytest.approx(1.7 - 0.7**4, abs=1e-9)


@pytest.mark.parametrize(
    ("state", "true"), [({"lower": 1, "where": "t > 0.5"}, 1), ({"lower": {"t == 1": 1}}, 0.5)], ids=["from", "end"]
)
def test_a_bound_holds_from_the_very_time_at_which_it_sets_in(state, true):
    """y′ = u must take y from 0 to 1 by a time s. That costs 1/(2s)."""
    study = UNCONTROLLED | {"domain": {"cells": 1}, "boundary": {"dirichlet": "none"}, "state": state}
    level = first_level(study, objective=None, control__weight=1, method={"degree": 2})
    assert level.objective == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize("rate", [30, 300, 1e5])
def test_a_fast_rise_has_no_peak_above_its_end(rate):
    """The state is 1 − exp(−rate t) everywhere."""
    level = first_level(UNCONTROLLED, boundary__dirichlet="none", equation={"reaction": rate, "source": rate})
    assert abs(level.state_max - 1) <= min(level.state_max_uncertainty, 0.1)


@pytest.mark.parametrize("place", ["mod(t, 0.3) < 1e-5", "mod(t + 0.2, 0.3) > 0.3 - 1e-5 or t < 1e-5"])
def test_no_pulse_of_a_periodic_source_is_missed(place):
    """Each of four pulses adds 1 to the state."""
    level = first_level(UNCONTROLLED, boundary__dirichlet="none", time__end=0.95, equation__source={place: 1e5})
    assert level.state_max == pytest.approx(4)


@pytest.mark.parametrize("middle", [0.244, 0.37, 0.494])
def test_the_tail_of_a_pulse_is_not_lost_in_a_long_step(middle):
    keys = {"boundary__dirichlet": "none", "equation__source": f"exp(-((t - {middle})/0.003)^2)/0.003"}
    level = levels_of(UNCONTROLLED, **keys, domain__cells=1, outputs={"heat": {"mean": "state", "time": "end"}})[-1]
    assert abs(level.heat - np.pi**0.5) <= level.heat_uncertainty < 1e-2


def test_amplitudes_that_go_from_bound_to_bound_are_not_taken_for_a_stalled_solver(caplog):
    """The active set stays the same in such a step. A direct solve of all steps at once would take very long."""
    heaters = {"a": {"shape": "where(x < 0.04, 2e5, 0)"}, "b": {"shape": "where(x > 0.06 and y < 0.04, 2e5, 0)"}}
    study = {
        "domain": {"shape": "box", "box": [0, 0.1, 0, 0.08, 0, 0.06], "cells": [5, 4, 3]},
        "method": {"degree": 2},
        "time": {"end": 300, "initial": 20},
        "equation": {"diffusion": 45, "capacity": 3.6e6},
        "boundary": {"dirichlet": "none", "transfer": 25, "flux": 500},
        "control": {
            "kind": "neumann",
            "where": "z < 1e-9",
            "weight": 1e-5,
            "lower": 0,
            "upper": 1,
            "actuators": heaters,
        },
        "objective": {"target": "20 + t/5"},
    }
    first_level(study)
    assert "stalled" not in caplog.text


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize(
    ("place", "x", "is_infinite"),
    [
        ({}, 0.7, True),
        ({"kind": "neumann", "where": "right"}, 1, True),
        ({"kind": "neumann", "where": "right"}, 0.7, False),
    ],
)
def test_a_field_is_infinite_at_a_sensor_that_it_touches(place, x, is_infinite, steady):
    """The state stays below the readings, so the control has a logarithmic peak, and no such dip."""
    control = place | {"weight": 1, "steady": steady}
    level = first_level(SMALL | {"control": control, "objective": {"sensors": [[x, 0.4, 5], [0.3, 0.6, 5]]}})
    assert np.isinf(level.control_max_uncertainty) == is_infinite
    assert np.isfinite(level.control_min_uncertainty)


@pytest.mark.parametrize(("weight", "start"), [(1e-6, 1), (1e-8, 0)])
def test_the_bars_see_layers_that_are_far_shorter_than_a_step(weight, start):
    """y′ = u, with the target d = start + 20 t², gives y = d + 40 α + a exp(−t/s) + b exp((t − 1)/s) with s = √α."""
    s = weight**0.5
    a, b = -start - 40 * weight, -40 * s
    misfit = 1600 * weight**2 + 80 * weight * s * (a + b) + s * (a * a + b * b) / 2
    cost = weight * (1600 / 3 - 80 * a * s + 80 * b * (1 - s)) + s * (a * a + b * b) / 2
    t = np.unique(np.r_[np.geomspace(s / 300, 1, 2000), 1 - np.geomspace(s / 300, 1, 2000)])
    control = 40 * t - a / s * np.exp(-t / s) + b / s * np.exp((t - 1) / s)
    study = {
        "domain": {"cells": 1},
        "time": {"end": 1},
        "boundary": {"dirichlet": "none"},
        "control": {"weight": weight},
        "objective": {"target": f"{start} + 20*t^2"},
        "method": {"degree": 2},
    }
    for level in levels_of(study, stop={"levels": 4}):
        assert abs(level.objective - (misfit + cost) / 2) <= level.objective_uncertainty
        error = np.trapezoid((level.control(0.3, 0.4, t=t) - control) ** 2, t) ** 0.5
        assert error <= level.control_uncertainty or level.index == 0
