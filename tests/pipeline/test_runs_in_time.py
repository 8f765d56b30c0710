"""The workflow on problems in time: its files, its words and units, resuming, and the shipped example."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, changed, levels_of, setup_of, shipped

import ocafem
from ocafem.figures.summary import answers
from ocafem.results.schedule import schedule_of
from ocafem.results.series import write_series
from ocafem.study.description import describe_run
from ocafem.study.labels import labels_of
from workflow import DATASET, Folder, same_numbers

HEATED = {
    "domain": {"cells": 2},
    "time": {"end": 2, "initial": 1},
    "equation": {"capacity": 3},
    "boundary": {"dirichlet": "none"},
    "control": {"kind": "neumann", "where": "left", "weight": 0.01, "lower": 0, "upper": 4},
    "objective": {"target": 2},
    "units": {"length": "m", "time": "s", "state": "K", "control": "W/m²"},
    "method": {"degree": 2},
    "stop": {"levels": 2},
}
"""An insulated square, so the control's integral is the heat that the body gains."""
FINAL_ONLY = {"target": None, "final": 5}
TOTAL = """
from ocafem.extend import cell_integrals

def total(problem, solution):
    return cell_integrals(solution.control, solution.mesh).sum()
"""
SWITCHING = changed(
    HEATED,
    control={"kind": "distributed", "where": None, "weight": 1e-6, "lower": -1, "upper": 2},
    control__actuators={"a": {"shape": "x < 0.5"}},
    objective__target="1 + cos(5*t)",
)


@pytest.fixture(scope="module")
def heated():
    return list(ocafem.adapt(HEATED))


def test_a_schedule_keeps_the_bounds_and_the_accuracy_across_switches():
    level = levels_of(SWITCHING)[-1]
    times, columns = schedule_of(level, setup_of(SWITCHING).task.problem, tolerance=1e-4)
    amplitude = columns["amplitude_a"]
    assert (np.diff(times) > 0).all() and np.isin([*level.times, 0.3], times).all()
    assert (amplitude.min(), amplitude.max()) == (-1, 2)
    fine = np.linspace(0, 2, 400_001)
    (exact,) = level.amplitudes(fine)
    assert np.linalg.norm(np.interp(fine, times, amplitude) - exact) < 1e-4 * np.linalg.norm(exact)


def test_the_schedule_of_a_field_adds_up_to_the_heat_gained(heated):
    level = heated[-1]
    times, columns = schedule_of(level, setup_of(HEATED).task.problem)
    x, y = np.meshgrid(*[np.linspace(0.005, 0.995, 100)] * 2)
    gained = 3 * (level.state(x, y, t=2).mean() - 1)
    assert np.trapezoid(columns["control_integral"], times) == pytest.approx(gained, rel=2e-3)
    assert columns["control_mean"] == pytest.approx(level.control(0, y[:, :1], t=times).mean(axis=0), abs=0.005)
    assert columns["control_mean"].min() >= 0 and columns["control_mean"].max() <= 4


def test_a_series_holds_the_state_at_its_times(heated, tmp_path):
    level = heated[-1]
    write_series(level, tmp_path / "s.pvd", tmp_path / "frames")
    entries = ElementTree.parse(tmp_path / "s.pvd").findall("Collection/DataSet")
    times = [float(entry.get("timestep")) for entry in entries]
    assert (times[0], times[-1]) == (0, 2) and times == sorted({*times}) and 20 < len(times) < 75
    for time, entry in zip(times[::7], entries[::7], strict=True):
        grid = meshio.read(tmp_path / entry.get("file"))
        assert grid.point_data["state"] == pytest.approx(level.state(*grid.points.T[:2], t=time))


def test_the_answer_gives_the_energy(heated):
    fields, _ = answers(ocafem.history(heated), max_runs=1)
    assert "energy" in fields and " J/m" in fields and "power" not in fields


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, {"objective": "K²·m²·s", "lost": "J/m", "losing": "W/m", "control_norm": "W·s^0.5/m^1.5"}),
        ({"units__time": "h"}, {"control_integral": "W·h/m", "lost": "W·h/m", "state_max": "K"}),
        ({"units__time": None}, {"objective": "", "control_integral": "", "control_norm": "", "losing": "W/m"}),
        ({"objective": FINAL_ONLY}, {"objective": "K²·m²", "misfit": "K·m", "final_misfit_rms": "K"}),
    ],
)
def test_units_in_time(keys, expected):
    lost = {"integral": "flux", "where": "right"}
    labels = labels_of(setup_of(changed(HEATED, outputs={"lost": lost, "losing": lost | {"time": 1}}, **keys)))
    assert {name: labels.unit_of(name) for name in expected} == expected


def test_the_description_tells_of_time():
    study = changed(HEATED, objective=FINAL_ONLY, outputs={"peak": {"max": "state", "time": 1.5}})
    lines = dict(describe_run(setup_of(study)))
    assert lines["time"] == "from 0 to 2 s; at first, state = 1 K"
    assert lines["equation"] == "3·∂state/∂t − Δstate = 0"
    assert lines["observed"] == "the state at the end in the whole domain; target 5 K, with weight 1"
    assert lines["output"] == "peak: the max of the state at t = 1.5 s"


@pytest.mark.slow
def test_a_resumed_run_equals_a_fresh_one(tmp_path):
    (own := tmp_path / "mine.py").write_text(TOTAL)
    study = changed(SWITCHING, outputs={"total": {"file": str(own), "function": "total"}}, control__weight=1e-3)
    study["cases"] = {"free": {}, "limited": {"state.upper": 1.05}}
    resumed, fresh = Folder(tmp_path / "resumed"), Folder(tmp_path / "fresh")
    schedule, series = (f"results/s/case=limited/{name}" for name in ("schedule.csv", "solution.pvd"))
    resumed.write(study | {"stop": {"levels": 1}})
    resumed.run(DATASET, schedule, series)
    for folder, solved in ((resumed, 2), (fresh, 4)):
        folder.write(study)
        assert folder.run(DATASET, schedule, series)["levels"] == solved
    assert same_numbers(resumed.dataset(), fresh.dataset())
    assert pd.read_csv(resumed / schedule).equals(pd.read_csv(fresh / schedule))
    assert (resumed / series).read_text() == (fresh / series).read_text()
    assert fresh.dataset()["total"].values == pytest.approx(fresh.dataset()["control_integral"].values, abs=0.02)
    assert resumed.run(DATASET, schedule, series) == {}


@pytest.mark.slow
def test_the_manual_quotes_the_example():
    text = " ".join((ROOT / "docs/time.md").read_text().split())
    study = shipped("warm-up", "warm-up")
    level = levels_of(study)[-1]
    base, left, right = level.amplitudes(0)
    unlimited = levels_of(study, state=None, stop__accuracy=5e-2)[-1]
    for quoted in (
        f"start at {base:.0%}, {left:.0%} and {right:.0%}",
        f"between {level.face_min:.1f} °C and {level.face_max:.1f} °C",
        f"{level.control_integral / 1e6:.1f} MJ",
        f"with {level.time_steps} steps",
        f"within {level.accuracy:.1%}",
        f"would reach {round(unlimited.state_max, -1):.0f} °C",
    ):
        assert quoted in text
    assert level.state(0.12, 0, t=430) < 199 < level.state(0.12, 0, t=460) < 200.1
