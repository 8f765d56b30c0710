"""A job that is forked from the server behaves as one that runs by itself."""

import os
import signal
import socket
import threading
from pathlib import Path

import pytest
from helpers import changed

from ocafem.pipeline.steps import SERVER
from ocafem.pipeline.steps.__main__ import run_on_server
from workflow import DATASET, STUDY, Folder, wait_until


def children(pid):
    return [int(child) for path in Path(f"/proc/{pid}/task").glob("*/children") for child in path.read_text().split()]


@pytest.mark.slow
def test_the_libraries_are_imported_once(tmp_path):
    folder = Folder(tmp_path, PYTHONPROFILEIMPORTTIME="1")
    folder.write(STUDY)
    assert folder.run(DATASET).keys() == {"mesh", "solve", "collect", "levels"}
    assert [folder.output.count(f" {name}\n") for name in ("ocafem.adaptivity.marking", "xarray.core.dataset")] == [
        1,
        1,
    ]


@pytest.mark.slow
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


@pytest.mark.parametrize("is_own", [True, False])
def test_only_a_socket_of_the_same_user_gets_the_environment(tmp_path, monkeypatch, is_own):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(SERVER, "socket")
    monkeypatch.setenv("SECRET", "sesame")
    client_user = os.geteuid() if is_own else os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: client_user)
    received = []

    def listen():
        with listener.accept()[0] as client, client.makefile() as lines:
            received.append(lines.readline() + lines.readline())

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind("socket")
        listener.listen()
        thread = threading.Thread(target=listen)
        thread.start()
        assert run_on_server(["solve"]) is None
        thread.join()
    assert "sesame" in received[0] if is_own else received == [""]
