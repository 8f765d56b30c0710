"""Tables and verdicts follow from the results."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import ocafem
from ocafem.figures.meshes import active_border
from ocafem.figures.schema import Claim, Table
from ocafem.figures.tables import write_table
from ocafem.figures.verdicts import compare, switching_point
from ocafem.results.dataset import History, to_dataset, write_dataset
from ocafem.results.reading import Results

TABLE = {
    "study": "s",
    "columns": [
        {"y": "error", "order": True, "printed": ["0.500", "0.125", "0.031"], "printed_orders": ["2.00", "2.00"]},
        {"y": "eta", "printed": ["8.0"], "convention": {"label": "doubled", "y": "eta", "factor": 2}, "reason": "why"},
    ],
}
CLAIM = Claim(study="s", paper="p", item="rate", printed=-1, within=0.1, rate="error", x="triangles")


def results_with(folder, errors):
    numbers = [{"dofs": 4**k, "triangles": 4**k, "error": error, "eta": 4 / 2**k} for k, error in enumerate(errors)]
    write_dataset(to_dataset({}, [History({}, "lagrange", numbers)]), folder / "s" / "convergence.nc")
    return Results(folder)


@pytest.mark.parametrize(
    ("planted", "entry", "order", "rate"),
    [
        (1, "matches", "matches", "matches"),
        (1.05, "same order", "differs", "matches"),
        (10, "differs", "differs", "differs"),
    ],
)
def test_a_planted_error_changes_the_verdict(tmp_path, planted, entry, order, rate):
    frame = compare({"papers/p/table-1": Table(**TABLE)}, [CLAIM], results_with(tmp_path, [0.5, 0.125, planted / 32]))
    assert [*frame.columns] == ["paper", "item", "printed", "computed", "tolerance", "verdict", "reason"]
    by_convention = "matches under a stated convention"
    assert frame["verdict"].tolist() == ["matches", "matches", entry, "matches", order, by_convention, rate]
    assert frame.iloc[5].tolist() == ["p", "Table 1, row 1, eta", "8.0", 8, 0.05, by_convention, "why"]


def test_a_table_has_orders_and_labelled_conventions(tmp_path):
    csv, latex = tmp_path / "table-5.1.csv", tmp_path / "table-5.1.tex"
    write_table(Table(**TABLE), results_with(tmp_path, [0.5, 0.125, 0.0625]), csv, latex)
    frame = pd.read_csv(csv)
    assert [*frame.columns] == ["error", "error order", "eta", "eta (doubled)"]
    assert frame["error order"][1:].tolist() == pytest.approx([2, 1]) and frame["eta (doubled)"].tolist() == [8, 4, 2]
    assert r"$0.12500$ & $2.00$ & $2.0000$ & $4.0000$ \\" in latex.read_text()


def test_switching_point_of_the_lshape_example():
    study = ocafem.Study.from_file(ROOT / "config" / "benner-yuecel-2017.yaml", "neumann-lshape")
    level = next(level for level in ocafem.adapt(study, case="uniform") if level.vertices > 3000)
    assert switching_point(level, 1, (1, 0.9)) == pytest.approx((1, 0.77873), abs=1e-3)


def test_a_variational_border_is_drawn_where_the_control_meets_its_bound():
    study = {"control": {"weight": 0.01, "upper": 1}, "objective": {"target": 1}, "method": {"control": "variational"}}
    level = next(ocafem.adapt(study | {"domain": {"cells": 5}}))
    x, y = active_border(level).mean(axis=1)
    assert x.size > 10 and -level.adjoint(x, y) / 0.01 == pytest.approx(np.ones(x.size))
