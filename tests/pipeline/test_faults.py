"""Signals, damaged files, a full disk and failing runs lose no work."""

import os
import resource
import signal

import numpy as np
import pytest
from helpers import ROOT, changed, levels_of

from workflow import DATASET, STUDY, Folder, same_numbers, wait_until

LONG = changed(STUDY, adapt__theta=0.3, stop__dofs=25_000)


@pytest.fixture(scope="module")
def uninterrupted():
    return [level.eta for level in levels_of(LONG)]


@pytest.mark.parametrize(
    "name", ["SIGINT", *(pytest.param(name, marks=pytest.mark.slow) for name in ("SIGTERM", "SIGKILL"))]
)
@pytest.mark.slow
def test_resuming_after_a_signal(tmp_path, uninterrupted, name):
    folder = Folder(tmp_path)
    folder.write(LONG)
    process = folder.start("run", "my.yaml", DATASET, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: len(folder.levels()) >= 10)
    os.killpg(process.pid, getattr(signal, name))
    output = process.communicate(timeout=60)[0]
    assert ("Interrupted." in output) == (name == "SIGINT")
    stored = folder.levels()
    assert len(stored) < len(uninterrupted)
    assert folder.run(DATASET)["levels"] == len(uninterrupted) - len(stored)
    assert stored.items() <= folder.levels().items()
    assert folder.dataset()["eta"].values == pytest.approx(uninterrupted, rel=1e-10)


@pytest.mark.slow
def test_a_lock_is_cleared_only_if_its_owner_is_certainly_gone(tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY)
    first, lock = folder.start("run", "my.yaml", DATASET), folder / "results/_store/lock"
    wait_until(lambda: lock.exists() and lock.read_text())
    os.killpg(first.pid, signal.SIGSTOP)
    try:
        assert f"another run is at work in this folder (process {first.pid}" in folder.call("run", "my.yaml", status=2)
    finally:
        os.killpg(first.pid, signal.SIGCONT)
    first.communicate(timeout=120)
    assert first.returncode == 0
    lock.write_text("process 1 on another-host")
    assert "--unlock" in folder.call("run", "my.yaml", DATASET, status=2)
    folder.call("run", "my.yaml", "--unlock")
    assert folder.run(DATASET) == {}


@pytest.mark.slow
def test_damaged_levels_are_solved_again(tmp_path):
    folder = Folder(tmp_path)
    folder.write(STUDY)
    folder.run(DATASET)
    before, paths = folder.dataset(), [*folder.levels()]
    paths[1].unlink()
    paths[3].write_bytes(paths[3].read_bytes()[:500])
    damaged = folder.results()
    folder.run("-S")
    assert folder.results() == damaged
    assert folder.run(DATASET) == {"solve": 1, "collect": 1, "levels": 2}
    assert same_numbers(folder.dataset(), before)

    # Damage that keeps the size shows when the level is read.
    content = bytearray(paths[-1].read_bytes())
    content[len(content) // 3 : len(content) // 3 + 400] = bytes(400)
    paths[-1].write_bytes(content)
    assert folder.run("results/s/solution.vtu") == {"export": 1, "levels": 1}


@pytest.mark.slow
def test_a_full_disk_leaves_nothing_half_written(tmp_path, uninterrupted):
    folder = Folder(tmp_path)
    folder.write(LONG)
    folder.run(DATASET, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000)))
    assert "failed: study 's': [Errno 27] File too large" in folder.output
    stored = folder.levels()
    assert not (folder / DATASET).exists() and not [*folder.path.rglob("*.partial")]
    assert folder.run(DATASET)["levels"] == len(uninterrupted) - len(stored) < len(uninterrupted)


@pytest.mark.slow
def test_keep_going_collects_and_plots_the_other_runs(tmp_path):
    folder = Folder(tmp_path)
    study = changed(STUDY, equation__velocity=[1, 0], control__upper=None, method__solver="projected-gradient")
    tables = {name: {"select": {"control.weight": float(name)}, "columns": [{"y": "eta"}]} for name in ("1", "1e-6")}
    folder.write(study | {"sweep": {"control.weight": [1, 1e-6]}}, style={"dpi": 40}, tables=tables)
    (folder / "results").mkdir()
    (folder / "results/1e-6.csv").write_text("of an older study")
    snakemake = ("-s", ROOT / "Snakefile", "-kc2", "--configfile", "my.yaml", "--config", "stop_dofs=100")
    output = folder.call(*snakemake, program="snakemake", status=1)
    assert "failed: study 's', run [weight = 1e-06]: the projected gradient method did not converge" in output
    assert "Traceback" not in output and all(f"(Rule: {rule})" in output for rule in ("collect", "plot", "report"))
    assert np.isfinite(folder.dataset()["eta"][:, 0]).values.tolist() == [True, False]
    assert folder.dataset()["dofs"].max() <= 100
    made = ("s/figures/convergence.png", "s/figures/fields.png", "1.csv", "1e-6.csv")
    assert [(folder / "results" / name).exists() for name in made] == [True, True, True, False]
    assert "did not converge" in (folder / "results/report.html").read_text()

    # Neither planning nor a job that fails changes a result, and a partial dataset never passes for a finished one.
    before = folder.results()
    smaller = ("--config", "stop.dofs=100")
    assert folder.run("results/s/control_weight=1/solution.vtu", *smaller) == {}
    folder.run(DATASET, "--rerun-triggers", "mtime", *smaller, status=1)
    assert "did not converge" in folder.output and folder.results() == before
    folder.write(study | {"sweep": {"control.weight": [1]}})
    assert folder.run(DATASET, *smaller) == {"collect": 1} and not (folder / "results/s/failure.txt").exists()


@pytest.mark.slow
def test_no_second_pass_follows_a_termination(tmp_path):
    """The signal makes the solves fail, but the user has asked for an end, and not for the other runs' summaries."""
    folder = Folder(tmp_path)
    folder.write(LONG | {"cases": {"short": {"stop.levels": 1, "control.weight": 1}, "long": {"stop.dofs": 90_000}}})
    process = folder.start("run", "my.yaml", DATASET, "--keep-going", "--cores", "2")
    wait_until(lambda: [*folder.path.glob("results/_store/runs/*/stage_*")] and len(folder.levels()) > 20)
    os.killpg(process.pid, signal.SIGTERM)
    output = process.communicate(timeout=60)[0]
    assert "failed: study 's', run [long]" in output and not (folder / DATASET).exists()
