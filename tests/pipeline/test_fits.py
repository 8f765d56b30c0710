"""The workflow on fits: their words, tables, figures and files, resuming, and the shipped example."""

import html
import re

import meshio
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, changed, setup_of

import ocafem
from ocafem.figures.summary import answers
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from ocafem.study.description import describe_run, describe_weight
from workflow import DATASET, Folder, same_numbers

X, READINGS = np.array([0.3, 0.6, 0.8, 1]), np.array([0.26, 0.41, 0.49, 0.5])
NOISE = 0.01
SLAB = {
    "domain": {"cells": 2},
    "equation": {"diffusion": "k", "source": 2},
    "boundary": {"dirichlet": "left"},
    "control": {"parameters": {"k": {"start": 1, "lower": 0.1}}},
    "objective": {"sensors": np.c_[X, 0.5 + 0 * X, READINGS].tolist(), "noise": NOISE},
    "units": {"parameters": {"k": "<b>$W"}},
    "stop": {"accuracy": 1e-3},
}
SHAPE = 2 * X - X**2
"""The state at the sensors is this over k, so 1/k is the slope of a linear regression."""
K = SHAPE @ SHAPE / (SHAPE @ READINGS)
DEVIATION = K**2 * NOISE / np.linalg.norm(SHAPE)
HEATED = SLAB | {"equation": {}, "units": {}, "control": {"weight": 0, "actuators": {"a": {"shape": 2}}}}
"""Its amplitude is that slope."""


def answer_of(study):
    return answers(ocafem.history(ocafem.adapt(study)), max_runs=1)


def test_the_answer_leads_with_the_value_and_both_uncertainties():
    heading, row, *others = (re.split(r"\s{3,}", line) for line in answer_of(SLAB))
    assert heading == ["fitted", "value", "deviation from noise", "error bar of discretisation", "status"]
    assert row[:3] == ["k", f"{K:.3f} <b>$W", f"± {DEVIATION:.2g}"] and row[4] == "determined"
    assert float(row[3].removeprefix("± ")) < 1e-3 * K
    assert "control" not in str(others)


def test_the_answer_says_what_is_not_determined():
    parameters = {"a": {"start": 1}, "b": {"start": 1}, "c": {"start": 1, "lower": 0.5}}
    equation = {"diffusion": "a*b", "reaction": "c", "source": 2}
    with pytest.warns(UserWarning):
        _, a, _, c, *_ = answer_of(SLAB | {"equation": equation, "control": {"parameters": parameters}, "units": {}})
    assert re.search("infinite +infinite +NOT determined: only in combination with b$", a)
    assert re.match("c +0.5 .*at its lower bound$", c)


def test_amplitudes_show_their_deviations():
    _, row, *_ = answer_of(HEATED)
    assert re.match(f"amplitude a +{1 / K:.4f} +± {DEVIATION / K**2:.2g} +determined", row)


def test_an_actuator_may_be_named_like_a_deviation_if_there_is_no_noise():
    actuators = {name: {"shape": f"x^{k}"} for k, name in enumerate(("a", "a_deviation", "a_status"))}
    study = changed(HEATED, objective__noise=None) | {"control": {"weight": 0.1, "actuators": actuators}}
    dataset = ocafem.history(ocafem.adapt(study))
    assert [dataset[f"amplitude_{name}"].long_name for name in actuators] == [f"amplitude of {n}" for n in actuators]
    assert answers(dataset, max_runs=1)[0].startswith("state")


def test_the_dataset_names_a_parameters_numbers():
    *_, level = levels = [*ocafem.adapt(SLAB)]
    dataset = ocafem.history(levels)
    assert dataset.parameter_k.long_name == "parameter k"
    assert dataset.parameter_k_deviation.long_name == "deviation from noise of the parameter k"
    assert dataset.parameter_k_deviation.units == dataset.parameter_k_uncertainty.units == "<b>$W"
    assert "units" not in dataset.parameter_k_status.attrs
    with pytest.raises(ocafem.InputError, match="no control field"):
        ocafem.plot_field(level, "control")


def test_the_description_has_no_control_and_no_advice_on_weights():
    setup = setup_of(SLAB)
    lines = dict(describe_run(setup) + describe_weight(setup))
    assert lines["fitted"] == "k, starting at 1 <b>$W; k ≥ 0.1" and "standard deviation 0.01" in lines["sensors"]
    assert "control" not in str(lines) and "weight" not in lines


