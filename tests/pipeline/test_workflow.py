"""The real workflow, from a study file to its figures and report."""

import json
import re
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, changed
from PIL import Image

import ocafem
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from workflow import DATASET, STUDY, Folder, same_numbers

NAME = 'it\'s a $(touch x); "b" & [*]'
CASE = "=1+1 ../$x_<i>%"


def test_from_a_study_file_to_the_report(tmp_path):
    """With plain Snakemake, and names that would be code in a shell, a spreadsheet, LaTeX or HTML."""
    folder = Folder(tmp_path / "a folder")
    study = STUDY | {
        "title": "<script>alert(1)</script>",
        "reference": {"dofs": 6000},
        "cases": {"adaptive": {}, "again": {"adapt.theta": "4/5"}, CASE: {"adapt.marking": "uniform"}},
        "sweep": {"control.weight": ["1e-1", 0.01]},
    }
    select = {"case": CASE, "control.weight": 0.1}
    figures = {"own/zoom": {"panels": [{"plot": "active-set", "title": r"$\nonsense$", "zoom": [0, 1, 0, 0.5]}]}}
    tables = {"own/table": {"rows": [{"label": CASE, "select": select}], "columns": [{"y": "dofs", "printed": [289]}]}}
    (folder / "my.yaml").write_text(json.dumps({"studies": {NAME: study}, "figures": figures, "tables": tables}))
    snakemake = ("-s", ROOT / "Snakefile", "--cores", "2", "--configfile", "my.yaml")
    output = folder.call(*snakemake, program="snakemake")
    assert "Report: results/report.html" in output and re.search(r"level 3, \d+ unknowns, eta = ", output)
    results = folder / "results" / NAME
    assert {path.name for path in folder.path.iterdir()} == {"my.yaml", "results", "logs", ".snakemake"}
    assert {path.name for path in (folder / "results").iterdir()} == {
        NAME,
        "own",
        "_store",
        "report.html",
        "reproduction.csv",
    }

    dataset = xr.load_dataset(results / "convergence.nc")
    assert dataset["eta"].dims == ("case", "control_weight", "level")
    assert dataset["control_weight"].values.tolist() == [0.1, 0.01]
    assert all(variable.attrs["long_name"] for variable in dataset.data_vars.values())
    assert dataset.attrs["format_version"] == 1 and json.loads(dataset.attrs["study"])["method"]["name"] == "lagrange"
    assert np.array_equal(dataset["dofs"].sel(case=CASE)[0, :4], [25, 81, 289, np.nan], equal_nan=True)
    frame = pd.read_csv(results / "convergence.csv")
    assert len(frame) == dataset["dofs"].count() and f"'{CASE}" in set(frame["case"])

    # Identical runs are solved once, and a reference keeps its last level only.
    counts = sorted(len([*run.glob("level-*")]) for run in (folder / "results/_store/runs").iterdir())
    assert len(counts) == 6 and counts[:3] == [1, 1, 3]

    *_, expected = ocafem.adapt(study, case="adaptive", control_weight=0.01)
    stored = ocafem.open_level(results, case="again", control_weight=0.01)
    assert stored.numbers | {"seconds": 0} == pytest.approx(expected.numbers | {"seconds": 0}, rel=1e-9, nan_ok=True)
    assert len([*results.glob("*/solution.vtu")]) == 6
    grid = meshio.read(results / "case=adaptive,control_weight=0.01" / "solution.vtu")
    assert grid.point_data["state"] == pytest.approx(expected.state.values)

    kinds = {"convergence", "estimator", "effectivity", "meshes", "problem", "control", "fields", "tradeoff"}
    assert {path.name for path in (results / "figures").iterdir()} == {
        f"{k}.{s}" for k in kinds for s in ("png", "pdf")
    }
    assert all(np.asarray(Image.open(path).convert("L")).std() > 10 for path in (results / "figures").glob("*.png"))
    assert r"=1+1 ../\$x\_\textless{}i\textgreater{}\% & 289" in (folder / "results/own/table.tex").read_text()
    assert pd.read_csv(folder / "results/reproduction.csv")["verdict"].tolist() == ["matches"]
    report = (folder / "results/report.html").read_text()
    assert report.count("data:image/webp") == len(kinds) + 1 and "&lt;script&gt;" in report
    assert not re.search(r"<script|<i>|https?://", report)
    folder.call(*snakemake, "--report", "snakemake.html", program="snakemake")
    assert "own/zoom" in (folder / "snakemake.html").read_text()


def test_no_label_leads_out_of_its_study(tmp_path):
    labels = ["../../../up", "/etc/x", "..", "a/b", "A/B", "a\\b", "{x}", "<x>", "x" * 500, "\n", "a b", "a_b"]
    Folder(tmp_path).write(STUDY | {"cases": {label: {} for label in labels}})
    paths = [Path(path) for path in Plan(load_project([tmp_path / "my.yaml"])).outputs("export")]
    assert len({str(path).lower() for path in paths}) == len(labels)
    assert all(path.parts[:2] == ("results", "s") and len(path.parts) == 4 and len(str(path)) < 200 for path in paths)


@pytest.mark.slow
def test_both_schedules_give_the_same_numbers(tmp_path):
    batched, by_level = Folder(tmp_path / "batched"), Folder(tmp_path / "{level}")
    study = STUDY | {"domain": {"cells": 2, "refine": 4}, "stop": {"levels": 3}}
    batched.write(study)
    assert batched.run(DATASET) == {"mesh": 1, "solve": 1, "collect": 1, "levels": 3}
    elsewhere = ("-d", by_level.path, "--config", "schedule=level")
    assert batched.run(DATASET, *elsewhere) == {"mesh": 1, "solve": 3, "collect": 1, "levels": 3}
    assert same_numbers(batched.dataset(), by_level.dataset())


@pytest.mark.parametrize(
    "command", [("ocafem", "run"), ("ocafem", "check"), ("snakemake", "-c1", "-s", ROOT / "Snakefile", "--configfile")]
)
def test_bad_input_stops_before_any_job(tmp_path, command):
    folder = Folder(tmp_path)
    folder.write(changed(STUDY, control__weight=0))
    output = folder.call(*command[1:], "my.yaml", program=command[0], status=2)
    assert "my.yaml:1: error: study 's', control.weight: must be positive" in output
    assert "Traceback" not in output and not (folder / "results").exists()
