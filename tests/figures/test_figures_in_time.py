"""The figures of problems in time show the right numbers, and each kind of study gets those that suit it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, changed, setup_of
from matplotlib.figure import Figure as Canvas

import ocafem
from ocafem.figures import fields, in_time
from ocafem.figures.figure import compose
from ocafem.figures.schema import MeshPanel
from ocafem.figures.standard import standard_figures, standard_tables
from ocafem.figures.style import default_style
from ocafem.outputs.labels import Labels
from ocafem.pipeline.project import load_project
from ocafem.results.reading import Results
from ocafem.study.findings import Findings
from ocafem.study.runs import prepare
from workflow import Folder

UNIFORM = {
    "domain": {"cells": 2},
    "time": {"end": 2, "initial": "x"},
    "equation": {"diffusion": 1e-9},
    "boundary": {"dirichlet": "none"},
    "control": {"weight": 1, "lower": 0, "upper": 1, "actuators": {"a": {"shape": 1}}},
    "objective": {"target": "100 + t"},
    "method": {"degree": 2},
    "stop": {"levels": 1},
}
"""The amplitude is at its upper bound until just before the end, so the state is x + t."""
ALWAYS = {"problem", "convergence", "estimator", "meshes", "range", "snapshots", "steps"}


@pytest.fixture(scope="module")
def level():
    return next(ocafem.adapt(UNIFORM))


def curves(painter, level, **keys):
    ax = Canvas().add_subplot()
    painter(ax, level, setup_of(changed(UNIFORM, **keys)).task.problem)
    return {line.get_label().strip(): line for line in ax.lines}


def at(line, time):
    return np.interp(time, *line.get_data())


def test_the_range_has_the_means_and_the_limit_on_its_place(level):
    lines = curves(in_time.state_range, level, state={"upper": "3 + y + t", "where": "left"})
    expected = {"mean": 1.5, "target's mean": 101, "upper limit": 4, "greatest where limited": 1}
    assert {name: at(line, 1) for name, line in lines.items()} == pytest.approx(expected, abs=1e-3)


def test_the_state_is_drawn_where_a_sensor_has_no_readings(level, tmp_path):
    (file := tmp_path / "log.csv").write_text("time,A\n0,0\n0.5,1\n")
    lines = curves(in_time.readings, level, objective__sensors={"file": str(file), "at": {"A": [0.25, 0.5]}})
    assert at(lines["1 at (0.25, 0.5)"], 1.2) == pytest.approx(1.45, abs=1e-3)


def test_the_curves_have_the_sensors_names_and_the_amplitudes_unit(level):
    labels = Labels(units={"amplitude_a": "W/m³"}, sensors=["_T$1"])
    problem = setup_of(changed(UNIFORM, objective__sensors=[[0.25, 0.5, 1]])).task.problem
    left, right = Canvas().subplots(1, 2)
    in_time.schedule(left, replace(level, labels=labels), problem)
    in_time.readings(right, replace(level, labels=labels), problem)
    assert left.get_ylabel() == "amplitude (W/m³)"
    assert right.get_legend_handles_labels()[1] == [r" _T\$1 at (0.25, 0.5)"]


def test_a_field_is_plotted_at_a_time(level):
    (image,) = ocafem.plot_field(level, t=0.5, ax=Canvas().add_subplot()).images
    assert image.get_clim() == pytest.approx((0.5, 1.5), abs=5e-3)
    with pytest.raises(ocafem.InputError, match="times 0 to 2"):
        ocafem.plot_field(level, t=3)


@pytest.mark.parametrize(
    ("keys", "figures", "tables"),
    [
        ({}, {"schedule", "fields"}, set()),
        ({"control__steady": True}, {"control", "fields"}, {"amplitudes"}),
        (
            {"control__actuators": None, "objective": {"target": None, "final": 1}},
            {"schedule", "control", "fields"},
            set(),
        ),
        ({"objective": {"target": None, "sensors": [[0.5, 0.5, 1]]}}, {"schedule", "sensors"}, set()),
    ],
)
def test_a_study_gets_the_figures_that_suit_it(keys, figures, tables):
    runs = prepare(changed(UNIFORM, **keys), ROOT, Findings())
    assert standard_figures("s", runs).keys() == ALWAYS | figures
    assert standard_tables("s", runs).keys() == tables


@pytest.mark.parametrize(
    ("is_steady", "panel", "reason"),
    [
        (False, {"plot": "field", "time": 3}, "after time.end"),
        (False, {"plot": "field", "field": "adjoint", "scale": "all-times"}, "for the state and the control"),
        (False, {"plot": "readings"}, "has no sensors"),
        (True, {"plot": "schedule"}, "is steady"),
        (True, {"plot": "field", "time": 1}, "is steady"),
    ],
)
def test_a_panel_that_does_not_suit_the_time_is_refused(tmp_path, is_steady, panel, reason):
    study = changed(UNIFORM, time=None, equation__reaction=1, objective__target=1) if is_steady else UNIFORM
    Folder(tmp_path).write(study, figures={"f": {"panels": [panel]}})
    with pytest.raises(ocafem.InputError, match=reason):
        load_project([tmp_path / "my.yaml"])


def test_snapshots_share_one_scale(tmp_path):
    folder = Folder(tmp_path)
    folder.write(changed(UNIFORM, objective__sensors=[[0.5, 0.5, 0.5]], units={"time": "$"}))
    plan = folder.run_in_process(figures=[])
    figure = plan.jobs["results/s/figures/snapshots.png"].arguments.figure
    axes = compose(figure, Results(folder / "results"), default_style()).axes
    assert [ax.get_title() for ax in axes] == [rf"$t$ = {time} \$" for time in (0.2, 0.8, 1.4, 2)]
    assert np.array([ax.images[0].get_clim() for ax in axes]) == pytest.approx(np.tile([0, 3], (4, 1)), abs=0.05)
    (sensor,) = pd.read_csv(folder / "results/s/tables/sensors.csv").itertuples()
    assert (sensor.residual_rms, sensor.residual_largest) == pytest.approx((2 / 3**0.5, 2), abs=0.05)


@pytest.mark.slow
def test_a_solid_and_a_steady_case_get_all_their_figures(tmp_path):
    folder = Folder(tmp_path)
    solid = {"domain": {"box": [0, 1, 0, 1, 0, 1], "cells": 1}, "control": {"kind": "neumann", "actuators": None}}
    steady = {"time": None, "equation.reaction": 1, "objective.target": 1}
    study = changed(UNIFORM, equation__diffusion=1)
    folder.write(study | {"cases": {"solid": solid, "plane": {}, "steady": steady}}, style={"dpi": 30})
    names = {"schedule", "range", "snapshots", "steps", "boundary", "control", "fields", "problem"}
    folder.run_in_process(figures=names)
    assert {path.stem for path in folder.path.glob("results/s/figures/*.png")} == names
    assert "The time is the end." in (folder / "results/report.html").read_text()


@pytest.mark.parametrize(("time", "count"), [(0.25, 1), (1, 0)])
def test_a_map_of_residuals_leaves_out_a_sensor_without_a_reading(tmp_path, time, count):
    (file := tmp_path / "log.csv").write_text("time,A\n0,0\n0.5,1\n")
    with pytest.warns(UserWarning):
        study = ocafem.Study(**changed(UNIFORM, objective__sensors={"file": str(file), "at": {"A": [0.25, 0.5]}}))
    ax = Canvas().add_subplot()
    fields.sensors(ax, next(ocafem.adapt(study)).at_time(time), MeshPanel(plot="sensors"), default_style())
    assert len(ax.texts) == len(ax.collections[0].get_offsets()) == count
