"""A job that is forked from the server behaves as one that runs by itself."""

import os
import signal
from pathlib import Path

import pytest
from helpers import changed

from workflow import DATASET, STUDY, Folder, wait_until


def children(pid):
    return [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]


def test_the_libraries_are_imported_once(tmp_path):
    folder = Folder(tmp_path, PYTHONPROFILEIMPORTTIME="1")
    folder.write(STUDY)
    assert folder.run(DATASET).keys() == {"mesh", "solve", "collect", "levels"}
    assert [folder.output.count(f" {name}\n") for name in ("ocafem.adaptivity.marking", "xarray.core.dataset")] == [
        1,
        1,
    ]


@pytest.mark.parametrize("victim", ["step", "command"])
def test_a_killed_job_fails_and_leaves_nothing_running(tmp_path, tmp_path_factory, victim):
    temporary = tmp_path_factory.mktemp("t")
    folder = Folder(tmp_path, TMPDIR=str(temporary))
    folder.write(changed(STUDY, adapt__theta=0.1, stop__dofs=90_000))
    process = folder.start("run", "my.yaml", DATASET)
    wait_until(folder.levels)
    (private,) = temporary.glob("ocafem-*")
    assert private.stat().st_mode & 0o777 == 0o700
    commands = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in children(process.pid)}
    server, job = sorted(commands, key=lambda pid: "pipeline.steps" in commands[pid])
    (step,) = children(server)
    os.kill(step if victim == "step" else [job, *children(job)][-1], signal.SIGKILL)
    assert "its job was killed" in process.communicate(timeout=60)[0] and process.returncode == 1
    assert not private.exists() and not Path(f"/proc/{step}").exists() and not Path(f"/proc/{server}").exists()
