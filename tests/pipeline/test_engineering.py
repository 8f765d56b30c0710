"""The tables of amplitudes and of sensors, and the shipped examples that have them."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, levels_of, shipped

from ocafem.figures.report import write_report
from ocafem.figures.schema import Contents
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from ocafem.results.reading import Results
from workflow import Folder

STUDY = {
    "domain": {"cells": 2},
    "boundary": {"dirichlet": "left"},
    "control": {"weight": 0, "actuators": {"left_half": {"shape": "x < 0.5"}, "whole": {"shape": 1}}},
    "objective": {"sensors": {"file": "read.csv", "variable": "T"}},
    "stop": {"levels": 1},
}
READ = "x,y,spare,T\n0.25,0.1,9,0.3\n0.5,0.9,9,0.7\n0.6,0.6,9,\n1,0.3,9,0.8\n"
X, VALUES = np.array([0.25, 0.5, 1]), np.array([0.3, 0.7, 0.8])
RESPONSES = np.array([(x := X.clip(max=0.5)) * (1 - x) / 2, X - X**2 / 2]).T
"""−y″ = shape, with y(0) = 0 and y′(1) = 0."""
TABLES = "results/s/tables/amplitudes.csv", "results/s/tables/sensors.csv"


@pytest.mark.slow
def test_the_tables_hold_the_least_squares_fit_to_a_file(tmp_path):
    folder = Folder(tmp_path)
    (folder / "read.csv").write_text(READ)
    folder.write(STUDY | {"sweep": {"control.weight": [0, 0.01]}})
    folder.run(*TABLES)
    assert "1 of 4 have no value" in folder.output
    amplitudes, sensors = (pd.read_csv(folder / name).set_index("run") for name in TABLES)
    assert len(amplitudes) == 2 and len(sensors) == 6
    for weight in (0, 0.01):
        best = np.linalg.solve(RESPONSES.T @ RESPONSES + weight * np.eye(2), RESPONSES.T @ VALUES)
        run, state = f"weight = {weight}", RESPONSES @ best
        assert amplitudes.loc[run, ["amplitude_left_half", "amplitude_whole"]].to_numpy() == pytest.approx(best)
        expected = np.column_stack([[1, 2, 3], X, [0.1, 0.9, 0.3], VALUES, state, state - VALUES])
        assert sensors.loc[run, ["sensor", "x", "y", "value", "state", "residual"]].to_numpy() == pytest.approx(
            expected
        )

    tables = {"s/tables/amplitudes": "", "s/tables/sensors": ""}
    contents = Contents(studies={"s": ""}, figures={}, tables=tables, verdicts=False)
    write_report(contents, Results(folder / "results"), page := folder / "report.html")
    assert page.read_text().count("<th>amplitude left_half</th>") == 2 and "<th>residual</th>" in page.read_text()


def test_a_feature_of_one_run_in_many_gets_its_figure(tmp_path):
    cases = {str(k): {} for k in range(9)} | {"1": {"control.sparsity": 1, "objective.sensors": [[0.5, 0.5, 1]]}}
    Folder(tmp_path).write(STUDY | {"objective": {"target": 1}, "cases": cases})
    jobs = Plan(load_project([tmp_path / "my.yaml"])).jobs
    for name in ("sets", "sensors"):
        assert [p.select for p in jobs[f"results/s/figures/{name}.png"].arguments.figure.panels] == [{"case": "1"}]


@pytest.mark.slow
def test_the_manual_quotes_the_examples():
    text = (ROOT / "docs/examples.md").read_text()
    for name, quoted in (("slab", 133.5248), ("hotplate", 9.57), ("die", 0.378)):
        last = levels_of(shipped("engineering", name))[-1]
        assert f"objective {quoted}" in text and last.objective == pytest.approx(
            quoted, abs=5e-4 + last.objective_uncertainty
        )
    mould = levels_of(shipped("mould", "mould"))[-1]
    drop = mould.state(0, 0.01499) - mould.state(0, 0.01501)
    for quoted in (f"{mould.control_integral:.0f} W", f"{mould.through_contact:.1f} W", f"up to {drop:.0f} K"):
        assert quoted in text
    # The readings were made from these powers, with noise.
    assert last.solution.amplitudes == pytest.approx([4000, 1500, 3000], abs=100)