def test_a_fit_has_its_table_figures_and_report(tmp_path):
    folder = Folder(tmp_path)
    names = ["=1+1", r"$\x$", "<i>", "NA1"]
    pd.DataFrame({"name": names, "x": X, "y": 0.5, "T": READINGS}).to_csv(folder / "a.csv", index=False)
    study = changed(SLAB, objective__sensors={"file": "a.csv"})
    folder.write(study | {"sweep": {"objective.noise": [NOISE / 10, NOISE]}})
    plan = folder.run_in_process(figures=["fit", "problem"])
    assert "results/s/figures/fit.png" in plan.jobs and "results/s/figures/control.png" not in plan.jobs

    table = pd.read_csv(folder / "results/s/tables/parameters.csv")
    assert table.parameter_k.tolist() == pytest.approx([K, K])
    assert table.parameter_k_deviation.tolist() == pytest.approx([DEVIATION / 10, DEVIATION])
    assert r"deviation of k (\textless{}b\textgreater{}\$W)" in (folder / "results/s/tables/parameters.tex").read_text()
    for path in tmp_path.glob("results/s/*/solution.vtu"):
        assert set(meshio.read(path).point_data) == {"state", "adjoint"}
    page = (folder / "results/report.html").read_text().split("<section>")[1]
    assert re.search(f"{K:.3f} &lt;b&gt;.W.*Warning: run .noise = 0.001.*times objective.noise.*<img", page, re.DOTALL)
    assert "<b>$W" not in page and all(f">{html.escape(name)}<" in page for name in names)

    first, second = (run.numbers for run in plan.runs["s"])
    path = "results/s/tables/parameters.csv"
    (row,) = Plan(plan.project, {first: "failed"}).jobs[path].arguments.table.rows
    assert row.label == "noise = 0.01"
    assert path in Plan(plan.project, {first: "failed", second: "failed"}).jobs.lost


def test_a_sweep_is_drawn_although_a_deviation_is_infinite(tmp_path):
    folder = Folder(tmp_path)
    study = changed(SLAB, equation__source="2 + q*(x > 5)", control__parameters__q={"start": 1})
    folder.write(study | {"sweep": {"control.parameters.k.start": [1, 3, 10]}}, style={"dpi": 30})
    folder.run_in_process(figures=["sweep", "correlations"])
    assert np.isinf(folder.dataset().parameter_q_deviation[:, 0]).all()
    assert (folder / "results/s/figures/sweep.png").exists()


def test_a_figure_of_a_fits_control_is_refused(tmp_path):
    Folder(tmp_path).write(SLAB, figures={"mine": {"panels": [{"plot": "field", "field": "control"}]}})
    with pytest.raises(ocafem.InputError, match="no control to draw"):
        Plan(load_project([tmp_path / "my.yaml"]))


@pytest.mark.slow
def test_a_resumed_fit_has_the_numbers_of_a_fresh_one(tmp_path):
    resumed, fresh = Folder(tmp_path / "resumed"), Folder(tmp_path / "fresh")
    study = changed(SLAB, equation__reaction="1 + y")
    for folder, count, solved in ((resumed, 2, 2), (resumed, 3, 1), (fresh, 3, 3)):
        folder.write(study | {"stop": {"levels": count}})
        assert folder.run(DATASET)["levels"] == solved
    assert same_numbers(resumed.dataset(), fresh.dataset())
    assert re.search(r"results/s/\nfitted +value", fresh.output)


def test_the_example_finds_the_values_that_its_readings_were_made_from():
    *_, level = levels = [*ocafem.adapt(ROOT / "config/steel-block.yaml")]
    for name, true in {"k": 16, "h": 60, "hc": 800}.items():
        assert abs(level.parameters[name] - true) < level.numbers[f"parameter_{name}_deviation"] < 0.03 * true
    text = (ROOT / "docs/parameters.md").read_text()
    for line in answers(ocafem.history(levels), max_runs=1)[:4]:
        assert line.rpartition("±")[0] in text  # the bar depends on the mesh
    assert f"correlation of −{-level.correlations[1, 2]:.2f}" in text
