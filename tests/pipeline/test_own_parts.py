"""A user's estimator, marking rule, output and method in the workflow: which jobs an edit of their files reruns."""

import re
import shutil

import numpy as np
import pytest
from helpers import ROOT

from workflow import DATASET, STUDY, Folder, same_numbers

pytestmark = pytest.mark.slow

EXAMPLE = ROOT / "config/extending"
RECOVERY = {"file": "mine.py", "function": "recovery"}
MEAN = """\
from ocafem.extend import cell_integrals


def mean(problem, solution):
    return {} * cell_integrals(solution.state, solution.mesh).sum()
"""


@pytest.fixture
def folder(tmp_path):
    shutil.copy(EXAMPLE / "mine.py", tmp_path)
    (tmp_path / "outputs.py").write_text(MEAN.format(1))
    return Folder(tmp_path)


def replace_in(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def test_an_edit_reruns_exactly_what_comes_from_the_file(folder):
    cases = {"residual": {}, "recovery": {"adapt.estimator": RECOVERY}}
    outputs = {"mean": {"file": "outputs.py", "function": "mean"}}
    folder.write(STUDY | {"cases": cases, "outputs": outputs, "reference": {"dofs": 2000}})
    assert folder.run(DATASET)["solve"] == 3, "the two cases share one reference"
    first = folder.dataset()

    (folder / "outputs.py").write_text(MEAN.format(2))
    assert folder.run(DATASET) == {"evaluate": 2, "collect": 1}
    np.testing.assert_array_equal(folder.dataset()["mean"], 2 * first["mean"])

    replace_in(folder / "mine.py", "problem.diffusion * dot(error, error)", "4 * problem.diffusion * dot(error, error)")
    jobs = folder.run(DATASET)
    edited = folder.dataset()
    levels = edited["dofs"].sel(case="recovery").count()
    assert jobs == {"solve": 1, "measure": 1, "evaluate": 1, "collect": 1, "levels": levels}
    start = {"case": "recovery", "level": 0}
    assert edited["eta_state"].sel(start) == pytest.approx(2 * first["eta_state"].sel(start).item())
    assert folder.run(DATASET) == {}


def test_a_solid_with_an_own_method_resumes_and_agrees_on_both_schedules(folder, tmp_path_factory):
    study = STUDY | {
        "domain": {"shape": "box", "cells": 2},
        "equation": {"diffusion": 0.01, "velocity": [1, 2, 0]},
        "method": {"file": "mine.py", "object": "stabilised"},
        "adapt": {"marking": {"file": "mine.py", "function": "above_mean", "factor": 0.5}},
        "outputs": {"energy": {"file": "mine.py", "function": "energy"}},
    }
    folder.write(study | {"stop": {"levels": 2}})
    folder.run(DATASET)
    stored = folder.levels()
    folder.write(study | {"stop": {"levels": 3}})
    assert folder.run(DATASET)["levels"] == 1
    assert stored.items() < folder.levels().items()

    by_level = Folder(tmp_path_factory.mktemp("by level"))
    shutil.copy(EXAMPLE / "mine.py", by_level.path)
    by_level.write(study | {"stop": {"levels": 3}, "schedule": "level"})
    assert by_level.run(DATASET)["levels"] == 3
    assert same_numbers(by_level.dataset(), folder.dataset())


def test_figures_and_tables_show_the_parts_of_an_own_estimator_and_the_outputs(folder):
    study = STUDY | {
        "adapt": {"estimator": RECOVERY},
        "outputs": {"mean": {"file": "outputs.py", "function": "mean"}},
    }
    figures = {"parts": {"panels": [{"plot": "convergence", "y": ["eta_state", "eta_control"]}]}}
    folder.write(study, figures=figures)
    folder.run()
    for name in ("parts.png", "s/figures/estimator.png", "s/figures/outputs.png", "report.html"):
        assert (folder / "results" / name).stat().st_size > 5000
    header = (folder / "results/s/convergence.csv").read_text().splitlines()[0].split(",")
    assert {"eta_state", "share_control", "mean"} <= {*header}


def test_the_shipped_example_finds_gradient_recovery_asymptotically_exact(tmp_path):
    """The residual estimator's effectivity is about 6.7 on this problem, with constants that no theory fixes."""
    Folder(tmp_path).call("--cores", "2", "-s", EXAMPLE / "Snakefile", program="snakemake")
    macros = dict(re.findall(r"\\(\w+)Effectivity}{(.*)}", (tmp_path / "paper/effectivities.tex").read_text()))
    assert float(macros["recovery"]) == 1.0
    assert 6 < float(macros["residual"]) < 7.5
    assert (tmp_path / "results/effectivities.pdf").exists()
