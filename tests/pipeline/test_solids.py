"""A study that mixes plane and solid runs, from its plan to its report; and the shipped heat sink."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, levels_of, shipped

from ocafem.fem.pieces import Pieces
from ocafem.fem.rules import Rule
from ocafem.figures import solids
from ocafem.pipeline.plan import Plan
from ocafem.pipeline.project import load_project
from ocafem.pipeline.steps import solving, summaries
from workflow import Folder

STUDY = {
    "control": {"weight": 0.01},
    "objective": {"target": 1},
    "method": {"name": "galerkin", "degree": 1},
    "adapt": {"marking": "uniform"},
    "stop": {"levels": 2},
    "cases": {
        "flat": {"domain": {"shape": "disc", "cells": 2}, "objective.sensors": [[0.1, 0.2, 1]]},
        "solid": {"domain": {"shape": "box", "cells": 2}, "objective.sensors": [[0.1, 0.2, 0.3, 1]]},
    },
}


def test_plane_and_solid_runs_share_a_study(tmp_path, monkeypatch):
    """The steps are called directly: Snakemake adds nothing that depends on the dimension."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(solids, "PIXELS", 40)
    tables = {case: {"select": {"case": case}, "columns": [{"y": "cells", "order": True}]} for case in STUDY["cases"]}
    Folder(tmp_path).write(STUDY, tables=tables, style={"dpi": 30})
    for output, job in Plan(load_project([tmp_path / "my.yaml"])).jobs.items():
        if job.rule != "plot" or output.endswith("sensors.png"):
            (vars(summaries) | vars(solving))[job.rule](**vars(job.arguments))
    orders = [pd.read_csv(f"results/{case}.csv")["cells order"][1] for case in tables]
    assert orders == pytest.approx([-2, -3])
    sensors, levels = (pd.read_csv(f"results/s/{name}.csv") for name in ("tables/sensors", "convergence"))
    np.testing.assert_equal(sensors.iloc[:, 2:6].to_numpy(), [[0.1, 0.2, np.nan, 1], [0.1, 0.2, 0.3, 1]])
    assert levels["triangles"].notna().tolist() == [True, True, False, False]
    assert "residual at each sensor" in (tmp_path / "results/report.html").read_text()


def test_the_heat_sink_gives_the_air_what_chip_and_foil_put_in():
    (level,) = levels_of(shipped("heat-sink", "heat-sink"), ROOT / "config", method__degree=2, stop__levels=1)
    mesh = level.mesh
    midpoints = Rule((1 - np.eye(3)) / 2, np.full(3, 1 / 3))
    cooled = Pieces.whole(np.flatnonzero(mesh.boundaries["cooled"]), 2).points(mesh, midpoints)
    # A polygon in place of the round contact would take 1% less from the chip.
    assert cooled.integrate(60 * (level.state.at(cooled) - 25)).sum() == pytest.approx(
        20 + level.control_integral, rel=1e-3
    )
    assert f"takes {level.control_integral:.1f} W" in (ROOT / "docs/examples.md").read_text()
