"""Results that release 761cc44 has stored open whole, and a new run in their folder loses none of them."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest

import ocafem
from ocafem.figures.summary import answers
from ocafem.results.dataset import read_dataset
from ocafem.results.vtu import write_vtu
from workflow import DATASET, Folder

SAMPLE = Path(__file__).parent / "format-2"
STORED = SAMPLE / "results" / "s"
LEVELS = {"galerkin": 2, "ball": 1, "trace": 2}
SOLVED_ALIKE = ["ball", "trace"]
"""The release imposed the bound on the state of the case `galerkin` by a weak penalty, so its numbers differ."""


def run_of(case):
    return read_dataset(STORED / "convergence.nc")["run"].sel(case=case).item()


@pytest.mark.parametrize("case", SOLVED_ALIKE)
def test_each_level_opens_as_the_one_that_is_solved_today(case, tmp_path):
    table = pd.read_csv(STORED / "convergence.csv").set_index(["case", "level"])
    for fresh in ocafem.adapt(SAMPLE / "my.yaml", case=case):
        stored = ocafem.open_level(STORED, level=fresh.index, case=case)
        for name, value in table.loc[case, fresh.index].dropna().items():
            assert stored.numbers[name] == pytest.approx(value, rel=1e-12), name
        assert stored.method == fresh.method and np.array_equal(stored.mesh.cells, fresh.mesh.cells)
        assert np.array_equal(stored.active, fresh.active)
        assert stored.sensors == pytest.approx(fresh.sensors, rel=1e-6)
        with np.load(next(STORED.parent.glob(f"_store/runs/{run_of(case)}/level-{fresh.index:03d}.npz"))) as raw:
            assert np.array_equal(stored.indicators["total"], raw["indicators/total"])
        assert stored.sets.keys() == fresh.sets.keys() and stored.fields.keys() == fresh.fields.keys()

        points = np.random.default_rng(0).uniform(0.1, 0.5, (stored.mesh.dimension, 20))
        for name, field in fresh.fields.items():
            assert stored.fields[name](*points) == pytest.approx(field(*points), rel=1e-6, abs=1e-9), name
    assert fresh.index == LEVELS[case] - 1
    write_vtu(stored, tmp_path / "solution.vtu")
    assert {"state", "adjoint", "control"} <= meshio.read(tmp_path / "solution.vtu").point_data.keys()


def test_a_level_with_a_law_sets_and_sensors_opens_whole(tmp_path):
    table = pd.read_csv(STORED / "convergence.csv").set_index(["case", "level"])
    fresh = next(ocafem.adapt(SAMPLE / "my.yaml", case="galerkin"))
    x, y = np.random.default_rng(0).uniform(0.3, 0.9, (2, 20))
    for index in range(LEVELS["galerkin"]):
        stored = ocafem.open_level(STORED, level=index, case="galerkin")
        for name, value in table.loc["galerkin", index].dropna().items():
            assert stored.numbers[name] == pytest.approx(value, rel=1e-12), name
        assert stored.sets.keys() == fresh.sets.keys() and stored.fields.keys() == fresh.fields.keys()
        assert stored.control(x, y) == pytest.approx(np.minimum(-stored.adjoint(x, y) / 0.01, 2))
        assert stored.sensors[:, 0] == pytest.approx([0.5, 0.5, 1, stored.state(0.5, 0.5) - 1])
        assert np.hypot.reduce(stored.indicators["total"]) == pytest.approx(stored.eta, rel=1e-4)
    assert abs(stored.objective - fresh.objective) <= stored.objective_uncertainty + fresh.objective_uncertainty
    write_vtu(stored, tmp_path / "solution.vtu")
    assert "state_active" in meshio.read(tmp_path / "solution.vtu").cell_data


def test_the_dataset_gives_the_answers_that_the_release_printed():
    run, _, cost = answers(read_dataset(STORED / "convergence.nc"), max_runs=1)
    assert run == "run [galerkin]:" and cost.startswith("  objective 1.54 ± 0.05, control within 3.4 of")


def test_a_longer_run_in_the_same_folder_repeats_the_numbers_and_keeps_the_old_levels(tmp_path):
    folder = Folder(Path(shutil.copytree(SAMPLE, tmp_path / "copy")))
    before, old_levels = folder.dataset(), folder.levels()
    folder.run(DATASET, "--config", "cases.ball.stop.levels=2")
    after = folder.dataset()
    assert after["dofs"].count("level").values.tolist() == [2, 2, 2]
    before, after = before.sel(case=SOLVED_ALIKE), after.sel(case=SOLVED_ALIKE)
    for name in ("dofs", "objective"):
        repeated = after[name].where(before[name].notnull())
        assert repeated.values == pytest.approx(before[name].values, rel=1e-6, nan_ok=True)
    # Only a paper's estimator is fixed by its formulas. That of `galerkin` has been sharpened since.
    assert after["eta"].sel(case="trace").values == pytest.approx(before["eta"].sel(case="trace").values, rel=1e-6)
    assert old_levels.items() <= folder.levels().items()
